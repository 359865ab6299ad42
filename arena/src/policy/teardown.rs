//! Noticing that the program is freeing a large structure, in about the order that it lies in.
//!
//! Its chunks could then go back whole, with their huge pages. So caches let go of the blocks that
//! would pin them, and whole chunks go before gaps. If that is wrong, what the caches held goes back to
//! the kernel for nothing. So a heap of a size at which it did not pay does without for a while.

use super::bounds::{self, MIB, Usage};
use core::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize, Ordering::Relaxed};
use quarry_chunk::CHUNK;

/// A heap that moves by less has not moved, so a steady one writes nothing here.
const SHORTEST_STEP: usize = CHUNK / 2;
/// A longer step down is a huge block, which says nothing of the others.
const LONGEST_STEP: usize = 2 * CHUNK;

/// About what a cache that has learnt its bursts gives up.
const PRICE: isize = 32 * MIB as isize;

/// The heap's way down, since it last grew. The fields are hints, so threads may race on them.
/// Reports write to it, so it has its cache lines to itself.
#[repr(align(128))]
struct Descent {
    /// What was active after the last step.
    reached: AtomicUsize,
    fallen: AtomicUsize,
    /// What has gone back in this teardown in whole chunks, less what has in gaps.
    gain: AtomicIsize,
    /// The greatest height from which a teardown is not worth it.
    futile_up_to: AtomicUsize,
}

static DESCENT: Descent = Descent::new();
static IS_UNDER_WAY: AtomicBool = AtomicBool::new(false);

impl Descent {
    const fn new() -> Self {
        // SAFETY: it is all atomics.
        unsafe { core::mem::zeroed() }
    }

    /// Where it began, but for the huge blocks that have been freed since.
    fn height(&self) -> usize {
        self.reached.load(Relaxed).saturating_add(self.fallen.load(Relaxed))
    }

    fn is_teardown(&self, kept_on_request: usize) -> bool {
        let least = bounds::least_teardown(self.reached.load(Relaxed)).max(kept_on_request);
        self.fallen.load(Relaxed) > least && self.height() > self.futile_up_to.load(Relaxed)
    }

    fn follow(&self, now: &Usage) {
        let (reached, fallen) = (self.reached.load(Relaxed), self.fallen.load(Relaxed));
        if reached.abs_diff(now.active) < SHORTEST_STEP {
            return;
        }
        // Small blocks that are freed in no order leave their runs loose, and their chunks in use.
        if now.active < reached && now.loose <= bounds::least_teardown(now.active) / 2 {
            let step = (reached - now.active).min(LONGEST_STEP);
            self.fallen.store(fallen.saturating_add(step), Relaxed);
        } else if fallen > 0 {
            self.end(now);
        }
        self.reached.store(now.active, Relaxed);
    }

    fn end(&self, now: &Usage) {
        if self.is_teardown(now.kept_on_request) && self.gain.swap(0, Relaxed) < PRICE {
            self.futile_up_to.store(self.height().saturating_add(self.height() / 4), Relaxed);
        }
        self.fallen.store(0, Relaxed);
    }
}

/// Whether a teardown is under way.
#[inline]
pub(super) fn is_teardown() -> bool {
    IS_UNDER_WAY.load(Relaxed)
}

/// How far the heap has fallen, if that is a teardown.
#[inline]
pub fn torn_down() -> Option<usize> {
    is_teardown().then(|| DESCENT.fallen.load(Relaxed))
}

/// For each report from an arena.
pub(super) fn follow(now: &Usage) {
    DESCENT.follow(now);
    let is_under_way = DESCENT.is_teardown(now.kept_on_request);
    if is_under_way != is_teardown() {
        IS_UNDER_WAY.store(is_under_way, Relaxed);
    }
}

/// `bytes` have been purged or offered during a teardown.
pub(super) fn note_released(bytes: usize, is_whole_chunks: bool) {
    let gain = if is_whole_chunks { bytes as isize } else { -(bytes as isize) };
    DESCENT.gain.store(DESCENT.gain.load(Relaxed).saturating_add(gain), Relaxed);
}

/// A heap may stay flat for good. If it falls another step, its teardown goes on.
pub(super) fn end_period(now: &Usage) {
    DESCENT.fallen.fetch_min(bounds::least_teardown(now.active) - LONGEST_STEP, Relaxed);
    DESCENT.futile_up_to.store(0, Relaxed);
    DESCENT.gain.store(0, Relaxed);
    IS_UNDER_WAY.store(false, Relaxed);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a heap of 200 MiB, with so much loose, is in a teardown after it has fallen by `steps`.
    /// All are in MiB.
    fn after(steps: &[isize], loose: usize) -> bool {
        let (descent, mut active) = (Descent::new(), 200 * MIB);
        for step in [0].iter().chain(steps) {
            active = active.wrapping_add_signed(-step * MIB as isize);
            descent.follow(&Usage { active, loose: loose * MIB, ..Usage::default() });
        }
        descent.is_teardown(0)
    }

    #[test]
    fn it_takes_a_long_fall_in_short_steps() {
        assert!(after(&[2; 30], 0));
        assert!(!after(&[2; 25], 0) && !after(&[30; 5], 0));
        assert!(!after(&[&[2; 25][..], &[-1], &[2; 20]].concat(), 0));
    }

    #[test]
    fn moves_too_short_to_count_add_up() {
        let descent = Descent::new();
        let follow = |active| descent.follow(&Usage { active, ..Usage::default() });
        (0..1600).rev().for_each(|eighths| follow(eighths * MIB / 8));
        assert!(descent.is_teardown(0));
        follow(MIB);
        assert!(descent.is_teardown(0));
        follow(2 * MIB);
        assert!(!descent.is_teardown(0));
    }

    #[test]
    fn one_that_has_not_paid_is_the_last_from_about_that_height() {
        let descent = Descent::new();
        let is_teardown = |(top, gain): (usize, isize)| {
            let heights =
                (0..=top / 2).rev().map(|at| Usage { active: at * CHUNK, ..Usage::default() });
            heights.for_each(|now| descent.follow(&now));
            descent.gain.store(gain * MIB as isize, Relaxed);
            descent.is_teardown(0)
        };
        let rounds = [(100, 50), (100, 30), (124, 0), (128, 80), (100, 0), (128, 80)];
        assert_eq!(rounds.map(is_teardown), [true, true, false, true, false, true]);
    }

    #[test]
    fn one_that_has_not_paid_counts_though_a_huge_block_ends_it() {
        assert!(!after(&[&[2; 30][..], &[-60], &[2; 30]].concat(), 0));
    }

    #[test]
    fn loose_runs_show_that_there_is_no_order() {
        assert!(!after(&[2; 60], 40));
    }
}
