//! Large blocks: ranges of pages within a chunk.

use crate::header::{Chunk, Span, start_of};
use crate::page_heap::Demand;
use crate::{Arena, Fresh, Tier, registry};
use core::ptr::NonNull;
use quarry_chunk::{Meta, PAGE, scatter};

pub(crate) const CACHE_LINE: usize = 64;

/// Where in its first page a block starts. If all started on a page boundary, their first bytes,
/// which are the busiest, would all fall in the same cache sets.
pub(crate) fn stagger(page: NonNull<u8>) -> usize {
    scatter(page.addr().get() / PAGE, PAGE / CACHE_LINE) * CACHE_LINE
}

/// A live large block. Only its first page is tagged.
#[derive(Clone, Copy)]
pub struct Large(pub(crate) Meta<Span>);

impl Arena {
    #[inline(never)]
    pub(crate) fn allocate_large(&self, usable: usize, align: usize) -> Option<Fresh> {
        let padding = usize::from(align <= CACHE_LINE);
        let (len, align) = (usable / PAGE + padding, align.div_ceil(PAGE));
        let taken = self.take_pages(Demand { len, align, block_size: usable, is_large: true })?;
        let span = taken.span;
        span.padding.set(padding as u8);
        span.offset.set((padding * stagger(start_of(span))) as u16);
        let block = Large(span);
        block.tag();
        if taken.zeroed {
            self.evidence.note(block.start(), usable);
        }
        Some(Fresh { start: block.start(), zeroed: taken.zeroed })
    }
}

impl Large {
    #[inline]
    pub(crate) fn start(self) -> NonNull<u8> {
        // SAFETY: the offset is within the first page.
        unsafe { start_of(self.0).add(self.0.offset.get().into()) }
    }

    #[inline]
    pub(crate) fn usable_size(self) -> usize {
        (self.0.pages().len - usize::from(self.0.padding.get())) * PAGE
    }

    pub(crate) fn arena(self) -> &'static Arena {
        registry::owner(Chunk::of(self.0).arena)
    }

    #[inline(always)]
    fn tag(self) {
        Chunk::of(self.0).tag(self.0.pages(), 1, Tier::Large(self.usable_size()).class());
    }

    /// # Safety
    /// The caller gives up the block.
    #[inline(never)]
    pub(crate) unsafe fn free(self) {
        let (chunk, pages, usable) = (Chunk::of(self.0), self.0.pages(), self.usable_size());
        chunk.untag(pages, 1);
        self.arena().with_pages(|heap| {
            heap.totals.large_blocks -= 1;
            heap.totals.large_bytes -= usable;
            heap.release(chunk, pages);
        });
    }

    /// Changes the usable size to that of a [`Tier::Large`], without moving.
    ///
    /// # Safety
    /// The caller holds the block, and gives up what it loses.
    pub(crate) unsafe fn resize(self, usable: usize) -> bool {
        let (len, old) = (usable / PAGE + usize::from(self.0.padding.get()), self.usable_size());
        self.arena().with_pages(|heap| {
            let resized = heap.resize(Chunk::of(self.0), self.0.pages(), len);
            if resized {
                heap.totals.large_bytes = heap.totals.large_bytes - old + usable;
                self.tag();
            }
            resized
        })
    }
}
