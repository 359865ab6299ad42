//! The profiler's own memory, which comes straight from the kernel and counts as metadata.

use allocator_api2::alloc::{AllocError, Allocator};
use core::alloc::Layout;
use core::ptr::NonNull;
use quarry_arena::count_metadata;
use quarry_chunk::{PAGE, os};

/// A mapping for each allocation, which suits a few tables that double.
#[derive(Clone, Copy)]
pub(super) struct Mapped;

fn mapped_len(layout: Layout) -> usize {
    layout.size().max(1).next_multiple_of(os::page_size())
}

// SAFETY: a mapping is the caller's alone until it is given back.
unsafe impl Allocator for Mapped {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        let start = os::map(mapped_len(layout), layout.align().max(PAGE)).ok_or(AllocError)?;
        count_metadata(mapped_len(layout) as isize);
        Ok(NonNull::slice_from_raw_parts(start, layout.size()))
    }

    unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller gives up a mapping that `allocate` made for this layout.
        if unsafe { os::unmap(start, mapped_len(layout)) } {
            count_metadata(-(mapped_len(layout) as isize));
        }
    }
}

/// Spreads a word over all bits, as hash tables want.
pub(super) fn mix(word: u64) -> u64 {
    let product = word.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    product ^ (product >> 32)
}
