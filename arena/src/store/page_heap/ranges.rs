//! One arena's free pages: best fit, coalesced, dirty before clean.

use crate::accounts::account::{Account, Keeping};
use crate::accounts::stakes::ON_CHUNKS;
use crate::accounts::totals;
use crate::layout::header::{
    ALL_USABLE, Chunk, HEADER_PAGES, Having, Header, MIN_SPAN_PAGES, Span, USABLE_PAGES,
    hollow_bytes, purged_pages,
};
use crate::layout::run::{pages_for_run, stretches};
use crate::store::counters::BlockTotals;
use crate::store::source::Source;
use crate::store::stock::Stock;
use core::cell::Cell;
use core::mem::MaybeUninit;
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::recycler::{self, Kept};
use quarry_chunk::{
    ByAge, ChunkState, Extent, FitIndex, Level, PAGE, PageMap, Pages, Record, State,
};
use quarry_platform::{List, Meta};

/// A chunk with no more than this many pages out of memory is as good as full.
pub(crate) const NEARLY_NONE: usize = 32;
/// A heap that has taken so many more chunks has used what its caches held of the first.
const LATEST_CHUNKS: usize = 8;
const HEADER_BYTES: isize = (HEADER_PAGES * PAGE) as isize;

/// All zeroes is an empty heap.
///
/// No two free ranges are adjacent. Each one that is long enough to be of use is in one of `free`.
pub(crate) struct PageHeap {
    pub account: Account,
    pub totals: BlockTotals,
    /// The first chunk of everything that the arena holds: paged chunks and huge blocks.
    pub extents: List<Record>,
    /// Chunks with dirty pages, and with lazy ones, by when they last gained some.
    pub dirty_chunks: List<Header, Having<false>>,
    pub lazy_chunks: List<Header, Having<true>>,
    /// The huge blocks that have dirty pages after their end.
    pub tails: List<Record, ByAge>,
    /// The bytes of the runs in its chunks that have been purged.
    pub hollow: usize,
    /// The chunks that were added last, newest first, and the last huge block that had fresh ones.
    pub latest_chunks: [Option<Chunk>; LATEST_CHUNKS],
    pub latest_huge: LatestHuge,
    /// The last huge block that was cleared with a stake on its old pages, unless it has changed since.
    pub latest_cleared: Option<Meta<Record>>,
    /// The newest of those chunks came with no page resident, so it can show what the program writes.
    pub latest_is_fresh: bool,
    /// The bytes of its pages that other arenas have borrowed.
    pub lent: usize,
    /// How many bytes its runs and large blocks may come to with the resident pages of others.
    pub ceiling: usize,
    /// The last ceiling that a written chunk gave it.
    pub earned: usize,
    /// The most that they or the ceiling have come to lately, and the period of decay in which they
    /// were last near that.
    pub peak: usize,
    pub peak_period: usize,
    /// The least that it has seen active in the process, since it last held little.
    pub trough: usize,
    /// A wholly free chunk, kept so that a heap on a chunk's edge does not thrash.
    pub(super) spare: Option<Chunk>,
    /// The ranges with no dirty page, and those with some.
    pub free: [FitIndex<Span, 2>; 2],
    /// How many large and huge blocks it has ever had.
    pub blocks_made: u64,
    pub paged_chunks: usize,
    /// Its dirty free chunks, unless it keeps memory together with the others.
    pub stock: Stock,
    /// The purged ones that its source would not take back.
    pub retained: Stock,
    /// Set while it keeps memory as `Keeping::Sourced`.
    pub source: MaybeUninit<&'static dyn Source>,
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

impl Demand {
    /// How many pages it takes of a free range. A run is cut to fit one that is shorter, or that is
    /// longer by too little for anything else to use. That lengthens it by two pages at most.
    #[inline(always)]
    fn len_within(self, free: Pages) -> usize {
        if self.is_large || free.len >= self.len + MIN_SPAN_PAGES {
            return self.len;
        }
        pages_for_run(free.bytes(), self.block_size)
    }
}

/// Pages that have just been taken.
pub(crate) struct Taken {
    pub span: Meta<Span>,
    pub zeroed: bool,
    /// They were nearly the last of their chunk's pages to be out of memory.
    pub fills_chunk: bool,
}

/// A huge block that has not changed since it was made.
#[derive(Clone, Copy)]
pub(crate) struct LatestHuge {
    pub record: Option<Meta<Record>>,
    /// Its bytes from here on were fresh, and have not been audited.
    pub unaudited_from: usize,
    /// Whether the rest of its last chunk reads as zero.
    pub zeroed: bool,
}

/// What pages were, before they were taken.
#[derive(Default)]
pub(super) struct Carved {
    clean: usize,
    zeroed: bool,
    fills_chunk: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusal {
    NeedsChunk,
    /// The best fit is not resident enough.
    WouldFault,
    OverLimit,
}

impl PageHeap {
    #[inline(always)]
    pub(super) fn file(&mut self, chunk: Chunk, pages: Pages, state: State) {
        chunk.map.mark(pages, state);
        if pages.len >= MIN_SPAN_PAGES {
            self.free[usize::from(state.is_dirty())].insert(chunk.describe(pages), pages.len);
        }
    }

    #[inline(always)]
    pub(super) fn unfile(&mut self, chunk: Chunk, pages: Pages, state: State) {
        if pages.len >= MIN_SPAN_PAGES {
            self.free[usize::from(state.is_dirty())].remove(chunk.span(pages), pages.len);
        }
    }

    #[inline]
    pub(super) fn gain(&mut self, kind: Kept, chunk: Chunk, pages: usize) {
        let had = chunk.kept_pages[kind as usize].get();
        match kind {
            _ if pages == 0 => return,
            Kept::Dirty => self.dirty_chunks.renew(chunk.0, had > 0),
            Kept::Lazy => self.lazy_chunks.renew(chunk.0, had > 0),
        }
        chunk.kept_pages[kind as usize].set(had + pages);
        self.account.kept[kind as usize].add(pages * PAGE);
    }

    /// `book` says how: [`Level::reuse`] or [`Level::shed`].
    #[inline]
    pub(super) fn lose(
        &mut self,
        kind: Kept,
        chunk: Chunk,
        pages: usize,
        book: fn(&mut Level, usize),
    ) {
        let left = chunk.kept_pages[kind as usize].get() - pages;
        chunk.kept_pages[kind as usize].set(left);
        match kind {
            _ if left > 0 || pages == 0 => {}
            Kept::Dirty => self.dirty_chunks.remove(chunk.0),
            Kept::Lazy => self.lazy_chunks.remove(chunk.0),
        }
        book(&mut self.account.kept[kind as usize], pages * PAGE);
    }

    /// Adds a chunk, all free. `arena` is the index of the one that this heap is part of.
    ///
    /// # Safety
    /// The caller gives up the extent, which is one chunk.
    pub unsafe fn add_chunk(
        &mut self,
        extent: Extent,
        arena: u16,
        dirty: bool,
        zeroed: bool,
    ) -> Chunk {
        // SAFETY: the caller's promise.
        let chunk = unsafe { Chunk::format(extent, arena) };
        extent.first().set_chunks(1);
        extent.first().arena.store(arena, Relaxed);
        extent.first().set_state(ChunkState::Paged);
        self.extents.push(extent.first());
        self.latest_chunks.rotate_right(1);
        self.latest_chunks[0] = Some(chunk);
        self.paged_chunks += 1;
        totals::count_metadata(HEADER_BYTES);
        if dirty {
            self.gain(Kept::Dirty, chunk, ALL_USABLE.len);
        } else {
            chunk.map.clean.insert(ALL_USABLE);
        }
        if zeroed {
            chunk.map.zeroed.insert(ALL_USABLE);
        }
        self.file(chunk, ALL_USABLE, chunk.map.survey(ALL_USABLE));
        chunk
    }

    /// Takes a chunk out of the heap. None of its pages is in use, tagged, filed or out for a purge.
    fn remove_chunk(&mut self, chunk: Chunk, book: fn(&mut Level, usize)) -> Extent {
        for kind in [Kept::Dirty, Kept::Lazy] {
            self.lose(kind, chunk, chunk.kept_pages[kind as usize].get(), book);
        }
        let extent = chunk.extent();
        self.extents.remove(extent.first());
        extent.first().set_state(ChunkState::Held);
        self.latest_chunks = self.latest_chunks.map(|it| it.filter(|&latest| latest != chunk));
        self.account.must_report = true;
        self.paged_chunks -= 1;
        totals::count_metadata(-HEADER_BYTES);
        ON_CHUNKS.lower(&extent.first(), 0);
        extent
    }

    /// Takes `wanted` out of the range `free`.
    #[inline(always)]
    pub(super) fn carve(
        &mut self,
        chunk: Chunk,
        free: Pages,
        wanted: Pages,
    ) -> Result<Carved, Refusal> {
        if !self.account.charge(wanted.bytes()) {
            return Err(Refusal::OverLimit);
        }
        let state = chunk.map.state(free);
        self.unfile(chunk, free, state);
        self.spare.take_if(|spare| *spare == chunk);
        let carved =
            if state == State::Used { Carved::default() } else { self.forget(chunk, wanted) };
        self.lose(Kept::Dirty, chunk, wanted.len - carved.clean, Level::reuse);
        for rest in [(free.first, wanted.first), (wanted.end(), free.end())] {
            let rest = Pages::between(rest.0, rest.1);
            if rest.len > 0 {
                let state = if state == State::Mixed { chunk.map.survey(rest) } else { state };
                self.file(chunk, rest, state);
            }
        }
        Ok(carved)
    }

    /// Takes pages out of the page map's sets.
    fn forget(&mut self, chunk: Chunk, pages: Pages) -> Carved {
        let (clean, zeroed) = (chunk.map.clean.remove(pages), chunk.map.zeroed.remove(pages));
        let has_lazy = chunk.kept_pages[Kept::Lazy as usize].get() > 0;
        let lazy = if has_lazy { chunk.map.lazy.remove(pages) } else { 0 };
        self.lose(Kept::Lazy, chunk, lazy, Level::reuse);
        self.account.faulted += (clean - lazy) * PAGE;
        let fills_chunk = clean > 0 && {
            let left = chunk.map.clean.count(ALL_USABLE);
            left <= NEARLY_NONE && left + clean > NEARLY_NONE
        };
        Carved { clean, zeroed: zeroed == pages.len, fills_chunk }
    }

    /// The free range to take from, and how many pages.
    #[inline(always)]
    pub(super) fn find(&self, demand: Demand) -> Option<(Meta<Span>, usize)> {
        let [clean, dirty] = &self.free;
        let fit = |index: &FitIndex<Span, 2>, len| index.best_fit(len, |span| span.pages().len);
        let whole = |index| fit(index, demand.len + demand.align - 1);
        // The holes that one class leaves between its survivors may be too short for the runs of
        // the next. A shorter run puts them to use.
        let shorter = || fit(dirty, pages_for_run(0, demand.block_size).max(demand.len / 4));
        let found =
            whole(dirty).or_else(|| (!demand.is_large).then(shorter)?).or_else(|| whole(clean))?;
        Some((found, demand.len_within(found.pages())))
    }

    pub fn take(&mut self, demand: Demand) -> Result<Taken, Refusal> {
        self.take_if(demand, |_, _, _| true)
    }

    /// As [`Self::take`], if the range has any dirty page.
    pub fn take_partly_dirty(&mut self, demand: Demand) -> Result<Taken, Refusal> {
        self.take_if(demand, |_, state, _| state.is_dirty())
    }

    /// As [`Self::take`], if at most an eighth of the pages would be faulted in.
    #[inline(always)]
    pub fn take_resident(&mut self, demand: Demand) -> Result<Taken, Refusal> {
        self.take_if(demand, |map, state, wanted| {
            state == State::Used
                || map.clean.count(wanted) <= map.lazy.count(wanted) + wanted.len / 8
        })
    }

    /// `will_do` is shown the state of the best fit, and the pages that would be taken of it.
    #[inline(always)]
    fn take_if(
        &mut self,
        demand: Demand,
        will_do: impl Fn(&PageMap, State, Pages) -> bool,
    ) -> Result<Taken, Refusal> {
        let (found, len) = self.find(demand).ok_or(Refusal::NeedsChunk)?;
        let (chunk, free) = (Chunk::of(found), found.pages());
        let wanted = Pages { first: (free.first + demand.align - 1) & !(demand.align - 1), len };
        if !will_do(&chunk.map, chunk.map.state(free), wanted) {
            return Err(Refusal::WouldFault);
        }
        let Carved { zeroed, fills_chunk, .. } = self.carve(chunk, free, wanted)?;
        chunk.map.mark(wanted, State::Taken);
        self.count_taken(demand, len, 1);
        Ok(Taken { span: chunk.describe(wanted), zeroed, fills_chunk })
    }

    /// Books `count` large blocks or runs, of `len` pages each.
    #[inline(always)]
    pub(super) fn count_taken(&mut self, demand: Demand, len: usize, count: usize) {
        if demand.is_large {
            self.blocks_made += count as u64;
            self.totals.large_blocks += count;
            self.totals.large_bytes += count * demand.block_size;
        } else {
            self.account.new_runs += count * len * PAGE;
        }
    }

    /// Whether `demand` would get dirty pages from a range that is shorter than `len`.
    pub fn has_gap_for(&self, demand: Demand, len: usize) -> bool {
        self.find(demand).is_some_and(|(found, _)| {
            found.pages().len < len && Chunk::of(found).map.state(found.pages()).is_dirty()
        })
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
        self.gain(Kept::Dirty, chunk, pages.len);
        self.coalesce(chunk, pages, State::Used);
    }

    /// Frees a run that is empty, and in no bin.
    pub fn release_run(&mut self, run: Meta<Span>) {
        self.retire_run(run).inspect(|&(chunk, pages)| self.release(chunk, pages));
    }

    /// As [`Self::release_run`], but if all of its pages are dirty they are left for the caller to free.
    #[inline]
    pub fn retire_run(&mut self, run: Meta<Span>) -> Option<(Chunk, Pages)> {
        let (chunk, pages, hollow) = (Chunk::of(run), run.pages(), hollow_bytes(run));
        chunk.untag(pages, pages.len);
        if hollow == 0 {
            return Some((chunk, pages));
        }
        stretches(run, purged_pages(run)).for_each(|purged| chunk.map.clean.insert(purged));
        self.account.active -= pages.bytes();
        // In this order, the total of active pages never overshoots.
        self.account.settle(0);
        self.replace_hollow(chunk, hollow, 0);
        self.gain(Kept::Dirty, chunk, pages.len - hollow / PAGE);
        self.coalesce(chunk, pages, chunk.map.survey(pages));
        None
    }

    /// Books a change in the purged bytes of a run.
    pub fn replace_hollow(&mut self, chunk: Chunk, old: usize, new: usize) {
        self.hollow = self.hollow + new - old;
        totals::replace(&chunk.hollow, old, new);
        totals::replace_hollow(old, new);
    }

    #[inline(always)]
    pub(super) fn coalesce(&mut self, chunk: Chunk, mut pages: Pages, mut state: State) {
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
    pub fn spare_if_unused(&mut self, chunk: Chunk) {
        if chunk.map.ranges(HEADER_PAGES).all(|(_, state)| state.is_free()) {
            self.release_spare();
            self.spare = Some(chunk);
        }
    }

    pub(super) fn take_spare(&mut self, book: fn(&mut Level, usize)) -> Option<Extent> {
        let spare = self.spare.take()?;
        self.unfile(spare, ALL_USABLE, spare.map.state(ALL_USABLE));
        Some(self.remove_chunk(spare, book))
    }

    pub fn source(&self) -> Option<&'static dyn Source> {
        // SAFETY: see the field.
        (self.account.keeping() == Keeping::Sourced).then(|| unsafe { self.source.assume_init() })
    }

    /// Puts free chunks in the stock, or else in the recycler.
    ///
    /// # Safety
    /// As for [`recycler::release`].
    pub unsafe fn give_up(&mut self, extent: Extent) {
        // SAFETY: the caller's promise.
        unsafe { self.give_up_with_clean_end(extent, 0) }
    }

    /// As [`Self::give_up`], for chunks whose last `pages` are not resident.
    ///
    /// # Safety
    /// As for that.
    pub(super) unsafe fn give_up_with_clean_end(&mut self, extent: Extent, pages: u16) {
        if !extent.first().is_sourced() && self.account.keeping() != Keeping::Apart {
            // SAFETY: the caller's promise.
            return unsafe { recycler::release_with_clean_end(extent, pages) };
        }
        extent.records().for_each(|record| record.clean_end.set(0));
        // SAFETY: the caller's promise.
        unsafe { self.stock.put(extent) };
        self.account.tails.add(extent.bytes());
    }

    /// Takes from the stock. `book` is as for [`Self::lose`].
    pub fn take_oldest_stocked(&mut self, book: fn(&mut Level, usize)) -> Option<Extent> {
        self.stock.take_oldest().inspect(|extent| book(&mut self.account.tails, extent.bytes()))
    }

    /// Gives up the spare chunk, if there is one.
    pub fn release_spare(&mut self) {
        // The recycler would count all of it as dirty. It leaves when its last pages are purged.
        self.spare.take_if(|spare| {
            let kept: usize = spare.kept_pages.iter().map(Cell::get).sum();
            (1..USABLE_PAGES * 3 / 4).contains(&kept)
        });
        // SAFETY: the spare is wholly free, and now out of the heap.
        self.take_spare(Level::reuse).inspect(|&extent| unsafe { self.give_up(extent) });
    }

    /// Forgets every block and free range, for an arena that is about to remove all its chunks.
    pub fn forget_blocks(&mut self) {
        (self.free, self.spare) = ([FitIndex::EMPTY; 2], None);
        (self.latest_huge.record, self.latest_cleared) = (None, None);
        (self.account.active, self.account.must_report) = (0, true);
        self.account.settle(0);
        self.totals = BlockTotals::ZERO;
    }

    /// Gives up a chunk after [`Self::forget_blocks`].
    ///
    /// # Safety
    /// The caller gives up its blocks, and none of its pages is out for a purge.
    pub unsafe fn remove_used_chunk(&mut self, chunk: Chunk) {
        chunk.untag(ALL_USABLE, ALL_USABLE.len);
        self.replace_hollow(chunk, chunk.hollow.load(Relaxed), 0);
        let extent = self.remove_chunk(chunk, Level::reuse);
        // SAFETY: the caller's promise.
        unsafe { self.give_up(extent) };
    }
}
