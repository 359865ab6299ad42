//! The fast paths: a stack of pointers for each class.

use crate::sync::{AtomicPtr, AtomicUsize, is_above, is_below, light_fence};
use core::cell::Cell;
use core::mem::offset_of;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Relaxed, Release};
use quarry_arena::{MIN_ALIGN, SizeClass};
use quarry_chunk::radix;
use quarry_platform::{cold_path, prefetch};

pub(crate) type Slot = *mut u8;

/// There is a stack for whatever a page's tag can say.
const TAGS: usize = radix::TRAPPED as usize + 1;
const _: () = assert!(SizeClass::SLOTS < TAGS);

/// A block that is freed from C is compared with this many at the top of its stack. That reads past
/// the bottom of a short stack, so every mapping of slots has this many to spare at its end.
pub(crate) const RECENT: usize = 3;

/// How closely the fast path looks at a pointer that is not trusted.
#[derive(Clone, Copy)]
pub enum Scrutiny {
    /// The alignment of its class, and the last three blocks that were freed.
    Full,
    /// The alignment of every block, and the last two. That is half of the loads, which a program
    /// feels while it takes a structure apart from one cache miss to the next.
    Light,
}

/// The stacks grow down: `limit <= top <= floor <= bottom`, and the blocks are in `top..bottom`.
/// A limit beyond that closes its stack.
/// The slot at `bottom` is null, so a top can always be read. An array for each field lets
/// the class be the index of an addressing mode.
///
/// All zeroes is stacks that are both empty and full, which sends every call to the slow path.
///
/// A pop moves the top before it looks at the floor. So a thief that closes the floors, fences every
/// thread and then reads a top, sees every pop that will succeed: see `theft.rs`.
#[repr(C)]
pub struct Stacks {
    /// Only the owner writes these. Statistics read them.
    pub(crate) tops: [AtomicPtr<Slot>; TAGS],
    /// A pop stops here. Above the bottom, it lets the collector see what a thread never reaches.
    floors: [AtomicPtr<Slot>; TAGS],
    /// A push stops here. An entry that is no class's always looks full.
    pub(crate) limits: [AtomicUsize; TAGS],
    /// [`SizeClass::misalignment_mask`], where the fast path needs no second base to reach it.
    pub(crate) masks: [Cell<u16>; TAGS],
    /// The floors while blocks are counted. The kind that is not in force is all null.
    counted_floors: [AtomicPtr<Slot>; TAGS],
    /// Which block from now the profiler is to sample: 1 is the next, and 0 is not decided yet.
    pub(crate) countdowns: [Cell<usize>; TAGS],
    /// Whether `counted_floors` are the ones in force.
    is_counted: Cell<bool>,
    /// Whether `countdowns` are.
    is_sampled: Cell<bool>,
    /// While blocks are counted: how many may be taken before the thread looks at the clock.
    pub(crate) pops_until_tick: Cell<usize>,
    /// While samples are guarded: this and `pops_until_tick` add up to which block from now is the
    /// next, so the fast path has one count to keep. 1 is the next, and 0 is not decided yet.
    pops_after_tick: Cell<usize>,
    pub(crate) is_guarded: Cell<bool>,
}

const FLOORS: usize = offset_of!(Stacks, floors);
const COUNTED_FLOORS: usize = offset_of!(Stacks, counted_floors);
const LIMITS: usize = offset_of!(Stacks, limits);

// SAFETY: only the owner touches the cells, and nobody writes those of `NO_STACKS`.
unsafe impl Sync for Stacks {}

/// Stands in for a thread's stacks when it has none, or must not use them unwatched. Racing pops
/// can leave its tops anywhere, so its floors and limits stop them wherever they are.
pub static NO_STACKS: Stacks = Stacks {
    tops: [const { AtomicPtr::new(ptr::null_mut()) }; TAGS],
    floors: [const { AtomicPtr::new(ptr::null_mut()) }; TAGS],
    limits: [const { AtomicUsize::new(usize::MAX) }; TAGS],
    masks: [const { Cell::new(0) }; TAGS],
    counted_floors: [const { AtomicPtr::new(ptr::null_mut()) }; TAGS],
    countdowns: [const { Cell::new(0) }; TAGS],
    is_counted: Cell::new(false),
    is_sampled: Cell::new(false),
    pops_until_tick: Cell::new(0),
    pops_after_tick: Cell::new(0),
    is_guarded: Cell::new(false),
};

impl Stacks {
    /// The floor that is in force.
    #[inline]
    pub(crate) fn floor(&self, class: SizeClass) -> &AtomicPtr<Slot> {
        let floors = if self.is_counted.get() { &self.counted_floors } else { &self.floors };
        &floors[class.index()]
    }

    #[inline]
    pub(crate) fn is_counted(&self) -> bool {
        self.is_counted.get()
    }

    /// Has blocks counted, for the profiler or for the clock, or no longer.
    pub(crate) fn count_for(&self, is_sampled: bool, is_timed: bool) {
        self.is_sampled.set(is_sampled);
        if self.is_counted.replace(is_sampled || is_timed) != (is_sampled || is_timed) {
            for (one, other) in self.floors.iter().zip(&self.counted_floors) {
                let floors = (one.load(Relaxed), other.load(Relaxed));
                one.store(floors.1, Relaxed);
                other.store(floors.0, Relaxed);
            }
        }
    }

    /// Lets `pops` blocks be taken before the next tick, but none that is due to be guarded.
    #[inline]
    pub(crate) fn allow_pops(&self, mut pops: usize) {
        if self.is_guarded.get() {
            let countdown = self.pops_until_tick.get() + self.pops_after_tick.get();
            pops = pops.min(countdown.saturating_sub(1));
            self.pops_after_tick.set(countdown - pops);
        }
        self.pops_until_tick.set(pops);
    }

    /// Starts the count to the next guarded sample over, or stops it.
    pub(crate) fn set_guarded(&self, is_guarded: bool) {
        if self.is_guarded.replace(is_guarded) || is_guarded {
            self.pops_until_tick.set(0);
            self.pops_after_tick.set(0);
        }
    }

    /// Counts a block that no fast path has, and says whether it is due to be guarded. `skip` draws
    /// how many to pass over.
    pub(crate) fn count_for_guard(&self, skip: impl Fn() -> usize) -> bool {
        let or_draw = |countdown| if countdown == 0 { skip() + 1 } else { countdown };
        let pops = self.pops_until_tick.take();
        let left = or_draw(pops + self.pops_after_tick.get()) - 1;
        self.pops_after_tick.set(or_draw(left));
        self.allow_pops(pops);
        left == 0
    }

    /// For a thief: makes every pop fail.
    pub(crate) fn close_floors(&self) {
        let floors = self.floors.iter().chain(&self.counted_floors);
        floors.for_each(|floor| floor.store(ptr::null_mut(), Relaxed));
    }

    /// Moves a top past the block that it points at, which may not exist, and returns the old one.
    #[inline(always)]
    fn begin_pop(&self, class: SizeClass) -> *mut Slot {
        let (stored, top) = (&self.tops[class.index()], self.tops[class.index()].load(Relaxed));
        // Loading it again lets the compiler make this one plain `add` to memory.
        stored.store(stored.load(Relaxed).wrapping_add(1), Release);
        light_fence();
        top
    }

    /// Whether a pop may take the block at `top`, going by the floors at this offset.
    #[inline(always)]
    fn reaches<const OFFSET: usize>(&self, class: SizeClass, top: *mut Slot) -> bool {
        // SAFETY: both kinds of floors have an entry for each class.
        unsafe { is_below::<OFFSET>(top.addr(), ptr::from_ref(self).cast(), class.index()) }
    }

    #[inline(always)]
    fn undo_pop(&self, class: SizeClass, top: *mut Slot) -> Option<NonNull<u8>> {
        cold_path();
        self.tops[class.index()].store(top, Release);
        None
    }

    /// Takes the block that was freed last. If blocks are counted, it counts this one, and declines
    /// it if a sample or a tick is due.
    ///
    /// # Safety
    /// No other thread is using these stacks, unless they are [`NO_STACKS`].
    #[inline(always)]
    pub unsafe fn pop(&self, class: SizeClass) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        unsafe { self.pop_and_count(class, true) }
    }

    /// As [`Self::pop`], for a block that a profile would have under another class. It declines while
    /// the thread is sampled, since it would use up the wrong countdown.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub unsafe fn pop_unless_sampled(&self, class: SizeClass) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        unsafe { self.pop_and_count(class, false) }
    }

    #[inline(always)]
    unsafe fn pop_and_count(&self, class: SizeClass, may_sample: bool) -> Option<NonNull<u8>> {
        let top = self.begin_pop(class);
        if self.reaches::<FLOORS>(class, top) {
            // SAFETY: the caller's promise; the slots under a floor hold blocks.
            return Some(unsafe { block_at(top) });
        }
        cold_path();
        if !self.reaches::<COUNTED_FLOORS>(class, top) || self.pops_until_tick.get() == 0 {
            return self.undo_pop(class, top);
        }
        if self.is_sampled.get() {
            cold_path();
            let countdown = &self.countdowns[class.index()];
            if !may_sample || countdown.get() <= 1 {
                return self.undo_pop(class, top);
            }
            countdown.set(countdown.get() - 1);
        }
        // SAFETY: as above. `NO_STACKS` has no block, so it is never counted.
        let block = unsafe { block_at(top) };
        // Last, so that the compiler keeps the two paths apart: a jump back costs more than this.
        self.pops_until_tick.set(self.pops_until_tick.get() - 1);
        Some(block)
    }

    /// # Safety
    /// No other thread is using these stacks, not even a thief, and the class has a block.
    #[inline]
    pub(crate) unsafe fn take_top(&self, class: SizeClass) -> NonNull<u8> {
        // SAFETY: the caller's promise.
        unsafe { block_at(self.begin_pop(class)) }
    }

    /// Keeps a block. False if there is no room, or if it is the block that was freed last.
    ///
    /// # Safety
    /// As for [`Self::pop`]. `class` is the index of the block's class, or its page's tag.
    #[inline(always)]
    pub unsafe fn push(&self, class: usize, block: *mut u8) -> bool {
        // SAFETY: the caller's promise, and a real stack has a top to read.
        unsafe { self.push_unless(class, block, |top| top.read() == block) }
    }

    /// As [`Self::push`], for a pointer that is not trusted. False as well if it looks misused.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub unsafe fn push_checked(&self, class: usize, block: *mut u8, scrutiny: Scrutiny) -> bool {
        // SAFETY: the caller's promise, and the slots to spare.
        unsafe {
            let (is_misaligned, newest) = match scrutiny {
                Scrutiny::Full => (self.is_misaligned(class, block), RECENT),
                Scrutiny::Light => (block.addr() % MIN_ALIGN != 0, 2),
            };
            // In this order, no jump of x86-64's `free` touches a 32-byte boundary.
            if is_misaligned {
                cold_path();
                return false;
            }
            self.push_unless(class, block, |top| is_among(newest, top, block))
        }
    }

    /// # Safety
    /// `class` is in range.
    #[inline(always)]
    unsafe fn is_misaligned(&self, class: usize, block: Slot) -> bool {
        // SAFETY: the caller's promise.
        block.addr() as u16 & unsafe { self.masks.get_unchecked(class) }.get() != 0
    }

    /// Whether a pointer is misaligned for its class, or in one of the [`RECENT`] slots from `top`.
    /// Those may be stale, or another stack's, so this is only a reason to look closer.
    ///
    /// # Safety
    /// `class` is in range, and `top` is in one of the caller's own stacks.
    #[inline(always)]
    pub(crate) unsafe fn looks_misused(&self, class: usize, top: *mut Slot, block: Slot) -> bool {
        // SAFETY: the caller's promise, and the slots to spare.
        unsafe { self.is_misaligned(class, block) || is_among(RECENT, top, block) }
    }

    #[inline(always)]
    unsafe fn push_unless(
        &self,
        class: usize,
        block: *mut u8,
        is_suspect: impl FnOnce(*mut Slot) -> bool,
    ) -> bool {
        // SAFETY: the caller keeps `class` in range. A top above its limit is in a real stack,
        // with a free slot under it.
        unsafe {
            let top = self.tops.get_unchecked(class).load(Relaxed);
            let has_room = is_above::<LIMITS>(top.addr(), ptr::from_ref(self).cast(), class);
            if !has_room || is_suspect(top) {
                cold_path();
                return false;
            }
            top.sub(1).write(block);
            // Loading it again lets the compiler make this one plain `add` to memory.
            let stored = self.tops.get_unchecked(class);
            stored.store(stored.load(Relaxed).sub(1), Release);
        }
        true
    }
}

/// # Safety
/// The slot holds a block.
#[inline(always)]
unsafe fn block_at(slot: *mut Slot) -> NonNull<u8> {
    // SAFETY: the caller's promise, and the slot at the bottom can be read.
    unsafe {
        // The program is sure to write the block that comes next.
        prefetch(slot.add(1).read());
        NonNull::new_unchecked(slot.read())
    }
}

/// # Safety
/// So many slots from `top` can be read.
#[inline(always)]
unsafe fn is_among(newest: usize, top: *mut Slot, block: Slot) -> bool {
    // SAFETY: the caller's promise.
    (0..newest).any(|age| unsafe { top.add(age).read() } == block)
}
