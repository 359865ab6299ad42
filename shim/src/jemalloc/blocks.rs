//! `mallocx` and its relatives. They take null and other allocators' blocks as `free` does.

use super::flags::Flags;
use crate::errno::or_no_memory;
use crate::malloc::{allocate, allocate_aligned, own_block, release, release_sized, usable_size};
use crate::next;
use crate::tls::InitialExec;
use core::ffi::c_void;
use quarry_alloc::internal::{self, Allocation, Request, Scrutiny, Storage, Via, own_terms};

#[unsafe(no_mangle)]
#[unsafe(link_section = "quarry_entries")]
pub extern "C" fn mallocx(size: usize, flags: Flags) -> *mut c_void {
    if flags.are_plain() {
        return allocate_aligned(size, flags.align());
    }
    or_no_memory(flags.request(size).and_then(allocate))
}

/// Unlike `realloc`, it gives exactly the size that `nallocx` foretells.
#[unsafe(no_mangle)]
#[unsafe(link_section = "quarry_entries")]
pub unsafe extern "C" fn rallocx(pointer: *mut c_void, size: usize, flags: Flags) -> *mut c_void {
    // All of the old usable size is the program's, so all of it that fits is kept.
    let request = internal::promised_size(size, flags.align()).and_then(|size| flags.request(size));
    let Some((tier, request)) = request.and_then(Request::tier).zip(request) else {
        return or_no_memory(None);
    };
    // SAFETY: the C caller holds the block, and gives it up on success.
    unsafe {
        if let Some(block) = own_block(pointer) {
            return or_no_memory(InitialExec::with(|local| match block.block() {
                Some(block) => internal::reallocate_to(local, block, tier, request),
                None => block.reallocate(local, request),
            }));
        }
        let fresh = allocate(request);
        if let Some(fresh) = fresh.filter(|_| !pointer.is_null()) {
            fresh.as_ptr().copy_from(pointer.cast(), usable_size(pointer).min(request.size));
            next::free(pointer);
        }
        or_no_memory(fresh)
    }
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "quarry_entries")]
pub unsafe extern "C" fn xallocx(
    pointer: *mut c_void,
    size: usize,
    extra: usize,
    flags: Flags,
) -> usize {
    // SAFETY: the C caller holds the block, and gives up what lies beyond `size + extra`.
    unsafe {
        let block = own_block(pointer).and_then(Allocation::block);
        if let Some((block, request)) = block.zip(flags.request(size)) {
            let resize = |size| {
                let request = Request { size, ..request };
                request.tier().is_some_and(|tier| {
                    InitialExec::with(|local| internal::resize(local, block, tier, request))
                })
            };
            let (most, had) = (size.saturating_add(extra), block.tier());
            let is_resized =
                resize(most) || (extra > 0 && size > usable_size(pointer) && resize(size));
            if !is_resized && had.shrunk_to(most) != had {
                let request = Request { size: most, ..request };
                InitialExec::with(|local| internal::shrink_in_place(local, block, request));
            }
        }
        usable_size(pointer)
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn sallocx(pointer: *const c_void, _flags: Flags) -> usize {
    // SAFETY: the C caller holds the block.
    unsafe { usable_size(pointer.cast_mut()) }
}

#[unsafe(no_mangle)]
pub extern "C" fn nallocx(size: usize, flags: Flags) -> usize {
    internal::use_storage::<InitialExec>();
    internal::promised_size(size, flags.align()).unwrap_or(0)
}

/// Frees a block into the cache that the flags name.
#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
unsafe fn free_via(pointer: *mut c_void, size: Option<usize>, flags: Flags) {
    // SAFETY: the C caller gives up the block, and lends the cache.
    unsafe {
        let Some(block) = own_block(pointer) else { return release(pointer, Scrutiny::Full) };
        size.inspect(|&size| block.check_size(size, flags.align()));
        let sourced = block.block().and_then(|block| block.sourced_arena());
        InitialExec::with(|local| block.free(local, flags.cache()));
        sourced.inspect(|arena| own_terms::pay_source(arena));
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn dallocx(pointer: *mut c_void, flags: Flags) {
    // SAFETY: the C caller gives up the block.
    unsafe {
        match flags.cache() {
            Via::Thread => release(pointer, Scrutiny::Full),
            _ => free_via(pointer, None, flags),
        }
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn sdallocx(pointer: *mut c_void, size: usize, flags: Flags) {
    // SAFETY: the C caller gives up the block.
    unsafe {
        match flags.cache() {
            Via::Thread => release_sized(pointer, size, flags.align(), Scrutiny::Full),
            _ => free_via(pointer, Some(size), flags),
        }
    }
}
