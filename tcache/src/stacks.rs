//! The fast paths: a stack of pointers for each class.

use core::cell::Cell;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};
use quarry_arena::SizeClass;
use quarry_chunk::{prefetch, radix};

pub(crate) type Slot = *mut u8;

/// There is a stack for whatever a page's tag can say.
const TAGS: usize = radix::TRAPPED as usize + 1;
const _: () = assert!(SizeClass::SLOTS < TAGS);

/// The stacks grow down: `limit <= top <= floor <= bottom`, and the blocks are in `top..bottom`.
/// The slot at `bottom` is null, so a top can always be read. An array for each field lets
/// the class be the index of an addressing mode.
///
/// All zeroes is stacks that are both empty and full, which sends every call to the slow path.
#[repr(C)]
pub struct Stacks {
    /// Only the owner writes these. Statistics read them.
    pub(crate) tops: [AtomicPtr<Slot>; TAGS],
    /// A pop stops here. Above the bottom, it lets the collector see what a thread never reaches.
    floors: [Cell<*mut Slot>; TAGS],
    /// A push stops here. An entry that is no class's always looks full.
    pub(crate) limits: [AtomicUsize; TAGS],
    /// The floors while blocks are counted. The kind that is not in force is all null.
    counted_floors: [Cell<*mut Slot>; TAGS],
    /// Which block from now the profiler is to sample: 1 is the next, and 0 is not decided yet.
    pub(crate) countdowns: [Cell<usize>; TAGS],
    /// Whether `counted_floors` are the ones in force.
    is_counted: Cell<bool>,
}

// SAFETY: only the owner touches the cells, and nobody writes those of `NO_STACKS`.
unsafe impl Sync for Stacks {}

/// Stands in for a thread's stacks when it has none, or must not use them unwatched.
pub static NO_STACKS: Stacks = Stacks {
    tops: [const { AtomicPtr::new(ptr::null_mut()) }; _],
    floors: [const { Cell::new(ptr::null_mut()) }; _],
    limits: [const { AtomicUsize::new(0) }; _],
    counted_floors: [const { Cell::new(ptr::null_mut()) }; _],
    countdowns: [const { Cell::new(0) }; _],
    is_counted: Cell::new(false),
};

impl Stacks {
    /// The floor that is in force.
    #[inline]
    pub(crate) fn floor(&self, class: SizeClass) -> &Cell<*mut Slot> {
        let floors = if self.is_counted.get() { &self.counted_floors } else { &self.floors };
        &floors[class.index()]
    }

    /// Sets whether blocks are counted for the profiler, which closes [`Self::pop`].
    pub(crate) fn set_counted(&self, is_counted: bool) {
        if self.is_counted.replace(is_counted) != is_counted {
            self.floors.iter().zip(&self.counted_floors).for_each(|(one, other)| one.swap(other));
        }
    }

    /// Takes the block that was freed last, unless blocks are counted.
    ///
    /// # Safety
    /// No other thread is using these stacks, unless they are [`NO_STACKS`].
    #[inline(always)]
    pub unsafe fn pop(&self, class: SizeClass) -> Option<NonNull<u8>> {
        let top = self.tops[class.index()].load(Relaxed);
        if top >= self.floors[class.index()].get() {
            core::hint::cold_path();
            return None;
        }
        // SAFETY: the caller's promise; the slots under a floor hold blocks.
        Some(unsafe { self.take_top(class, top) })
    }

    /// As [`Self::pop`], but if blocks are counted, it counts this one, and declines it only if it
    /// is due to be sampled.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub unsafe fn pop_or_count(&self, class: SizeClass) -> Option<NonNull<u8>> {
        let top = self.tops[class.index()].load(Relaxed);
        if top < self.floors[class.index()].get() {
            // SAFETY: as in `pop`.
            return Some(unsafe { self.take_top(class, top) });
        }
        core::hint::cold_path();
        let countdown = &self.countdowns[class.index()];
        if top >= self.counted_floors[class.index()].get() || countdown.get() <= 1 {
            core::hint::cold_path();
            return None;
        }
        // SAFETY: as in `pop`. `NO_STACKS` has no block, so it is never counted.
        let block = unsafe { self.take_top(class, top) };
        // Last, so that the compiler keeps the two paths apart: a jump back costs more than this.
        countdown.update(|left| left - 1);
        Some(block)
    }

    /// # Safety
    /// No other thread is using these stacks. `top` is the class's, which is not empty.
    #[inline(always)]
    pub(crate) unsafe fn take_top(&self, class: SizeClass, top: *mut Slot) -> NonNull<u8> {
        // SAFETY: the caller's promise, and the slot at the bottom can be read.
        unsafe {
            let block = NonNull::new_unchecked(top.read());
            self.tops[class.index()].store(top.add(1), Relaxed);
            // The program is sure to write the block that comes next.
            prefetch(top.add(1).read());
            block
        }
    }

    /// Keeps a block. False if there is no room, or if it is the block that was freed last.
    ///
    /// # Safety
    /// As for [`Self::pop`]. `class` is the index of the block's class, or its page's tag.
    #[inline(always)]
    pub unsafe fn push(&self, class: usize, block: *mut u8) -> bool {
        // SAFETY: the caller keeps `class` in range. A top above its limit is in a real stack,
        // with a free slot under it.
        unsafe {
            let top = self.tops.get_unchecked(class).load(Relaxed);
            if top.addr() <= self.limits.get_unchecked(class).load(Relaxed) || top.read() == block {
                core::hint::cold_path();
                return false;
            }
            top.sub(1).write(block);
            // Loading it again lets the compiler make this one plain `add` to memory.
            let stored = self.tops.get_unchecked(class);
            stored.store(stored.load(Relaxed).sub(1), Relaxed);
        }
        true
    }
}
