//! Hands out extents, and keeps the freed ones: *cached* while resident, *retained* once purged.
//!
//! No system call is made under the lock. An extent is taken off its shelf first, so that nobody
//! else can reach it meanwhile.

mod shelf;

use crate::lock::ForkStep;
use crate::{CHUNK, ChunkState, Extent, Lock, os};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use shelf::{Marked, Shelf};

/// The most that is mapped ahead of need. Mapping ahead keeps the kernel's mappings few.
const MOST_AHEAD: usize = (32 << 20) / CHUNK;
/// Retained extents this long are unmapped, so that address space comes back too. Unmapping
/// shorter ones would cut the heap into many mappings.
const UNMAP_AT: usize = 2 * MOST_AHEAD;

struct Shelves {
    cached: Shelf,
    retained: Shelf,
}

static SHELVES: Lock<Shelves> = Lock::new(Shelves { cached: Shelf::EMPTY, retained: Shelf::EMPTY });
/// A copy of `cached.chunks` to read without the lock.
static CACHED_CHUNKS: AtomicUsize = AtomicUsize::new(0);

fn with_cached<R>(action: impl FnOnce(&mut Marked<'_>) -> R) -> R {
    let shelf = &mut SHELVES.lock().cached;
    let result = action(&mut Marked(shelf, ChunkState::Cached));
    CACHED_CHUNKS.store(shelf.chunks, Relaxed);
    result
}

fn with_retained<R>(action: impl FnOnce(&mut Marked<'_>) -> R) -> R {
    action(&mut Marked(&mut SHELVES.lock().retained, ChunkState::Retained))
}

/// An extent on its way to a new use.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    /// The chunks, all in the state `Held`.
    pub extent: Extent,
    /// Whether they are probably resident.
    pub dirty: bool,
    /// Whether they read as zero.
    pub zeroed: bool,
}

impl Grant {
    fn cached(extent: Extent) -> Self {
        Self { extent, dirty: true, zeroed: false }
    }

    fn clean(extent: Extent) -> Self {
        Self { extent, dirty: false, zeroed: extent.records().all(|record| record.zeroed.get()) }
    }
}

/// Takes resident chunks, if some fit. `align` is a power of two, and at least a chunk.
pub fn take_cached(chunks: usize, align: usize) -> Option<Grant> {
    with_cached(|shelf| shelf.take(chunks, align, 0)).map(Grant::cached)
}

/// Takes chunks that are not resident, if possible with `room` free ones behind them.
pub fn take_clean(chunks: usize, align: usize, room: usize) -> Option<Grant> {
    let retained = |room| with_retained(|shelf| shelf.take(chunks, align, room));
    let mapped = |extra: usize| Some(retain_beyond(Extent::map(chunks + extra, align)?, chunks));
    let extra = growth_step().saturating_sub(chunks).max(room);
    let generous = retained(room).or_else(|| mapped(extra));
    generous.or_else(|| retained(0)).or_else(|| mapped(0)).map(Grant::clean)
}

/// As [`take_clean`], for one chunk that is to get huge pages. What is mapped ahead is advised with
/// it: advising each chunk later would wait for the page faults beside it, one thread at a time.
pub fn take_clean_for_huge_pages() -> Option<Grant> {
    let mapped = || {
        let extent = Extent::map(growth_step().max(1), CHUNK)?;
        extent.set_huge_pages(true);
        Some(retain_beyond(extent, 1))
    };
    let taken = with_retained(|shelf| shelf.take(1, CHUNK, 0)).or_else(mapped);
    taken.map(Grant::clean).or_else(|| take_clean(1, CHUNK, 0))
}

/// The chunks to map at a time.
fn growth_step() -> usize {
    (Extent::total_mapped() / CHUNK / 2).min(MOST_AHEAD)
}

/// Returns the first `chunks` of a new extent, and shelves the rest.
fn retain_beyond(extent: Extent, chunks: usize) -> Extent {
    let (wanted, ahead) = extent.split(chunks);
    if ahead.chunks > 0 {
        with_retained(|shelf| shelf.put(ahead));
    }
    wanted
}

/// Takes the `chunks` chunks that follow `held`, if they are free.
pub fn take_after(held: Extent, chunks: usize) -> Option<Grant> {
    let cached = with_cached(|shelf| shelf.take_after(held, chunks)).map(Grant::cached);
    cached.or_else(|| with_retained(|shelf| shelf.take_after(held, chunks)).map(Grant::clean))
}

/// Moves the pages of the oldest cached chunks to the start of `target`, and returns how many
/// chunks that filled. This turns scattered free memory into one block, with no page faults.
///
/// `None` if a failing call cost the target a chunk. The rest has then been taken back.
///
/// # Safety
/// The caller holds the target, and does not need its contents.
pub unsafe fn graft(target: Extent) -> Option<usize> {
    for done in 0..target.chunks {
        let take = || with_cached(|shelf| shelf.take_oldest(1));
        let Some(source) = Extent::may_graft().then(take).flatten() else { return Some(done) };
        let (filled, rest) = target.split(done);
        let (next, rest) = rest.split(1);
        // SAFETY: the source is free and off its shelf; the caller vouches for the target.
        unsafe {
            let moved = if source.can_move() { source.move_to(next) } else { Err(Some(next)) };
            let Err(kept) = moved else {
                next.mark_grafted();
                continue;
            };
            release(source);
            if kept.is_none() {
                [filled, rest]
                    .into_iter()
                    .filter(|part| part.chunks > 0)
                    .for_each(|part| discard(part));
            }
            return kept.map(|_| done);
        }
    }
    Some(target.chunks)
}

/// Takes back an extent that has been used.
///
/// # Safety
/// The caller holds the extent, nothing refers to its memory, and its pages have no tags.
pub unsafe fn release(extent: Extent) {
    with_cached(|shelf| shelf.put(extent));
}

/// Purges the oldest cached chunks, about `bytes` of them, and returns how much that was.
pub fn purge(bytes: usize) -> usize {
    let mut purged = 0;
    while purged < bytes {
        let most = (bytes - purged).div_ceil(CHUNK);
        let Some(extent) = with_cached(|shelf| shelf.take_oldest(most)) else { break };
        purged += extent.bytes();
        // SAFETY: the extent was free, and is now off its shelf.
        unsafe { discard(extent) };
    }
    purged
}

/// Takes back an extent and purges it at once.
///
/// # Safety
/// As for [`release`].
pub unsafe fn discard(extent: Extent) {
    // SAFETY: the caller's promise covers each of these.
    unsafe {
        if extent.chunks >= UNMAP_AT && extent.unmap() {
            return;
        }
        let zeroed = os::purge(extent.base, extent.bytes());
        // Locked pages refuse a purge, but not this.
        if !zeroed && extent.unmap() {
            return;
        }
        extent.records().for_each(|record| record.zeroed.set(zeroed));
    }
    let long = with_retained(|shelf| {
        Some(shelf.put(extent))
            .filter(|all| all.chunks >= UNMAP_AT)
            .inspect(|&all| shelf.remove(all))
    });
    if let Some(long) = long {
        unmap_or_retain(long);
    }
}

/// Unmaps an extent that was just taken off the retained shelf, or else puts it back.
fn unmap_or_retain(extent: Extent) -> bool {
    // SAFETY: the extent was free, and is now off its shelf.
    let unmapped = unsafe { extent.unmap() };
    if !unmapped {
        with_retained(|shelf| shelf.put(extent));
    }
    unmapped
}

/// Gives all retained address space back, for when the kernel has refused more.
pub fn unmap_retained() {
    while with_retained(|shelf| shelf.take_oldest(usize::MAX)).is_some_and(unmap_or_retain) {}
}

/// The bytes of cached chunks.
pub fn cached_bytes() -> usize {
    CACHED_CHUNKS.load(Relaxed) * CHUNK
}

/// The bytes of retained chunks.
pub fn retained_bytes() -> usize {
    with_retained(|shelf| shelf.0.chunks) * CHUNK
}

/// Purges as much as has lain cached since the last call, and returns how much that was.
pub fn purge_unused() -> usize {
    let purged = purge(with_cached(|shelf| shelf.0.low_water) * CHUNK);
    with_cached(|shelf| shelf.0.low_water = shelf.0.chunks);
    purged
}

/// Takes a step of a `fork` for this module's lock.
///
/// # Safety
/// As for [`ForkStep::apply`].
pub unsafe fn fork_step(step: ForkStep) {
    // SAFETY: the caller's promise.
    unsafe { step.apply(&SHELVES) }
}

/// Checks the shelves.
///
/// # Panics
/// If an invariant is broken.
pub fn validate() {
    let shelves = SHELVES.lock();
    let both = [(&shelves.cached, ChunkState::Cached), (&shelves.retained, ChunkState::Retained)];
    let sound = both.into_iter().all(|(shelf, state)| {
        let is_marked_and_merged = |extent: Extent| {
            let edges = [extent.first(), extent.last()];
            edges.iter().all(|edge| edge.state() == state && edge.chunks() == extent.chunks)
                && extent.records().all(|at| edges.contains(&at) || at.state() == ChunkState::Held)
                && crate::radix::record(extent.end()).is_none_or(|next| next.state() != state)
        };
        shelf.extents().all(is_marked_and_merged)
            && shelf.extents().map(Extent::chunks).sum::<usize>() == shelf.chunks
    });
    // A panic allocates, so it must not happen under the lock.
    drop(shelves);
    assert!(sound, "a free extent is mismarked, unmerged or miscounted");
}
