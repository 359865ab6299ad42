//! The Rust way in.

use crate::engine::{self, Allocation, Request};
use crate::forwarding::FORWARDS;
use crate::observers::{guard, safeguards};
use crate::thread_state::{RustStorage, Storage};
use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};
use quarry_arena::SizeClass;
use quarry_platform::section;
use std::alloc::System;

/// The allocator. Every value of this type is the same one.
///
/// With the feature `system`, and on a target that has no back end, it forwards to [`System`].
///
/// ```
/// #[global_allocator]
/// static GLOBAL: quarry_alloc::Quarry = quarry_alloc::Quarry;
/// # assert_eq!(*Box::new(7), 7);
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Quarry;

// SAFETY: blocks come from the engine with the layout's size and alignment. A layout that has a small
// class has a block of exactly that class, which is what lets `dealloc` skip the lookup. Where a
// shrinking `realloc` cannot see to that, it closes that path.
// The slow paths are `extern "C"`, so nothing unwinds.
unsafe impl GlobalAlloc for Quarry {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if FORWARDS {
            // SAFETY: the caller's promise, and every block is then the system's.
            return unsafe { System.alloc(layout) };
        }
        match engine::try_allocate::<RustStorage>(layout.size(), layout.align()) {
            Some(block) => block.as_ptr(),
            None => alloc_slow(layout.size(), layout.align(), false),
        }
    }

    #[inline(always)]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if FORWARDS {
            // SAFETY: the caller's promise, and every block is then the system's.
            return unsafe { System.alloc_zeroed(layout) };
        }
        // The slow path leaves the untouched pages of a larger block untouched.
        let is_small = layout.size() <= SizeClass::SMALL_MAX;
        let cached = || engine::try_allocate::<RustStorage>(layout.size(), layout.align());
        let Some(block) = is_small.then(cached).flatten() else {
            return alloc_slow(layout.size(), layout.align(), true);
        };
        // SAFETY: the block is ours, and at least this long.
        unsafe { block.write_bytes(0, layout.size()) };
        block.as_ptr()
    }

    #[inline(always)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if FORWARDS {
            // SAFETY: the caller's promise, and every block is then the system's.
            return unsafe { System.dealloc(block, layout) };
        }
        let class = SizeClass::small(layout.size(), layout.align());
        // SAFETY: the caller gives up the block, which has this layout.
        unsafe {
            if !class.is_some_and(|class| engine::try_free_small::<RustStorage>(block, class)) {
                dealloc_slow(block, layout.size(), layout.align());
            }
        }
    }

    #[inline]
    #[unsafe(link_section = section!(entries))]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        if FORWARDS {
            // SAFETY: the caller's promise, and every block is then the system's.
            return unsafe { System.realloc(block, layout, new_size) };
        }
        let class = |size| SizeClass::small(size, layout.align());
        // SAFETY: the caller holds the block, which has this layout, and gives it up on success.
        unsafe {
            if let Some(old) = class(layout.size()) {
                if Some(old) == class(new_size) {
                    if !safeguards::has_safeguards() && !guard::has_begun() {
                        return block;
                    }
                } else if let Some(moved) =
                    engine::try_allocate::<RustStorage>(new_size, layout.align())
                {
                    moved.as_ptr().copy_from_nonoverlapping(block, layout.size().min(new_size));
                    self.dealloc(block, layout);
                    return moved.as_ptr();
                }
            }
            realloc_slow(block, layout.align(), new_size)
        }
    }
}

#[cold]
#[inline(never)]
#[unsafe(link_section = section!(entries))]
extern "C" fn alloc_slow(size: usize, align: usize, zeroed: bool) -> *mut u8 {
    let request = Request { zeroed, ..Request::new(size, align) };
    // SAFETY: for this call only.
    engine::allocate(unsafe { RustStorage::own() }, request)
        .map_or(ptr::null_mut(), NonNull::as_ptr)
}

/// # Safety
/// `block` is live, and came from Quarry.
#[inline(always)]
unsafe fn own_block(block: *mut u8) -> Allocation {
    // SAFETY: the caller's promise.
    unsafe { Allocation::find_own(NonNull::new_unchecked(block)) }
}

#[cold]
#[inline(never)]
unsafe extern "C" fn dealloc_slow(block: *mut u8, size: usize, align: usize) {
    // SAFETY: as for `dealloc`.
    unsafe {
        if !engine::try_free::<RustStorage>(block) {
            dealloc_general(block, size, align);
        }
    }
}

#[inline(never)]
#[unsafe(link_section = section!(entries))]
unsafe extern "C" fn dealloc_general(block: *mut u8, size: usize, align: usize) {
    // SAFETY: as for `dealloc`.
    unsafe {
        if !engine::try_free_sealed(RustStorage::own(), block, Some(size)) {
            let block = own_block(block);
            block.check_size(size, align);
            block.free(RustStorage::own(), engine::Via::Thread);
        }
    }
}

#[cold]
#[inline(never)]
#[unsafe(link_section = section!(entries))]
unsafe extern "C" fn realloc_slow(block: *mut u8, align: usize, new_size: usize) -> *mut u8 {
    // SAFETY: as for `realloc`.
    let moved = unsafe {
        let local = RustStorage::own();
        match engine::try_reallocate_sealed(local, block, new_size, align) {
            None => own_block(block).reallocate(local, Request::new(new_size, align)),
            sealed => sealed,
        }
    };
    moved.map_or(ptr::null_mut(), NonNull::as_ptr)
}
