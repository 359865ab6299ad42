//! Returning the blocks that a cache does not use, at most one usual stack of them at a time.

use super::state::Cache;
use crate::depth;
use crate::stacks::Slot;
use core::sync::atomic::Ordering::Relaxed;
use quarry_arena::{SizeClass, policy};

/// The collector visits one class for this many slow calls.
const CALLS_PER_VISIT: u8 = 32;
/// A cache that bursts have made larger than this must age even if every call hits it.
const MOST_UNTIMED: usize = 4 << 20;
/// The most that goes in one step of making way. The collector takes half: each byte that it frees
/// may put a dirty byte and a lazy one over their bounds.
const STEP: usize = 2 << 20;

impl Cache {
    /// # Safety
    /// The caller has entered.
    #[inline]
    pub(super) unsafe fn count_call(&self) {
        self.was_used.store(true, Relaxed);
        self.calls.set((self.calls.get() + 1) % CALLS_PER_VISIT);
        if self.calls.get() == 0 {
            let class = SizeClass::at(usize::from(self.last_visited.get()) + 1);
            self.last_visited.set(class.map_or(0, |class| class.index() as u8));
            // A deep stack is all empty and all full by turns, so only aging can judge it.
            let is_judged = |&class: &SizeClass| {
                self.classes[class.index()].depth() <= depth::most(class)
                    || self.capacity.get() > self.allowance.get()
            };
            // SAFETY: the caller's promise.
            class.filter(is_judged).inspect(|&class| _ = unsafe { self.collect(class, 2) });
        }
    }

    pub(crate) fn needs_ticks(&self) -> bool {
        (self.bonus.get() > 0 && self.capacity.get() > MOST_UNTIMED) || self.is_aging()
    }

    #[inline]
    pub(crate) fn is_aging(&self) -> bool {
        self.next_to_age.get() > 0
    }

    /// For the end of a period of decay: the blocks that it left unused are to be flushed.
    pub(crate) fn start_aging(&self) {
        self.next_to_age.set(1);
        self.bonus.set(self.bonus.get().min(self.capacity.get()));
    }

    /// Does a step of aging, or of making way for a heap that has grown.
    ///
    /// # Safety
    /// No other thread is using the cache.
    #[inline]
    pub(crate) unsafe fn tidy(&self) {
        // SAFETY: the caller's promise.
        unsafe {
            if self.is_aging() {
                self.entered(|| self.age());
            } else if self.bonus.get() > 0 && policy::resident_peak() != self.known_peak.get() {
                self.entered(|| self.make_way());
            }
        }
    }

    #[cold]
    unsafe fn age(&self) {
        // A flush may call for purging too, so one step does not do both.
        if policy::purge_arrears() > 0 {
            return;
        }
        while let Some(class) = SizeClass::at(self.next_to_age.get().into()) {
            let had = self.count(class);
            // SAFETY: the caller's promise.
            let is_done =
                self.classes[class.index()].depth() == 0 || unsafe { self.collect(class, 1) };
            self.next_to_age.set(self.next_to_age.get() + u8::from(is_done));
            if self.count(class) < had {
                return policy::note_expired((had - self.count(class)) * class.size());
            }
        }
        // SAFETY: the caller's promise. A stream that goes on soon opens it again.
        if unsafe { self.close_mailbox() } {
            return;
        }
        self.next_to_age.set(0);
        self.release_annex();
    }

    /// What is kept for a burst must not add to the heap's peak, so it goes twice as fast as that
    /// rises: some of its pages hold live blocks too.
    #[cold]
    unsafe fn make_way(&self) {
        let peak = policy::resident_peak();
        if peak <= self.known_peak.get() {
            return self.known_peak.set(peak);
        }
        let owed = (peak - self.known_peak.get()).min(STEP / 2) * 2;
        let fullest = SizeClass::all().max_by_key(|&class| self.count(class) * class.size());
        let mut paid = owed;
        if let Some(class) = fullest.filter(|&class| self.count(class) * class.size() > STEP / 8) {
            let blocks = owed.div_ceil(class.size()).min(self.count(class)).min(4096);
            // SAFETY: the caller's promise; the stack holds that many, and then no more than its depth.
            unsafe {
                self.flush_newest(class, blocks);
                self.set_depth(class, self.classes[class.index()].depth() - blocks);
            }
            paid = blocks * class.size();
            self.bonus.set(self.bonus.get().saturating_sub(paid));
            self.settle_budget();
        }
        self.known_peak.set(self.known_peak.get() + paid / 2);
    }

    /// Flushes the blocks under the floor, which no pop has reached since the last visit, and
    /// raises the floor over one `part` of those left. False if there were too many for one step.
    #[cold]
    unsafe fn collect(&self, class: SizeClass, part: usize) -> bool {
        let state = &self.classes[class.index()];
        let bottom = || state.bottom.load(Relaxed);
        let floor = self.stacks.floor(class);
        let unused = (bottom().addr() - floor.load(Relaxed).addr()) / size_of::<Slot>();
        let (is_empty, is_deep) = (self.count(class) == 0, state.depth() > depth::most(class));
        let is_vacant = (state.was_empty.replace(is_empty) || !is_deep) && is_empty;
        let is_idle = !state.missed.replace(false) && (unused > 0 || is_vacant);
        let is_over = self.capacity.get() > self.allowance.get();
        let depth = state.depth() / if is_idle || is_over { 2 } else { 1 };
        let surplus = unused.max(self.count(class).saturating_sub(depth));
        let flushed = surplus.min(depth::most(class)).min(STEP / 2 / class.size());
        state.misses.set(0);
        // SAFETY: the caller's promise; the depth is no less than what stays.
        unsafe {
            self.flush(class, flushed);
            self.set_depth(class, depth.max(self.count(class)));
        }
        self.settle_budget();
        let hidden =
            if flushed < surplus { surplus - flushed } else { self.count(class).div_ceil(part) };
        floor.store(bottom().wrapping_sub(hidden), Relaxed);
        flushed == surplus
    }
}
