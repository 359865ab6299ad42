//! Hands out extents, and keeps the freed ones: *cached* while resident, *retained* once purged.
//!
//! A retained extent need not be committed, so each is committed as it is granted.
//!
//! No system call is made under the lock. An extent is taken off its shelf first, so that nobody
//! else can reach it meanwhile.

mod cache;
mod shelf;

pub use cache::Kept;

use crate::{CHUNK, Extent, PAGE, Record, advice, canary, purges_clear};
use cache::Cache;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use quarry_platform::lock::ForkStep;
use quarry_platform::{Lock, is_aligned, os};
use shelf::Shelf;

/// The most that is mapped ahead of need. Mapping ahead keeps the kernel's mappings few.
const MOST_AHEAD: usize = (if os::IS_CRAMPED { 8 << 20 } else { 32 << 20 }) / CHUNK;
/// Retained extents this long are unmapped, so that address space comes back too. Each shorter one
/// would cost a mapping, so they may add up to this many chunks more than are in use.
const UNMAP_AT: usize = 2 * MOST_AHEAD;
/// Where address space is short, they may add up to only this share of what is in use.
const USED_PER_RETAINED: usize = if os::IS_CRAMPED { 16 } else { 1 };

struct Shelves {
    cached: Cache,
    retained: Shelf<false>,
}

static SHELVES: Lock<Shelves> = Lock::new(Shelves { cached: Cache::EMPTY, retained: Shelf::EMPTY });
/// A copy of the cache's levels, to read without the lock.
static CACHED_BYTES: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

fn with_cached<R>(action: impl FnOnce(&mut Cache) -> R) -> R {
    let cache = &mut SHELVES.lock().cached;
    let result = action(cache);
    publish(cache);
    result
}

fn publish(cache: &Cache) {
    CACHED_BYTES.iter().zip(&cache.levels).for_each(|(copy, at)| copy.store(at.get(), Relaxed));
}

fn with_retained<R>(action: impl FnOnce(&mut Shelf<false>) -> R) -> R {
    action(&mut SHELVES.lock().retained)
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
    /// `None` if the system will not commit the extent, which is then retained.
    fn clean(extent: Extent) -> Option<Self> {
        if !os::commit(extent.base, extent.bytes()) {
            retain(extent);
            return None;
        }
        Some(Self {
            extent,
            dirty: false,
            zeroed: extent.records().all(|record| record.zeroed.get()),
        })
    }

    /// Undoes the grant.
    ///
    /// # Safety
    /// The caller holds it, and has not used it.
    pub unsafe fn give_back(self) {
        // SAFETY: the caller's promise.
        unsafe { if self.dirty { release(self.extent) } else { discard(self.extent) } }
    }
}

fn take_from_cache(choose: impl FnOnce(&mut Shelf<true>) -> Option<Extent>) -> Option<Grant> {
    let extent = has_cached().then(|| with_cached(|cache| cache.take(choose)))??;
    Some(Grant { extent, dirty: true, zeroed: false })
}

/// Takes resident chunks, if some fit. `align` is a power of two, and at least a chunk.
pub fn take_cached(chunks: usize, align: usize) -> Option<Grant> {
    take_from_cache(|shelf| shelf.take(chunks, align, 0))
}

/// As [`take_cached`], but only from those that were freed last, and only chunks that `suit`.
pub fn take_recent(chunks: usize, align: usize, suit: impl Fn(&Record) -> bool) -> Option<Grant> {
    let take = |cache: &mut Cache| {
        let found = cache.find_recent(chunks, align, suit)?;
        cache.take(|shelf| Some(found).inspect(|&it| shelf.take_part(it)))
    };
    let extent = has_cached().then(|| with_cached(take))??;
    Some(Grant { extent, dirty: true, zeroed: false })
}

/// Takes chunks that are not resident, if possible with `room` free ones behind them.
pub fn take_clean(chunks: usize, align: usize, room: usize) -> Option<Grant> {
    let retained = |room| with_retained(|shelf| shelf.take(chunks, align, room));
    let mapped = |extra: usize| {
        let (wanted, ahead) = Extent::map(chunks + extra, align)?.split(chunks);
        shelve(ahead);
        Some(wanted)
    };
    let extra = growth_step().saturating_sub(chunks).max(room);
    let generous = retained(room).or_else(|| mapped(extra));
    generous.or_else(|| retained(0)).or_else(|| mapped(0)).and_then(Grant::clean)
}

/// As [`take_clean`], for one chunk. It comes from the other end of the free ones, so that such
/// chunks lie together, and so do huge blocks.
pub fn take_clean_chunk() -> Option<Grant> {
    let mapped = |extra: usize| {
        let (ahead, wanted) = Extent::map(extra + 1, CHUNK)?.split(extra);
        shelve(ahead);
        Some(wanted)
    };
    let generous =
        with_retained(Shelf::take_last_chunk).or_else(|| mapped(growth_step().saturating_sub(1)));
    generous.or_else(|| mapped(0)).and_then(Grant::clean)
}

/// The chunks to map at a time.
fn growth_step() -> usize {
    (Extent::total_mapped() / CHUNK / 2).min(MOST_AHEAD)
}

fn shelve(ahead: Extent) {
    if ahead.chunks > 0 {
        with_retained(|shelf| shelf.put(ahead));
    }
}

/// Takes the `chunks` chunks that follow `held`, if they are free and not resident.
pub fn take_clean_after(held: Extent, chunks: usize) -> Option<Grant> {
    with_retained(|shelf| shelf.take_after(held, chunks)).and_then(Grant::clean)
}

/// Takes the longest cached extent, and the chunks behind it that make it up to `chunks`. This
/// finds a block again of which the end has been purged.
pub fn take_cached_and_clean(chunks: usize, align: usize) -> Option<(Extent, Grant)> {
    let cached = has_cached().then(|| {
        let Shelves { cached, retained } = &mut *SHELVES.lock();
        let fits = |it: &Extent| it.chunks < chunks && is_aligned(it.base, align);
        let longest = cached.longest().filter(fits)?;
        let rest = retained.take_after(longest, chunks - longest.chunks);
        (rest.is_some() || longest.is_before_a_hole()).then_some(())?;
        let taken = cached.take(|shelf| Some(longest).inspect(|&it| shelf.remove(it)));
        publish(cached);
        Some((taken?, rest))
    });
    let (cached, rest) = cached??;
    let rest = rest.or_else(|| cached.map_next(chunks - cached.chunks)).and_then(Grant::clean);
    if rest.is_none() {
        // SAFETY: it was free, and has not been used.
        unsafe { release(cached) };
    }
    Some((cached, rest?))
}

/// Takes the `chunks` chunks that follow `held`, if they are free.
pub fn take_after(held: Extent, chunks: usize) -> Option<Grant> {
    take_from_cache(|shelf| shelf.take_after(held, chunks))
        .or_else(|| take_clean_after(held, chunks))
}

/// Moves the pages of `source` to the start of `target`, and takes `source` back.
///
/// On failure `source` is whole, and the error is the target, if it is still the caller's.
///
/// # Safety
/// The caller holds both, and does not need the target's contents.
pub unsafe fn move_pages(source: Extent, target: Extent) -> Result<(), Option<Extent>> {
    if !source.ready_to_move(target.chunks) {
        return Err(Some(target));
    }
    // SAFETY: the caller's promise.
    unsafe { source.move_to(target) }?;
    fill_hole(source);
    Ok(())
}

/// Maps a short extent again that was just unmapped, since the hole would cost a mapping.
fn fill_hole(extent: Extent) {
    if extent.chunks < UNMAP_AT && extent.map_again() {
        retain(extent);
    }
}

/// Moves the pages of the oldest cached chunks to the start of `target`, and returns how many
/// chunks that filled. This turns scattered free memory into one block, with no page faults.
///
/// `None` if a failing call cost the target a chunk. The rest has then been taken back.
///
/// # Safety
/// The caller holds the target, and does not need its contents.
pub unsafe fn graft(target: Extent) -> Option<usize> {
    let mut done = 0;
    loop {
        let most = (target.chunks - done).min(Extent::room_to_graft());
        let oldest = |kind| with_cached(|cache| cache.take_oldest(kind, most));
        let taken =
            (most > 0 && has_cached()).then(|| oldest(Kept::Lazy).or_else(|| oldest(Kept::Dirty)));
        let Some(mut sources) = taken.flatten() else { return Some(done) };
        while sources.chunks > 0 {
            // Chunks that have been moved before may each be a mapping of its own.
            let is_whole = sources.records().all(|record| !record.grafted.get());
            let (source, later) = sources.split(if is_whole { sources.chunks } else { 1 });
            let (filled, rest) = target.split(done);
            let (next, rest) = rest.split(source.chunks);
            // SAFETY: the sources are free and off their shelf; the caller vouches for the target.
            unsafe {
                if let Err(kept) = move_pages(source, next) {
                    release(sources);
                    let orphans = [filled, rest].into_iter().filter(|_| kept.is_none());
                    orphans.filter(|part| part.chunks > 0).for_each(|part| discard(part));
                    return kept.map(|_| done);
                }
            }
            (sources, done) = (later, done + source.chunks);
        }
    }
}

/// Takes back an extent that has been used.
///
/// # Safety
/// The caller holds the extent, nothing refers to its memory, and its pages have no tags.
pub unsafe fn release(extent: Extent) {
    // SAFETY: the caller's promise.
    unsafe { release_with_clean_end(extent, 0) }
}

/// As [`release`], and tells the next user that the last `pages` are not resident.
///
/// # Safety
/// As for that.
pub unsafe fn release_with_clean_end(extent: Extent, pages: u16) {
    debug_assert!(!extent.first().is_sourced() && usize::from(pages) <= CHUNK / PAGE);
    with_cached(|cache| {
        cache.put(extent, Kept::Dirty);
        extent.records().next_back().inspect(|last| last.clean_end.set(pages));
    });
}

fn take_oldest(kind: Kept, bytes: usize) -> Option<Extent> {
    (cached_bytes(kind) > 0)
        .then(|| with_cached(|it| it.take_oldest(kind, bytes.div_ceil(CHUNK))))?
}

/// Purges some of the oldest cached chunks of a kind, up to about `bytes`. Returns how much.
pub fn purge(kind: Kept, bytes: usize) -> usize {
    // SAFETY: the extent was free, and is now off its shelf.
    take_oldest(kind, bytes).inspect(|&extent| unsafe { discard(extent) }).map_or(0, Extent::bytes)
}

/// As [`purge`] for dirty chunks, but they become lazy if the kernel allows.
pub fn offer(bytes: usize) -> usize {
    let Some(extent) = take_oldest(Kept::Dirty, bytes) else { return 0 };
    // SAFETY: the extent was free, and is now off its shelf.
    unsafe {
        if os::offer(extent.base, extent.bytes()) {
            with_cached(|cache| cache.put(extent, Kept::Lazy));
            unmap_surplus();
        } else {
            discard(extent);
        }
    }
    extent.bytes()
}

/// Takes back an extent and purges it at once.
///
/// # Safety
/// As for [`release`].
pub unsafe fn discard(extent: Extent) {
    debug_assert!(extent.records().all(|record| !record.is_sourced()));
    // SAFETY: the caller's promise covers each of these.
    unsafe {
        if extent.chunks >= UNMAP_AT && extent.unmap() {
            // The room that was left behind it would now be a mapping of its own.
            unmap_retained_at(extent.end());
            return unmap_surplus();
        }
        let zeroed = os::decommit(extent.base, extent.bytes())
            || (os::purge(extent.base, extent.bytes()) && purges_clear());
        // Unmapping works where a purge does not. And only a new mapping merges with its
        // neighbours again, once pages have been moved in.
        if (!zeroed || extent.records().any(|record| record.grafted.get())) && extent.unmap() {
            return if zeroed {
                fill_hole(extent)
            };
        }
        extent.records().for_each(|record| record.zeroed.set(zeroed));
    }
    retain(extent);
}

/// Shelves an extent that is not resident.
fn retain(extent: Extent) {
    with_retained(|shelf| shelf.put(extent));
    unmap_surplus();
}

/// Unmaps the retained extents that are too long or too much. Lazy chunks are spare address space too.
fn unmap_surplus() {
    unmap_retained_while(|longest, shelf| {
        let spare = shelf.chunks + cached_bytes(Kept::Lazy) / CHUNK;
        let free = spare + cached_bytes(Kept::Dirty) / CHUNK;
        let in_use = (Extent::total_mapped() / CHUNK).saturating_sub(free);
        longest.chunks >= UNMAP_AT || spare > UNMAP_AT + in_use / USED_PER_RETAINED
    });
}

/// The longest go first: they give the most address space for the mapping that each may cost.
fn unmap_retained_while(is_too_much: impl Fn(Extent, &Shelf<false>) -> bool) {
    let take = |shelf: &mut Shelf<false>| {
        shelf.longest().filter(|&it| is_too_much(it, shelf)).inspect(|&it| shelf.remove(it))
    };
    while let Some(extent) = with_retained(take) {
        // SAFETY: the extent was free, and is now off its shelf.
        if !unsafe { extent.unmap() } {
            with_retained(|shelf| shelf.put(extent));
            return;
        }
    }
}

fn unmap_retained_at(address: usize) {
    let take = |shelf: &mut Shelf<false>| {
        let is_alone = |it: &Extent| it.is_before_a_hole() || it.chunks == 1;
        shelf.with_edge_at(address).filter(is_alone).inspect(|&it| shelf.remove(it))
    };
    // SAFETY: the extent was free, and is now off its shelf.
    if let Some(extent) = with_retained(take).filter(|extent| !unsafe { extent.unmap() }) {
        shelve(extent);
    }
}

/// Gives all retained address space back, for when the kernel has refused more.
pub fn unmap_retained() {
    unmap_retained_while(|_, _| true);
}

/// The bytes of cached chunks of a kind.
#[inline]
pub fn cached_bytes(kind: Kept) -> usize {
    CACHED_BYTES[kind as usize].load(Relaxed)
}

/// Whether any chunk is cached.
pub fn has_cached() -> bool {
    cached_bytes(Kept::Dirty) + cached_bytes(Kept::Lazy) > 0
}

/// The bytes of retained chunks.
pub fn retained_bytes() -> usize {
    with_retained(|shelf| shelf.chunks) * CHUNK
}

/// Starts a period of decay, and returns the cached bytes that are stale now.
pub fn end_period() -> usize {
    with_cached(|cache| cache.levels.iter_mut().map(|level| level.end_period(0)).sum())
}

/// The cached bytes of a kind that are stale.
pub fn stale_bytes(kind: Kept) -> usize {
    with_cached(|cache| cache.levels[kind as usize].stale())
}

/// Takes a step of a `fork` for this layer's locks.
///
/// # Safety
/// As for [`ForkStep::apply`].
pub unsafe fn fork_step(step: ForkStep) {
    // SAFETY: the caller's promise.
    unsafe {
        step.apply(&SHELVES);
        advice::fork_step(step);
        canary::fork_step(step);
    }
}

/// Checks the shelves.
///
/// # Panics
/// If an invariant is broken.
pub fn validate() {
    let shelves = SHELVES.lock();
    let sound = shelves.cached.is_sound() && shelves.retained.is_sound();
    // A panic allocates, so it must not happen under the lock.
    drop(shelves);
    assert!(sound, "a free extent is mismarked, unmerged or miscounted");
}
