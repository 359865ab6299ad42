//! Posting free blocks to their arenas' [mailboxes](crate::store::mailbox), and taking them out.

use super::batch::free_blocks;
use crate::layout::size_class::SizeClass;
use crate::store::arena::Arena;
use crate::store::mailbox::{Letter, Mailbox};
use crate::store::registry::{self, Role};
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::{ChunkState, radix};

/// A search for the blocks of one arena ends after so many others, or a batch from many arenas
/// would take quadratic time.
const MOST_SKIPPED: usize = 16;

/// The index of the arena whose chunk a block is in. Unlike its run, this is seldom written.
#[inline]
fn addressee(block: *mut u8) -> Option<u16> {
    let record = radix::record(block.addr())?;
    (record.state() == ChunkState::Paged).then(|| record.arena.load(Relaxed))
}

/// Returns a block to its arena.
///
/// # Safety
/// The caller has taken the letter out of a mailbox, and gives it up.
pub unsafe fn free_letter((block, class): Letter) {
    // SAFETY: the caller's promise.
    unsafe { free_blocks(class, &mut [block.as_ptr()]) };
}

/// Moves blocks of one arena to the end, and returns where they start.
#[inline]
fn gather(arena: u16, blocks: &mut [*mut u8]) -> usize {
    let mut start = blocks.len();
    for at in (0..blocks.len()).rev() {
        if addressee(blocks[at]) == Some(arena) {
            start -= 1;
            blocks.swap(at, start);
        } else if start - at > MOST_SKIPPED {
            break;
        }
    }
    start
}

/// Moves blocks to the mailboxes of their arenas, from the last one on, until one finds no room.
/// Those that are left come first in `blocks`, and the result is how many they are. From a mailbox
/// that is neglected, it frees a handful instead.
///
/// # Safety
/// The blocks are free ones of `class`, and the caller gives up those that are not left.
#[inline]
pub unsafe fn post(class: SizeClass, blocks: &mut [*mut u8]) -> usize {
    let mut left = blocks.len();
    while let Some(index) = blocks[..left].last().and_then(|&block| addressee(block)) {
        let arena = registry::owner(index);
        if !arena.takes_mail() {
            break;
        }
        let start = gather(index, &mut blocks[..left]);
        let (own, mut mailbox) = (&blocks[start..left], arena.mailbox.0.lock());
        if mailbox.is_neglected() {
            // SAFETY: the block was the mailbox's.
            Mailbox::deliver(mailbox, |letter| unsafe { free_letter(letter) });
            break;
        }
        // SAFETY: a block that has an arena is not null.
        let admitted = if arena.takes_mail() { unsafe { mailbox.admit(class, own) } } else { 0 };
        left -= admitted;
        if admitted < own.len().max(1) {
            break;
        }
    }
    left
}

impl Arena {
    /// Whether some thread holds a lock that a batch of this class takes. It is a hint.
    #[inline]
    pub fn is_busy(&self, class: SizeClass) -> bool {
        self.pages.is_locked() || class.is_small() && self.bin(class).is_locked()
    }

    /// Whether its mailbox is open. Without that lock, it is a hint.
    #[inline]
    pub fn takes_mail(&self) -> bool {
        self.takes_mail.load(Relaxed)
    }

    /// Opens its mailbox for `room` bytes, on behalf of a `holder` that is not zero. False if it is
    /// in use. Only a shared arena has one, since the blocks of any other may all be freed at once.
    pub fn open_mailbox(&self, holder: usize, room: usize) -> bool {
        let mut mailbox = self.mailbox.0.lock();
        let has_opened = self.role() == Role::Shared && Mailbox::open(&mut mailbox, holder, room);
        self.takes_mail.fetch_or(has_opened, Relaxed);
        has_opened
    }

    /// Gives `receive` a handful of the blocks in its mailbox, with no lock held. True if there
    /// are more.
    #[inline]
    pub fn take_mail(&self, receive: impl Fn(Letter)) -> bool {
        let mut mailbox = self.mailbox.0.lock();
        mailbox.refused = 0;
        Mailbox::deliver(mailbox, receive)
    }

    /// For its `holder`: lets no more mail in, and gives `receive` a handful. False once there is
    /// none, and the mailbox is then free for another.
    #[cold]
    pub fn close_mailbox(&self, holder: usize, receive: &dyn Fn(Letter)) -> bool {
        let mut mailbox = self.mailbox.0.lock();
        if mailbox.holder != holder {
            return false;
        }
        self.takes_mail.store(false, Relaxed);
        if mailbox.letters().is_empty() {
            mailbox.holder = 0;
            return false;
        }
        Mailbox::deliver(mailbox, receive);
        true
    }

    /// Calls `count` with the class of each block in its mailbox, which is locked meanwhile.
    pub fn count_mail(&self, mut count: impl FnMut(SizeClass)) {
        self.mailbox.0.lock().letters().iter().for_each(|&(_, class)| count(class));
    }
}
