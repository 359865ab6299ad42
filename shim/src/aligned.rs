//! The five ways in which C asks for alignment.

use crate::errno::{fail, set_errno};
use crate::malloc::{allocate, allocate_aligned, cached, release_sized};
use core::ffi::{c_int, c_void};
use quarry_alloc::internal::{self, Request, Scrutiny};

#[unsafe(no_mangle)]
#[unsafe(link_section = "quarry_entries")]
pub unsafe extern "C" fn posix_memalign(out: *mut *mut c_void, align: usize, size: usize) -> c_int {
    if !align.is_power_of_two() || align < size_of::<*mut c_void>() {
        return libc::EINVAL;
    }
    let Some(block) = cached(size, align).or_else(|| allocate(Request::new(size, align))) else {
        set_errno(libc::ENOMEM);
        return libc::ENOMEM;
    };
    // SAFETY: the C caller gives a place for the result.
    unsafe { out.write(block.as_ptr().cast()) };
    0
}

#[unsafe(no_mangle)]
pub extern "C" fn memalign(align: usize, size: usize) -> *mut c_void {
    align
        .checked_next_power_of_two()
        .map_or_else(|| fail(libc::EINVAL), |align| allocate_aligned(size, align))
}

#[unsafe(no_mangle)]
pub extern "C" fn aligned_alloc(align: usize, size: usize) -> *mut c_void {
    if align.is_power_of_two() || libc_rounds_alignments_up() {
        memalign(align, size)
    } else {
        fail(libc::EINVAL)
    }
}

/// glibc's `aligned_alloc` was `memalign` until 2.38. Programs expect what their glibc does.
#[cold]
fn libc_rounds_alignments_up() -> bool {
    #[cfg(target_env = "gnu")]
    // SAFETY: the version is a static C string.
    let version = unsafe { core::ffi::CStr::from_ptr(libc::gnu_get_libc_version()) }.to_str();
    #[cfg(not(target_env = "gnu"))]
    let version = Err::<&str, ()>(());
    let minor = version
        .ok()
        .and_then(|version| version.strip_prefix("2.")?.split('.').next()?.parse().ok());
    minor.is_some_and(|minor: u32| minor < 38)
}

#[unsafe(no_mangle)]
pub extern "C" fn valloc(size: usize) -> *mut c_void {
    allocate_aligned(size, internal::page_size())
}

#[unsafe(no_mangle)]
pub extern "C" fn pvalloc(size: usize) -> *mut c_void {
    valloc(size.max(1).checked_next_multiple_of(internal::page_size()).unwrap_or(usize::MAX))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn free_aligned_sized(pointer: *mut c_void, align: usize, size: usize) {
    // SAFETY: the C caller gives up the block.
    unsafe {
        release_sized(pointer, size, align.checked_next_power_of_two().unwrap_or(1), Scrutiny::Full)
    }
}
