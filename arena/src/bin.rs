//! A bin: one arena's runs of one small class.

use crate::BinStats;
use crate::header::Span;
use crate::run::{BANDS, Geometry, band_shift};
use quarry_chunk::{List, Meta};

/// The `list` of a run that has no free region, and so is in none.
const UNLISTED: u8 = u8::MAX;
const LARGE_BIN: usize = 256 << 10;

/// All zeroes is an empty bin.
pub(crate) struct Bin {
    pub stats: BinStats,
    /// The runs with a free region, fullest first. Filling those lets the others drain.
    pub bands: [List<Span>; BANDS],
    /// The most that `stats.run_bytes` has been.
    crest: usize,
    /// It has been large, and then lost most of its runs: its blocks die together.
    pub has_drained: bool,
}

impl Bin {
    pub const EMPTY: Self =
        Self { stats: BinStats::ZERO, bands: [List::EMPTY; BANDS], crest: 0, has_drained: false };

    /// Puts a run that is in no list where its free regions say.
    #[inline]
    fn file(&mut self, run: Meta<Span>) {
        let Some(less_one) = run.free_regions.get().checked_sub(1) else {
            run.list.set(UNLISTED);
            run.refile_at.set(1);
            return;
        };
        let band = less_one >> band_shift(run);
        run.list.set(band as u8);
        run.refile_at.set((((band + 1) << band_shift(run)) + 1).min(run.regions.get()));
        self.bands[usize::from(band) % BANDS].push(run);
    }

    /// Takes regions from the runs at hand, and returns how many went into `out`.
    #[inline]
    pub fn take(&mut self, geometry: Geometry, out: &mut [*mut u8]) -> usize {
        let mut taken = 0;
        while taken < out.len()
            && let Some(run) = self.bands.iter_mut().find_map(List::pop)
        {
            taken += geometry.take(run, &mut out[taken..]);
            self.file(run);
        }
        self.stats.blocks += taken;
        taken
    }

    /// Adds a new run, of which `taken` regions have been taken already.
    pub fn adopt(&mut self, run: Meta<Span>, taken: usize) {
        self.stats.runs += 1;
        self.stats.run_bytes += run.pages().bytes();
        self.crest = self.crest.max(self.stats.run_bytes);
        self.stats.blocks += taken;
        self.file(run);
    }

    /// Files a run anew if regions that came back call for it. One that is empty moves to `emptied`.
    #[inline(always)]
    pub fn review(&mut self, run: Meta<Span>, emptied: &mut List<Span>) {
        if run.free_regions.get() >= run.refile_at.get() {
            self.refile(run, emptied);
        }
    }

    #[inline(never)]
    fn refile(&mut self, run: Meta<Span>, emptied: &mut List<Span>) {
        if let Some(band) = self.bands.get_mut(usize::from(run.list.get())) {
            band.remove(run);
        }
        if run.free_regions.get() == run.regions.get() {
            self.stats.runs -= 1;
            self.stats.run_bytes -= run.pages().bytes();
            self.has_drained |= self.crest >= LARGE_BIN && self.stats.run_bytes < self.crest / 3;
            emptied.push(run);
        } else {
            self.file(run);
        }
    }
}
