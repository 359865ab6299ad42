//! A thread's own quarantine: a queue of the small blocks that it has freed last.
//!
//! It takes no lock, since each atomic instruction would wait for the block's cache misses.

use core::cell::Cell;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};
use quarry_arena::SizeClass;

const BEDS: usize = 512;
/// The most that its blocks add up to.
pub(crate) const BYTES: usize = 128 << 10;
const _: () = assert!(BYTES >= SizeClass::SMALL_MAX);

/// A ring. All zeroes is an empty one that is closed. Any thread may ask for its [`Self::classes`].
pub(crate) struct Ward {
    next: Cell<usize>,
    oldest: Cell<usize>,
    /// The bytes that it could still take in. A closed one has none.
    room: Cell<usize>,
    /// Zero for an empty bed.
    classes: [AtomicU8; BEDS],
    blocks: [Cell<*mut u8>; BEDS],
}

impl Ward {
    /// For one that is closed.
    pub fn open(&self) {
        self.room.set(BYTES);
    }

    /// Puts a block in the next bed. False if there is no room for it.
    #[inline(always)]
    pub fn admit(&self, class: SizeClass, block: NonNull<u8>) -> bool {
        let bed = self.next.get() % BEDS;
        let Some(room) = self.room.get().checked_sub(class.size()) else { return false };
        if self.classes[bed].load(Relaxed) != 0 {
            return false;
        }
        self.next.set(bed + 1);
        self.room.set(room);
        self.blocks[bed].set(block.as_ptr());
        self.classes[bed].store(class.index() as u8, Relaxed);
        true
    }

    /// For one that is open. It discharges enough for any block, and a batch at least, so that their
    /// cache misses overlap.
    #[inline(always)]
    pub fn make_room(&self, class: SizeClass, discharge: impl FnMut(SizeClass, NonNull<u8>)) {
        self.discharge_until(BEDS / 8, class.size().max(BYTES / 8), discharge);
    }

    /// For one that is open.
    pub fn close(&self, discharge: impl FnMut(SizeClass, NonNull<u8>)) {
        self.discharge_until(BEDS, BYTES, discharge);
        self.room.set(0);
    }

    /// Takes out the oldest blocks, until so many `beds` and `bytes` are free.
    #[inline(always)]
    fn discharge_until(
        &self,
        beds: usize,
        bytes: usize,
        mut discharge: impl FnMut(SizeClass, NonNull<u8>),
    ) {
        let (mut oldest, mut room) = (self.oldest.get() % BEDS, self.room.get());
        let free = if room == BYTES { BEDS } else { oldest.wrapping_sub(self.next.get()) % BEDS };
        let far_enough = oldest + beds.saturating_sub(free);
        while oldest < far_enough || room < bytes {
            let bed = oldest % BEDS;
            let Some(class) = SizeClass::small_at(self.classes[bed].load(Relaxed).into()) else {
                break;
            };
            self.classes[bed].store(0, Relaxed);
            (oldest, room) = (oldest + 1, room + class.size());
            // SAFETY: a bed with a class has a block.
            discharge(class, unsafe { NonNull::new_unchecked(self.blocks[bed].get()) });
        }
        self.oldest.set(oldest);
        self.room.set(room);
    }

    /// The class of each of its blocks.
    pub fn classes(&self) -> impl Iterator<Item = SizeClass> {
        self.classes.iter().filter_map(|class| SizeClass::at(class.load(Relaxed).into()))
    }
}
