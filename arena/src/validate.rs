//! Checks every invariant of the heap against a full walk of it. For tests.

use crate::accounts::account::Keeping;
use crate::accounts::stakes::{ON_CHUNKS, ON_HUGE_BLOCKS, ON_REUSE};
use crate::layout::header::{
    ALL_USABLE, Chunk, HEADER_PAGES, MIN_SPAN_PAGES, Span, hollow_bytes, purged_pages,
};
use crate::layout::run::{Geometry, band_shift};
use crate::layout::size_class::SizeClass;
use crate::layout::tier::Tier;
use crate::store::arena::Arena;
use crate::store::counters::BlockTotals;
use crate::store::page_heap::PageHeap;
use crate::store::registry;
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::radix::{self, Tag};
use quarry_chunk::recycler::{self, Kept};
use quarry_chunk::{CHUNK, CHUNK_PAGES, ChunkState, Extent, PAGE, Pages};
use quarry_platform::Meta;

/// The invariant that does not hold. Nothing panics under a lock, since a panic allocates.
type Verdict = Result<(), &'static str>;

fn ensure(holds: bool, invariant: &'static str) -> Verdict {
    if holds { Ok(()) } else { Err(invariant) }
}

/// What a walk over one arena has found.
struct Census {
    active: usize,
    /// By [`Kept`].
    kept: [usize; 2],
    kept_chunks: [usize; 2],
    tails: usize,
    hollow: usize,
    lent: usize,
    filed_ranges: usize,
    totals: BlockTotals,
}

/// For each class: live regions, runs, and runs with a free region.
type BinCounts = [(usize, usize, usize); SizeClass::SMALL_SLOTS];

/// Walks the whole heap, while no other thread uses it.
///
/// # Panics
/// If an invariant is broken.
pub fn validate() {
    recycler::validate();
    let cached = recycler::cached_bytes(Kept::Dirty) + recycler::cached_bytes(Kept::Lazy);
    let (mut mapped, mut staked) = (cached + recycler::retained_bytes(), 0);
    for arena in registry::all() {
        let verdict = check_arena(arena, &mut mapped, &mut staked);
        assert_eq!(verdict, Ok(()), "in arena {}", arena.index());
    }
    assert_eq!(mapped, Extent::total_mapped(), "every chunk is free or in an arena");
    assert_eq!(
        staked,
        ON_CHUNKS.total() + ON_HUGE_BLOCKS.total() + ON_REUSE.total(),
        "stakes add up"
    );
}

fn check_arena(arena: &'static Arena, mapped: &mut usize, staked: &mut usize) -> Verdict {
    let heap = arena.pages.lock();
    for record in heap.extents.iter() {
        *mapped += record.extent().bytes() - usize::from(record.is_shared.get()) * CHUNK;
        *staked += ON_CHUNKS.of(&record) + ON_HUGE_BLOCKS.of(&record) + ON_REUSE.of(&record);
    }
    *mapped += heap.stock.bytes() + heap.retained.bytes();
    check_keeping(arena, &heap)?;
    Census::check(&heap, arena.index)?;
    drop(heap);
    let mut bins = [(0, 0, 0); SizeClass::SMALL_SLOTS];
    let may_have_lent = |it: &&Arena| arena.on_loan.load(Relaxed) > 0 && it.is_neighbour_of(arena);
    let mut on_loan = 0;
    for holder in registry::all().filter(may_have_lent).chain([arena]) {
        let held = count_spans(&holder.pages.lock(), arena.index, &mut bins)?;
        on_loan += if holder.index == arena.index { 0 } else { held };
    }
    ensure(on_loan == arena.on_loan.load(Relaxed), "loans add up")?;
    SizeClass::all_small().try_for_each(|class| {
        let bin = arena.bin(class).lock();
        let listed = bin.bands.iter().map(|band| band.iter().count()).sum();
        let counted = (bin.stats.blocks, bin.stats.runs, listed);
        ensure(counted == bins[class.index()], "a bin's counts match its runs")?;
        let open = bin.bands.iter().flat_map(|band| band.iter());
        let open_regions: usize = open.map(|run| usize::from(run.regions.get())).sum();
        ensure(open_regions == bin.stats.open_regions, "the regions of open runs add up")?;
        let loose = bin.bands.iter().flat_map(|band| band.iter()).map(|run| {
            let free = Geometry::of(class).bytes(run.free_regions.get());
            let is_swept = run.was_swept.get() && run.is_swept.get();
            if is_swept { 0 } else { free as isize - hollow_bytes(run) as isize }
        });
        ensure(loose.sum::<isize>().max(0) as usize == bin.loose.get(), "loose bytes add up")?;
        let in_place = bin.bands.iter().zip(0..).all(|(runs, band)| {
            runs.iter().all(|run| (run.free_regions.get() - 1) >> band_shift(run) == band)
        });
        ensure(in_place, "a run is in the band for its free regions")
    })
}

fn check_keeping(arena: &Arena, heap: &PageHeap) -> Verdict {
    let keeping = heap.account.keeping();
    ensure(keeping == arena.keeping(), "an arena's copy of its terms is true")?;
    ensure(
        keeping != Keeping::Together || heap.stock.bytes() == 0,
        "only arenas apart keep chunks",
    )?;
    let free = || heap.stock.iter().chain(heap.retained.iter());
    ensure(
        free().map(Extent::bytes).sum::<usize>() == heap.stock.bytes() + heap.retained.bytes(),
        "stocks add up",
    )?;
    ensure(
        free().flat_map(Extent::records).all(|it| it.state() == ChunkState::Held),
        "stocked chunks are held",
    )?;
    let in_use = heap.extents.iter().map(|record| record.extent());
    in_use.chain(free()).flat_map(Extent::records).try_for_each(|record| {
        ensure(record.is_sourced() == arena.is_sourced(), "sourced chunks mix with no others")?;
        let is_plain = !record.has_huge_pages()
            && !record.is_shared.get()
            && heap.hollow + heap.account.lazy() == 0;
        ensure(!record.is_sourced() || is_plain, "the kernel is told nothing of sourced chunks")
    })
}

impl Census {
    fn check(heap: &PageHeap, arena: u16) -> Verdict {
        let totals = BlockTotals::ZERO;
        let mut census = Self {
            active: 0,
            kept: [0; 2],
            kept_chunks: [0; 2],
            tails: heap.stock.bytes(),
            hollow: 0,
            lent: 0,
            filed_ranges: 0,
            totals,
        };
        for record in heap.extents.iter() {
            if record.state() == ChunkState::Huge {
                let (block, bytes) = (record.block.get(), record.extent().bytes());
                let end = (block.offset as usize + block.size).next_multiple_of(PAGE);
                let tail = usize::from(record.tail_pages.get()) * PAGE;
                ensure(
                    end + tail <= bytes && (bytes - end <= CHUNK || record.is_sourced()),
                    "a huge block, or the page after it, reaches its last chunk",
                )?;
                census.active += end - block.offset as usize / PAGE * PAGE;
                census.tails += tail;
                census.totals.huge_blocks += 1;
                census.totals.huge_bytes += block.size;
            } else {
                ensure(record.state() == ChunkState::Paged, "an arena's chunk is paged or huge")?;
                // SAFETY: just checked.
                census.count_chunk(unsafe { Chunk::around(record.extent().base()) }, arena)?;
            }
        }
        let filed: usize = heap.free.iter().map(|index| index.iter().count()).sum();
        ensure(census.filed_ranges == filed, "every useful free range is filed")?;
        let is_dirty = |span: Meta<Span>| Chunk::of(span).map.state(span.pages()).is_dirty();
        let [clean, dirty] = &heap.free;
        ensure(
            !clean.iter().any(is_dirty) && dirty.iter().all(is_dirty),
            "dirty ranges are filed so",
        )?;
        let listed = [heap.dirty_chunks.iter().count(), heap.lazy_chunks.iter().count()];
        ensure(census.kept_chunks == listed, "dirty and lazy chunks are listed")?;
        ensure(census.active == heap.account.active, "active bytes add up")?;
        ensure(census.kept == heap.account.kept.map(|it| it.get()), "dirty and lazy bytes add up")?;
        ensure(census.tails == heap.account.tails.get(), "tails add up")?;
        ensure(census.hollow == heap.hollow, "purged pages of runs add up")?;
        ensure(census.lent == heap.lent, "lent pages add up")?;
        ensure(census.totals == heap.totals, "large and huge blocks add up")
    }

    fn count_chunk(&mut self, chunk: Chunk, arena: u16) -> Verdict {
        ensure(chunk.arena == arena, "a chunk names its arena")?;
        let (mut end, mut after_free, mut dirty, mut lazy) = (HEADER_PAGES, false, 0, 0);
        let hollow_before = self.hollow;
        for (pages, state) in chunk.map.ranges(HEADER_PAGES) {
            let free = state.is_free();
            ensure(!(free && after_free), "free neighbours are merged")?;
            (end, after_free) = (pages.end(), free);
            if free {
                ensure(state == chunk.map.survey(pages), "a free range's state sums up the sets")?;
                lazy += chunk.map.lazy.count(pages);
                dirty += pages.len - chunk.map.clean.count(pages);
                self.count_free(chunk, pages)
            } else {
                self.count_taken(chunk, pages)
            }?;
        }
        ensure(end == CHUNK_PAGES, "ranges tile the chunk")?;
        ensure(lazy == chunk.map.lazy.count(ALL_USABLE), "only free pages are lazy")?;
        ensure(self.hollow - hollow_before == chunk.hollow.load(Relaxed), "a chunk's runs add up")?;
        [dirty, lazy].into_iter().enumerate().try_for_each(|(kind, pages)| {
            self.kept[kind] += pages * PAGE;
            self.kept_chunks[kind] += usize::from(pages > 0);
            ensure(pages == chunk.kept_pages[kind].get(), "a chunk's dirty and lazy pages add up")
        })
    }

    fn count_free(&mut self, chunk: Chunk, pages: Pages) -> Verdict {
        for page in pages.first..pages.end() {
            let start = chunk.page(page);
            ensure(radix::tag(start.addr().get()) == Tag::default(), "free pages have no tag")?;
            // SAFETY: the page is free, and the lock keeps it so.
            let first_word = || unsafe { start.cast::<u64>().read() };
            ensure(!chunk.map.zeroed.contains(page) || first_word() == 0, "zeroed pages are zero")?;
        }
        if pages.len < MIN_SPAN_PAGES {
            return Ok(());
        }
        self.filed_ranges += 1;
        ensure(chunk.span(pages).pages() == pages, "a free range's span describes it")
    }

    fn count_taken(&mut self, chunk: Chunk, pages: Pages) -> Verdict {
        let span = chunk.span(pages);
        let tag_of = |page| radix::tag(chunk.page(page).addr().get());
        let tag = tag_of(pages.first);
        ensure(span.pages() == pages, "a span describes its range")?;
        ensure(usize::from(tag.span) == pages.first / MIN_SPAN_PAGES, "a tag names its span")?;
        ensure(
            !chunk.map.clean.any(pages) && !chunk.map.zeroed.any(pages),
            "pages in use are in no set",
        )?;
        self.active += pages.bytes();
        self.lent += if span.arena.get() == chunk.arena { 0 } else { pages.bytes() };
        let class = SizeClass::at(tag.class.into());
        let small = class.filter(|class| class.is_small());
        let is_trapped =
            |page| radix::class_tag(chunk.page(page).addr().get()) == Some(radix::TRAPPED.into());
        let with_class = if small.is_some() { pages.len } else { class.is_some().into() };
        ensure(
            !chunk.is_sourced || (pages.first..).take(with_class).all(is_trapped),
            "no cache takes a sourced block",
        )?;
        let rest = if small.is_some() { tag } else { Tag::default() };
        ensure(
            (pages.first + 1..pages.end()).all(|page| tag_of(page) == rest),
            "tags cover a run",
        )?;
        if let Some(class) = small {
            self.hollow += hollow_bytes(span);
            let in_use = !Geometry::of(class).free_pages(span);
            return ensure(purged_pages(span) & in_use == 0, "a run's purged pages are free");
        }
        let usable = (pages.len - usize::from(span.is_staggered.get())) * PAGE;
        self.totals.large_blocks += 1;
        self.totals.large_bytes += usable;
        ensure(Tier::Large(usable).class() == class, "a large block is tagged with its class")
    }
}

/// Counts the runs in a heap's pages that belong to the bins of `arena`. Returns their bytes, with
/// those of its large blocks.
fn count_spans(heap: &PageHeap, arena: u16, bins: &mut BinCounts) -> Result<usize, &'static str> {
    let mut held = 0;
    for record in heap.extents.iter().filter(|record| record.state() == ChunkState::Paged) {
        // SAFETY: just checked.
        let chunk = unsafe { Chunk::around(record.extent().base()) };
        for (pages, state) in chunk.map.ranges(HEADER_PAGES) {
            if state.is_free() || chunk.span(pages).arena.get() != arena {
                continue;
            }
            held += pages.bytes();
            let class =
                SizeClass::at(radix::tag(chunk.page(pages.first).addr().get()).class.into());
            if let Some(class) = class.filter(|class| class.is_small()) {
                count_run(chunk.span(pages), class, bins)?;
            }
        }
    }
    Ok(held)
}

fn count_run(run: Meta<Span>, class: SizeClass, bins: &mut BinCounts) -> Verdict {
    let regions = usize::from(run.regions.get());
    ensure(regions * class.size() <= run.pages().bytes(), "a run holds its regions")?;
    let words = &run.free_bits[..regions.div_ceil(64)];
    let free: usize = words.iter().map(|word| word.get().count_ones() as usize).sum();
    ensure(free == run.free_regions.get().into() && free < regions, "a run's bitmap adds up")?;
    let (blocks, runs, listed) = &mut bins[class.index()];
    (*blocks, *runs, *listed) =
        (*blocks + regions - free, *runs + 1, *listed + usize::from(free > 0));
    Ok(())
}
