//! How much dirty memory may stay resident.
//!
//! The allowance starts small, so a one-off spike is purged as it is freed and needs no helper
//! thread. If purged memory is soon wanted again, the program is looping and the allowance grows
//! by that much. The fields are hints: a race between threads costs at most a purge.

use core::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

const MIB: usize = 1 << 20;
/// Dirty memory that never starts a purge, and what is left once one has started.
const TOLERATED: usize = 64 * MIB;
const KEPT_AFTER_SPIKE: usize = 4 * MIB;
/// Faulting memory in this soon after a purge shows that the purge was a mistake.
const REGRET_MS: u64 = 1000;

pub(crate) struct Allowance {
    learned: AtomicUsize,
    /// Purged lately, and not yet faulted in again.
    regrettable: AtomicUsize,
    regret_until_ms: AtomicU64,
    /// Active and dirty memory before those purges. A loop comes back to this, and no further.
    footprint: AtomicUsize,
    /// A spike is going back: the heap has not grown since the last purge.
    draining: AtomicBool,
    /// The most of `learned` that has been needed in this decay period.
    needed: AtomicUsize,
    /// The highest that dirty memory has stood, since the last purge.
    crest: AtomicUsize,
    /// The furthest that reuse has drawn it down from there.
    swing: AtomicUsize,
}

/// The heap as the allowance sees it, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub active: usize,
    pub peak_active: usize,
    pub dirty: usize,
    /// Just taken, and not resident before.
    pub faulted: usize,
}

/// Makes `mark` at least `value`, and returns it. It writes seldom, so threads share its line.
fn raise(mark: &AtomicUsize, value: usize) -> usize {
    let old = mark.load(Relaxed);
    if value > old {
        mark.store(value, Relaxed);
    }
    old.max(value)
}

impl Allowance {
    pub const fn new() -> Self {
        Self {
            learned: AtomicUsize::new(0),
            regrettable: AtomicUsize::new(0),
            regret_until_ms: AtomicU64::new(0),
            footprint: AtomicUsize::new(0),
            draining: AtomicBool::new(false),
            needed: AtomicUsize::new(0),
            crest: AtomicUsize::new(0),
            swing: AtomicUsize::new(0),
        }
    }

    /// The dirty bytes that should be purged now.
    pub fn excess(&self, usage: Usage, clock_ms: impl FnOnce() -> u64) -> usize {
        if usage.faulted > 0 {
            self.note_growth(usage, clock_ms);
            self.note_new_ground(usage.active);
        }
        raise(&self.needed, usage.dirty);
        let swing = raise(&self.swing, raise(&self.crest, usage.dirty) - usage.dirty);
        // A large heap that ebbs and flows will ebb further than it has so far.
        let tolerated = TOLERATED + (2 * swing).min(usage.active);
        let earned = usage.active / 4 + self.learned.load(Relaxed);
        let draining = self.draining.load(Relaxed);
        if usage.dirty > earned + if draining { 2 * KEPT_AFTER_SPIKE } else { tolerated } {
            self.draining.store(true, Relaxed);
            return usage.dirty - earned - KEPT_AFTER_SPIKE;
        }
        if usage.faulted == 0 {
            return 0;
        }
        // The dirty pages did not fit the request. They must not push the peak up by much.
        let ceiling = usage.peak_active + usage.peak_active / 5 + KEPT_AFTER_SPIKE;
        (usage.active + usage.dirty).saturating_sub(ceiling)
    }

    /// Remembers what was purged because of an excess.
    pub fn note_purge(&self, before: Usage, bytes: usize, now_ms: u64) {
        self.crest.store(0, Relaxed);
        let lapsed = self.regret_until_ms.swap(now_ms + REGRET_MS, Relaxed) < now_ms;
        let earlier = if lapsed { 0 } else { self.regrettable.load(Relaxed) };
        self.regrettable.store(earlier + bytes, Relaxed);
        let earlier = if lapsed { 0 } else { self.footprint.load(Relaxed) };
        self.footprint.store(earlier.max(before.active + before.dirty), Relaxed);
    }

    fn note_growth(&self, usage: Usage, clock_ms: impl FnOnce() -> u64) {
        let regrettable = self.regrettable.load(Relaxed);
        if regrettable == 0 {
            return;
        }
        self.draining.store(false, Relaxed);
        let now_ms = clock_ms();
        if self.regret_until_ms.swap(now_ms + REGRET_MS, Relaxed) < now_ms {
            self.footprint.store(usage.active + usage.dirty, Relaxed);
            return self.regrettable.store(0, Relaxed);
        }
        let regret = usage.faulted.min(regrettable);
        self.regrettable.store(regrettable - regret, Relaxed);
        let learned = self.learned.fetch_add(regret, Relaxed) + regret;
        self.needed.fetch_max(learned, Relaxed);
    }

    /// A heap that outgrows its footprint, as a doubling vector does, was not looping after all.
    fn note_new_ground(&self, active: usize) {
        let (learned, gained) =
            (self.learned.load(Relaxed), active.saturating_sub(self.footprint.load(Relaxed)));
        if learned > 0 && gained > 0 {
            self.footprint.store(active, Relaxed);
            self.learned.store(learned.saturating_sub(gained), Relaxed);
        }
    }

    /// Starts over, after the program has asked for its memory back.
    pub fn forget(&self) {
        self.decay(usize::MAX);
        self.regrettable.store(0, Relaxed);
        self.draining.store(false, Relaxed);
    }

    /// Ends a decay period in which `unused` dirty bytes were never wanted.
    pub fn decay(&self, unused: usize) {
        let needed = self.needed.swap(0, Relaxed).saturating_sub(unused);
        self.learned.fetch_min(needed, Relaxed);
        self.swing.fetch_min(needed, Relaxed);
        self.crest.store(0, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Grows a heap to `size` and frees it all, a MiB at a time. Returns the bytes faulted in.
    fn spike(allowance: &Allowance, dirty: &mut usize, size: usize, now_ms: u64) -> usize {
        let (steps, mut total_faulted) = (size / MIB, 0);
        for (step, active) in (1..=steps).chain((0..steps).rev()).enumerate() {
            let faulted = if step < steps && *dirty == 0 { MIB } else { 0 };
            *dirty = if step < steps { dirty.saturating_sub(MIB) } else { *dirty + MIB };
            let usage = Usage { active: active * MIB, peak_active: size, dirty: *dirty, faulted };
            let purged = allowance.excess(usage, || now_ms).next_multiple_of(MIB);
            if purged > 0 {
                allowance.note_purge(usage, purged, now_ms);
                *dirty -= purged;
            }
            total_faulted += faulted;
        }
        total_faulted
    }

    #[test]
    fn spikes_far_apart_each_go_back() {
        let (allowance, mut dirty) = (Allowance::new(), 0);
        for now_ms in [0, 3000, 6000] {
            spike(&allowance, &mut dirty, 1024 * MIB, now_ms);
            assert!(dirty <= 2 * KEPT_AFTER_SPIKE);
        }
    }

    #[test]
    fn a_loop_faults_twice_and_is_forgotten_when_it_ends() {
        let (allowance, mut dirty) = (Allowance::new(), 0);
        let faulted = [0, 100, 200, 300].map(|now| spike(&allowance, &mut dirty, 256 * MIB, now));
        assert!(faulted[1] > 200 * MIB && faulted[2..] == [0, 0]);
        allowance.decay(core::mem::take(&mut dirty));
        spike(&allowance, &mut dirty, 256 * MIB, 20_000);
        assert!(dirty <= 2 * KEPT_AFTER_SPIKE);
    }
}
