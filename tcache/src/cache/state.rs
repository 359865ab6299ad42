//! What a cache holds, and changing a stack's depth and contents.

use crate::annex::Annex;
use crate::claim::Claim;
use crate::doorbell::Doorbell;
use crate::help::Help;
use crate::stacks::{RECENT, Slot, Stacks};
use crate::ward::{self, Ward};
use crate::{budget, depth};
use core::cell::Cell;
use core::ptr::{self, NonNull};
use core::slice;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU16};
use quarry_arena::{Arena, SizeClass, count_metadata, free_blocks};
use quarry_platform::{Linked, Links, Lock, Meta, os};

/// A stack outgrows these lengths before it gets its full one, so that most share a few pages.
const SHORT_LENGTHS: [usize; 2] = [16, 128];

/// A thief holds this, and an owner that finds its cache claimed waits for it.
pub(crate) static THEFT: Lock<()> = Lock::new(());

/// The slots that follow a `Cache`: for each class, a stack of each length, with its null.
const SLOT_COUNT: usize = {
    let (mut count, mut index) = (0, 1);
    while let Some(class) = SizeClass::at(index) {
        count += (SHORT_LENGTHS[0] + 1) + (SHORT_LENGTHS[1] + 1) + (depth::most(class) + 1);
        index += 1;
    }
    count
};

#[repr(C)]
pub(super) struct ClassState {
    /// Null until the class is first used. Statistics read it, and the next two.
    pub bottom: AtomicPtr<Slot>,
    /// How many of the oldest blocks a thief has taken, though they are still in the stack.
    pub stolen: AtomicU16,
    depth: AtomicU16,
    /// How many slots lie above the bottom.
    slots: Cell<u16>,
    /// While the stack is in the annex: the number of the slot that its bottom was.
    home: Cell<u16>,
    /// The bottom of its place in the annex, and how many slots that has. It keeps them for later.
    annex_place: Cell<Option<(NonNull<Slot>, u16)>>,
    /// It was deep and empty when it was last aged, as it is in the middle of a burst.
    pub was_empty: Cell<bool>,
    /// The blocks that have not fitted since the last miss.
    pub overflow: Cell<u16>,
    /// Some of those were freed out of order, or in a teardown, so they are not worth keeping.
    pub is_no_burst: Cell<bool>,
    /// The misses since the last overflow, or the collector's last visit.
    pub misses: Cell<u8>,
    /// The class took the slow path since the collector's last visit.
    pub missed: Cell<bool>,
    /// Its last flush showed that a deeper stack would keep too many runs from being freed.
    pub pins_runs: Cell<bool>,
}

const _: () = assert!((SLOT_COUNT | depth::DEEPEST) < u16::MAX as usize);

impl ClassState {
    #[inline]
    pub fn depth(&self) -> usize {
        self.depth.load(Relaxed).into()
    }
}

/// One user's stacks. All zeroes is an empty cache.
///
/// One thread at a time uses it: that is what the unsafe methods ask for.
#[repr(C)]
pub struct Cache {
    /// The fast path.
    pub stacks: Stacks,
    pub(super) classes: [ClassState; SizeClass::SLOTS],
    pub(crate) doorbell: Doorbell,
    pub(crate) claim: Claim,
    /// The lock [`THEFT`] guards these: the thief is after it, and one has closed its stacks.
    pub(super) is_target: Cell<bool>,
    pub(super) was_closed: Cell<bool>,
    /// The latest [`crate::Round`] that has emptied it, under the same lock.
    pub(crate) emptied_in: Cell<usize>,
    /// Set by each slow call, and cleared by one that looks for parked threads.
    pub(super) was_used: AtomicBool,
    /// The most cached calls that its thread makes between two looks at the clock.
    pub(crate) pace: Cell<u16>,
    pub(super) calls: Cell<u8>,
    pub(super) last_visited: Cell<u8>,
    /// The index of the class that is to be aged next, or zero.
    pub(super) next_to_age: Cell<u8>,
    /// The sum over the classes of depth × size.
    pub(super) capacity: Cell<usize>,
    /// The bytes that have not fitted since the last miss, in any class.
    pub(super) overflow: Cell<usize>,
    /// What its bursts have earned it beyond its share.
    pub(super) bonus: Cell<usize>,
    pub(super) help: Help,
    pub(super) stacks_in_annex: Cell<u8>,
    /// What it has drawn from the budget for its capacity.
    pub(super) drawn: Cell<usize>,
    /// A copy of [`budget::allowance`], as of the collector's last visit.
    pub(super) allowance: Cell<usize>,
    /// The heap's peak when the cache last made way for growth.
    pub(super) known_peak: Cell<usize>,
    /// Whether it has drawn from the budget for its ward as well.
    pub(super) has_ward: AtomicBool,
    /// The arena whose mailbox it holds, or null. A thief reads it before it has won the claim.
    pub(super) mailbox: AtomicPtr<Arena>,
    /// What it has drawn from the budget for that.
    pub(super) mailbox_room: Cell<usize>,
    /// It is taking in blocks from a mailbox, and those that do not fit must not go back there.
    pub(super) is_collecting: Cell<bool>,
    pub(super) annex: Annex,
    used_slots: Cell<usize>,
    touched_bytes: Cell<usize>,
    /// The address of its thread's `Local`, or zero.
    pub(crate) owner: usize,
    /// The mapping that it is at the start of.
    memory: *mut Cache,
    links: Links<Cache>,
}

/// What follows the slots. Only the safeguards use it, so it is otherwise never resident.
struct Tail {
    decoy: Stacks,
    ward: Ward,
}

impl Linked for Cache {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

impl Cache {
    /// The size of a cache with its slots and its tail.
    pub(crate) const BYTES: usize =
        size_of::<Self>() + (SLOT_COUNT + RECENT) * size_of::<Slot>() + size_of::<Tail>();

    #[inline(always)]
    fn tail(&self) -> &Tail {
        // SAFETY: this is within the cache's mapping, and is zeroes or what a cleared cache left.
        unsafe { &*self.slot(SLOT_COUNT + RECENT).cast() }
    }

    #[inline(always)]
    pub(super) fn ward(&self) -> &Ward {
        &self.tail().ward
    }

    /// Stacks of all zeroes, which close the fast paths of one thread. A pop that fails still
    /// writes, so threads that all used `NO_STACKS` for long would fight over its cache lines.
    pub(crate) fn decoy(&self) -> NonNull<Stacks> {
        NonNull::from(&self.tail().decoy)
    }

    /// Makes an empty cache.
    ///
    /// # Safety
    /// The caller gives up [`Self::BYTES`] at `memory`, which are zeroes or a cleared cache.
    pub(crate) unsafe fn format(memory: NonNull<Self>, owner: usize) -> Meta<Self> {
        // SAFETY: the caller's promise.
        unsafe {
            let touched_bytes = memory.as_ref().touched_bytes();
            memory.write_bytes(0, 1);
            ((*memory.as_ptr()).owner, (*memory.as_ptr()).memory) = (owner, memory.as_ptr());
            let cache = Meta::new(memory);
            cache.touched_bytes.set(touched_bytes);
            cache.use_slots(0);
            cache.allowance.set(budget::allowance(0, 0));
            cache
        }
    }

    /// The part of its memory that has ever been used, which counts as metadata.
    pub(crate) fn touched_bytes(&self) -> usize {
        self.touched_bytes.get()
    }

    fn slot(&self, number: usize) -> *mut Slot {
        self.memory.wrapping_add(1).cast::<Slot>().wrapping_add(number)
    }

    fn use_slots(&self, count: usize) {
        self.used_slots.set(self.used_slots.get() + count);
        let used = size_of::<Self>() + self.used_slots.get() * size_of::<Slot>();
        let used = used.next_multiple_of(os::page_size());
        if used > self.touched_bytes() {
            count_metadata((used - self.touched_bytes.replace(used)) as isize);
        }
    }

    /// How many blocks of a class it holds. From another thread this is an estimate.
    #[inline]
    pub(crate) fn count(&self, class: SizeClass) -> usize {
        let state = &self.classes[class.index()];
        let bytes = state.bottom.load(Relaxed).addr().wrapping_sub(self.top(class).addr());
        let count = (bytes / size_of::<Slot>()).wrapping_sub(state.stolen.load(Relaxed).into());
        if count <= state.depth() { count } else { 0 }
    }

    #[inline]
    pub(super) fn top(&self, class: SizeClass) -> *mut Slot {
        self.stacks.tops[class.index()].load(Relaxed)
    }

    /// Makes the `count` slots above the bottom the stack, all within the fast path's reach.
    #[inline]
    pub(super) fn set_count(&self, class: SizeClass, count: usize) {
        let bottom = self.classes[class.index()].bottom.load(Relaxed);
        self.stacks.tops[class.index()].store(bottom.wrapping_sub(count), Relaxed);
        self.stacks.floor(class).store(bottom, Relaxed);
    }

    /// # Safety
    /// The stack holds no more than `depth`, and has the slots for one beyond [`depth::most`].
    pub(super) unsafe fn set_depth(&self, class: SizeClass, depth: usize) {
        let (state, most) = (&self.classes[class.index()], depth::most(class));
        let (old, slots) = (state.depth(), usize::from(state.slots.get()));
        state.depth.store(depth as u16, Relaxed);
        self.capacity.set(self.capacity.get() + depth * class.size() - old * class.size());
        if depth > slots {
            let short = SHORT_LENGTHS.into_iter().find(|&length| length >= depth);
            let slots = short.unwrap_or(usize::MAX).min(most);
            self.use_slots(slots + 1);
            state.home.set((self.used_slots.get() - 1) as u16);
            // SAFETY: a class gets here at most once for each of the lengths in `SLOT_COUNT`.
            unsafe { self.move_stack(class, self.slot(state.home.get().into()), slots) };
        } else if slots > most && depth <= most {
            self.stacks_in_annex.set(self.stacks_in_annex.get() - 1);
            // SAFETY: these were its slots before it went to the annex.
            unsafe { self.move_stack(class, self.slot(state.home.get().into()), most) };
        }
        // A thread that only frees must come by now and then too.
        let ahead = if self.stacks.is_counted() { self.pace.get().into() } else { depth };
        let reach = depth.min(self.count(class) + ahead + 1);
        let limit = state.bottom.load(Relaxed).wrapping_sub(reach).addr();
        self.doorbell.set_limit(&self.stacks.limits[class.index()], limit);
    }

    /// Sends frees to the slow path until the depth is next set, if the stack has no block.
    pub(super) fn close_if_empty(&self, class: SizeClass) {
        if self.count(class) == 0 {
            self.doorbell.set_limit(&self.stacks.limits[class.index()], self.top(class).addr());
        }
    }

    /// Gives a stack a depth beyond [`depth::most`], if the annex has the slots.
    ///
    /// # Safety
    /// That is more than it has.
    pub(super) unsafe fn set_burst_depth(&self, class: SizeClass, depth: usize) {
        let state = &self.classes[class.index()];
        // SAFETY: the depth only grows, and the annex gives each slot to one stack.
        unsafe {
            if depth > state.slots.get().into() {
                let Some((bottom, slots)) = self.place_in_annex(class, depth) else { return };
                self.set_depth(class, state.depth().max(depth::most(class)));
                let is_new = usize::from(state.slots.get()) == depth::most(class);
                self.stacks_in_annex.set(self.stacks_in_annex.get() + u8::from(is_new));
                self.move_stack(class, bottom.as_ptr(), slots.into());
            }
            self.set_depth(class, depth);
        }
    }

    fn place_in_annex(&self, class: SizeClass, depth: usize) -> Option<(NonNull<Slot>, u16)> {
        let (place, slots) = (&self.classes[class.index()].annex_place, depth.next_power_of_two());
        if place.get().is_none_or(|(_, had)| usize::from(had) < depth) {
            place.set(Some((self.annex.take(slots)?, slots as u16)));
        }
        place.get()
    }

    /// Gives the annex up, unless a stack is in it.
    pub(super) fn release_annex(&self) {
        if self.stacks_in_annex.get() == 0 && self.annex.is_mapped() {
            self.classes.iter().for_each(|state| state.annex_place.set(None));
            // SAFETY: no stack is in it, or has a place there.
            unsafe { self.annex.release() };
        }
    }

    /// # Safety
    /// The slot at `bottom` and `slots` above it are unused, and enough for the stack.
    unsafe fn move_stack(&self, class: SizeClass, bottom: *mut Slot, slots: usize) {
        let (state, count) = (&self.classes[class.index()], self.count(class));
        // SAFETY: the caller's promise.
        unsafe {
            bottom.write(ptr::null_mut());
            if count > 0 {
                bottom.sub(count).copy_from_nonoverlapping(self.top(class), count);
            }
        }
        state.bottom.store(bottom, Relaxed);
        state.slots.set(slots as u16);
        self.stacks.masks[class.index()].set(class.misalignment_mask() as u16);
        self.set_count(class, count);
    }

    /// How much more its stacks may come to hold.
    pub(super) fn room(&self) -> usize {
        self.allowance.get().saturating_sub(self.capacity.get())
    }

    /// Sees that the budget covers `more` bytes of capacity. False if it cannot.
    pub(super) fn draw_for(&self, more: usize) -> bool {
        let short = budget::needed_for(self.capacity.get() + more).saturating_sub(self.drawn.get());
        let is_covered = short == 0 || budget::draw(short);
        self.drawn.set(self.drawn.get() + if is_covered { short } else { 0 });
        is_covered
    }

    /// Gives back what the stacks no longer need, and sees what they may have now.
    pub(super) fn settle_budget(&self) {
        let spare = self.drawn.get().saturating_sub(budget::needed_for(self.capacity.get()));
        if spare > 0 {
            self.drawn.set(self.drawn.get() - spare);
            budget::give_back(spare);
        }
        self.allowance.set(budget::allowance(self.drawn.get(), self.bonus.get()));
    }

    pub(crate) fn drawn(&self) -> usize {
        let for_ward = if self.has_ward.load(Relaxed) { ward::BYTES } else { 0 };
        self.drawn.get() + for_ward + self.mailbox_room.get()
    }

    /// Returns the `oldest` blocks to their arenas. The result is that of [`free_blocks`].
    ///
    /// # Safety
    /// The stack holds that many.
    pub(super) unsafe fn flush(&self, class: SizeClass, oldest: usize) -> usize {
        if oldest == 0 {
            return 0;
        }
        let (top, kept) = (self.top(class), self.count(class) - oldest);
        // SAFETY: the stack holds `kept + oldest` blocks of the class, and owns them.
        unsafe {
            let pinned_per_block =
                free_blocks(class, slice::from_raw_parts_mut(top.add(kept), oldest));
            top.add(oldest).copy_from(top, kept);
            self.set_count(class, kept);
            pinned_per_block
        }
    }

    /// As [`Self::flush`], from the other end, which moves none of a deep stack. Those that stay
    /// include the very newest, so that a second free of them is still seen.
    pub(super) unsafe fn flush_newest(&self, class: SizeClass, newest: usize) {
        let (top, kept) = (self.top(class), self.count(class) - newest);
        self.set_count(class, kept);
        // SAFETY: these were the stack's blocks, and are no longer.
        unsafe {
            let spared = kept.min(RECENT);
            slice::from_raw_parts_mut(top, newest + spared).rotate_left(spared);
            free_blocks(class, slice::from_raw_parts_mut(top, newest));
        }
    }

    pub(super) fn classes_in_use(&self) -> impl Iterator<Item = SizeClass> {
        SizeClass::all().filter(|class| self.classes[class.index()].depth() > 0)
    }

    /// Returns every block, and starts all classes over.
    ///
    /// # Safety
    /// No other thread is using the cache, not even a thief.
    pub(super) unsafe fn clear_entered(&self) {
        // SAFETY: the caller's promise; at depth zero no stack is in the annex.
        unsafe {
            self.close_ward();
            while self.close_mailbox() {}
            for class in self.classes_in_use() {
                self.flush(class, self.count(class));
                self.set_depth(class, 0);
            }
            self.release_annex();
        }
        self.bonus.set(0);
        self.settle_budget();
    }
}
