//! The calls that the fast paths decline: filling an empty stack, and making room in a full one.

use super::state::Cache;
use crate::stacks::Slot;
use crate::{budget, depth};
use core::ptr::NonNull;
use core::slice;
use quarry_arena::{Arena, Block, SizeClass, free_blocks, policy};
use quarry_platform::is_aligned;

/// A medium class moves its blocks one by one, until this many in a row have gone the same way.
const STREAK: u8 = 4;
const LARGEST_KEPT_IN_ORDER: usize = 512;

/// What is asked of a block, beside its class.
#[derive(Clone, Copy)]
pub struct Want {
    /// Where it comes from, if the stack has none.
    pub arena: &'static Arena,
    /// A small class has its alignment anyway. For a medium one this is at most a page.
    pub align: usize,
}

impl Cache {
    /// Takes a block, refilling the stack if need be. `None` if the caller should ask the arena.
    ///
    /// # Safety
    /// No other thread is using the cache.
    #[inline]
    pub unsafe fn take(&self, class: SizeClass, want: Want) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        unsafe {
            self.entered(
                #[inline(always)]
                || self.take_entered(class, want),
            )
        }
    }

    #[inline(always)]
    unsafe fn take_entered(&self, class: SizeClass, want: Want) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise; a stack with a block has a top to read.
        unsafe {
            self.count_call();
            if self.count(class) == 0 {
                self.set_count(class, 0);
                self.fill(class, want).then_some(())?;
            }
            // One that does not suit stays under the floor, so that the collector finds it unused.
            is_aligned(NonNull::new_unchecked(self.top(class).read()), want.align).then(|| {
                self.set_count(class, self.count(class));
                self.stacks.take_top(class)
            })
        }
    }

    /// Notes a miss, and fills the empty stack. False if it is still empty.
    #[inline(always)]
    unsafe fn fill(&self, class: SizeClass, want: Want) -> bool {
        let state = &self.classes[class.index()];
        state.pins_runs.set(false);
        state.misses.set(state.misses.get().saturating_add(1));
        if let overflow @ budget::LEAST_BURST.. = self.overflow.take() {
            self.earn(overflow);
        }
        // SAFETY: the caller's promise. As many slots as the depth lie above the bottom.
        unsafe {
            if let (overflow @ 1.., false) = (state.overflow.take(), state.is_no_burst.take()) {
                self.make_room_for_burst(class, overflow.into());
            }
            self.deepen(class);
            if self.fill_from_mail(class, want.arena) {
                return true;
            }
            let half = state.depth().min(depth::most(class)) / 2;
            let wanted = if class.is_small() || state.misses.get() > STREAK { half } else { 0 };
            if wanted == 0 {
                return false;
            }
            let start = self.top(class).sub(wanted);
            let out: &mut [Slot] = slice::from_raw_parts_mut(start, wanted);
            let filled = match class.is_small() {
                true => want.arena.fill(class, out),
                false => want.arena.fill_large(class, want.align, out),
            };
            if filled < wanted {
                start.add(wanted - filled).copy_from(start, filled);
            }
            self.set_count(class, filled);
            filled > 0
        }
    }

    /// The thread has freed `overflow` more than its cache holds, and is allocating again.
    #[cold]
    fn earn(&self, overflow: usize) {
        // A teardown is too long to be cached, and a cache that is no thread's never ages.
        if !self.help.end() && self.owner != 0 {
            self.bonus.set(budget::bonus_after(self.bonus.get(), overflow));
            self.known_peak.set(policy::resident_peak());
            self.settle_budget();
        }
    }

    /// A class that has freed `overflow` more than its stack holds is allocating again. If all of
    /// that can be cached next time, the stack gets the depth for it.
    #[inline]
    unsafe fn make_room_for_burst(&self, class: SizeClass, overflow: usize) {
        let old = self.classes[class.index()].depth();
        let Some(depth) = depth::for_burst(class, old, overflow) else { return };
        let more = (depth - old) * class.size();
        // The other classes keep some room.
        if more + self.allowance.get() / 16 <= self.room() && self.draw_for(more) {
            // SAFETY: the caller's promise; the depth grows.
            unsafe { self.set_burst_depth(class, depth) };
        }
    }

    /// Notes a slow call, and returns the depth that the class has now.
    #[inline]
    unsafe fn deepen(&self, class: SizeClass) -> usize {
        let state = &self.classes[class.index()];
        state.missed.set(true);
        let old = state.depth();
        if old >= depth::most(class) {
            return old;
        }
        let mut depth = depth::grown(class, old, self.room());
        if depth > old && !self.draw_for((depth - old) * class.size()) {
            self.allowance.set(self.capacity.get());
            depth = depth::grown(class, old, 0);
        }
        if depth <= old {
            return old;
        }
        // SAFETY: the depth does not shrink.
        unsafe { self.set_depth(class, depth) };
        depth
    }

    /// Keeps a block, making room if need be. False if the caller should free it itself.
    ///
    /// # Safety
    /// No other thread is using the cache. The caller gives up the block, which is of `class`.
    pub unsafe fn put(&self, class: SizeClass, block: NonNull<u8>) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            self.entered(
                #[inline(always)]
                || self.put_entered(class, block),
            )
        }
    }

    /// Moves a free block to its stack, or else to its arena. True if that was a slow call.
    ///
    /// # Safety
    /// The caller has entered, and gives up the block, which is of `class`.
    #[inline(always)]
    pub(super) unsafe fn keep(&self, class: SizeClass, block: NonNull<u8>) -> bool {
        #[cold]
        #[inline(never)]
        unsafe fn put_or_free(cache: &Cache, class: SizeClass, block: NonNull<u8>) {
            // SAFETY: as below.
            unsafe {
                if !cache.put_entered(class, block) {
                    free_blocks(class, &mut [block.as_ptr()]);
                }
            }
        }
        // SAFETY: the caller's promise.
        unsafe {
            let is_full = !self.stacks.push(class.index(), block.as_ptr());
            if is_full {
                put_or_free(self, class, block);
            }
            is_full
        }
    }

    #[inline(always)]
    unsafe fn put_entered(&self, class: SizeClass, block: NonNull<u8>) -> bool {
        let state = &self.classes[class.index()];
        // SAFETY: the caller's promise; the stack has room by the time that it is written.
        unsafe {
            self.check_not_just_freed(class, block);
            if self.count(class) == 0 && class.is_small() {
                // The last free of this class may have bypassed the stack.
                Block::find_live(block);
            }
            self.count_call();
            self.help_teardown(class);
            // A thread that only frees has no other way to count towards its next tick.
            let pops = self.stacks.pops_until_tick.get();
            self.stacks.allow_pops(pops.saturating_sub(self.count(class)));
            if self.count(class) == state.depth() && !self.make_room(class) {
                self.note_overflow(class, 1);
                return false;
            }
            // This also opens the limit again, after a ring.
            self.set_depth(class, state.depth());
            self.top(class).sub(1).write(block.as_ptr());
            self.set_count(class, self.count(class) + 1);
        }
        true
    }

    fn note_overflow(&self, class: SizeClass, blocks: usize) {
        let state = &self.classes[class.index()];
        state.misses.set(0);
        state.overflow.set(state.overflow.get().saturating_add(blocks as u16));
        self.overflow.set(self.overflow.get().saturating_add(blocks * class.size()));
    }

    /// Deepens or flushes a full stack. False if it still has no room.
    unsafe fn make_room(&self, class: SizeClass) -> bool {
        let (state, most) = (&self.classes[class.index()], depth::most(class));
        let full = state.depth();
        // Otherwise a medium class earns depth only by allocating: a thread that frees would hoard.
        if !class.is_small() && state.overflow.get() < STREAK.into() && full <= most {
            return false;
        }
        // A thread that keeps freeing has no use for the other half.
        let is_draining = usize::from(state.overflow.get()) >= full || state.is_no_burst.get();
        let may_deepen = !state.pins_runs.get()
            && depth::may_grow_by_freeing(class, full)
            && !self.help.holds_back(class, full);
        // SAFETY: the caller's promise; each flush is of no more than the stack holds.
        unsafe {
            if may_deepen && self.deepen(class) > full {
                return true;
            }
            if full > most {
                // The burst is longer than it was. A step at a time, the stack goes back to usual.
                self.flush_newest(class, most);
                self.set_depth(class, (full - most / 2).max(most));
            } else if full > 0 {
                if is_draining {
                    self.post_mail(class);
                }
                if self.count(class) > full / 2 {
                    self.flush_batch(class, if is_draining { 0 } else { full / 2 });
                }
            }
        }
        state.missed.set(true);
        self.note_overflow(class, full - self.count(class));
        full > 0
    }

    /// Flushes all but the `newest` blocks, or more if they keep too many runs in use.
    ///
    /// # Safety
    /// The stack holds more than that.
    #[inline]
    unsafe fn flush_batch(&self, class: SizeClass, newest: usize) {
        let state = &self.classes[class.index()];
        // SAFETY: each flush is of no more than the stack holds, and leaves it within the depth.
        unsafe {
            // A bin gives blocks in address order, which is worth more to small ones than a
            // deep stack that would scatter them.
            let blocks = slice::from_raw_parts(self.top(class), self.count(class));
            if class.size() <= LARGEST_KEPT_IN_ORDER && !are_in_order(class, blocks) {
                state.is_no_burst.set(true);
            }
            let pinned_per_block = self.flush(class, self.count(class) - newest);
            let safe_depth = depth::most_when_pinning(pinned_per_block);
            state.pins_runs.set(safe_depth < 2 * state.depth());
            self.flush(class, self.count(class).saturating_sub(safe_depth / 2));
            self.set_depth(class, state.depth().min(safe_depth));
        }
    }

    /// Returns every block, and starts all classes over.
    ///
    /// # Safety
    /// No other thread is using the cache.
    pub unsafe fn clear(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.entered(|| self.clear_entered()) }
    }

    /// Has the fast paths count blocks, for the profiler or for the clock, or no longer.
    ///
    /// # Safety
    /// No other thread is using the cache.
    pub(crate) unsafe fn count_for(&self, is_sampled: bool, is_timed: bool) {
        // SAFETY: the caller's promise.
        unsafe { self.entered(|| self.stacks.count_for(is_sampled, is_timed)) }
    }
}

/// Whether the blocks seem to have been freed in about the order of their addresses.
fn are_in_order(class: SizeClass, blocks: &[Slot]) -> bool {
    let pairs = blocks.windows(2).step_by(blocks.len() / 8 + 1);
    let is_far = |pair: &&[Slot]| pair[0].addr().abs_diff(pair[1].addr()) > 8 * class.size();
    pairs.filter(is_far).count() <= 2
}
