//! What a cache can tell of a pointer that the program frees or resizes.

use super::state::Cache;
use crate::stacks::RECENT;
use core::ptr::NonNull;
use quarry_arena::SizeClass;
use quarry_platform::{Fault, cold_path};

impl Cache {
    /// Whether the pointer deserves the checks of the slow path.
    ///
    /// # Safety
    /// No other thread is using the cache, unless as a thief.
    #[inline(always)]
    pub(crate) unsafe fn suspects(&self, class: SizeClass, block: *mut u8) -> bool {
        let top = self.top(class);
        if top.is_null() {
            cold_path();
            return block.addr() & class.misalignment_mask() != 0;
        }
        // SAFETY: the top is in one of the caller's stacks.
        unsafe { self.stacks.looks_misused(class.index(), top, block) }
    }

    /// Aborts if the block is one of the newest in its stack.
    ///
    /// # Safety
    /// As for [`Self::suspects`].
    #[inline]
    pub(crate) unsafe fn check_not_just_freed(&self, class: SizeClass, block: NonNull<u8>) {
        let (top, newest) = (self.top(class), self.count(class).min(RECENT));
        // SAFETY: the stack has that many slots in use.
        let is_there = (0..newest).any(|age| unsafe { top.add(age).read() } == block.as_ptr());
        // A thief may have taken the block from there, and it may have come round since.
        if is_there && !self.claim.stands() {
            Fault::DoubleFree.abort(block.as_ptr());
        }
    }
}
