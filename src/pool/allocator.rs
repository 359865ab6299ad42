//! `&Pool` as an allocator for collections.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};

use super::{Pool, PoolError};

fn sized(start: Result<NonNull<u8>, PoolError>, size: usize) -> Result<NonNull<[u8]>, AllocError> {
    start.map(|start| NonNull::slice_from_raw_parts(start, size)).map_err(|_| AllocError)
}

/// Freeing returns a large allocation to the heap, and the newest small one to its block. Other
/// memory waits for the reset.
///
/// ```
/// use allocator_api2::{boxed::Box, vec::Vec};
///
/// let pool = quarry_alloc::Pool::new();
/// let mut primes = Vec::new_in(&pool);
/// primes.extend([2, 3, 5]);
/// let mut lists = hashbrown::HashMap::new_in(&pool);
/// lists.insert("primes", Box::new_in(primes, &pool));
/// assert_eq!(lists["primes"][2], 5);
/// ```
// SAFETY: memory stays valid until it is freed or the pool is reset or dropped, and neither of
// those can happen while a copy of this reference exists.
unsafe impl Allocator for &Pool<'_> {
    #[inline]
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        sized(self.alloc_layout(layout), layout.size())
    }

    #[inline]
    fn allocate_zeroed(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        sized(self.alloc_layout_zeroed(layout), layout.size())
    }

    #[inline]
    unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller is done with the allocation, and its layout tells where it is from.
        unsafe {
            if self.is_large(layout) {
                self.free_large(start);
            } else {
                self.chain.undo(start, layout.size());
            }
        }
    }

    /// The newest allocation grows into the room beside it, so a lone `Vec` leaves no trail.
    #[inline]
    unsafe fn grow(
        &self,
        old_start: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        if !self.is_large(old) && !self.is_large(new) {
            // SAFETY: the caller gives up the old allocation if this call succeeds.
            if let Some(start) = unsafe { self.chain.regrow(old_start, old.size(), new) } {
                return sized(Ok(start), new.size());
            }
        }
        let grown = self.allocate(new)?;
        // SAFETY: the allocations are distinct, and the new one is at least as large.
        unsafe {
            grown.cast::<u8>().copy_from_nonoverlapping(old_start, old.size());
            self.deallocate(old_start, old);
        }
        Ok(grown)
    }

    /// A small allocation stays where it is: moving it would only use more of the pool.
    #[inline]
    unsafe fn shrink(
        &self,
        old_start: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        if !self.is_large(old) && new.align() <= old.align() {
            return sized(Ok(old_start), new.size());
        }
        let shrunk = self.allocate(new)?;
        // SAFETY: the allocations are distinct, and the old one is at least as large.
        unsafe {
            shrunk.cast::<u8>().copy_from_nonoverlapping(old_start, new.size());
            self.deallocate(old_start, old);
        }
        Ok(shrunk)
    }
}
