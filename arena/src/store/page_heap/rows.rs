//! Ranges that lie side by side are taken and freed as one, so that a batch holds the lock briefly.

use super::ranges::{Demand, PageHeap};
use crate::layout::header::{Chunk, Span};
use quarry_chunk::{Pages, State};
use quarry_platform::Meta;

impl PageHeap {
    /// Fills the start of `out` from one free range, if all of its pages are dirty. Each slot gets
    /// what `format` makes of the pages for one `demand`. Returns how many did.
    #[inline]
    pub fn take_dirty_row<T>(
        &mut self,
        demand: Demand,
        out: &mut [T],
        format: impl Fn(Meta<Span>) -> T,
    ) -> Option<usize> {
        debug_assert!(demand.align == 1);
        let (found, len) = (!out.is_empty()).then(|| self.find(demand))??;
        let (chunk, free) = (Chunk::of(found), found.pages());
        (chunk.map.state(free) == State::Used).then_some(())?;
        let count = out.len().min(free.len / len);
        self.carve(chunk, free, Pages { len: count * len, ..free }).ok()?;
        self.count_taken(demand, len, count);
        for (index, slot) in out[..count].iter_mut().enumerate() {
            let pages = Pages { first: free.first + index * len, len };
            chunk.map.mark(pages, State::Taken);
            *slot = format(chunk.describe(pages));
        }
        Some(count)
    }

    /// Frees each range that `next` gives, as [`Self::release`] would.
    #[inline(always)]
    pub fn release_rows(&mut self, mut next: impl FnMut(&mut Self) -> Option<(Chunk, Pages)>) {
        let mut ahead = next(self);
        while let Some((chunk, mut row)) = ahead {
            ahead = next(self);
            while let Some(longer) = ahead.filter(|it| it.0 == chunk).and_then(|it| row.join(it.1))
            {
                (row, ahead) = (longer, next(self));
            }
            self.release(chunk, row);
        }
    }
}
