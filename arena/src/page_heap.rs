//! One arena's free pages: best fit, coalesced, dirty before clean.

use crate::header::{ALL_USABLE, Chunk, HEADER_PAGES, Header, MIN_SPAN_PAGES, Span};
use crate::ledger::{self, Account};
use crate::run::pages_for_run;
use crate::stats::BlockTotals;
use quarry_chunk::{ChunkState, Extent, FitIndex, List, Meta, PAGE, Pages, Record, recycler};

const HEADER_BYTES: isize = (HEADER_PAGES * PAGE) as isize;

/// All zeroes is an empty heap.
///
/// No two free ranges are adjacent. Each one that is long enough to be of use is in one of `free`.
pub(crate) struct PageHeap {
    pub account: Account,
    pub totals: BlockTotals,
    /// The first chunk of everything that the arena holds: paged chunks and huge blocks.
    pub extents: List<Record>,
    /// Chunks with dirty pages, by when they last gained some.
    pub dirty_chunks: List<Header>,
    /// A wholly free chunk, kept so that a heap on a chunk's edge does not thrash.
    spare: Option<Chunk>,
    /// How many batches of pages are out being purged.
    pub lent: usize,
    /// The ranges with no dirty page, and those with some.
    pub free: [FitIndex<Span, 2>; 2],
}

/// A request for pages.
#[derive(Clone, Copy)]
pub(crate) struct Demand {
    pub len: usize,
    /// In pages, and a power of two.
    pub align: usize,
    /// The usable size of the blocks that the pages are for.
    pub block_size: usize,
    /// One large block, and not a run.
    pub is_large: bool,
}

/// Pages that have just been taken.
pub(crate) struct Taken {
    pub span: Meta<Span>,
    pub zeroed: bool,
}

pub(crate) enum Refusal {
    NeedsChunk,
    OverLimit,
}

/// A batch of free ranges that are out being purged.
pub(crate) struct Lent {
    pub chunk: Chunk,
    pub ranges: usize,
    pub dirty_bytes: usize,
}

impl PageHeap {
    pub const EMPTY: Self = Self {
        account: Account::EMPTY,
        totals: BlockTotals::ZERO,
        extents: List::EMPTY,
        dirty_chunks: List::EMPTY,
        spare: None,
        lent: 0,
        free: [FitIndex::EMPTY; 2],
    };

    #[inline]
    fn file(&mut self, chunk: Chunk, pages: Pages, dirty: bool) {
        chunk.map.mark(pages, true);
        if pages.len >= MIN_SPAN_PAGES {
            let span = chunk.describe(pages);
            span.list.set(dirty.into());
            self.free[usize::from(dirty)].insert(span, pages.len);
        }
    }

    #[inline]
    fn unfile(&mut self, chunk: Chunk, pages: Pages) {
        if pages.len >= MIN_SPAN_PAGES {
            let span = chunk.span(pages);
            self.free[usize::from(span.list.get() != 0)].remove(span, pages.len);
        }
    }

    #[inline]
    fn make_dirty(&mut self, chunk: Chunk, pages: Pages) {
        if self.dirty_chunks.newest() != Some(chunk.0) {
            if chunk.dirty_pages.get() > 0 {
                self.dirty_chunks.remove(chunk.0);
            }
            self.dirty_chunks.push(chunk.0);
        }
        chunk.map.dirty.insert(pages);
        chunk.dirty_pages.set(chunk.dirty_pages.get() + pages.len);
        self.account.dirty += pages.bytes();
    }

    /// Stops counting the pages as dirty, and returns the bytes of those that were.
    #[inline]
    fn clear_dirty(&mut self, chunk: Chunk, pages: Pages) -> usize {
        let cleared = chunk.map.dirty.remove(pages);
        chunk.dirty_pages.set(chunk.dirty_pages.get() - cleared);
        if cleared > 0 && chunk.dirty_pages.get() == 0 {
            self.dirty_chunks.remove(chunk.0);
        }
        self.account.dirty -= cleared * PAGE;
        self.account.dirty_low_water = self.account.dirty_low_water.min(self.account.dirty);
        cleared * PAGE
    }

    /// Adds a chunk, all free.
    ///
    /// # Safety
    /// The caller gives up the extent, which is one chunk.
    pub unsafe fn add_chunk(&mut self, extent: Extent, dirty: bool, zeroed: bool) {
        // SAFETY: the caller's promise.
        let chunk = unsafe { Chunk::format(extent) };
        extent.first().set_chunks(1);
        extent.first().set_state(ChunkState::Paged);
        self.extents.push(extent.first());
        ledger::count_metadata(HEADER_BYTES);
        if dirty {
            self.make_dirty(chunk, ALL_USABLE);
        }
        if zeroed {
            chunk.map.zeroed.insert(ALL_USABLE);
        }
        self.file(chunk, ALL_USABLE, dirty);
    }

    /// Gives a chunk to the recycler.
    ///
    /// # Safety
    /// None of its pages is in use, tagged, lent or filed.
    pub unsafe fn remove_chunk(&mut self, chunk: Chunk) {
        self.clear_dirty(chunk, ALL_USABLE);
        self.extents.remove(chunk.extent().first());
        self.account.must_report = true;
        ledger::count_metadata(-HEADER_BYTES);
        // SAFETY: the caller's promise.
        unsafe { recycler::release(chunk.extent()) };
    }

    /// Takes `wanted` out of the range `free`. `Ok(true)` if they read as zero.
    #[inline]
    fn carve(&mut self, chunk: Chunk, free: Pages, wanted: Pages) -> Result<bool, Refusal> {
        if !self.account.charge(wanted.bytes()) {
            return Err(Refusal::OverLimit);
        }
        self.unfile(chunk, free);
        self.spare.take_if(|spare| *spare == chunk);
        self.account.faulted += wanted.bytes() - self.clear_dirty(chunk, wanted);
        for rest in [(free.first, wanted.first), (wanted.end(), free.end())] {
            let rest = Pages::between(rest.0, rest.1);
            if rest.len > 0 {
                self.file(chunk, rest, chunk.map.dirty.any(rest));
            }
        }
        Ok(chunk.map.zeroed.remove(wanted) == wanted.len)
    }

    /// The free range to take from, and how many pages.
    #[inline]
    fn find(&self, demand: Demand) -> Option<(Meta<Span>, usize)> {
        let [clean, dirty] = &self.free;
        let fit = |index: &FitIndex<Span, 2>, len| index.best_fit(len, |span| span.pages().len);
        let whole = |index| Some((fit(index, demand.len + demand.align - 1)?, demand.len));
        // The holes that one class leaves between its survivors may be too short for the runs of
        // the next. A shorter run puts them to use.
        let shortened = || {
            let hole = fit(dirty, pages_for_run(0, demand.block_size).max(demand.len / 4))?;
            Some((hole, pages_for_run(hole.pages().bytes(), demand.block_size).min(demand.len)))
        };
        whole(dirty).or_else(|| (!demand.is_large).then(shortened)?).or_else(|| whole(clean))
    }

    #[inline]
    pub fn take(&mut self, demand: Demand) -> Result<Taken, Refusal> {
        let (found, len) = self.find(demand).ok_or(Refusal::NeedsChunk)?;
        let (chunk, free) = (Chunk::of(found), found.pages());
        let wanted = Pages { first: (free.first + demand.align - 1) & !(demand.align - 1), len };
        let zeroed = self.carve(chunk, free, wanted)?;
        chunk.map.mark(wanted, false);
        if demand.is_large {
            self.totals.large_blocks += 1;
            self.totals.large_bytes += demand.block_size;
        }
        Ok(Taken { span: chunk.describe(wanted), zeroed })
    }

    /// Lengthens or shortens a range in use, where it is. False if it cannot be done.
    pub fn resize(&mut self, chunk: Chunk, pages: Pages, len: usize) -> bool {
        let resized = Pages { len, ..pages };
        if len > pages.len {
            let extra = Pages::between(pages.end(), resized.end());
            let next = chunk.map.free_after(pages).filter(|next| next.len >= extra.len);
            if next.is_none_or(|next| self.carve(chunk, next, extra).is_err()) {
                return false;
            }
        }
        chunk.map.mark(resized, false);
        chunk.describe(resized);
        if len < pages.len {
            self.release(chunk, Pages::between(resized.end(), pages.end()));
        }
        true
    }

    /// Frees a range that was in use, and has no tags.
    #[inline]
    pub fn release(&mut self, chunk: Chunk, pages: Pages) {
        self.account.active -= pages.bytes();
        self.make_dirty(chunk, pages);
        self.coalesce(chunk, pages, true);
    }

    #[inline]
    fn coalesce(&mut self, chunk: Chunk, mut pages: Pages, dirty: bool) {
        for next in
            [chunk.map.free_before(pages), chunk.map.free_after(pages)].into_iter().flatten()
        {
            self.unfile(chunk, next);
            pages = Pages { first: pages.first.min(next.first), len: pages.len + next.len };
        }
        if pages == ALL_USABLE {
            self.release_spare();
            self.spare = Some(chunk);
        }
        self.file(chunk, pages, dirty || chunk.map.dirty.any(pages));
    }

    /// Makes a chunk that was just added the spare, if nothing was taken from it.
    pub fn spare_if_unused(&mut self, extent: Extent) {
        // SAFETY: `add_chunk` gave it a header.
        let chunk = unsafe { Chunk::around(extent.base()) };
        if chunk.map.ranges(HEADER_PAGES).next() == Some((ALL_USABLE, true)) {
            self.release_spare();
            self.spare = Some(chunk);
        }
    }

    /// Gives the spare chunk, if there is one, to the recycler.
    pub fn release_spare(&mut self) {
        if let Some(spare) = self.spare.take() {
            self.unfile(spare, ALL_USABLE);
            // SAFETY: the spare is wholly free, and now unfiled.
            unsafe { self.remove_chunk(spare) };
        }
    }

    /// Takes dirty ranges of the oldest dirty chunk into `batch`, to be purged without the lock.
    pub fn lend_dirty(&mut self, batch: &mut [Pages]) -> Option<Lent> {
        let chunk = Chunk(self.dirty_chunks.oldest()?);
        let mut lent = Lent { chunk, ranges: 0, dirty_bytes: 0 };
        let low_water = self.account.dirty_low_water;
        let free = chunk.map.ranges(HEADER_PAGES).filter(|&(_, free)| free).map(|(pages, _)| pages);
        for (slot, pages) in batch.iter_mut().zip(free.filter(|&pages| chunk.map.dirty.any(pages)))
        {
            self.unfile(chunk, pages);
            chunk.map.mark(pages, false);
            lent.dirty_bytes += self.clear_dirty(chunk, pages);
            lent.ranges += 1;
            *slot = pages;
        }
        self.spare.take_if(|spare| *spare == chunk);
        self.account.dirty_low_water = low_water.saturating_sub(lent.dirty_bytes);
        self.lent += 1;
        Some(lent)
    }

    /// Takes a batch back, with the part of each range that the kernel zeroed.
    pub fn return_purged(&mut self, chunk: Chunk, ranges: &[Pages], zeroed: &[Option<Pages>]) {
        zeroed.iter().flatten().for_each(|&pages| chunk.map.zeroed.insert(pages));
        ranges.iter().for_each(|&pages| self.coalesce(chunk, pages, false));
        self.lent -= 1;
    }

    /// Forgets every free range, for an arena that is about to remove all its chunks.
    pub fn forget_free_ranges(&mut self) {
        (self.free, self.spare) = ([FitIndex::EMPTY; 2], None);
    }
}
