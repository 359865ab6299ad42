//! Noticing that the program is freeing a large structure, in about the order that it lies in.
//!
//! Its chunks could then go back whole, with their huge pages. So caches let go of the blocks that
//! would pin them, and whole chunks go before gaps. If that is wrong, what the caches held goes back to
//! the kernel for nothing. So a heap of a size at which it did not pay does without for a while.

use super::bounds::{self, MIB, Usage};
use core::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};
use quarry_chunk::CHUNK;

/// A longer step down is a huge block, which says nothing of the others.
const LONGEST_STEP: usize = 2 * CHUNK;

/// About what a cache that has learnt its bursts gives up.
const PRICE: usize = 32 * MIB;

/// How far a teardown has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Teardown {
    /// The heap will soon be at bound 1.
    Begun = 1,
    /// Chunks came free before it was. If more do, no huge page need be split.
    FreeingChunks,
}

/// The heap's way down, since it last grew. The fields are hints, so threads may race on them.
/// Each report writes to it, so it has its cache lines to itself.
#[repr(align(128))]
struct Descent {
    /// What was active at the last report.
    reached: AtomicUsize,
    fallen: AtomicUsize,
    /// The bytes of free chunks that would show more to be coming free, or zero once they have.
    chunks_awaited: AtomicUsize,
    /// What has gone back in this teardown, in whole chunks and otherwise.
    in_chunks: AtomicUsize,
    in_gaps: AtomicUsize,
    /// What was active at the top, and the most from which a teardown is not worth it.
    top: AtomicUsize,
    futile_up_to: AtomicUsize,
}

static DESCENT: Descent = Descent::new();
/// A [`Teardown`], or zero.
static STAGE: AtomicU8 = AtomicU8::new(0);

impl Descent {
    const fn new() -> Self {
        // SAFETY: it is all atomics.
        unsafe { core::mem::zeroed() }
    }

    fn stage(&self, now: &Usage) -> Option<Teardown> {
        let least = bounds::least_teardown(now.active).max(now.kept_on_request);
        let may_pay = self.top.load(Relaxed) > self.futile_up_to.load(Relaxed);
        let frees_chunks = self.chunks_awaited.load(Relaxed) == 0;
        let stage = if frees_chunks { Teardown::FreeingChunks } else { Teardown::Begun };
        (may_pay && self.fallen.load(Relaxed) > least).then_some(stage)
    }

    fn start_over(&self, now: &Usage) {
        let has_paid = self.in_chunks.load(Relaxed) >= PRICE + self.in_gaps.load(Relaxed);
        let bottom = Usage { active: self.reached.load(Relaxed), ..*now };
        if self.stage(&bottom).is_some() && !has_paid {
            let top = self.top.load(Relaxed);
            self.futile_up_to.store(top.saturating_add(top / 4), Relaxed);
        }
        [&self.top, &self.reached].into_iter().for_each(|it| it.store(now.active, Relaxed));
        [&self.fallen, &self.in_chunks, &self.in_gaps]
            .into_iter()
            .for_each(|it| it.store(0, Relaxed));
        self.chunks_awaited.store(now.dirty_chunks + 2 * CHUNK, Relaxed);
    }

    fn follow(&self, now: &Usage) {
        // Blocks that are freed in no order leave their runs loose, and their chunks in use to the last.
        let is_in_order = now.loose <= bounds::least_teardown(now.active) / 2;
        match self.reached.load(Relaxed).checked_sub(now.active).filter(|_| is_in_order) {
            Some(0) => {}
            Some(step) => self.fall(step.min(LONGEST_STEP), now),
            None => self.start_over(now),
        }
    }

    fn fall(&self, step: usize, now: &Usage) {
        let fallen = self.fallen.load(Relaxed).saturating_add(step);
        self.reached.store(now.active, Relaxed);
        self.fallen.store(fallen, Relaxed);
        let is_in_time = fallen <= bounds::most_dirty(now.active);
        if is_in_time && now.dirty_chunks >= self.chunks_awaited.load(Relaxed) {
            self.chunks_awaited.store(0, Relaxed);
        }
    }
}

/// The teardown that is under way, if any.
#[inline]
pub fn teardown() -> Option<Teardown> {
    let stage = STAGE.load(Relaxed);
    [Teardown::Begun, Teardown::FreeingChunks].into_iter().find(|&it| it as u8 == stage)
}

/// For each report from an arena.
pub(super) fn follow(now: &Usage) {
    DESCENT.follow(now);
    let stage = DESCENT.stage(now);
    if stage != teardown() {
        STAGE.store(stage.map_or(0, |it| it as u8), Relaxed);
    }
}

/// `bytes` have been purged or offered during a teardown.
pub(super) fn note_released(bytes: usize, is_whole_chunks: bool) {
    let sum = if is_whole_chunks { &DESCENT.in_chunks } else { &DESCENT.in_gaps };
    sum.store(sum.load(Relaxed).saturating_add(bytes), Relaxed);
}

/// A heap may stay flat for good. If it falls another step, its teardown goes on.
pub(super) fn end_period(now: &Usage) {
    DESCENT.fallen.fetch_min(bounds::least_teardown(now.active) - LONGEST_STEP, Relaxed);
    DESCENT.futile_up_to.store(0, Relaxed);
    STAGE.store(0, Relaxed);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The stage after a heap of 200 MiB has fallen by `steps`, in MiB. `shape` fills in the rest of
    /// its usage from how far that is.
    fn after(steps: &[isize], shape: impl Fn(usize) -> Usage) -> Option<Teardown> {
        let (descent, mut active) = (Descent::new(), 200 * MIB);
        descent.start_over(&Usage { active, ..shape(0) });
        let stages = steps.iter().map(|step| {
            active = active.wrapping_add_signed(-step * MIB as isize);
            let now = Usage { active, ..shape(200 * MIB - active) };
            descent.follow(&now);
            descent.stage(&now)
        });
        stages.collect::<Vec<_>>().pop().flatten()
    }

    fn in_chunks(fallen: usize) -> Usage {
        Usage { dirty_chunks: fallen, ..Usage::default() }
    }

    #[test]
    fn it_takes_a_long_fall_in_short_steps() {
        assert_eq!(after(&[2; 30], in_chunks), Some(Teardown::FreeingChunks));
        assert_eq!([after(&[2; 25], in_chunks), after(&[30; 5], in_chunks)], [None, None]);
        assert_eq!(after(&[&[2; 25][..], &[-1], &[2; 20]].concat(), in_chunks), None);
    }

    #[test]
    fn chunks_count_only_if_they_come_free_in_time() {
        let late = |fallen: usize| in_chunks(fallen.saturating_sub(100 * MIB));
        assert_eq!(after(&[2; 90], late), Some(Teardown::Begun));
        assert_eq!(after(&[2; 90], |_| in_chunks(40 * MIB)), Some(Teardown::Begun));
    }

    #[test]
    fn one_that_has_not_paid_is_the_last_from_about_that_height() {
        let descent = Descent::new();
        let is_teardown = |top: usize, chunks: usize, gaps: usize| {
            let heights =
                (0..=top / 2).rev().map(|at| Usage { active: at * CHUNK, ..Usage::default() });
            heights.for_each(|now| descent.follow(&now));
            descent.in_chunks.store(chunks * MIB, Relaxed);
            descent.in_gaps.store(gaps * MIB, Relaxed);
            descent.stage(&Usage::default()).is_some()
        };
        let rounds =
            [(100, 50, 0), (100, 40, 10), (124, 0, 0), (128, 80, 0), (100, 0, 0), (128, 80, 0)];
        let verdicts = rounds.map(|(top, chunks, gaps)| is_teardown(top, chunks, gaps));
        assert_eq!(verdicts, [true, true, false, true, false, true]);
    }

    #[test]
    fn one_that_has_not_paid_counts_though_a_huge_block_ends_it() {
        let round = [2; 30];
        assert!(after(&round, in_chunks).is_some());
        assert_eq!(after(&[&round[..], &[-60], &round].concat(), in_chunks), None);
    }

    #[test]
    fn loose_runs_show_that_there_is_no_order() {
        assert_eq!(after(&[2; 60], |fallen| Usage { loose: 40 * MIB, ..in_chunks(fallen) }), None);
    }
}
