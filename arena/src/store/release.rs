//! Handing an arena's free memory to the kernel, a little at a time. The memory is first taken out
//! of its lists, so that no lock is held meanwhile.

use super::arena::{Arena, Pool};
use super::bin::Sweep;
use super::loans::repay;
use super::page_heap::Batch;
use super::registry;
use crate::layout::header::{Chunk, Span};
use crate::layout::run::{Geometry, stretches};
use crate::layout::size_class::SizeClass;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::recycler::{self, Kept};
use quarry_chunk::{Level, PAGE, Pages, advice, purges_clear, radix};
use quarry_platform::{List, Meta, os};

pub(super) const RANGES_AT_ONCE: usize = 32;
const RUNS_AT_ONCE: usize = 8;
/// Runs that have no free page cost little to look at, but not nothing.
const RUNS_LOOKED_AT: usize = 128;

/// What one step achieved, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    /// How much left the pool.
    pub cleared: usize,
    /// How much of that went to the kernel.
    pub released: usize,
}

impl Progress {
    pub fn of(bytes: usize) -> Self {
        Self { cleared: bytes, released: bytes }
    }

    /// Takes steps until `bytes` are cleared or one clears nothing, and returns what was released.
    /// Other threads may go on freeing, so a pool should lose only as much as it had.
    pub fn drain(mut bytes: usize, step: impl Fn(usize) -> Self) -> usize {
        let mut released = 0;
        while bytes > 0 {
            let progress = step(bytes);
            released += progress.released;
            bytes = if progress.cleared > 0 { bytes.saturating_sub(progress.cleared) } else { 0 };
        }
        released
    }
}

/// Purges the kernel pages that lie wholly within a range, and returns them if that worked.
///
/// # Safety
/// The caller holds the range and does not need its contents.
pub(crate) unsafe fn purge_within(start: NonNull<u8>, len: usize) -> Option<(NonNull<u8>, usize)> {
    // SAFETY: the caller's promise.
    whole_pages(start, len).filter(|&(start, len)| unsafe { os::purge(start, len) })
}

/// The kernel pages within a range.
pub(super) fn kernel_pages(start: NonNull<u8>, len: usize) -> Option<(NonNull<u8>, usize)> {
    let lead = start.align_offset(os::page_size());
    let len = len.checked_sub(lead)? / os::page_size() * os::page_size();
    // SAFETY: within the range.
    (len > 0).then(|| (unsafe { start.add(lead) }, len))
}

/// The same, made ready to be released. `None` for memory that is not the kernel's to take.
fn whole_pages(start: NonNull<u8>, len: usize) -> Option<(NonNull<u8>, usize)> {
    kernel_pages(start, len)
        .filter(|(start, _)| !radix::is_sourced(start.addr().get()))
        .inspect(|&(start, len)| advice::before_purge(start, len))
}

impl Arena {
    /// Purges the oldest part of a pool: at most a chunk, or one extent of the stock. It does nothing
    /// to an arena that has a source, and tests that under the lock, since arenas are reused.
    pub(crate) fn purge(&self, pool: Pool) -> Progress {
        self.counted(match pool {
            Pool::LazyPages => self.release_pages(Kept::Lazy, false),
            Pool::DirtyPages => self.release_pages(Kept::Dirty, false),
            Pool::Tails => self.purge_stocked().unwrap_or_else(|| self.purge_tail()),
            Pool::Runs => SizeClass::all_small()
                .max_by_key(|&class| self.reported_by_bin(class))
                .map_or(Progress::default(), |class| self.sweep(class)),
        })
    }

    pub(super) fn counted(&self, progress: Progress) -> Progress {
        if progress.released > 0 {
            self.purges.fetch_add(1, Relaxed);
            self.purged.fetch_add(progress.released as u64, Relaxed);
        }
        progress
    }

    fn purge_stocked(&self) -> Option<Progress> {
        let extent = self.with_pages_settled(|heap| {
            (!self.is_sourced()).then(|| heap.take_oldest_stocked(Level::shed))?
        })?;
        // SAFETY: it was free, and is out of the stock.
        unsafe { recycler::discard(extent) };
        Some(Progress::of(extent.bytes()))
    }

    /// As [`Self::purge`] for dirty pages, but they become lazy if the kernel allows.
    pub(crate) fn offer(&self) -> Progress {
        self.release_pages(Kept::Dirty, true)
    }

    fn release_pages(&self, kind: Kept, is_offer: bool) -> Progress {
        let mut ranges = [Pages::default(); RANGES_AT_ONCE];
        let batch = self.with_pages_settled(|heap| {
            let batch = (!self.is_sourced()).then(|| heap.take_for_purge(kind, &mut ranges))??;
            self.purges_under_way.fetch_add(1, Relaxed);
            Some(batch)
        });
        let Some(Batch { chunk, ranges: count, bytes, resident }) = batch else {
            return Progress::default();
        };
        let (ranges, mut zeroed) = (&ranges[..count], [None; RANGES_AT_ONCE]);
        let mut unused = (count == 0).then(|| chunk.extent());
        // SAFETY: the ranges, or else the chunk, are free, and out of the page heap.
        unsafe {
            let whole = |pages: &Pages| whole_pages(chunk.page(pages.first), pages.bytes());
            let is_offered = is_offer
                && ranges.iter().filter_map(whole).all(|(start, len)| os::offer(start, len));
            for (pages, zeroed) in ranges.iter().zip(&mut zeroed).filter(|_| !is_offered) {
                *zeroed = purge_within(chunk.page(pages.first), pages.bytes())
                    .map(|(start, len)| Pages { first: Chunk::page_of(start), len: len / PAGE });
            }
            let is_zeroed = zeroed.iter().any(Option::is_some) && purges_clear();
            let zeroed = if is_zeroed { &zeroed[..] } else { &[] };
            if count > 0 {
                unused = self
                    .with_pages_settled(|heap| heap.put_back(chunk, ranges, zeroed, is_offered));
            }
            unused.inspect(|&extent| recycler::discard(extent));
        }
        self.end_purge();
        Progress { cleared: bytes, released: resident }
    }

    /// The block is live and may grow into its tail, so this one purge is made under the lock.
    fn purge_tail(&self) -> Progress {
        self.with_pages_settled(|heap| {
            let Some(record) = heap.tails.oldest() else { return Progress::default() };
            let (block, extent) = (record.block.get(), record.extent());
            let (used, bytes) = (block.offset as usize + block.size, heap.shed_tail(record));
            // SAFETY: a block with a tail has its last chunk's end to itself, and cannot be
            // resized or freed without the lock.
            unsafe { purge_within(extent.base().add(used), extent.bytes() - used) };
            Progress::of(bytes)
        })
    }

    /// Purges the free pages of some of a bin's emptiest runs.
    pub(crate) fn sweep(&self, class: SizeClass) -> Progress {
        let (geometry, mut emptied) = (Geometry::of(class), List::EMPTY);
        let (mut sweeps, mut count) = ([None::<Sweep>; RUNS_AT_ONCE], 0);
        let mut bin = self.bin(class).lock();
        if self.is_sourced() {
            return Progress::default();
        }
        let before = bin.loose.get();
        for _ in 0..RUNS_LOOKED_AT {
            match bin.begin_sweep(geometry) {
                Some(sweep) if sweep.pages == 0 => bin.end_sweep(geometry, sweep, &mut emptied),
                Some(sweep) => (sweeps[count], count) = (Some(sweep), count + 1),
                None => break,
            }
            if count == RUNS_AT_ONCE {
                break;
            }
        }
        let mut progress = Progress { cleared: before - bin.loose.get(), released: 0 };
        self.report_bin(class, &mut bin);
        if count == 0 {
            return progress;
        }
        self.purges_under_way.fetch_add(1, Relaxed);
        drop(bin);
        for &Sweep { run, pages, .. } in sweeps.iter().flatten() {
            let (chunk, bytes) = (Chunk::of(run), pages.count_ones() as usize * PAGE);
            for free in stretches(run, pages) {
                // SAFETY: every region in these pages is free, and stays so until the sweep ends.
                unsafe { purge_within(chunk.page(free.first), free.bytes()) };
            }
            registry::owner(chunk.arena).replace_hollow(chunk, 0, bytes);
            progress.released += bytes;
        }
        let mut bin = self.bin(class).lock();
        sweeps.into_iter().flatten().for_each(|it| bin.end_sweep(geometry, it, &mut emptied));
        bin.recount(geometry);
        self.report_bin(class, &mut bin);
        drop(bin);
        while let Some(run) = emptied.pop() {
            home_of(run).with_pages_settled(|heap| {
                repay(heap, run);
                heap.release_run(run);
            });
        }
        self.end_purge();
        Progress { cleared: progress.cleared.max(progress.released), ..progress }
    }

    /// Calls `action` for each bin that may have runs.
    fn for_each_bin(&self, mut action: impl FnMut(SizeClass)) {
        let has_pages = || self.on_loan.load(Relaxed) > 0 || self.pages.lock().account.active > 0;
        if self.reported(Pool::Runs) > 0 || has_pages() {
            SizeClass::all_small().for_each(&mut action);
        }
    }

    /// Makes the totals exact for this arena, and gives up its spare chunk.
    pub(crate) fn report_all(&self) {
        if self.is_inherited() {
            return;
        }
        self.with_pages_settled(|heap| heap.release_spare());
        self.for_each_bin(|class| self.report_bin(class, &mut self.bin(class).lock()));
    }

    /// Starts a period of decay, and returns the bytes that are stale now. `spared` says how much
    /// of a pool never is, beside so many active bytes.
    pub(crate) fn end_period(&self, spared: impl Fn(Pool, usize) -> usize) -> usize {
        let mut stale = self.with_pages_settled(|heap| {
            let (active, account) =
                (heap.account.active.saturating_sub(heap.hollow), &mut heap.account);
            account.kept[Kept::Lazy as usize].end_period(spared(Pool::LazyPages, active))
                + account.kept[Kept::Dirty as usize].end_period(spared(Pool::DirtyPages, active))
                + account.tails.end_period(spared(Pool::Tails, active))
        });
        self.for_each_bin(|class| {
            let bin = &mut *self.bin(class).lock();
            stale += bin.loose.end_period(spared(Pool::Runs, bin.stats.run_bytes));
            self.report_bin(class, bin);
        });
        stale
    }

    /// A pool of its page heap that has something stale.
    pub(crate) fn stale_pool(&self) -> Option<Pool> {
        let heap = self.pages.lock();
        let ([dirty, lazy], tails) = (heap.account.kept, heap.account.tails);
        drop(heap);
        let pools = [(Pool::LazyPages, lazy), (Pool::DirtyPages, dirty), (Pool::Tails, tails)];
        pools.iter().find(|(_, level)| level.stale() > 0).map(|&(pool, _)| pool)
    }

    /// Purges a little of what is stale. Nothing is cleared if there is none.
    pub(crate) fn purge_stale(&self) -> Progress {
        if let Some(pool) = self.stale_pool() {
            return self.purge(pool);
        }
        let is_stale = |&class: &SizeClass| {
            self.reported_by_bin(class) > 0 && self.bin(class).lock().loose.stale() > 0
        };
        let mut steps = SizeClass::all_small().filter(is_stale).map(|class| self.sweep(class));
        self.counted(steps.find(|progress| progress.cleared > 0).unwrap_or_default())
    }
}

/// The arena whose page heap has a run's pages.
#[inline]
pub(crate) fn home_of(run: Meta<Span>) -> &'static Arena {
    registry::owner(Chunk::of(run).arena)
}
