//! The one thing that is learnt about freed memory: whether the program loops over it.
//!
//! If that is wrong, free memory stays in RSS until it decays: an eighth of what was faulted in
//! again. The fields are hints, so threads may race on them.

use super::bounds::{self, Usage};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use quarry_chunk::CHUNK;
use quarry_platform::AtomicU64;

/// Faulting memory in this soon after a purge shows that the purge was a mistake.
const REGRET_MS: u64 = 1000;

pub(super) struct Habit {
    earned: AtomicUsize,
    /// Faulted back into runs. It halves with each period of decay.
    revived: AtomicUsize,
    /// Lazy memory and free chunks that were purged to make way for new pages. It halves likewise.
    made_way: AtomicUsize,
    /// What has been faulted in towards the next chunk's worth.
    part_of_chunk: AtomicUsize,
    /// Purged lately, and not yet faulted in again.
    regrettable: AtomicUsize,
    regret_until_ms: AtomicU64,
    /// Active and dirty memory before those purges. A loop comes back to this, and no further.
    footprint: AtomicUsize,
    /// The most that has been active, resident and lazy, in this period of decay and in the last.
    peaks: [AtomicUsize; 2],
    most_resident: [AtomicUsize; 2],
    most_lazy: [AtomicUsize; 2],
    period: AtomicUsize,
}

/// It writes seldom, so threads share the line.
fn raise(mark: &AtomicUsize, value: usize) {
    if value > mark.load(Relaxed) {
        mark.store(value, Relaxed);
    }
}

fn greater(marks: &[AtomicUsize; 2]) -> usize {
    marks[0].load(Relaxed).max(marks[1].load(Relaxed))
}

impl Habit {
    pub const fn new() -> Self {
        // SAFETY: it is all atomics.
        unsafe { core::mem::zeroed() }
    }

    pub fn earned(&self) -> usize {
        self.earned.load(Relaxed)
    }

    pub fn revived(&self) -> usize {
        self.revived.load(Relaxed)
    }

    pub fn note_revived(&self, bytes: usize, active: usize) {
        raise(&self.revived, (self.revived() + bytes).min(active));
    }

    pub fn made_way(&self) -> usize {
        self.made_way.load(Relaxed)
    }

    pub fn note_made_way(&self, bytes: usize) {
        self.made_way.store(self.made_way().saturating_add(bytes), Relaxed);
    }

    /// Whether a heap with so much `active` is growing back to where it has just purged from, and has
    /// already faulted that much in again.
    pub fn is_refaulting(&self, active: usize, clock_ms: impl FnOnce() -> u64) -> bool {
        let footprint = self.footprint.load(Relaxed);
        active < footprint
            && self.earned() >= bounds::earned_by(footprint)
            && clock_ms() <= self.regret_until_ms.load(Relaxed)
    }

    /// Whether pages have lately been purged, and others faulted in.
    pub fn has_regrets(&self) -> bool {
        self.earned() > 0 || self.made_way() >= CHUNK
    }

    /// Whether these bytes bring what has been faulted in to another chunk's worth.
    pub fn completes_a_chunk(&self, faulted: usize) -> bool {
        let sum = self.part_of_chunk.load(Relaxed).saturating_add(faulted);
        self.part_of_chunk.store(if sum >= CHUNK { 0 } else { sum }, Relaxed);
        sum >= CHUNK
    }

    /// The number of this period of decay. Forgetting passes for two.
    pub fn period(&self) -> usize {
        self.period.load(Relaxed)
    }

    pub fn recent_peak(&self) -> usize {
        greater(&self.peaks)
    }

    pub fn most_resident(&self) -> usize {
        greater(&self.most_resident)
    }

    pub fn note_usage(&self, active: usize, dirty: usize, lazy: usize) {
        raise(&self.peaks[0], active);
        raise(&self.most_resident[0], active + dirty + lazy);
        raise(&self.most_lazy[0], lazy);
    }

    /// Whether the time for regret had run out. It starts anew.
    fn renew(&self, now_ms: u64) -> bool {
        let has_lapsed = self.regret_until_ms.swap(now_ms + REGRET_MS, Relaxed) < now_ms;
        if has_lapsed {
            self.regrettable.store(0, Relaxed);
            self.footprint.store(0, Relaxed);
        }
        has_lapsed
    }

    /// `bytes` were purged to keep a bound, from a heap that had this `footprint`.
    pub fn note_purged(&self, bytes: usize, footprint: usize, now_ms: u64) {
        self.renew(now_ms);
        raise(&self.footprint, footprint);
        let regrettable = self.regrettable.load(Relaxed).saturating_add(bytes);
        self.regrettable.store(regrettable.min(self.footprint.load(Relaxed)), Relaxed);
    }

    pub fn note_faulted(&self, bytes: usize, now: &Usage, clock_ms: impl FnOnce() -> u64) {
        if self.regrettable.load(Relaxed) == 0 || self.renew(clock_ms()) {
            return;
        }
        let (regrettable, footprint) =
            (self.regrettable.load(Relaxed), self.footprint.load(Relaxed));
        self.regrettable.store(regrettable.saturating_sub(bytes), Relaxed);
        // A heap that outgrows its footprint, as a doubling vector does, is not looping.
        if now.active <= bounds::most_while_growing(footprint) {
            let earned = self.earned() + bounds::earned_by(bytes.min(regrettable));
            raise(&self.earned, earned.min(bounds::most_earned(now.in_used_chunks())));
            raise(&self.most_lazy[0], self.earned());
        }
    }

    /// What was earned lasts as long as it is used.
    pub fn end_period(&self) {
        self.period.fetch_add(1, Relaxed);
        self.earned.fetch_min(greater(&self.most_lazy), Relaxed);
        self.revived.store(self.revived() / 2, Relaxed);
        self.made_way.store(self.made_way() / 2, Relaxed);
        for marks in [&self.peaks, &self.most_resident, &self.most_lazy] {
            marks[1].store(marks[0].swap(0, Relaxed), Relaxed);
        }
    }

    /// Starts over, after the program has asked for its memory back.
    pub fn forget(&self) {
        self.period.fetch_add(2, Relaxed);
        let marks = self.peaks.iter().chain(&self.most_resident).chain(&self.most_lazy);
        marks
            .chain([&self.earned, &self.revived, &self.made_way, &self.regrettable])
            .for_each(|mark| mark.store(0, Relaxed));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use bounds::MIB;

    fn holding(active: usize) -> Usage {
        Usage { active, ..Usage::default() }
    }

    fn earned_after(pause_ms: u64, regrown: usize) -> usize {
        let habit = Habit::new();
        habit.note_purged(768 * MIB, 800 * MIB, 5000);
        habit.note_faulted(regrown, &holding(regrown), || 5000 + pause_ms);
        habit.earned()
    }

    #[test]
    fn only_a_prompt_repeat_earns_and_only_a_share() {
        assert_eq!(earned_after(10, 800 * MIB), 96 * MIB);
        assert_eq!(earned_after(10, 80 * MIB), 10 * MIB);
        assert_eq!([earned_after(2000, 800 * MIB), earned_after(10, 1600 * MIB)], [0, 0]);
    }

    #[test]
    fn refaulting_starts_at_a_heap_s_worth_and_ends_at_the_old_size_or_after_a_second() {
        let habit = Habit::new();
        for ms in [5000, 5500] {
            assert!(!habit.is_refaulting(700 * MIB, || ms));
            habit.note_purged(400 * MIB, 800 * MIB, ms);
            habit.note_faulted(400 * MIB, &holding(700 * MIB), || ms);
        }
        let cases = [(700, 6400), (800, 6400), (700, 6600)];
        let verdicts = cases.map(|(mib, ms)| habit.is_refaulting(mib * MIB, || ms));
        assert_eq!(verdicts, [true, false, false]);
    }

    #[test]
    fn what_is_earned_and_not_used_is_lost() {
        let habit = Habit::new();
        habit.note_purged(800 * MIB, 800 * MIB, 5000);
        habit.note_faulted(800 * MIB, &holding(800 * MIB), || 5000);
        let earned = [40, 40, 0, 0].map(|lazy| {
            habit.note_usage(0, 0, lazy * MIB);
            habit.end_period();
            habit.earned() / MIB
        });
        assert_eq!(earned, [100, 100, 40, 0]);
    }
}
