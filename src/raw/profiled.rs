//! Second fast paths, for while the profiler has the first ones closed. They come first in the
//! slow entries, and serve the blocks that have nothing to do with a sample.

use super::Storage;
use crate::{profile, watch::Watch};
use core::ptr::NonNull;
use quarry_arena::SizeClass;
use quarry_chunk::radix;

/// As [`super::try_allocate`], for a block that is not due to be sampled.
#[inline(always)]
pub fn try_allocate_profiled<S: Storage>(size: usize, align: usize) -> Option<NonNull<u8>> {
    if !Watch::Profile.is_alone() {
        return None;
    }
    S::with(|local| {
        let (cache, class) = (local.existing_cache()?, SizeClass::small(size, align)?);
        let left = local.sampler.bytes_left.get().checked_sub(class.size())?;
        // SAFETY: the cache is this thread's.
        let block = unsafe { cache.stacks.pop(class) }?;
        local.sampler.bytes_left.set(left);
        Some(block)
    })
}

/// As [`super::try_free`], for a block that was not sampled.
///
/// # Safety
/// As for that.
#[inline(always)]
pub unsafe fn try_free_profiled<S: Storage>(block: *mut u8) -> bool {
    if !Watch::Profile.is_alone() || profile::may_hold(block.addr()) {
        return false;
    }
    let Some(cache) = S::with(|local| local.existing_cache()) else { return false };
    // SAFETY: the cache is this thread's, and a tag is a class or 0.
    radix::class_tag(block.addr()).is_some_and(|class| unsafe { cache.stacks.push(class, block) })
}
