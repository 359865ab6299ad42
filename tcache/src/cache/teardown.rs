//! Letting go of cached blocks while the heap is torn down: each would keep a chunk from coming free.

use super::state::Cache;
use crate::{budget, depth};
use quarry_arena::{SizeClass, totals};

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
        if is_freeing && self.help.take_step() {
            // SAFETY: the caller's promise.
            unsafe { self.thin_next_stack() };
        }
    }

    /// Empties the next stack that has blocks, or a step's worth of it, and leaves it shallow.
    #[cold]
    unsafe fn thin_next_stack(&self) {
        // The room that bursts have earned would fill with the next round's first frees.
        // Deep stacks age and make way only as long as there is some.
        if self.stacks_in_annex.get() == 0 && self.bonus.take() > 0 {
            self.settle_budget();
        }
        let first = usize::from(self.last_visited.get()) + 1;
        let mut in_turn = (first..SizeClass::SLOTS).chain(1..first).filter_map(SizeClass::at);
        let Some(class) = in_turn.find(|&class| self.count(class) > 0) else { return };
        let state = &self.classes[class.index()];
        let stays = self.count(class).saturating_sub(depth::most(class).min(STEP / class.size()));
        state.is_no_burst.set(true);
        let active = totals::active();
        // SAFETY: the caller's promise; the stack holds that many, and then no more than its depth.
        unsafe {
            // Once an arena has reported, it may have purged as much as one call should.
            while self.count(class) > stays && totals::active() == active {
                self.flush_newest(class, (self.count(class) - stays).min(HANDFUL));
            }
            self.set_depth(class, state.depth().min(depth::shallow(class)).max(self.count(class)));
        }
        if self.count(class) == 0 {
            self.last_visited.set(class.index() as u8);
        }
        // Only the slow path can see that a block is free in its arena already.
        self.close_if_empty(class);
    }
}
