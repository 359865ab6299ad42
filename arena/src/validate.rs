//! Checks every invariant of the heap against a full walk of it. For tests.

use crate::header::{Chunk, HEADER_PAGES, MIN_SPAN_PAGES, Span};
use crate::large::Large;
use crate::page_heap::PageHeap;
use crate::run::band_shift;
use crate::stats::BlockTotals;
use crate::{Arena, SizeClass, Tier, registry};
use quarry_chunk::radix::{self, Tag};
use quarry_chunk::{CHUNK_PAGES, ChunkState, Extent, Meta, PAGE, Pages, recycler};

/// The invariant that does not hold. Nothing panics under a lock, since a panic allocates.
type Verdict = Result<(), &'static str>;

fn ensure(holds: bool, invariant: &'static str) -> Verdict {
    if holds { Ok(()) } else { Err(invariant) }
}

/// What a walk over one arena has found.
struct Census {
    active: usize,
    dirty: usize,
    dirty_chunks: usize,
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
    let mut mapped = recycler::cached_bytes() + recycler::retained_bytes();
    for arena in registry::all() {
        let verdict = check_arena(arena, &mut mapped);
        assert_eq!(verdict, Ok(()), "in arena {}", arena.index());
    }
    assert_eq!(mapped, Extent::total_mapped(), "every chunk is free or in an arena");
}

fn check_arena(arena: &'static Arena, mapped: &mut usize) -> Verdict {
    let heap = arena.pages.lock();
    *mapped += heap.extents.iter().map(|record| record.extent().bytes()).sum::<usize>();
    Census::check(&heap, arena.index)?;
    drop(heap);
    let mut bins = [(0, 0, 0); _];
    for holder in arena.neighbours().chain([arena]) {
        count_runs(&holder.pages.lock(), arena.index, &mut bins)?;
    }
    SizeClass::all_small().try_for_each(|class| {
        let bin = arena.bin(class).lock();
        let listed = bin.bands.iter().map(|band| band.iter().count()).sum();
        let counted = (bin.stats.blocks, bin.stats.runs, listed);
        ensure(counted == bins[class.index()], "a bin's counts match its runs")?;
        let in_place = bin.bands.iter().zip(0..).all(|(runs, band)| {
            runs.iter().all(|run| (run.free_regions.get() - 1) >> band_shift(run) == band)
        });
        ensure(in_place, "a run is in the band for its free regions")
    })
}

impl Census {
    fn check(heap: &PageHeap, arena: u16) -> Verdict {
        let totals = BlockTotals::ZERO;
        let mut census = Self { active: 0, dirty: 0, dirty_chunks: 0, filed_ranges: 0, totals };
        for record in heap.extents.iter() {
            if record.state() == ChunkState::Huge {
                let (block, bytes) = (record.block.get(), record.extent().bytes());
                let (used, active) =
                    (block.size + usize::from(block.offset), block.active_pages as usize * PAGE);
                ensure(used <= active && active <= bytes, "a huge block is within its chunks")?;
                census.active += active;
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
        ensure(census.dirty_chunks == heap.dirty_chunks.iter().count(), "dirty chunks are listed")?;
        ensure(census.active == heap.account.active, "active bytes add up")?;
        ensure(census.dirty == heap.account.dirty, "dirty bytes add up")?;
        ensure(census.totals == heap.totals, "large and huge blocks add up")
    }

    fn count_chunk(&mut self, chunk: Chunk, arena: u16) -> Verdict {
        ensure(chunk.arena == arena, "a chunk names its arena")?;
        let (mut end, mut after_free, mut dirty) = (HEADER_PAGES, false, 0);
        for (pages, state) in chunk.map.ranges(HEADER_PAGES) {
            let free = state.is_free();
            ensure(!(free && after_free), "free neighbours are merged")?;
            (end, after_free) = (pages.end(), free);
            if free {
                ensure(state == chunk.map.survey(pages), "a free range's state sums up the sets")?;
                dirty += pages.len - chunk.map.clean.count(pages);
                self.count_free(chunk, pages)
            } else {
                self.count_taken(chunk, pages)
            }?;
        }
        ensure(end == CHUNK_PAGES, "ranges tile the chunk")?;
        self.dirty += dirty * PAGE;
        self.dirty_chunks += usize::from(dirty > 0);
        ensure(dirty == chunk.dirty_pages.get(), "a chunk's dirty pages add up")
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
        let class = SizeClass::at(tag.class.into());
        let small = class.filter(|class| class.is_small());
        let rest = if small.is_some() { tag } else { Tag::default() };
        ensure(
            (pages.first + 1..pages.end()).all(|page| tag_of(page) == rest),
            "tags cover a run",
        )?;
        if small.is_some() {
            return Ok(());
        }
        let usable = Large(span).usable_size();
        self.totals.large_blocks += 1;
        self.totals.large_bytes += usable;
        ensure(Tier::Large(usable).class() == class, "a large block is tagged with its class")
    }
}

/// Counts the runs in a heap's pages that belong to the bins of `arena`.
fn count_runs(heap: &PageHeap, arena: u16, bins: &mut BinCounts) -> Verdict {
    for record in heap.extents.iter().filter(|record| record.state() == ChunkState::Paged) {
        // SAFETY: just checked.
        let chunk = unsafe { Chunk::around(record.extent().base()) };
        for (pages, _) in chunk.map.ranges(HEADER_PAGES) {
            let class =
                SizeClass::at(radix::tag(chunk.page(pages.first).addr().get()).class.into());
            if let Some(class) = class.filter(|class| class.is_small())
                && chunk.span(pages).arena.get() == arena
            {
                count_run(chunk.span(pages), class, bins)?;
            }
        }
    }
    Ok(())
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
