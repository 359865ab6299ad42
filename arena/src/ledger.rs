//! The process's totals of active and dirty memory, which arenas update in batches.

use crate::{limit, purge};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use crossbeam_utils::CachePadded;
use quarry_chunk::{CHUNK, Extent, recycler};

struct Totals {
    /// Never less than the truth: arenas pay here before they use pages.
    active: AtomicUsize,
    /// Dirty pages within arenas, to within a batch for each.
    dirty: AtomicUsize,
    peak_active: AtomicUsize,
    /// Chunk headers and arenas.
    metadata: AtomicUsize,
}

static TOTALS: CachePadded<Totals> = CachePadded::new(Totals {
    active: AtomicUsize::new(0),
    dirty: AtomicUsize::new(0),
    peak_active: AtomicUsize::new(0),
    metadata: AtomicUsize::new(0),
});

/// The bytes of runs and larger blocks, rounded up by at most a batch for each arena.
pub fn active_bytes() -> usize {
    TOTALS.active.load(Relaxed)
}

pub(crate) fn dirty_bytes() -> usize {
    TOTALS.dirty.load(Relaxed) + recycler::cached_bytes()
}

/// The most that has been active at once, rounded up by at most a batch for each arena.
pub fn peak_active_bytes() -> usize {
    TOTALS.peak_active.load(Relaxed)
}

/// The bytes of chunk headers, arenas and the radix tree.
pub fn metadata_bytes() -> usize {
    TOTALS.metadata.load(Relaxed) + Extent::radix_bytes()
}

/// Adds to [`metadata_bytes`].
pub fn count_metadata(change: isize) {
    TOTALS.metadata.fetch_add(change as usize, Relaxed);
}

/// Adds to the active total, if the limit allows.
fn pay(bytes: usize) -> bool {
    let ceiling = limit::ceiling().saturating_sub(metadata_bytes());
    let add = |active: usize| Some(active + bytes).filter(|&sum| sum <= ceiling);
    let Ok(before) = TOTALS.active.try_update(Relaxed, Relaxed, add) else { return false };
    if before + bytes > peak_active_bytes() {
        TOTALS.peak_active.fetch_max(before + bytes, Relaxed);
    }
    true
}

/// One arena's share of the totals, in bytes. All zeroes is an empty account.
pub(crate) struct Account {
    pub active: usize,
    pub dirty: usize,
    /// Taken since the last report, and not resident when it was.
    pub faulted: usize,
    /// The least that `dirty` has been, purges aside, since the last decay.
    pub dirty_low_water: usize,
    /// Paid into the active total: at least `active`.
    paid: usize,
    reported_dirty: usize,
    /// How far the account may drift from the totals.
    batch: usize,
    /// Set by a change that the account cannot see: chunks went to the recycler.
    pub must_report: bool,
}

impl Account {
    pub const EMPTY: Self = Self {
        active: 0,
        dirty: 0,
        faulted: 0,
        dirty_low_water: 0,
        paid: 0,
        reported_dirty: 0,
        batch: 0,
        must_report: false,
    };

    /// Makes `bytes` more active, if the limit allows.
    #[inline]
    pub fn charge(&mut self, bytes: usize) -> bool {
        let short = (self.active + bytes).saturating_sub(self.paid);
        if short > 0 {
            let Some(paid) = [short + self.batch, short].into_iter().find(|&sum| pay(sum)) else {
                return false;
            };
            self.paid += paid;
        }
        self.active += bytes;
        true
    }

    #[inline]
    pub fn report_is_due(&self) -> bool {
        self.must_report
            || self.faulted > self.batch
            || self.dirty.abs_diff(self.reported_dirty) > self.batch
            || self.paid - self.active > 2 * self.batch
    }

    /// Brings the totals up to date, and returns the bytes faulted in since the last time.
    pub fn report(&mut self) -> usize {
        let usual = (self.active / 16).clamp(CHUNK / 8, CHUNK).min(limit::largest_batch());
        self.batch = if purge::is_immediate() { 0 } else { usual };
        self.settle(self.batch);
        self.must_report = false;
        core::mem::take(&mut self.faulted)
    }

    /// Makes the totals exact, but for up to `credit` paid ahead.
    pub fn settle(&mut self, credit: usize) {
        let overpaid = (self.paid - self.active).saturating_sub(credit);
        self.paid -= overpaid;
        TOTALS.active.fetch_sub(overpaid, Relaxed);
        TOTALS.dirty.fetch_add(self.dirty.wrapping_sub(self.reported_dirty), Relaxed);
        self.reported_dirty = self.dirty;
    }
}
