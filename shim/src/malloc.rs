//! `malloc`, `free` and their closest relatives.
//!
//! Each is a fast path and a jump to a slow one. The slow ones are `extern "C"` so that they
//! cannot unwind, which is what spares the fast ones a stack frame.

use crate::errno::{fail, or_no_memory};
use crate::next;
use crate::tls::InitialExec;
use core::ffi::c_void;
use core::ptr::{self, NonNull};
use quarry_alloc::internal::{
    self, Allocation, MIN_ALIGN, Request, Scrutiny, SizeClass, Storage, Via, cold_path,
};

/// The block at `pointer`, or `None` if it is null or another allocator's. Aborts on misuse.
#[inline(always)]
pub(crate) unsafe fn own_block(pointer: *mut c_void) -> Option<Allocation> {
    // SAFETY: the C caller holds the block.
    unsafe { Allocation::find(NonNull::new(pointer.cast())?) }
}

#[inline(always)]
pub(crate) fn allocate(request: Request) -> Option<NonNull<u8>> {
    // Another library's constructor may get here before ours has run.
    internal::use_storage::<InitialExec>();
    // SAFETY: for this call only.
    internal::allocate(unsafe { InitialExec::own() }, request)
}

/// A block from the thread's cache.
#[inline(always)]
pub(crate) fn cached(size: usize, align: usize) -> Option<NonNull<u8>> {
    internal::try_allocate::<InitialExec>(size, align)
}

/// The same when hardened.
#[inline(always)]
pub(crate) fn sealed(size: usize, align: usize) -> Option<NonNull<u8>> {
    // SAFETY: for this call only.
    internal::try_allocate_sealed(unsafe { InitialExec::own() }, Request::new(size, align))
}

#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
extern "C" fn allocate_general(size: usize, align: usize) -> *mut c_void {
    or_no_memory(allocate(Request::new(size, align)))
}

#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
extern "C" fn allocate_slow(size: usize, align: usize) -> *mut c_void {
    match sealed(size, align) {
        Some(block) => block.as_ptr().cast(),
        None => allocate_general(size, align),
    }
}

/// `align` is a power of two.
#[inline(always)]
pub(crate) fn allocate_aligned(size: usize, align: usize) -> *mut c_void {
    match cached(size, align) {
        Some(block) => block.as_ptr().cast(),
        None => allocate_slow(size, align),
    }
}

/// As a function's first statement, puts its start on a cache line, so that its fast path takes
/// the fewest fetches wherever the linker places it. Each function is a section of its own.
#[inline(always)]
pub(crate) fn start_on_a_cache_line() {
    // SAFETY: this raises the section's alignment, and is at most one byte of padding.
    unsafe { core::arch::asm!(".p2align 6, , 1", options(nomem, nostack, preserves_flags)) };
}

#[unsafe(no_mangle)]
pub extern "C" fn malloc(size: usize) -> *mut c_void {
    start_on_a_cache_line();
    allocate_aligned(size, MIN_ALIGN)
}

#[unsafe(no_mangle)]
pub extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    #[inline(never)]
    #[unsafe(link_section = "quarry_entries")]
    extern "C" fn slow(size: usize) -> *mut c_void {
        or_no_memory(allocate(Request { zeroed: true, ..Request::new(size, MIN_ALIGN) }))
    }
    let size = count.saturating_mul(size);
    // The slow path leaves the untouched pages of a larger block untouched.
    match SizeClass::small(size, MIN_ALIGN)
        .and_then(|class| Some((class, cached(size, MIN_ALIGN)?)))
    {
        // SAFETY: the block is ours, and this long.
        Some((class, block)) => unsafe { libc::memset(block.as_ptr().cast(), 0, class.size()) },
        None => slow(size),
    }
}

#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
unsafe extern "C" fn free_general(pointer: *mut c_void) {
    // SAFETY: the C caller gives up the block, whichever allocator's it is.
    unsafe {
        match own_block(pointer) {
            Some(block) => block.free(InitialExec::own(), Via::Thread),
            None => next::free(pointer),
        }
    }
}

#[inline(never)]
unsafe extern "C" fn free_slow(pointer: *mut c_void, tag: usize) {
    // SAFETY: the C caller gives up the block.
    unsafe {
        if !internal::try_free_sealed_by_tag(InitialExec::own(), pointer.cast(), tag, None) {
            free_general(pointer);
        }
    }
}

#[inline(always)]
pub(crate) unsafe fn release(pointer: *mut c_void, scrutiny: Scrutiny) {
    // SAFETY: the C caller gives up the block.
    unsafe {
        match internal::try_free_checked::<InitialExec>(pointer.cast(), scrutiny) {
            Err(Some(tag)) if !pointer.is_null() => free_slow(pointer, tag),
            Err(None) if !pointer.is_null() => free_general(pointer),
            _ => {}
        }
    }
}

/// The size is checked when hardened and otherwise not trusted: the lookup costs one more load,
/// and C++ programs that delete through the wrong type get away with it under glibc.
#[inline(always)]
pub(crate) unsafe fn release_sized(
    pointer: *mut c_void,
    size: usize,
    align: usize,
    scrutiny: Scrutiny,
) {
    #[inline(never)]
    #[unsafe(link_section = "quarry_entries")]
    unsafe extern "C" fn general(pointer: *mut c_void, size: usize, align: usize) {
        // SAFETY: the C caller gives up the block.
        unsafe {
            if internal::has_safeguards() {
                own_block(pointer).inspect(|block| block.check_size(size, align));
            }
            if !pointer.is_null() {
                free_general(pointer);
            }
        }
    }
    #[inline(never)]
    unsafe extern "C" fn slow(pointer: *mut c_void, size: usize, align: usize, tag: usize) {
        // SAFETY: as above.
        unsafe {
            if !internal::try_free_sealed_by_tag(
                InitialExec::own(),
                pointer.cast(),
                tag,
                Some(size),
            ) {
                general(pointer, size, align);
            }
        }
    }
    // SAFETY: as above.
    unsafe {
        match internal::try_free_checked::<InitialExec>(pointer.cast(), scrutiny) {
            Ok(()) => {}
            Err(Some(tag)) => slow(pointer, size, align, tag),
            Err(None) => general(pointer, size, align),
        }
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn free(pointer: *mut c_void) {
    start_on_a_cache_line();
    // SAFETY: the C caller gives up the block.
    unsafe { release(pointer, Scrutiny::Full) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn free_sized(pointer: *mut c_void, size: usize) {
    // SAFETY: the C caller gives up the block.
    unsafe { release_sized(pointer, size, MIN_ALIGN, Scrutiny::Full) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn realloc(pointer: *mut c_void, size: usize) -> *mut c_void {
    start_on_a_cache_line();
    if pointer.is_null() {
        return allocate_aligned(size, MIN_ALIGN);
    }
    // SAFETY: the C caller holds the block, and gives it up on success.
    unsafe {
        match internal::class_tag(pointer.cast()) {
            Some(class) => realloc_of_class(pointer, size, class),
            None => realloc_untagged(pointer, size),
        }
    }
}

/// What becomes of a block must not depend on a trap, or the profiler's estimates would lean.
#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
unsafe extern "C" fn realloc_untagged(pointer: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: as for `realloc`.
    unsafe {
        match internal::class_of(pointer.cast()) {
            Some(class) => realloc_of_class(pointer, size, class),
            None => realloc_slow(pointer, size),
        }
    }
}

#[inline(always)]
unsafe fn realloc_of_class(pointer: *mut c_void, size: usize, class: SizeClass) -> *mut c_void {
    // SAFETY: as for `realloc`.
    unsafe {
        if size == 0 || InitialExec::own().suspects(class, pointer.addr()) {
            cold_path();
            return realloc_slow(pointer, size);
        }
        let had = class.size();
        let spare = if class.is_small() { (had / 2).max(MIN_ALIGN) } else { had / 8 };
        if (had - spare..=had).contains(&size) && !internal::has_safeguards() {
            return pointer;
        }
        // A block of pages may be resized where it is.
        if class.is_small() || size <= SizeClass::SMALL_MAX {
            return move_within_cache(pointer, size, had);
        }
        realloc_slow(pointer, size)
    }
}

#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
unsafe extern "C" fn move_within_cache(
    pointer: *mut c_void,
    size: usize,
    had: usize,
) -> *mut c_void {
    // SAFETY: as for `realloc`; the old block has `had` bytes, and the new one `size`.
    unsafe {
        let Some(moved) = cached(size, MIN_ALIGN) else { return realloc_slow(pointer, size) };
        moved.as_ptr().copy_from(pointer.cast(), had.min(size));
        release(pointer, Scrutiny::Full);
        moved.as_ptr().cast()
    }
}

#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
unsafe extern "C" fn realloc_slow(pointer: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: as for `realloc`.
    unsafe {
        match internal::try_reallocate_sealed(InitialExec::own(), pointer.cast(), size, MIN_ALIGN) {
            Some(block) => block.as_ptr().cast(),
            None => realloc_general(pointer, size),
        }
    }
}

#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
unsafe extern "C" fn realloc_general(pointer: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: as for `realloc`.
    unsafe {
        let Some(block) = own_block(pointer) else { return next::realloc(pointer, size) };
        if size == 0 {
            release(pointer, Scrutiny::Full);
            return ptr::null_mut();
        }
        let request = Request::new(size, MIN_ALIGN);
        or_no_memory(block.reallocate(InitialExec::own(), request))
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn reallocarray(
    pointer: *mut c_void,
    count: usize,
    size: usize,
) -> *mut c_void {
    // SAFETY: as for `realloc`.
    count
        .checked_mul(size)
        .map_or_else(|| fail(libc::ENOMEM), |size| unsafe { realloc(pointer, size) })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn malloc_usable_size(pointer: *mut c_void) -> usize {
    // SAFETY: the C caller holds the block.
    unsafe { usable_size(pointer) }
}

#[inline(always)]
pub(crate) unsafe fn usable_size(pointer: *mut c_void) -> usize {
    #[inline(never)]
    unsafe extern "C" fn slow(pointer: *mut c_void) -> usize {
        // SAFETY: the C caller holds the block.
        unsafe {
            match own_block(pointer) {
                Some(block) => block.usable_size(),
                None if pointer.is_null() => 0,
                None => next::malloc_usable_size(pointer),
            }
        }
    }
    // SAFETY: as above.
    internal::class_of(pointer.cast())
        .filter(|_| !internal::has_safeguards())
        .map_or_else(|| unsafe { slow(pointer) }, |class| class.size())
}
