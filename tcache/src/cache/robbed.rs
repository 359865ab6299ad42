//! A cache's side of a theft. All but `entered` is for one who holds [`THEFT`].

use super::state::{Cache, THEFT};
use crate::budget;
use crate::stacks::Slot;
use core::sync::atomic::Ordering::{Acquire, Relaxed};
use core::{ptr, slice};
use quarry_arena::{SizeClass, free_blocks};

impl Cache {
    pub(crate) fn mark_as_target(&self, is_target: bool) -> bool {
        self.is_target.set(is_target);
        is_target
    }

    pub(crate) fn is_target(&self) -> bool {
        self.is_target.get()
    }

    pub(crate) fn has_blocks(&self) -> bool {
        SizeClass::all().any(|class| self.count(class) > 0)
            || self.has_ward.load(Relaxed)
            || self.holds_mailbox()
    }

    /// Whether its owner has made no slow call since this was last asked.
    pub(crate) fn was_parked(&self) -> bool {
        !self.was_used.swap(false, Relaxed)
    }

    /// Sends its owner's next call to the slow path.
    pub(crate) fn close(&self) {
        self.was_closed.set(true);
        self.stacks.close_floors();
        self.doorbell.ring(&self.stacks.limits);
    }

    /// Frees the blocks in the stacks, and returns the cache's part of the budget. It writes to
    /// no slot and no top, which a call that is under way may still use.
    ///
    /// # Safety
    /// The claim is won, and every thread has been fenced since the cache was closed.
    pub(crate) unsafe fn steal(&self) {
        for class in SizeClass::all() {
            let state = &self.classes[class.index()];
            let top = self.stacks.tops[class.index()].load(Acquire);
            let mut end =
                state.bottom.load(Relaxed).wrapping_sub(state.stolen.load(Relaxed).into());
            // A pop that is about to fail may have taken the top past the end.
            while !end.is_null() && top < end {
                let mut batch = [ptr::null_mut(); 64];
                let len = ((end.addr() - top.addr()) / size_of::<Slot>()).min(batch.len());
                state.stolen.fetch_add(len as u16, Relaxed);
                // SAFETY: these slots hold blocks that no pop can reach any more.
                unsafe {
                    end = end.sub(len);
                    end.copy_to_nonoverlapping(batch.as_mut_ptr(), len);
                    free_blocks(class, &mut batch[..len]);
                }
            }
        }
        // SAFETY: the caller's promise; the owner enters the cache to use its ward or its mailbox.
        unsafe {
            self.close_ward();
            while self.close_mailbox() {}
        }
        budget::give_back(self.drawn.replace(0));
    }

    /// Runs a slow path, with no thief in the cache.
    ///
    /// # Safety
    /// No other thread is using the cache, unless as a thief.
    #[inline(always)]
    pub(super) unsafe fn entered<R>(&self, action: impl FnOnce() -> R) -> R {
        if !self.claim.enter() {
            // SAFETY: the caller's promise.
            unsafe { self.recover() };
        }
        let result = action();
        self.claim.leave();
        result
    }

    /// Waits for the thief, and frees what it left.
    ///
    /// # Safety
    /// The caller is the owner, and has entered.
    #[cold]
    unsafe fn recover(&self) {
        let theft = THEFT.lock();
        self.claim.dismiss();
        let was_closed = self.was_closed.replace(false);
        drop(theft);
        for class in SizeClass::all().filter(|_| was_closed) {
            let (top, left) = (self.top(class), self.count(class));
            self.classes[class.index()].stolen.store(0, Relaxed);
            self.set_count(class, 0);
            if left > 0 {
                // SAFETY: the newest `left` blocks are still the stack's.
                unsafe { free_blocks(class, slice::from_raw_parts_mut(top, left)) };
            }
        }
        if was_closed {
            // SAFETY: the caller's promise.
            unsafe { self.clear_entered() };
        }
    }
}
