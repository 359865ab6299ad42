//! Freeing a batch of one class, whichever tier that is.

use super::large::free_large_blocks;
use super::small::free_regions;
use crate::layout::size_class::SizeClass;

/// Returns blocks to their arenas, and leaves `blocks` in disorder. For a small class, the result is
/// how many bytes of runs each block that is still out of their bins keeps in use.
///
/// # Safety
/// The caller gives up the blocks, which are of the class, and none is null.
#[inline]
pub unsafe fn free_blocks(class: SizeClass, blocks: &mut [*mut u8]) -> usize {
    // SAFETY: the caller's promise.
    unsafe {
        if class.is_small() {
            return free_regions(class, blocks);
        }
        free_large_blocks(blocks);
    }
    0
}
