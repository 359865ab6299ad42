//! Backing off while huge pages are slow to come by.
//!
//! One usually costs a fifth as much as its 512 small pages. But if the kernel must compact memory
//! first, or a hypervisor must bring the memory back, it costs several times more than they do.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// About what 512 small faults take in a virtual machine.
const SLOW_NS: u64 = 1_500_000;
/// In chunks.
const LONGEST_PAUSE: usize = 256;

/// The fields are hints, so threads may race on them.
pub(super) struct Pace {
    /// The chunks that go without before the next try.
    pause_left: AtomicUsize,
    /// The pause that the next slow try starts. One alone is common, and says little.
    next_pause: AtomicUsize,
}

impl Pace {
    pub const fn new() -> Self {
        Self { pause_left: AtomicUsize::new(0), next_pause: AtomicUsize::new(0) }
    }

    /// Whether to try huge pages for this many chunks.
    pub fn may_try(&self, chunks: usize) -> bool {
        let left = self.pause_left.load(Relaxed);
        self.pause_left.store(left.saturating_sub(chunks), Relaxed);
        left == 0
    }

    /// Judges how long a try took.
    pub fn was_quick(&self, fault_ns: u64) -> bool {
        let is_quick = fault_ns < SLOW_NS;
        let pause = if is_quick { 0 } else { self.next_pause.load(Relaxed) };
        let longer = (3 * pause + 2).min(LONGEST_PAUSE);
        self.next_pause.store(if is_quick { 0 } else { longer }, Relaxed);
        self.pause_left.store(pause, Relaxed);
        is_quick
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tries_thin_out_while_slow_and_resume_when_quick() {
        let pace = Pace::new();
        let tries = |fault_ns| {
            (0..100).filter(|_| pace.may_try(1) && (pace.was_quick(fault_ns) | true)).count()
        };
        assert_eq!(tries(SLOW_NS), 5);
        pace.may_try(LONGEST_PAUSE);
        assert_eq!(tries(SLOW_NS / 10), 100);
    }
}
