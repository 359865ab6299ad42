//! A cache's use of the arenas' mailboxes: holding one, collecting from one, and posting to them.
//!
//! A thread opens its arena's when it only allocates and meets another thread at a lock. If nobody
//! posts, that costs up to 4 MiB of the budget and a lock at each miss, until it next ages.

use super::state::Cache;
use crate::budget;
use core::sync::atomic::Ordering::Relaxed;
use core::{ptr, slice};
use quarry_arena::{Arena, Letter, SizeClass, free_letter, policy, post};

/// Smaller blocks come many to a run, and the address order of a bin is worth more to them.
const LARGEST_UNMAILED: usize = 1 << 10;
/// A class that misses so many times in a row is one that the thread only allocates.
const STREAM: u8 = 16;
/// One miss takes no more, since a mailbox may fill as fast as it is emptied.
const MOST_HANDFULS: usize = 6;

impl Cache {
    /// The arena whose mailbox it holds.
    fn mailbox(&self) -> Option<&'static Arena> {
        // SAFETY: it is null or an arena, and those are never unmapped.
        unsafe { self.mailbox.load(Relaxed).as_ref() }
    }

    pub(super) fn holds_mailbox(&self) -> bool {
        self.mailbox().is_some()
    }

    /// For a class that has missed. True if the arena's mailbox had blocks for its stack.
    ///
    /// # Safety
    /// The caller has entered.
    #[inline]
    pub(super) unsafe fn fill_from_mail(&self, class: SizeClass, arena: &'static Arena) -> bool {
        // A cache that is no thread's never ages.
        if class.size() <= LARGEST_UNMAILED || self.owner == 0 {
            return false;
        }
        if arena.takes_mail() {
            // The holder's draw for the room may be what has lowered its allowance.
            let has_room = self.holds_mailbox() || budget::can_hold_mail(self.allowance.get());
            // SAFETY: the caller's promise.
            return has_room && unsafe { self.collect_mail(class, arena) };
        }
        if self.classes[class.index()].misses.get() > STREAM && arena.is_busy(class) {
            self.open_mailbox(arena);
        }
        false
    }

    #[cold]
    fn open_mailbox(&self, arena: &'static Arena) {
        if self.holds_mailbox() {
            return;
        }
        let Some(room) = budget::draw_for_mailbox(self.allowance.get()) else { return };
        // First, so that the child of a `fork` knows of every mailbox that is open.
        self.mailbox.store(ptr::from_ref(arena).cast_mut(), Relaxed);
        self.mailbox_room.set(room);
        if !arena.open_mailbox(self.address(), room) {
            self.forget_mailbox();
        }
    }

    fn forget_mailbox(&self) {
        self.mailbox.store(ptr::null_mut(), Relaxed);
        budget::give_back(self.mailbox_room.take());
    }

    /// Treats the blocks in the mailbox as if this thread had freed them.
    #[inline(never)]
    unsafe fn collect_mail(&self, class: SizeClass, arena: &Arena) -> bool {
        // Making room frees whole stacks, and one call must not go on purging for that.
        let purges = policy::purge_totals().0;
        let has_purged = || policy::purge_totals().0 != purges;
        // SAFETY: the caller has entered, and the block is ours now.
        let receive = |letter: Letter| unsafe {
            if has_purged() { free_letter(letter) } else { _ = self.keep(letter.1, letter.0) }
        };
        self.is_collecting.set(true);
        (0..MOST_HANDFULS).all(|_| arena.take_mail(receive) && !has_purged());
        self.is_collecting.set(false);
        self.count(class) > 0
    }

    /// Posts what it can of a stack.
    ///
    /// # Safety
    /// The caller has entered, and the stack has a block.
    #[inline]
    pub(super) unsafe fn post_mail(&self, class: SizeClass) {
        if class.size() <= LARGEST_UNMAILED || self.is_collecting.get() {
            return;
        }
        let (top, count) = (self.top(class), self.count(class));
        // SAFETY: the stack holds `count` blocks of the class, and forgets those that have gone.
        unsafe {
            let left = post(class, slice::from_raw_parts_mut(top, count));
            if left < count {
                top.add(count - left).copy_from(top, left);
                self.set_count(class, left);
            }
        }
    }

    /// Closes the mailbox that it holds, and frees a handful of its blocks. True if it has to do so again.
    ///
    /// # Safety
    /// The caller has entered the cache, or won its claim.
    #[inline]
    pub(super) unsafe fn close_mailbox(&self) -> bool {
        let Some(arena) = self.mailbox() else { return false };
        // SAFETY: the block was the mailbox's.
        let free = |letter| unsafe { free_letter(letter) };
        let has_more = arena.close_mailbox(self.address(), &free);
        if !has_more {
            self.forget_mailbox();
        }
        has_more
    }

    /// In the child of a `fork`, for the cache of a thread that is gone. The blocks are left alone,
    /// as those of its stacks are.
    pub(crate) fn abandon_mailbox(&self) {
        while self.mailbox().is_some_and(|arena| arena.close_mailbox(self.address(), &|_| {})) {}
    }

    fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}
