//! Whether a program writes to the big blocks that it allocates.

use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use quarry_chunk::{CHUNK, PAGE, os};

/// A written block vouches for one this many times its size.
pub(super) const TRUST: usize = 4;

/// Whether most pages of a block hold something, judged from a few words of a few of them.
/// Zeroes that were written pass for untouched, which errs on the lean side.
pub(super) fn is_written(start: usize, size: usize) -> bool {
    const SAMPLES: usize = 8;
    // Fractions of 2¹⁶ a golden ratio apart: evenly spread, and in step with no stride.
    let spread = |sample: usize, range: usize| ((sample * 40503 % 65536) * range) >> 16;
    let page_is_blank = |&sample: &usize| {
        let page = spread(sample, size.div_ceil(PAGE)) * PAGE;
        let words = (size - page).min(PAGE) / 4;
        !(0..4).any(|word| os::word_is_set(start + page + 4 * spread(word * sample, words)))
    };
    (1..=SAMPLES).filter(page_is_blank).nth(SAMPLES / 4).is_none()
}

struct Witness {
    /// Zero once the block has been freed.
    start: AtomicUsize,
    size: AtomicUsize,
    known_written: AtomicBool,
}

impl Witness {
    fn was_written(&self) -> bool {
        let (start, size) = (self.start.load(Relaxed), self.size.load(Relaxed));
        let written =
            self.known_written.load(Relaxed) || (start > 0 && size > 0 && is_written(start, size));
        self.known_written.store(written, Relaxed);
        written
    }
}

/// An arena's latest blocks of over a page that began as zeroes. These are hints: a race, or a
/// block that has since been freed, can only give a wrong answer. All zeroes is no evidence.
pub(crate) struct Evidence {
    latest: [Witness; 4],
    count: AtomicUsize,
}

impl Evidence {
    pub const fn new() -> Self {
        // SAFETY: it is all atomics.
        unsafe { core::mem::zeroed() }
    }

    pub fn note(&self, start: NonNull<u8>, size: usize) {
        let count = self.count.load(Relaxed);
        self.count.store(count + 1, Relaxed);
        let witness = &self.latest[count % self.latest.len()];
        witness.known_written.store(false, Relaxed);
        witness.start.store(start.addr().get(), Relaxed);
        witness.size.store(size, Relaxed);
    }

    /// A block that grows step by step is being filled, if only with zeroes.
    pub fn note_grown(&self, start: NonNull<u8>, old_size: usize, size: usize) {
        if (old_size + 1..3 * old_size).contains(&size) {
            self.witnesses_of(start).for_each(|witness| witness.known_written.store(true, Relaxed));
        }
    }

    fn witnesses_of(&self, start: NonNull<u8>) -> impl Iterator<Item = &Witness> {
        self.latest.iter().filter(move |witness| witness.start.load(Relaxed) == start.addr().get())
    }

    /// Looks at a block that is being freed, before a purge can wipe what it shows.
    pub fn last_look(&self, start: NonNull<u8>) {
        for witness in self.witnesses_of(start) {
            witness.was_written();
            witness.start.store(0, Relaxed);
        }
    }

    /// Whether a new block of `size` is likely to be written.
    pub fn vouches_for(&self, size: usize) -> bool {
        let (mut written, mut largest) = (0, 0);
        for witness in self.latest.iter().filter(|witness| witness.was_written()) {
            (written, largest) = (written + 1, witness.size.load(Relaxed).max(largest));
        }
        let seen = self.count.load(Relaxed).min(self.latest.len());
        2 * written > seen && size <= (TRUST * largest).max(CHUNK)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn block_touched_every(stride: usize) -> NonNull<u8> {
        let start = os::map(4 * CHUNK, PAGE).unwrap();
        // SAFETY: within the mapping just made.
        (0..4 * CHUNK).step_by(stride).for_each(|offset| unsafe { start.add(offset).write(1) });
        start
    }

    #[test]
    fn only_blocks_with_most_pages_written_are_dense() {
        let dense = |stride| is_written(block_touched_every(stride).addr().get(), 4 * CHUNK);
        assert_eq!([PAGE, 4 * PAGE, 16 * PAGE, CHUNK].map(dense), [true, false, false, false]);
    }

    #[test]
    fn evidence_is_limited_by_size_and_turns_with_the_program() {
        let evidence = Evidence::new();
        assert!(!evidence.vouches_for(CHUNK));
        evidence.note(block_touched_every(PAGE), 4 * CHUNK);
        assert!(evidence.vouches_for(16 * CHUNK) && !evidence.vouches_for(17 * CHUNK));
        evidence.note(block_touched_every(CHUNK), 4 * CHUNK);
        assert!(!evidence.vouches_for(CHUNK));
    }
}
