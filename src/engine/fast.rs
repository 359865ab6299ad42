//! The fast paths. Each touches only the thread's own stacks, and may decline.

use crate::thread_state::Storage;
use core::ptr::NonNull;
use quarry_arena::SizeClass;
use quarry_chunk::radix;
use quarry_platform::cold_path;
use quarry_tcache::{Local, Scrutiny};

/// Takes a block from the thread's cache.
#[inline(always)]
pub fn try_allocate<S: Storage>(size: usize, align: usize) -> Option<NonNull<u8>> {
    let class = SizeClass::serving(size, align)?;
    // SAFETY: the stacks are this thread's.
    unsafe { S::stacks().as_ref().pop(class) }
}

/// Puts a block of a known class in the thread's cache.
///
/// # Safety
/// The block is of that class, and the caller gives it up on success.
#[inline(always)]
pub unsafe fn try_free_small<S: Storage>(block: *mut u8, class: SizeClass) -> bool {
    // SAFETY: the stacks are this thread's; the caller vouches for the block.
    unsafe { S::with(Local::fast_past_tag).as_ref().push(class.index(), block) }
}

/// Puts a block in the thread's cache. Declines null, and pointers that are not Quarry's.
///
/// # Safety
/// If the pointer is in Quarry's memory, it is a block that the caller gives up on success.
#[inline(always)]
pub unsafe fn try_free<S: Storage>(block: *mut u8) -> bool {
    let Some(class) = radix::class_tag(block.addr()) else { return false };
    // SAFETY: the stacks are this thread's, and there is one for every tag.
    unsafe { S::stacks().as_ref().push(class, block) }
}

/// As `try_free`, and it also declines a pointer that looks misused. It then gives the class tag of
/// its page, if it has one.
///
/// # Safety
/// If the pointer is in Quarry's memory, it is a block that the caller gives up on success.
#[inline(always)]
pub unsafe fn try_free_checked<S: Storage>(
    block: *mut u8,
    scrutiny: Scrutiny,
) -> Result<(), Option<usize>> {
    let tag = radix::class_tag(block.addr()).ok_or(None)?;
    // SAFETY: as in `try_free`.
    if unsafe { S::stacks().as_ref().push_checked(tag, block, scrutiny) } {
        Ok(())
    } else {
        Err(Some(tag))
    }
}

/// The class of the blocks in the page that `block` is in, if they have one.
#[inline(always)]
pub fn class_of(block: *const u8) -> Option<SizeClass> {
    // What becomes of a block must not depend on a trap, or the profiler's estimates would lean.
    SizeClass::at(radix::class_tag(block.addr())?).or_else(|| {
        cold_path();
        SizeClass::at(radix::tag(block.addr()).class.into())
    })
}

/// The same, but it also declines a page that is trapped.
#[inline(always)]
pub fn class_tag(block: *const u8) -> Option<SizeClass> {
    SizeClass::at(radix::class_tag(block.addr())?)
}
