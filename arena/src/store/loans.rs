//! Keeping count of the pages that arenas have borrowed from each other.

use super::arena::Arena;
use super::page_heap::PageHeap;
use super::registry;
use crate::layout::header::{Chunk, Span};
use core::sync::atomic::Ordering::Relaxed;
use quarry_platform::Meta;

impl Arena {
    /// Books a change in the bytes that it has borrowed from `lender`.
    pub(crate) fn book_loan(&self, lender: &mut PageHeap, old: usize, new: usize) {
        lender.lent = lender.lent + new - old;
        self.on_loan.fetch_add(new.wrapping_sub(old), Relaxed);
    }

    /// About the bytes of its runs and large blocks, wherever they are. `heap` is its own.
    pub(crate) fn held(&self, heap: &PageHeap) -> usize {
        let in_own_chunks = heap.account.active.saturating_sub(heap.totals.huge_bytes + heap.lent);
        in_own_chunks + self.on_loan.load(Relaxed)
    }
}

/// The arena whose run or large block this is, if it has borrowed the pages.
#[inline(always)]
pub(crate) fn borrower_of(span: Meta<Span>) -> Option<&'static Arena> {
    (span.arena.get() != Chunk::of(span).arena).then(|| registry::owner(span.arena.get()))
}

/// For a run or large block in `heap` that is about to be freed.
#[inline(always)]
pub(crate) fn repay(heap: &mut PageHeap, span: Meta<Span>) {
    if let Some(borrower) = borrower_of(span) {
        borrower.book_loan(heap, span.pages().bytes(), 0);
    }
}
