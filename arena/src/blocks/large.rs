//! Large blocks: ranges of pages within a chunk.

use super::supply::Fresh;
use crate::layout::header::{CACHE_LINE, Chunk, Span, stagger, start_of};
use crate::layout::size_class::SizeClass;
use crate::layout::tier::Tier;
use crate::store::arena::Arena;
use crate::store::loans::{borrower_of, repay};
use crate::store::page_heap::{Demand, PageHeap};
use crate::store::release::home_of;
use core::ptr::NonNull;
use quarry_chunk::{PAGE, Pages, radix};
use quarry_platform::{Fault, Meta};

/// A live large block. Only its first page is tagged.
#[derive(Clone, Copy)]
pub struct Large(pub(crate) Meta<Span>);

fn demand(usable: usize, align: usize) -> Demand {
    let len = usable / PAGE + usize::from(align <= CACHE_LINE);
    Demand { len, align: align.div_ceil(PAGE), block_size: usable, is_large: true }
}

impl Arena {
    #[inline(never)]
    pub(crate) fn allocate_large(&self, usable: usize, align: usize) -> Option<Fresh> {
        let taken = self.take_pages(demand(usable, align))?;
        Some(Fresh { start: Large::format(taken.span, self, align), zeroed: taken.zeroed })
    }

    /// A large block from the best fit, if that is resident.
    pub fn allocate_resident(&self, usable: usize, align: usize) -> Option<Fresh> {
        let demand = demand(usable, align);
        let taken = self.with_pages(|heap| heap.take_resident(demand)).ok()?;
        let taken = self.finish_taking(Ok(taken), demand)?;
        Some(Fresh { start: Large::format(taken.span, self, align), zeroed: taken.zeroed })
    }

    /// Whether a large block of `usable` bytes would go in a resident gap that is too short for `longer`.
    pub fn has_gap_for(&self, usable: usize, longer: usize, align: usize) -> bool {
        self.pages.lock().has_gap_for(demand(usable, align), demand(longer, align).len)
    }

    /// Fills the start of `out` with blocks of a medium class under one lock, and returns how many.
    /// It takes only dirty pages, since a block in a cache is not known to be untouched.
    /// `align` is at most a page.
    pub fn fill_large(&self, class: SizeClass, align: usize, out: &mut [*mut u8]) -> usize {
        let demand = demand(class.size(), align);
        let format = |span| Large::format(span, self, align).as_ptr();
        self.with_pages(|heap| {
            let mut filled = 0;
            while let Some(count) = heap.take_dirty_row(demand, &mut out[filled..], format) {
                filled += count;
            }
            filled
        })
    }
}

/// Frees large blocks, with one lock for those in a row that share an arena. Aborts on one that is
/// not a live block.
///
/// # Safety
/// The caller gives up each block, and none is null.
pub unsafe fn free_large_blocks(mut blocks: &[*mut u8]) {
    // SAFETY: the caller's promise.
    let find = |block: *mut u8| unsafe { Large::at(NonNull::new_unchecked(block)) };
    while let Some(&first) = blocks.first() {
        let arena = find(first).unwrap_or_else(|fault| fault.abort(first)).arena();
        arena.with_pages(|heap| {
            heap.release_rows(|heap| {
                let (&block, rest) = blocks.split_first()?;
                let large = find(block).ok().filter(|it| Chunk::of(it.0).arena == arena.index)?;
                blocks = rest;
                Some(large.retire(heap))
            });
        });
    }
}

impl Large {
    /// Makes a block of pages that `arena` took for this `align`, and returns its start.
    #[inline(always)]
    fn format(span: Meta<Span>, arena: &Arena, align: usize) -> NonNull<u8> {
        span.arena.set(arena.index);
        span.is_staggered.set(align <= CACHE_LINE);
        Self(span).tag();
        Self(span).start()
    }

    /// The block that was given out at `start`, unless it has been freed since.
    ///
    /// # Safety
    /// If it has not, the caller holds it.
    #[inline]
    unsafe fn at(start: NonNull<u8>) -> Result<Self, Fault> {
        let tag = radix::tag(start.addr().get());
        if tag.span == 0 || SizeClass::at(tag.class.into()).is_some_and(SizeClass::is_small) {
            return Err(Fault::DoubleFree);
        }
        // SAFETY: a tagged page is in a chunk with a header.
        let large = Self(unsafe { Chunk::around(start).tagged_span(tag.span) });
        if large.start() == start { Ok(large) } else { Err(Fault::InvalidPointer) }
    }

    #[inline]
    pub(crate) fn start(self) -> NonNull<u8> {
        let page = start_of(self.0);
        // SAFETY: the offset is within the first page.
        unsafe { page.add(if self.0.is_staggered.get() { stagger(page) } else { 0 }) }
    }

    #[inline]
    pub(crate) fn usable_size(self) -> usize {
        (self.0.pages().len - usize::from(self.0.is_staggered.get())) * PAGE
    }

    pub(crate) fn arena(self) -> &'static Arena {
        home_of(self.0)
    }

    #[inline(always)]
    fn tag(self) {
        Chunk::of(self.0).tag(self.0.pages(), 1, Tier::Large(self.usable_size()).class());
    }

    /// # Safety
    /// The caller gives up the block.
    #[inline(never)]
    pub(crate) unsafe fn free(self) {
        self.arena().with_pages(|heap| {
            let (chunk, pages) = self.retire(heap);
            heap.release(chunk, pages);
        });
    }

    /// Ends the block, and returns its pages, which are still to be freed.
    #[inline(always)]
    fn retire(self, heap: &mut PageHeap) -> (Chunk, Pages) {
        let (chunk, pages) = (Chunk::of(self.0), self.0.pages());
        chunk.untag(pages, 1);
        repay(heap, self.0);
        heap.totals.large_blocks -= 1;
        heap.totals.large_bytes -= self.usable_size();
        (chunk, pages)
    }

    /// Changes the usable size to that of a [`Tier::Large`], without moving.
    ///
    /// # Safety
    /// The caller holds the block, and gives up what it loses.
    pub(crate) unsafe fn resize(self, usable: usize) -> bool {
        let (len, old) =
            (usable / PAGE + usize::from(self.0.is_staggered.get()), self.usable_size());
        self.arena().with_pages(|heap| {
            let resized = heap.resize(Chunk::of(self.0), self.0.pages(), len);
            if resized {
                heap.totals.large_bytes = heap.totals.large_bytes - old + usable;
                self.tag();
                borrower_of(self.0).inspect(|borrower| borrower.book_loan(heap, old, usable));
            }
            resized
        })
    }
}
