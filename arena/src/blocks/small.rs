//! Small blocks, in batches. A bin's lock is dropped before the page heap's is taken.

use crate::accounts::account::Growth;
use crate::accounts::limit;
use crate::layout::header::{Chunk, MIN_SPAN_PAGES, Span, hollow_bytes};
use crate::layout::run::{Geometry, pages_for_run};
use crate::layout::size_class::SizeClass;
use crate::policy::{self, huge_pages};
use crate::store::arena::Arena;
use crate::store::bin::Bin;
use crate::store::counters::BinStats;
use crate::store::loans::repay;
use crate::store::page_heap::{Demand, NEARLY_NONE};
use crate::store::registry;
use crate::store::release::home_of;
use core::cell::Cell;
use core::mem;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::{PAGE, radix};
use quarry_platform::lock::Guard;
use quarry_platform::{Fault, List, Meta, cold_path, prefetch};

/// While a block is freed, the run of the one this far behind it is being fetched.
const LOOK_AHEAD: usize = 8;
/// How many runs one fill may make.
const MOST_NEW_RUNS: usize = 4;

impl Arena {
    /// Fills the start of `out` with blocks of a small class, and returns how many. That is fewer
    /// than asked if the rest would need other runs, and zero only if memory has run out.
    pub fn fill(&self, class: SizeClass, out: &mut [*mut u8]) -> usize {
        let geometry = Geometry::of(class);
        let mut bin = self.bin(class).lock();
        bin.stats.fills += 1;
        let (taken, hollow) = bin.take(geometry, out);
        let most = if bin.has_drained { geometry.long_pages } else { geometry.pages };
        let run_bytes = bin.stats.run_bytes;
        if taken > out.len() / 2 {
            self.unlock_bin(class, bin);
            return taken;
        }
        if let Some(run) = hollow {
            return taken + self.fill_from_hollow(class, bin, run, &mut out[taken..]);
        }
        self.unlock_bin(class, bin);
        let demand = demand_for_run(class, run_bytes, most.into());
        taken + self.fill_from_new_runs(class, demand, &mut out[taken..])
    }

    /// Lets go of a bin that has changed, and tells the policy if the change calls for it.
    #[inline(always)]
    fn unlock_bin(&self, class: SizeClass, mut bin: Guard<'_, Bin>) {
        if bin.recount(Geometry::of(class)) {
            self.report_bin(class, &mut bin);
            drop(bin);
            policy::rebalance(Growth::default());
        }
    }

    /// Goes on filling from the bin's next run, whose purged pages become active again.
    #[cold]
    fn fill_from_hollow(
        &self,
        class: SizeClass,
        mut bin: Guard<'_, Bin>,
        run: Meta<Span>,
        out: &mut [*mut u8],
    ) -> usize {
        let (chunk, bytes) = (Chunk::of(run), hollow_bytes(run));
        if !limit::has_room_for(bytes) {
            self.unlock_bin(class, bin);
            return 0;
        }
        bin.revive(run);
        let (taken, _) = bin.take(Geometry::of(class), out);
        self.unlock_bin(class, bin);
        policy::note_revived(bytes);
        // The first of the blocks is in the run, and keeps its chunk alive.
        home_of(run).with_pages(|heap| {
            heap.replace_hollow(chunk, bytes, 0);
            heap.account.faulted += bytes;
        });
        let left = chunk.hollow.load(Relaxed);
        if left == 0 || (left..left + bytes).contains(&(NEARLY_NONE * PAGE)) {
            huge_pages::reconsider(chunk);
        }
        taken
    }

    /// Goes on filling from one new run, or from several if they are resident and will be used up.
    #[inline(always)]
    fn fill_from_new_runs(&self, class: SizeClass, demand: Demand, out: &mut [*mut u8]) -> usize {
        let mut runs = [None; MOST_NEW_RUNS];
        let wanted = (out.len() * class.size() / (demand.len * PAGE)).min(runs.len());
        let single = self.with_pages(|heap| {
            let row = heap.take_dirty_row(demand, &mut runs[..wanted], Some);
            row.is_none().then(|| heap.take_resident(demand))
        });
        if let Some(attempt) = single {
            runs[0] = self.finish_taking(attempt, demand).map(|taken| taken.span);
        }
        let (geometry, runs) = (Geometry::of(class), runs.iter().map_while(|&run| run));
        let mut filled = 0;
        for run in runs.clone() {
            run.arena.set(self.index);
            geometry.format(run);
            Chunk::of(run).tag(run.pages(), run.pages().len, Some(class));
            filled += geometry.take(run, &mut out[filled..]);
        }
        let mut bin = self.bin(class).lock();
        runs.for_each(|run| bin.adopt(geometry, run));
        self.unlock_bin(class, bin);
        filled
    }
}

/// Runs start short and reach `most` pages as the bin's `run_bytes` grow, so that a class with few
/// blocks has few pages.
fn demand_for_run(class: SizeClass, run_bytes: usize, most: usize) -> Demand {
    let block_size = class.size();
    let len = pages_for_run((run_bytes / 2).max(MIN_SPAN_PAGES * PAGE), block_size).min(most);
    Demand { len, align: 1, block_size, is_large: false }
}

#[inline(never)]
fn release_runs(mut runs: List<Span>) {
    while let Some(arena) = runs.newest().map(|run| Chunk::of(run).arena) {
        registry::owner(arena).with_pages(|heap| {
            let mut own = core::iter::from_fn(|| {
                let run = runs.newest().filter(|&run| Chunk::of(run).arena == arena)?;
                runs.remove(run);
                Some(run)
            });
            heap.release_rows(|heap| {
                own.find_map(|run| {
                    repay(heap, run);
                    heap.retire_run(run)
                })
            });
        });
    }
}

/// The run that holds `block`, if its page is one of `class`.
#[inline(always)]
pub(crate) fn run_of(class: SizeClass, block: NonNull<u8>) -> Result<Meta<Span>, Fault> {
    #[cold]
    #[inline(never)]
    fn look_closer(class: SizeClass, address: usize) -> Result<u8, Fault> {
        match radix::tag(address) {
            tag if usize::from(tag.class) == class.index() => Ok(tag.span),
            tag => Err(if tag.span == 0 { Fault::DoubleFree } else { Fault::WrongSize }),
        }
    }
    let address = block.addr().get();
    let span = radix::span_tag_if(address, class.index())
        .map_or_else(|| look_closer(class, address), Ok)?;
    // SAFETY: a page with a class is in a chunk with a header, and has a span.
    Ok(unsafe { Chunk::around(block).tagged_span(span) })
}

/// Scattered blocks each have a run of their own, which another core may have written last.
#[inline(always)]
fn prefetch_run(class: SizeClass, block: *mut u8) {
    if let Some(span) = radix::span_tag_if(block.addr(), class.index()) {
        // SAFETY: as in `run_of`; and no page with a class is at address zero.
        let run = unsafe { Chunk::around(NonNull::new_unchecked(block)).tagged_span(span) };
        prefetch(run.as_ptr().as_ptr());
    }
}

/// Frees blocks of one small class, from any arenas. `blocks` is left in disorder. Aborts on one
/// that is not a live block of the class.
///
/// Returns how many bytes of runs each block that is still out of their bins keeps in use.
///
/// # Safety
/// The caller gives up each block, and none is null.
pub unsafe fn free_regions(class: SizeClass, blocks: &mut [*mut u8]) -> usize {
    let mut pinned_per_block = 0;
    let mut free_some = |blocks: &mut [*mut u8]| {
        // SAFETY: the caller's promise.
        let (left, bin) = unsafe { free_for_first_arena(class, blocks) }
            .unwrap_or_else(|(fault, block)| fault.abort(block));
        pinned_per_block = pinned_per_block.max(bin.run_bytes / bin.blocks.max(1));
        left
    };
    let mut left = blocks.len();
    // While each pass takes a good part, all of them together take linear time.
    while left > 0 {
        let before = left;
        // SAFETY: the caller's promise.
        if !unsafe { has_many_owners(class, &blocks[..left]) } {
            left = free_some(&mut blocks[..left]);
        }
        if left > before / 8 * 7 + 8 {
            // SAFETY: the caller's promise.
            unsafe { free_by_owner(class, &mut blocks[..left], &mut free_some) };
            break;
        }
    }
    pinned_per_block
}

/// Whether a long list starts with blocks of four different arenas.
#[inline]
unsafe fn has_many_owners(class: SizeClass, blocks: &[*mut u8]) -> bool {
    let owner = |at: usize| {
        // SAFETY: promised to `free_regions`.
        run_of(class, unsafe { NonNull::new_unchecked(blocks[at]) }).ok().map(|run| run.arena.get())
    };
    blocks.len() > 128 && (1..4).all(|at| (0..at).all(|before| owner(before) != owner(at)))
}

/// Sorts the blocks of many arenas into buckets, and has `free_some` free each bucket's.
#[inline(never)]
unsafe fn free_by_owner(
    class: SizeClass,
    blocks: &mut [*mut u8],
    free_some: &mut dyn FnMut(&mut [*mut u8]) -> usize,
) {
    const BUCKETS: usize = 256;
    const AT_ONCE: usize = 1024;
    const END: u16 = u16::MAX;
    for blocks in blocks.chunks(AT_ONCE) {
        let (mut firsts, mut nexts) = ([END; BUCKETS], [END; AT_ONCE]);
        for ((&block, next), index) in blocks.iter().zip(&mut nexts).zip(0..) {
            // SAFETY: promised to `free_regions`.
            let run = run_of(class, unsafe { NonNull::new_unchecked(block) });
            let owner = run.unwrap_or_else(|fault| fault.abort(block)).arena.get();
            *next = mem::replace(&mut firsts[usize::from(owner) % BUCKETS], index);
        }
        let mut batch = [ptr::null_mut(); 32];
        for (bucket, mut index) in firsts.into_iter().enumerate() {
            // Every arena's runs and bins fall in the same cache sets, so they are long gone.
            if let Some(&ahead) = firsts.get(bucket + 2).and_then(|&at| blocks.get(usize::from(at)))
            {
                let bin = ptr::from_ref(registry::owner(bucket as u16 + 2).bin(class)).cast::<u8>();
                prefetch_run(class, ahead);
                [0, 64, 128].into_iter().for_each(|at| prefetch(bin.wrapping_add(at).cast_mut()));
            }
            while index != END {
                let mut len = 0;
                while index != END && len < batch.len() {
                    (batch[len], index) = (blocks[usize::from(index)], nexts[usize::from(index)]);
                    len += 1;
                }
                while len > 0 {
                    len = free_some(&mut batch[..len]);
                }
            }
        }
    }
}

/// Frees the blocks that share the first one's arena, and moves the others to the front.
/// Returns how many those are, and the state of that arena's bin.
#[inline(always)]
unsafe fn free_for_first_arena(
    class: SizeClass,
    blocks: &mut [*mut u8],
) -> Result<(usize, BinStats), (Fault, *mut u8)> {
    let locate = |block: *mut u8| {
        // SAFETY: promised to `free_regions`.
        let live = unsafe { NonNull::new_unchecked(block) };
        run_of(class, live).map(|run| (run, live)).map_err(|fault| (fault, block))
    };
    let geometry = Geometry::of(class);
    let index = locate(blocks[0])?.0.arena.get();
    let arena = registry::owner(index);
    let (mut left, mut emptied) = (0, List::EMPTY);
    let mut bin = arena.bin(class).lock();
    let blocks = Cell::from_mut(blocks).as_slice_of_cells();
    let mut rest = blocks.iter();
    while let Some(block) = rest.next().map(Cell::get) {
        rest.as_slice().get(LOOK_AHEAD).inspect(|ahead| prefetch_run(class, ahead.get()));
        let (run, live) = locate(block)?;
        if run.arena.get() != index {
            cold_path();
            blocks[left].set(block);
            left += 1;
            continue;
        }
        let word = geometry.put(run, live).map_err(|fault| (fault, block))?;
        if geometry.starts_streak(block, rest.as_slice()) {
            rest = geometry.put_streak(run, word, rest.as_slice()).iter();
        }
        bin.review(&geometry, run, &mut emptied);
    }
    bin.stats.blocks -= blocks.len() - left;
    bin.stats.flushes += 1;
    let stats = bin.stats;
    arena.unlock_bin(class, bin);
    if emptied.newest().is_some() {
        release_runs(emptied);
    }
    Ok((left, stats))
}
