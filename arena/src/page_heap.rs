//! One arena's free pages: best fit, coalesced, dirty before clean.

use crate::header::{ALL_USABLE, Chunk, HEADER_PAGES, Header, MIN_SPAN_PAGES, Span};
use crate::ledger::{self, Account};
use crate::run::pages_for_run;
use crate::stats::BlockTotals;
use quarry_chunk::{
    ChunkState, Extent, FitIndex, List, Meta, PAGE, Pages, Record, State, recycler,
};

const HEADER_BYTES: isize = (HEADER_PAGES * PAGE) as isize;
/// A heap that lent its last dirty pages would soon have to borrow in turn.
const KEPT_FROM_NEIGHBOURS: usize = 256 << 10;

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
    pub out_for_purge: usize,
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
pub(crate) struct Batch {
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
        out_for_purge: 0,
        free: [FitIndex::EMPTY; 2],
    };

    #[inline(always)]
    fn file(&mut self, chunk: Chunk, pages: Pages, state: State) {
        chunk.map.mark(pages, state);
        if pages.len >= MIN_SPAN_PAGES {
            self.free[usize::from(state.is_dirty())].insert(chunk.describe(pages), pages.len);
        }
    }

    #[inline(always)]
    fn unfile(&mut self, chunk: Chunk, pages: Pages, state: State) {
        if pages.len >= MIN_SPAN_PAGES {
            self.free[usize::from(state.is_dirty())].remove(chunk.span(pages), pages.len);
        }
    }

    #[inline]
    fn gain_dirty(&mut self, chunk: Chunk, pages: usize) {
        if self.dirty_chunks.newest() != Some(chunk.0) {
            if chunk.dirty_pages.get() > 0 {
                self.dirty_chunks.remove(chunk.0);
            }
            self.dirty_chunks.push(chunk.0);
        }
        chunk.dirty_pages.set(chunk.dirty_pages.get() + pages);
        self.account.dirty += pages * PAGE;
    }

    #[inline]
    fn lose_dirty(&mut self, chunk: Chunk, pages: usize) {
        chunk.dirty_pages.set(chunk.dirty_pages.get() - pages);
        if chunk.dirty_pages.get() == 0 && pages > 0 {
            self.dirty_chunks.remove(chunk.0);
        }
        self.account.dirty -= pages * PAGE;
        self.account.dirty_low_water = self.account.dirty_low_water.min(self.account.dirty);
    }

    /// Adds a chunk, all free. `arena` is the index of the one that this heap is part of.
    ///
    /// # Safety
    /// The caller gives up the extent, which is one chunk.
    pub unsafe fn add_chunk(&mut self, extent: Extent, arena: u16, dirty: bool, zeroed: bool) {
        // SAFETY: the caller's promise.
        let chunk = unsafe { Chunk::format(extent, arena) };
        extent.first().set_chunks(1);
        extent.first().set_state(ChunkState::Paged);
        self.extents.push(extent.first());
        ledger::count_metadata(HEADER_BYTES);
        if dirty {
            self.gain_dirty(chunk, ALL_USABLE.len);
        } else {
            chunk.map.clean.insert(ALL_USABLE);
        }
        if zeroed {
            chunk.map.zeroed.insert(ALL_USABLE);
        }
        self.file(chunk, ALL_USABLE, chunk.map.survey(ALL_USABLE));
    }

    /// The chunk that was added last, unless several huge blocks have come since.
    pub fn latest_chunk(&self) -> Option<Chunk> {
        let record = self.extents.iter().take(4).find(|at| at.state() == ChunkState::Paged)?;
        // SAFETY: the state says so.
        Some(unsafe { Chunk::around(record.extent().base()) })
    }

    /// Gives a chunk to the recycler.
    ///
    /// # Safety
    /// None of its pages is in use, tagged, filed or out for a purge.
    pub unsafe fn remove_chunk(&mut self, chunk: Chunk) {
        self.lose_dirty(chunk, chunk.dirty_pages.get());
        self.extents.remove(chunk.extent().first());
        self.account.must_report = true;
        ledger::count_metadata(-HEADER_BYTES);
        // SAFETY: the caller's promise.
        unsafe { recycler::release(chunk.extent()) };
    }

    /// Takes `wanted` out of the range `free`. `Ok(true)` if they read as zero.
    #[inline(always)]
    fn carve(&mut self, chunk: Chunk, free: Pages, wanted: Pages) -> Result<bool, Refusal> {
        if !self.account.charge(wanted.bytes()) {
            return Err(Refusal::OverLimit);
        }
        let state = chunk.map.state(free);
        self.unfile(chunk, free, state);
        self.spare.take_if(|spare| *spare == chunk);
        let (clean, zeroed) = if state == State::Used { (0, 0) } else { chunk.map.forget(wanted) };
        self.lose_dirty(chunk, wanted.len - clean);
        self.account.faulted += clean * PAGE;
        for rest in [(free.first, wanted.first), (wanted.end(), free.end())] {
            let rest = Pages::between(rest.0, rest.1);
            if rest.len > 0 {
                let state = if state == State::Mixed { chunk.map.survey(rest) } else { state };
                self.file(chunk, rest, state);
            }
        }
        Ok(zeroed == wanted.len)
    }

    /// The free range to take from, and how many pages.
    #[inline(always)]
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

    #[inline(always)]
    pub fn take(&mut self, demand: Demand) -> Result<Taken, Refusal> {
        let (found, len) = self.find(demand).ok_or(Refusal::NeedsChunk)?;
        let (chunk, free) = (Chunk::of(found), found.pages());
        let wanted = Pages { first: (free.first + demand.align - 1) & !(demand.align - 1), len };
        let zeroed = self.carve(chunk, free, wanted)?;
        chunk.map.mark(wanted, State::Taken);
        if demand.is_large {
            self.totals.large_blocks += 1;
            self.totals.large_bytes += demand.block_size;
        }
        Ok(Taken { span: chunk.describe(wanted), zeroed })
    }

    /// As [`Self::take`], for another arena, and only if there are dirty pages to spare.
    pub fn lend(&mut self, demand: Demand) -> Option<Taken> {
        let can_spare = self.account.dirty > KEPT_FROM_NEIGHBOURS + demand.len * PAGE;
        let (span, _) = can_spare.then(|| self.find(demand))??;
        // A range that is only partly dirty will do: a new chunk would have no dirty page at all.
        Chunk::of(span).map.state(span.pages()).is_dirty().then(|| self.take(demand).ok())?
    }

    /// Lengthens or shortens a range in use, where it is. False if it cannot be done.
    pub fn resize(&mut self, chunk: Chunk, pages: Pages, len: usize) -> bool {
        let resized = Pages { len, ..pages };
        if len > pages.len {
            let extra = Pages::between(pages.end(), resized.end());
            let next = chunk.map.free_after(pages).filter(|(next, _)| next.len >= extra.len);
            if next.is_none_or(|(next, _)| self.carve(chunk, next, extra).is_err()) {
                return false;
            }
        }
        chunk.map.mark(resized, State::Taken);
        chunk.describe(resized);
        if len < pages.len {
            self.release(chunk, Pages::between(resized.end(), pages.end()));
        }
        true
    }

    /// Frees a range that was in use, and has no tags.
    #[inline(always)]
    pub fn release(&mut self, chunk: Chunk, pages: Pages) {
        self.account.active -= pages.bytes();
        self.gain_dirty(chunk, pages.len);
        self.coalesce(chunk, pages, State::Used);
    }

    #[inline(always)]
    fn coalesce(&mut self, chunk: Chunk, mut pages: Pages, mut state: State) {
        for (next, next_state) in
            [chunk.map.free_before(pages), chunk.map.free_after(pages)].into_iter().flatten()
        {
            self.unfile(chunk, next, next_state);
            state = state.merge(next_state);
            pages = Pages { first: pages.first.min(next.first), len: pages.len + next.len };
        }
        if pages == ALL_USABLE {
            self.release_spare();
            self.spare = Some(chunk);
        }
        self.file(chunk, pages, state);
    }

    /// Makes a chunk that was just added the spare, if nothing was taken from it.
    pub fn spare_if_unused(&mut self, extent: Extent) {
        // SAFETY: `add_chunk` gave it a header.
        let chunk = unsafe { Chunk::around(extent.base()) };
        if chunk.map.ranges(HEADER_PAGES).all(|(_, state)| state.is_free()) {
            self.release_spare();
            self.spare = Some(chunk);
        }
    }

    /// Gives the spare chunk, if there is one, to the recycler.
    pub fn release_spare(&mut self) {
        if let Some(spare) = self.spare.take() {
            self.unfile(spare, ALL_USABLE, spare.map.state(ALL_USABLE));
            // SAFETY: the spare is wholly free, and now unfiled.
            unsafe { self.remove_chunk(spare) };
        }
    }

    /// Takes dirty ranges of the oldest dirty chunk into `batch`, to be purged without the lock.
    pub fn take_for_purge(&mut self, batch: &mut [Pages]) -> Option<Batch> {
        let chunk = Chunk(self.dirty_chunks.oldest()?);
        let mut taken = Batch { chunk, ranges: 0, dirty_bytes: 0 };
        let low_water = self.account.dirty_low_water;
        let dirty = chunk.map.ranges(HEADER_PAGES).filter(|(_, state)| state.is_dirty());
        for (slot, (pages, state)) in batch.iter_mut().zip(dirty) {
            self.unfile(chunk, pages, state);
            chunk.map.mark(pages, State::Taken);
            let dirty_pages = pages.len - chunk.map.clean.count(pages);
            self.lose_dirty(chunk, dirty_pages);
            taken.dirty_bytes += dirty_pages * PAGE;
            taken.ranges += 1;
            *slot = pages;
        }
        self.spare.take_if(|spare| *spare == chunk);
        self.account.dirty_low_water = low_water.saturating_sub(taken.dirty_bytes);
        self.out_for_purge += 1;
        Some(taken)
    }

    /// Takes a batch back, with the part of each range that the kernel zeroed.
    pub fn return_purged(&mut self, chunk: Chunk, ranges: &[Pages], zeroed: &[Option<Pages>]) {
        zeroed.iter().flatten().for_each(|&pages| chunk.map.zeroed.insert(pages));
        for &pages in ranges {
            chunk.map.clean.insert(pages);
            self.coalesce(chunk, pages, State::Clean);
        }
        self.out_for_purge -= 1;
    }

    /// Forgets every free range, for an arena that is about to remove all its chunks.
    pub fn forget_free_ranges(&mut self) {
        (self.free, self.spare) = ([FitIndex::EMPTY; 2], None);
    }
}
