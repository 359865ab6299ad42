//! The arenas that have dirty pages, in the order in which they are to lose them.

use crate::Arena;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use quarry_chunk::lock::ForkStep;
use quarry_chunk::{Linked, Links, List, Lock, Meta};

/// How many busy arenas are passed over in search of an idle one.
const MOST_PASSED_OVER: usize = 16;

static QUEUE: Lock<List<Arena>> = Lock::new(List::EMPTY);

/// An arena's place in the queue. All zeroes is none.
pub(crate) struct Place {
    /// Both change only under the queue's lock.
    links: Links<Arena>,
    is_queued: AtomicBool,
    /// It has been busy since the queue last came round to it.
    was_busy: AtomicBool,
    times_busy: AtomicU8,
}

// SAFETY: the queue's lock guards the links.
unsafe impl Sync for Place {}

impl Linked for Arena {
    fn links(&self) -> &Links<Self> {
        &self.place.links
    }
}

impl Place {
    pub const fn new() -> Self {
        // SAFETY: it is atomics and null links.
        unsafe { core::mem::zeroed() }
    }

    /// Returns about how many times this was called before, wrapping around.
    pub fn note_busy(&self) -> u8 {
        self.was_busy.store(true, Relaxed);
        let times = self.times_busy.load(Relaxed);
        self.times_busy.store(times.wrapping_add(1), Relaxed);
        times
    }
}

/// Puts an arena at the back, unless it is waiting already.
pub(crate) fn join(arena: &Arena) {
    if !arena.place.is_queued.load(Relaxed) {
        let mut queue = QUEUE.lock();
        if !arena.place.is_queued.swap(true, Relaxed) {
            // SAFETY: arenas last for ever, and the lock guards their links.
            queue.push(unsafe { Meta::new(NonNull::from_ref(arena)) });
        }
    }
}

/// Takes the arena that has waited longest, preferring one that has been idle meanwhile.
pub(super) fn next() -> Option<Meta<Arena>> {
    let mut queue = QUEUE.lock();
    for _ in 0..MOST_PASSED_OVER {
        let Some(busy) = queue.oldest().filter(|it| it.place.was_busy.swap(false, Relaxed)) else {
            break;
        };
        queue.remove(busy);
        queue.push(busy);
    }
    let arena = queue.oldest()?;
    queue.remove(arena);
    arena.place.is_queued.store(false, Relaxed);
    Some(arena)
}

/// # Safety
/// As for [`ForkStep::apply`].
pub(crate) unsafe fn fork_step(step: ForkStep) {
    // SAFETY: the caller's promise.
    unsafe { step.apply(&QUEUE) }
}
