//! An arena's mailbox: free blocks on their way from threads that only free to those that allocate.
//!
//! Going through the bins and the page heap, each block would take several cache lines of records
//! from one core to the other and back. Here it takes a pointer. It stays live as far as the arena
//! knows, and counts as cached. A *holder* pays for the room, and empties the mailbox in the end.

use crate::accounts::{limit, totals};
use crate::layout::size_class::SizeClass;
use core::mem::MaybeUninit;
use core::ptr::NonNull;
use quarry_chunk::PAGE;
use quarry_platform::lock::Guard;
use quarry_platform::os;

const MOST_LETTERS: usize = PAGE / size_of::<Letter>();
/// The most that is taken out at once. Freeing that calls for little purging.
const HANDFUL: usize = 64;
const HANDFUL_BYTES: usize = 1 << 20;
const _: () = assert!(HANDFUL_BYTES >= SizeClass::MEDIUM_MAX);
/// In bytes: see [`Mailbox::is_neglected`]. A small block counts for more, since it may pin a run.
const MOST_REFUSED: usize = 16 << 20;
const LEAST_COUNTED: usize = MOST_REFUSED / 1024;

/// A free block and its class.
pub type Letter = (NonNull<u8>, SizeClass);

/// All zeroes is one that is not in use.
pub(crate) struct Mailbox {
    /// Zero while it is not in use, and then it is empty.
    pub holder: usize,
    /// The bytes that it could still take in.
    room: usize,
    len: usize,
    /// The bytes that have not fitted since a thread last came for mail.
    pub refused: usize,
    /// A page for [`MOST_LETTERS`], which is mapped when it is first opened and then kept.
    page: Option<NonNull<Letter>>,
}

// SAFETY: it owns its page and the blocks in it, and any thread may use a free block.
unsafe impl Send for Mailbox {}

impl Mailbox {
    /// False if it is in use, or there is no memory for its page.
    pub fn open(mailbox: &mut Guard<'_, Self>, holder: usize, room: usize) -> bool {
        if mailbox.holder != 0 {
            return false;
        }
        // First, so that nobody else maps a page while the lock is let go.
        (mailbox.holder, mailbox.room, mailbox.refused) = (holder, room, 0);
        mailbox.page = mailbox.page.or_else(|| Guard::unlocked(mailbox, map_page));
        if mailbox.page.is_none() {
            mailbox.holder = 0;
        }
        mailbox.page.is_some()
    }

    /// Whether nobody seems to come for its blocks. If a whole heap is being freed, each of them
    /// would be the last of its run.
    #[inline]
    pub fn is_neglected(&self) -> bool {
        self.refused > MOST_REFUSED
    }

    /// Oldest first.
    pub fn letters(&self) -> &[Letter] {
        // SAFETY: the first `len` have been written.
        self.page.map_or(&[], |at| unsafe { core::slice::from_raw_parts(at.as_ptr(), self.len) })
    }

    /// Takes in as many of the last `blocks` as fit, and returns how many.
    ///
    /// # Safety
    /// None is null.
    #[inline]
    pub unsafe fn admit(&mut self, class: SizeClass, blocks: &[*mut u8]) -> usize {
        let Some(page) = self.page else { return 0 };
        let count = blocks.len().min(MOST_LETTERS - self.len).min(self.room / class.size());
        for (&block, at) in blocks.iter().rev().zip(self.len..self.len + count) {
            // SAFETY: the caller's promise, and this is within the page.
            unsafe { page.add(at).write((NonNull::new_unchecked(block), class)) };
        }
        (self.len, self.room) = (self.len + count, self.room - count * class.size());
        self.refused += (blocks.len() - count) * class.size().max(LEAST_COUNTED);
        count
    }

    /// Takes out a handful of the newest letters, and gives them to `receive` once it has let go of
    /// the lock. True if more are left.
    #[inline]
    pub fn deliver(mut mailbox: Guard<'_, Self>, receive: impl Fn(Letter)) -> bool {
        let mut handful = [MaybeUninit::uninit(); HANDFUL];
        let (mut taken, mut bytes) = (0, 0);
        for (slot, &letter) in handful.iter_mut().zip(mailbox.letters().iter().rev()) {
            if bytes + letter.1.size() > HANDFUL_BYTES {
                break;
            }
            (taken, bytes) = (taken + 1, bytes + slot.write(letter).1.size());
        }
        (mailbox.len, mailbox.room) = (mailbox.len - taken, mailbox.room + bytes);
        let has_more = mailbox.len > 0;
        drop(mailbox);
        // SAFETY: so many have just been written.
        handful[..taken].iter().rev().for_each(|letter| receive(unsafe { letter.assume_init() }));
        has_more
    }
}

fn map_page() -> Option<NonNull<Letter>> {
    let len = os::page_size();
    let page = limit::has_room_for(len).then(|| os::map(len, PAGE))??;
    totals::count_metadata(len as isize);
    Some(page.cast())
}
