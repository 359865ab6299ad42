//! A bin: one arena's runs of one small class.
//!
//! A run is *swept* once its free pages have been purged, until the next free or allocation in it.
//! One that has purged pages is *hollow*.

use super::counters::BinStats;
use crate::layout::header::{Span, hollow_bytes, sweepings};
use crate::layout::run::{BANDS, Geometry, band_shift};
use quarry_chunk::Level;
use quarry_platform::{List, Meta};

/// The `list` of a run that has no free region or is being swept, and so is in none.
const UNLISTED: u8 = u8::MAX;
const LARGE_BIN: usize = 256 << 10;
/// How far `loose` may drift from the totals.
const BATCH: usize = 256 << 10;

/// All zeroes is an empty bin.
pub(crate) struct Bin {
    pub stats: BinStats,
    /// The runs with a free region, fullest first. Filling those lets the others drain. In each
    /// list, the runs that are not swept come first.
    pub bands: [List<Span>; BANDS],
    /// The bytes of the free regions of runs that are not swept, less their purged pages.
    pub loose: Level,
    pub reported_loose: usize,
    /// The part of that which is in the process's total.
    pub loose_in_total: usize,
    /// The bytes of all regions.
    capacity: usize,
    /// What sweeps have taken off `loose`: the sum of the runs' `settled`.
    settled: usize,
    /// The most that `stats.run_bytes` has been.
    crest: usize,
    /// It has been large, and then lost most of its runs: its blocks die together.
    pub has_drained: bool,
}

impl Bin {
    /// Forgets its runs. The counters of events go on.
    pub fn clear(&mut self) {
        let BinStats { fills, flushes, taken, .. } = self.stats;
        let reported = (self.reported_loose, self.loose_in_total);
        // SAFETY: all zeroes is an empty bin.
        *self = unsafe { core::mem::zeroed() };
        self.stats = BinStats { fills, flushes, taken, ..self.stats };
        (self.reported_loose, self.loose_in_total) = reported;
    }

    /// Brings `loose` up to date, and says whether it is time to report it.
    #[inline]
    pub fn recount(&mut self, geometry: Geometry) -> bool {
        self.loose.set(self.count_loose(geometry));
        self.loose.get().abs_diff(self.reported_loose) > BATCH
    }

    #[inline]
    fn count_loose(&self, geometry: Geometry) -> usize {
        let used = self.stats.blocks * geometry.size as usize;
        (self.capacity - used).saturating_sub(self.settled)
    }

    /// Puts a run that is in no list where its free regions say.
    #[inline]
    fn file(&mut self, run: Meta<Span>) {
        let Some(less_one) = run.free_regions.get().checked_sub(1) else {
            run.list.set(UNLISTED);
            run.refile_at.set(1);
            return;
        };
        let band = less_one >> band_shift(run);
        self.stats.open_regions += usize::from(run.regions.get());
        run.list.set(band as u8);
        run.refile_at.set((((band + 1) << band_shift(run)) + 1).min(run.regions.get()));
        self.bands[usize::from(band) % BANDS].push(run);
    }

    fn settle(&mut self, run: Meta<Span>, bytes: usize) {
        self.settled = self.settled - sweepings(run).settled.replace(bytes as u32) as usize + bytes;
    }

    /// Takes regions from the runs at hand, and returns how many went into `out`.
    ///
    /// It stops at a hollow run, since the caller must first pay for its pages: see [`Self::revive`].
    #[inline]
    pub fn take(&mut self, geometry: Geometry, out: &mut [*mut u8]) -> (usize, Option<Meta<Span>>) {
        let (mut taken, mut hollow) = (0, None);
        while taken < out.len() {
            let fullest = self.bands.iter_mut().find_map(|band| Some((band.newest()?, band)));
            let Some((run, band)) = fullest else { break };
            if hollow_bytes(run) > 0 {
                hollow = Some(run);
                break;
            }
            band.remove(run);
            self.stats.open_regions -= usize::from(run.regions.get());
            if run.was_swept.get() {
                self.revive(run);
            }
            taken += geometry.take(run, &mut out[taken..]);
            self.file(run);
        }
        self.stats.taken += taken as u64;
        self.stats.blocks += taken;
        (taken, hollow)
    }

    /// Counts all of a run's pages as resident again.
    #[cold]
    pub fn revive(&mut self, run: Meta<Span>) {
        self.stats.run_bytes += hollow_bytes(run);
        self.settle(run, 0);
        run.was_swept.set(false);
    }

    /// Adds a new run, of which some regions have been taken already.
    pub fn adopt(&mut self, geometry: Geometry, run: Meta<Span>) {
        let taken = usize::from(run.regions.get() - run.free_regions.get());
        self.stats.runs += 1;
        self.stats.regions += usize::from(run.regions.get());
        self.stats.taken += taken as u64;
        self.stats.run_bytes += run.pages().bytes();
        self.capacity += geometry.bytes(run.regions.get());
        self.crest = self.crest.max(self.stats.run_bytes);
        self.stats.blocks += taken;
        self.file(run);
    }

    /// Files a run anew if regions that came back call for it. One that is empty moves to `emptied`.
    #[inline(always)]
    pub fn review(&mut self, geometry: &Geometry, run: Meta<Span>, emptied: &mut List<Span>) {
        if run.free_regions.get() >= run.refile_at.get() {
            self.refile(geometry, run, emptied);
        }
    }

    #[inline(never)]
    fn refile(&mut self, geometry: &Geometry, run: Meta<Span>, emptied: &mut List<Span>) {
        if let Some(band) = self.bands.get_mut(usize::from(run.list.get())) {
            band.remove(run);
            self.stats.open_regions -= usize::from(run.regions.get());
        }
        let is_empty = run.free_regions.get() == run.regions.get();
        if run.was_swept.get() {
            run.is_swept.set(false);
            self.settle(run, if is_empty { 0 } else { hollow_bytes(run) });
        }
        if is_empty {
            self.stats.runs -= 1;
            self.stats.regions -= usize::from(run.regions.get());
            self.stats.run_bytes -= run.pages().bytes() - hollow_bytes(run);
            self.capacity -= geometry.bytes(run.regions.get());
            self.has_drained |= self.crest >= LARGE_BIN && self.stats.run_bytes < self.crest / 3;
            emptied.push(run);
        } else {
            self.file(run);
        }
    }

    /// Takes the emptiest run that is not swept out of the lists, with the free pages that it has
    /// not yet lost. Nothing is allocated from it, nor is it freed, until [`Self::end_sweep`].
    pub fn begin_sweep(&mut self, geometry: Geometry) -> Option<Sweep> {
        let unswept = |run: &Meta<Span>| !(run.was_swept.get() && run.is_swept.get());
        let run = self.bands.iter().rev().find_map(|band| band.newest().filter(unswept))?;
        self.bands[usize::from(run.list.replace(UNLISTED))].remove(run);
        self.stats.open_regions -= usize::from(run.regions.get());
        run.refile_at.set(u16::MAX);
        if !run.was_swept.get() {
            run.was_swept.set(true);
            sweepings(run).purged.set(0);
            sweepings(run).settled.set(0);
        }
        let pages = geometry.free_pages(run) & !sweepings(run).purged.get();
        self.stats.run_bytes += hollow_bytes(run);
        sweepings(run).purged.set(sweepings(run).purged.get() | pages);
        self.stats.run_bytes -= hollow_bytes(run);
        self.settle(run, geometry.bytes(run.free_regions.get()));
        self.loose.shed(self.loose.get().saturating_sub(self.count_loose(geometry)));
        Some(Sweep { run, pages, free_regions: run.free_regions.get() })
    }

    /// As [`Self::review`], for a run that comes back from a sweep.
    pub fn end_sweep(&mut self, geometry: Geometry, sweep: Sweep, emptied: &mut List<Span>) {
        let run = sweep.run;
        if run.free_regions.get() > sweep.free_regions {
            return self.refile(&geometry, run, emptied);
        }
        self.file(run);
        let band = &mut self.bands[usize::from(run.list.get())];
        band.remove(run);
        band.push_oldest(run);
        run.is_swept.set(true);
        run.refile_at.set(sweep.free_regions + 1);
    }
}

/// A run that is being swept.
#[derive(Clone, Copy)]
pub(crate) struct Sweep {
    pub run: Meta<Span>,
    /// A bit for each page to purge.
    pub pages: u32,
    free_regions: u16,
}
