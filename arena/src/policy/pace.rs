//! Doing without huge pages while they are slow to come by.
//!
//! One usually costs a fifth as much as its 512 small pages. It costs several times more than they
//! do if the kernel must compact memory first, or a hypervisor must bring the memory back.

use super::balance::HABIT;
use crate::accounts::totals;
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use quarry_chunk::{CHUNK, Extent, advice};
use quarry_platform::os;

/// More than 512 small faults take, even in a virtual machine.
const SLOW_US: u32 = 2000;
/// The debt that starts a pause. No one fault counts for more, since its thread may have been
/// preempted, so the first pause takes at least two.
const MOST_DEBT_US: u32 = 3 * SLOW_US;
/// The same for a loop. It would pay for small pages in every round, and the huge ones that it purges
/// are quick to get back.
const MOST_DEBT_OF_LOOP_US: u32 = 250_000;
/// In chunks. If the guess is wrong, so many are faulted in small pages for nothing.
const PAUSE: usize = 64;

/// The fields are hints, so threads may race on them.
struct Pace {
    /// How much longer than [`SLOW_US`] each the latest faults have taken, together.
    debt_us: AtomicU32,
    /// The same, over a longer time.
    long_debt_us: AtomicU32,
    pause_left: AtomicUsize,
}

static PACE: Pace = Pace::new();

impl Pace {
    const fn new() -> Self {
        Self {
            debt_us: AtomicU32::new(0),
            long_debt_us: AtomicU32::new(0),
            pause_left: AtomicUsize::new(0),
        }
    }

    fn is_paused(&self, is_loop: impl FnOnce() -> bool) -> bool {
        self.pause_left.load(Relaxed) > 0
            && (self.long_debt_us.load(Relaxed) == MOST_DEBT_OF_LOOP_US || !is_loop())
    }

    /// `fault` returns how long it took. It stands for so many `chunks`.
    fn note_fault(&self, chunks: u32, fault: impl FnOnce() -> u64) {
        // Read first, so that threads that are held up together count once.
        let before = self.debt_us.load(Relaxed);
        let us = fault().min(MOST_DEBT_OF_LOOP_US.into()) as u32;
        let debt = (before + us.min(MOST_DEBT_US)).saturating_sub(SLOW_US).min(MOST_DEBT_US);
        self.debt_us.store(debt, Relaxed);
        let long_debt = self.long_debt_us.load(Relaxed).saturating_add(us.saturating_mul(chunks));
        let long_debt = long_debt.saturating_sub(SLOW_US.saturating_mul(chunks));
        self.long_debt_us.store(long_debt.min(MOST_DEBT_OF_LOOP_US), Relaxed);
        match debt {
            MOST_DEBT_US => self.pause_left.store(PAUSE, Relaxed),
            // A loop has gone on through a pause, until faults were fast again.
            0 if before > 0 => self.pause_left.store(0, Relaxed),
            _ => {}
        }
    }

    fn note_skipped(&self, chunks: usize) {
        self.pause_left.store(self.pause_left.load(Relaxed).saturating_sub(chunks), Relaxed);
    }
}

/// Advises huge pages for chunks that are not resident. False if the kernel has none.
///
/// # Safety
/// The caller holds the chunks, at least one, and does not need their contents.
pub(super) unsafe fn grant(mut fresh: Extent) -> bool {
    let advise = |it: Extent| advice::grant(it.base(), it.bytes());
    // SAFETY: the caller's promise. A page of zeroes stays one.
    let touch =
        |it: Extent, chunk: usize| unsafe { it.base().add(chunk * CHUNK).write_volatile(0) };
    let is_loop = || HABIT.is_refaulting(totals::active(), os::now_ms);
    if !PACE.is_paused(is_loop) {
        if !advise(fresh) {
            return false;
        }
        PACE.note_fault(fresh.chunks() as u32, || {
            let start_us = os::now_us();
            touch(fresh, 0);
            os::now_us().saturating_sub(start_us)
        });
        fresh = fresh.split(1).1;
        if !PACE.is_paused(is_loop) || fresh.chunks() == 0 {
            return true;
        }
    }
    // A chunk that has one small page gets the others small too. The advice then only lets the
    // kernel merge them later, for as long as it stands.
    PACE.note_skipped(fresh.chunks());
    advice::reset(fresh.base(), fresh.bytes());
    (0..fresh.chunks()).for_each(|chunk| touch(fresh, chunk));
    advise(fresh)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 1,000 chunks do without, if each fault takes as long as its number says.
    fn skipped(fault_us: impl Fn(usize) -> u64) -> usize {
        skipped_if(false, fault_us)
    }

    fn skipped_if(is_loop: bool, fault_us: impl Fn(usize) -> u64) -> usize {
        let (pace, mut faults) = (Pace::new(), 0..);
        let mut is_skipped = || {
            let is_paused = pace.is_paused(|| is_loop);
            match is_paused {
                true => pace.note_skipped(1),
                false => pace.note_fault(1, || fault_us(faults.next().unwrap())),
            }
            is_paused
        };
        (0..1000).filter(|_| is_skipped()).count()
    }

    #[test]
    fn slow_faults_are_mostly_avoided() {
        assert_eq!(skipped(|_| 8000), 1000 - 2 - 998 / (PAUSE + 1));
        assert!(skipped(|fault| if fault % 2 == 0 { 8000 } else { 150 }) > 950);
    }

    #[test]
    fn a_wrong_guess_costs_one_pause() {
        assert_eq!(skipped(|fault| if fault < 2 { 8000 } else { 150 }), PAUSE);
        assert_eq!(skipped(|fault| if fault % 4 == 0 { 1_000_000 } else { 150 }), 0);
    }

    #[test]
    fn a_loop_waits_longer_but_not_for_ever() {
        assert_eq!(skipped_if(true, |fault| if fault < 200 { 3000 } else { 150 }), 0);
        assert_eq!(skipped_if(true, |_| 3000), 750 - 750 / (PAUSE + 1));
    }

    #[test]
    fn a_loop_counts_long_stalls_and_the_chunks_that_were_not_timed() {
        for (chunks, us, faults) in [(1, 52_000, 5), (16, 10_000, 2)] {
            let pace = Pace::new();
            for _ in 0..faults {
                assert!(!pace.is_paused(|| true));
                pace.note_fault(chunks, || us);
            }
            assert!(pace.is_paused(|| true));
        }
    }

    #[test]
    fn a_pause_that_a_loop_has_outlasted_is_over() {
        let pace = Pace::new();
        let paused = [8000, 8000, 0, 0, 0].map(|us| {
            pace.note_fault(1, || us);
            pace.is_paused(|| false)
        });
        assert_eq!(paused, [false, true, true, true, false]);
    }

    #[test]
    fn threads_that_are_held_up_together_start_no_pause() {
        let pace = Pace::new();
        pace.note_fault(1, || {
            pace.note_fault(1, || 8000);
            8000
        });
        assert!(!pace.is_paused(|| false));
    }
}
