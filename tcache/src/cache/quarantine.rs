//! Keeping freed blocks in a cache's ward for a while, before they go to its stacks.

use super::state::Cache;
use crate::ward::{self, Ward};
use crate::{budget, poison};
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use quarry_arena::{SizeClass, free_blocks};

impl Cache {
    /// The ward, if the budget has paid for it. Its pages are not written until then.
    #[inline(always)]
    fn open_ward(&self) -> Option<&Ward> {
        self.has_ward.load(Relaxed).then(|| self.ward())
    }

    /// The class of each block in the ward. From another thread this is an estimate.
    pub(crate) fn quarantined(&self) -> impl Iterator<Item = SizeClass> {
        self.open_ward().into_iter().flat_map(Ward::classes)
    }

    /// Takes in a small block that is poisoned, if that needs no other work.
    ///
    /// # Safety
    /// No other thread is using the cache, unless as a thief. The caller gives up the block on success.
    #[inline(always)]
    pub(crate) unsafe fn try_quarantine(&self, class: SizeClass, block: NonNull<u8>) -> bool {
        let is_in = self.claim.enter() && self.ward().admit(class, block);
        self.claim.leave();
        is_in
    }

    /// The same, and it checks the blocks that leave to make room. `None` if the budget has no room
    /// for a ward, and otherwise whether this was a slow call.
    ///
    /// # Safety
    /// As for that.
    #[inline]
    pub(crate) unsafe fn quarantine(&self, class: SizeClass, block: NonNull<u8>) -> Option<bool> {
        // SAFETY: the caller's promise; the ward's blocks are poisoned, and of their classes.
        unsafe {
            self.entered(|| {
                (self.has_ward.load(Relaxed) || self.pay_for_ward()).then_some(())?;
                let mut was_slow = false;
                self.ward().make_room(class, |class, old| was_slow |= self.discharge(class, old));
                self.ward().admit(class, block).then_some(was_slow)
            })
        }
    }

    #[cold]
    fn pay_for_ward(&self) -> bool {
        self.has_ward.store(budget::draw(ward::BYTES), Relaxed);
        self.open_ward().inspect(|ward| ward.open()).is_some()
    }

    /// Checks a block, and moves it to its stack. True if that was a slow call.
    ///
    /// # Safety
    /// The caller has entered the cache, and has just taken the block out of the ward.
    #[inline(always)]
    unsafe fn discharge(&self, class: SizeClass, block: NonNull<u8>) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            poison::check(block, class.size());
            self.keep(class, block)
        }
    }

    /// Checks and frees the ward's blocks, and gives its part of the budget back.
    ///
    /// # Safety
    /// The caller has entered the cache, or won its claim.
    pub(super) unsafe fn close_ward(&self) {
        let Some(ward) = self.open_ward() else { return };
        // SAFETY: the block was the ward's.
        ward.close(|class, block| unsafe {
            poison::check(block, class.size());
            free_blocks(class, &mut [block.as_ptr()]);
        });
        self.has_ward.store(false, Relaxed);
        budget::give_back(ward::BYTES);
    }
}
