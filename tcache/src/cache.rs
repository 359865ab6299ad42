//! A cache's slow paths: filling a stack, flushing one, and collecting what goes unused.

use crate::depth;
use crate::doorbell::Doorbell;
use crate::stacks::{Slot, Stacks};
use core::cell::Cell;
use core::ptr::{self, NonNull};
use core::slice;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use quarry_arena::{Arena, Block, SizeClass, count_metadata, free_regions, purge};
use quarry_chunk::{Fault, Linked, Links, Meta, os};

/// A stack outgrows these lengths before it gets its full one, so that most share a few pages.
const SHORT_LENGTHS: [usize; 2] = [16, 128];
/// The collector visits one class for this many slow calls.
const CALLS_PER_VISIT: u8 = 32;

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
struct ClassState {
    /// Null until the class is first used. Statistics read it.
    bottom: AtomicPtr<Slot>,
    depth: Cell<u16>,
    slots: Cell<u16>,
    /// The class took the slow path since the collector's last visit.
    missed: Cell<bool>,
    /// Its last flush showed that a deeper stack would keep too many runs from being freed.
    pins_runs: Cell<bool>,
}

/// One user's stacks. All zeroes is an empty cache.
///
/// One thread at a time uses it: that is what the unsafe methods ask for.
#[repr(C)]
pub struct Cache {
    /// The fast path.
    pub stacks: Stacks,
    classes: [ClassState; SizeClass::SLOTS],
    pub(crate) doorbell: Doorbell,
    calls: Cell<u8>,
    last_visited: Cell<u8>,
    /// The sum over the classes of depth × size.
    capacity: Cell<usize>,
    /// A copy of [`depth::budget`], as of the collector's last visit.
    budget: Cell<usize>,
    unused_slots: Cell<*mut Slot>,
    touched_bytes: Cell<usize>,
    /// The address of its thread's `Local`, or zero.
    pub(crate) owner: usize,
    links: Links<Cache>,
}

impl Linked for Cache {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

impl Cache {
    /// The size of a cache with its slots.
    pub(crate) const BYTES: usize = size_of::<Self>() + SLOT_COUNT * size_of::<Slot>();

    /// Makes an empty cache.
    ///
    /// # Safety
    /// The caller gives up [`Self::BYTES`] at `memory`, which are zeroes or an old cache.
    pub(crate) unsafe fn format(memory: NonNull<Self>, owner: usize) -> Meta<Self> {
        // SAFETY: the caller's promise.
        unsafe {
            let touched_bytes = memory.as_ref().touched_bytes();
            memory.write_bytes(0, 1);
            (*memory.as_ptr()).owner = owner;
            let cache = Meta::new(memory);
            cache.touched_bytes.set(touched_bytes);
            cache.use_slots_up_to(memory.add(1).cast().as_ptr());
            cache.budget.set(depth::budget());
            cache
        }
    }

    /// The part of its memory that has ever been used, which counts as metadata.
    pub(crate) fn touched_bytes(&self) -> usize {
        self.touched_bytes.get()
    }

    fn use_slots_up_to(&self, end: *mut Slot) {
        self.unused_slots.set(end);
        let used = (end.addr() - ptr::from_ref(self).addr()).next_multiple_of(os::page_size());
        if used > self.touched_bytes() {
            count_metadata((used - self.touched_bytes.replace(used)) as isize);
        }
    }

    /// How many blocks of a class it holds. From another thread this is an estimate.
    pub(crate) fn count(&self, class: SizeClass) -> usize {
        let bottom = self.classes[class.index()].bottom.load(Relaxed).addr();
        let count = bottom.wrapping_sub(self.top(class).addr()) / size_of::<Slot>();
        if count <= depth::most(class) { count } else { 0 }
    }

    fn top(&self, class: SizeClass) -> *mut Slot {
        self.stacks.tops[class.index()].load(Relaxed)
    }

    /// Makes the `count` slots above the bottom the stack, all within the fast path's reach.
    fn set_count(&self, class: SizeClass, count: usize) {
        let bottom = self.classes[class.index()].bottom.load(Relaxed);
        self.stacks.tops[class.index()].store(bottom.wrapping_sub(count), Relaxed);
        self.stacks.floor(class).set(bottom);
    }

    /// The stack must hold no more than `depth`.
    unsafe fn set_depth(&self, class: SizeClass, depth: usize) {
        let state = &self.classes[class.index()];
        let old = usize::from(state.depth.replace(depth as u16));
        self.capacity.set(self.capacity.get() + depth * class.size() - old * class.size());
        if depth > state.slots.get().into() {
            let short = SHORT_LENGTHS.into_iter().find(|&length| length >= depth);
            let slots = short.unwrap_or(usize::MAX).min(depth::most(class));
            let count = self.count(class);
            // SAFETY: a class gets here at most once for each of the lengths in `SLOT_COUNT`.
            unsafe {
                let bottom = self.unused_slots.get().add(slots);
                self.use_slots_up_to(bottom.add(1));
                bottom.write(ptr::null_mut());
                if count > 0 {
                    bottom.sub(count).copy_from_nonoverlapping(self.top(class), count);
                }
                state.bottom.store(bottom, Relaxed);
            }
            state.slots.set(slots as u16);
            self.set_count(class, count);
        }
        let limit = state.bottom.load(Relaxed).wrapping_sub(depth).addr();
        self.doorbell.set_limit(&self.stacks.limits[class.index()], limit);
    }

    /// Notes a miss, and returns the depth that the class has now.
    #[inline]
    unsafe fn deepen(&self, class: SizeClass) -> usize {
        let state = &self.classes[class.index()];
        state.missed.set(true);
        let old = state.depth.get().into();
        let depth = depth::grown(class, old, self.budget.get().saturating_sub(self.capacity.get()));
        if depth <= old {
            return old;
        }
        // SAFETY: the depth does not shrink.
        unsafe { self.set_depth(class, depth) };
        depth
    }

    /// Takes a block, refilling a small class from `arena`. `None` if the caller should ask the
    /// arena itself: a medium class is not refilled, since each block costs a search anyway.
    ///
    /// # Safety
    /// No other thread is using the cache.
    pub unsafe fn take(&self, class: SizeClass, arena: &Arena) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise. `depth` slots lie above the bottom.
        unsafe {
            self.tick();
            let count = self.count(class);
            self.set_count(class, count);
            if count == 0 {
                self.classes[class.index()].pins_runs.set(false);
                let wanted = self.deepen(class) / 2;
                if !class.is_small() || wanted == 0 {
                    return None;
                }
                let start = self.top(class).sub(wanted);
                let filled = arena.fill(class, slice::from_raw_parts_mut(start, wanted));
                if filled < wanted {
                    start.add(wanted - filled).copy_from(start, filled);
                }
                self.set_count(class, filled);
            }
            (self.count(class) > 0).then(|| self.stacks.take_top(class, self.top(class)))
        }
    }

    /// # Safety
    /// No other thread is using the cache.
    #[inline]
    pub(crate) unsafe fn check_not_last_freed(&self, class: SizeClass, block: NonNull<u8>) {
        // SAFETY: a stack that has been set up has a top to read.
        if unsafe { self.top(class).as_ref() } == Some(&block.as_ptr()) {
            Fault::DoubleFree.abort(block.as_ptr());
        }
    }

    /// Keeps a block, making room if need be. False if the caller should free it itself.
    ///
    /// # Safety
    /// No other thread is using the cache. The caller gives up the block, which is of `class`.
    pub unsafe fn put(&self, class: SizeClass, block: NonNull<u8>) -> bool {
        let state = &self.classes[class.index()];
        // SAFETY: the caller's promise.
        unsafe {
            self.check_not_last_freed(class, block);
            if self.count(class) == 0 && class.is_small() {
                // The last free of this class may have bypassed the stack.
                Block::find_live(block);
            }
            self.tick();
            let (count, mut depth) = (self.count(class), state.depth.get().into());
            // A medium class gains nothing by flushing in batches. And only allocating earns it
            // depth: a thread that just frees would hoard.
            if count == depth && !class.is_small() {
                return false;
            }
            if count == depth && !state.pins_runs.get() {
                depth = self.deepen(class);
            }
            if depth == 0 {
                return false;
            }
            if count == depth {
                depth = self.make_room(class, depth);
            }
            self.set_depth(class, depth);
            self.top(class).sub(1).write(block.as_ptr());
            self.set_count(class, self.count(class) + 1);
        }
        true
    }

    /// Flushes half of a full stack, and returns the depth that it should have now.
    unsafe fn make_room(&self, class: SizeClass, depth: usize) -> usize {
        let state = &self.classes[class.index()];
        state.missed.set(true);
        // SAFETY: the caller's promise.
        let pinned_per_block = unsafe { self.flush(class, depth.div_ceil(2)) };
        let safe_depth = depth::most_when_pinning(pinned_per_block);
        state.pins_runs.set(safe_depth < 2 * depth);
        // SAFETY: as above.
        unsafe { self.flush(class, self.count(class).saturating_sub(safe_depth / 2)) };
        depth.min(safe_depth)
    }

    /// Returns the `oldest` blocks to their arenas. The result is that of [`free_regions`].
    unsafe fn flush(&self, class: SizeClass, oldest: usize) -> usize {
        if oldest == 0 {
            return 0;
        }
        let (top, kept) = (self.top(class), self.count(class) - oldest);
        // SAFETY: the stack holds `kept + oldest` blocks of the class, and owns them.
        unsafe {
            let blocks = slice::from_raw_parts_mut(top.add(kept), oldest);
            let pinned_per_block = if class.is_small() {
                free_regions(class, blocks)
            } else {
                blocks.iter().for_each(|&at| Block::find_live(NonNull::new_unchecked(at)).free());
                0
            };
            top.add(oldest).copy_from(top, kept);
            self.set_count(class, kept);
            pinned_per_block
        }
    }

    /// Returns every block, and starts all classes over.
    ///
    /// # Safety
    /// No other thread is using the cache.
    pub unsafe fn clear(&self) {
        self.budget.set(depth::budget());
        for class in SizeClass::all().filter(|class| self.classes[class.index()].depth.get() > 0) {
            // SAFETY: the caller's promise.
            unsafe {
                self.flush(class, self.count(class));
                self.set_depth(class, 0);
            }
        }
    }

    #[inline]
    unsafe fn tick(&self) {
        self.calls.set((self.calls.get() + 1) % CALLS_PER_VISIT);
        if self.calls.get() == 0 {
            let class = SizeClass::at(usize::from(self.last_visited.get()) + 1);
            self.last_visited.set(class.map_or(0, |class| class.index() as u8));
            // SAFETY: the caller's promise.
            class.inspect(|&class| unsafe { self.collect(class) });
            if self.last_visited.get().is_multiple_of(8) {
                purge::decay();
            }
        }
    }

    /// Flushes the blocks under the floor, which no pop has reached since the last visit, and
    /// raises the floor to half of those left.
    #[cold]
    unsafe fn collect(&self, class: SizeClass) {
        let state = &self.classes[class.index()];
        let (floor, bottom) = (self.stacks.floor(class), state.bottom.load(Relaxed));
        let unused = (bottom.addr() - floor.get().addr()) / size_of::<Slot>();
        let is_idle = !state.missed.replace(false) && (unused > 0 || self.count(class) == 0);
        let depth = usize::from(state.depth.get());
        self.budget.set(depth::budget());
        let depth =
            if is_idle || self.capacity.get() > self.budget.get() { depth / 2 } else { depth };
        // SAFETY: the caller's promise; no more than `depth` blocks stay.
        unsafe {
            self.flush(class, unused.max(self.count(class).saturating_sub(depth)));
            self.set_depth(class, depth);
        }
        floor.set(bottom.wrapping_sub(self.count(class).div_ceil(2)));
    }
}
