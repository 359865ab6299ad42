//! Letting go of cached blocks while the heap is torn down: each would keep a chunk from coming free.

use super::state::Cache;
use crate::{budget, depth};
use quarry_arena::policy::{self, Teardown};
use quarry_arena::{SizeClass, totals};

/// Runs have so many blocks of up to this size that only freeing them in order empties one.
const LARGEST_TO_SHOW_ORDER: usize = 1 << 10;
/// The most bytes of blocks that one slow free flushes for this.
const STEP: usize = 1 << 20;
/// Each block may be the last in its run, so they go this many at a time.
const HANDFUL: usize = 32;

impl Cache {
    /// For a slow free in `class`. If that is part of a teardown, it pays for a step.
    ///
    /// # Safety
    /// The caller has entered.
    #[inline]
    pub(super) unsafe fn help_teardown(&self, class: SizeClass) {
        // A free that is slow only because a step has closed its stack must not close the next.
        let is_freeing = self.overflow.get() >= budget::LEAST_BURST
            && (self.count(class) > 0 || self.classes[class.index()].depth() == 0);
        let Some(stage) = is_freeing.then(policy::teardown).flatten() else { return };
        let is_in_order = stage == Teardown::FreeingChunks || class.size() <= LARGEST_TO_SHOW_ORDER;
        // SAFETY: the caller's promise.
        unsafe { self.thin_next_stack(is_in_order) };
    }

    /// Ends the burst of the next stack that has blocks, and empties it if the teardown `is_in_order`.
    /// It keeps its usual depth, so the next round only has to fill it.
    #[cold]
    unsafe fn thin_next_stack(&self, is_in_order: bool) {
        let first = usize::from(self.last_visited.get()) + 1;
        let mut in_turn = (first..SizeClass::SLOTS).chain(1..first).filter_map(SizeClass::at);
        let Some(class) = in_turn.find(|&class| self.count(class) > 0) else { return };
        let (state, most) = (&self.classes[class.index()], depth::most(class));
        let in_the_end = if is_in_order { 0 } else { most };
        let step = most.min(STEP / class.size());
        let stays = self.count(class).saturating_sub(step).max(in_the_end);
        state.is_no_burst.set(true);
        let active = totals::active();
        // SAFETY: the caller's promise; the stack holds that many, and then no more than its depth.
        unsafe {
            // Once an arena has reported, it may have purged as much as one call should.
            while self.count(class) > stays && totals::active() == active {
                self.flush_newest(class, (self.count(class) - stays).min(HANDFUL));
            }
            self.set_depth(class, state.depth().min(self.count(class).max(most)));
        }
        if self.count(class) <= in_the_end {
            self.last_visited.set(class.index() as u8);
        }
        // Only the slow path can see that a block is free in its arena already.
        self.close_if_empty(class);
    }
}
