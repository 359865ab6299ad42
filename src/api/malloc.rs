//! The feature `malloc`: C's way in, to the same heap and the same caches as Rust's.

use crate::engine::{self, Allocation, Request, Via};
use crate::thread_state::{RustStorage, Storage, use_storage};
use core::ptr::NonNull;
use quarry_arena::MIN_ALIGN;
use quarry_platform::c_malloc::Malloc;
use quarry_platform::section;
use quarry_tcache::Scrutiny;

struct ForC;

quarry_platform::export_malloc!(ForC);

#[inline(never)]
#[unsafe(link_section = section!(entries))]
extern "C" fn allocate_slow(size: usize, align: usize, zeroed: bool) -> Option<NonNull<u8>> {
    // Being called shows that this copy is the process's `malloc`, as one in a plugin is not.
    use_storage::<RustStorage>();
    RustStorage::with(|local| {
        engine::allocate(local, Request { zeroed, ..Request::new(size, align) })
    })
}

impl Malloc for ForC {
    type Block = Allocation;

    #[inline(always)]
    fn allocate(size: usize, align: usize, zeroed: bool) -> Option<NonNull<u8>> {
        let align = align.max(MIN_ALIGN);
        let cached = (!zeroed).then(|| engine::try_allocate::<RustStorage>(size, align));
        cached.flatten().or_else(|| allocate_slow(size, align, zeroed))
    }

    #[inline(always)]
    unsafe fn try_free(pointer: *mut u8) -> bool {
        // SAFETY: the caller's promise.
        unsafe { engine::try_free_checked::<RustStorage>(pointer, Scrutiny::Full) }.is_ok()
    }

    #[inline]
    unsafe fn find(start: NonNull<u8>) -> Option<Allocation> {
        // SAFETY: the caller's promise.
        unsafe { Allocation::find(start) }
    }

    #[inline(never)]
    #[unsafe(link_section = section!(entries))]
    unsafe fn free(block: Allocation) {
        // SAFETY: the caller's promise.
        RustStorage::with(|local| unsafe { block.free(local, Via::Thread) });
    }

    #[inline(always)]
    unsafe fn reallocate(block: Allocation, size: usize) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        RustStorage::with(|local| unsafe { block.reallocate(local, Request::new(size, MIN_ALIGN)) })
    }

    fn usable_size(block: Allocation) -> usize {
        block.usable_size()
    }

    fn trim() -> bool {
        engine::release::trim() > 0
    }
}
