//! Keeping the bounds, each time that an arena has changed the totals.

use super::bounds::{self, Action, STEP, Usage};
use super::habit::Habit;
use super::{teardown, terms};
use crate::accounts::account::{Growth, Keeping};
use crate::accounts::{limit, totals};
use crate::store::arena::{Arena, Pool};
use crate::store::registry;
use crate::store::release::Progress;
use core::sync::atomic::Ordering::{Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU16, AtomicUsize};
use quarry_chunk::CHUNK;
use quarry_chunk::recycler::{self, Kept};
use quarry_platform::{AtomicU64, os};

/// How many arenas are compared in search of the one with the most to give.
const MOST_COMPARED: usize = 16;

/// What a step costs at least, in bytes' worth, though it may find nothing to purge.
const LEAST_COST: usize = 32 << 10;

pub(super) static HABIT: Habit = Habit::new();
/// Whether there is enough unused memory that even cached calls should watch the clock.
pub(super) static NEEDS_TICKS: AtomicBool = AtomicBool::new(false);
/// That has become so, and the threads have yet to be told.
pub(super) static ALARM: AtomicBool = AtomicBool::new(false);
static EXPIRED: AtomicUsize = AtomicUsize::new(0);
static LAST_CHOSEN: AtomicU16 = AtomicU16::new(0);
static PURGES: AtomicU64 = AtomicU64::new(0);
static PURGED_BYTES: AtomicU64 = AtomicU64::new(0);

/// How many times memory was purged, and how many bytes that came to.
pub fn purge_totals() -> (u64, u64) {
    (PURGES.load(Relaxed), PURGED_BYTES.load(Relaxed))
}

pub(super) fn counted(progress: Progress) -> Progress {
    if progress.released > 0 {
        PURGES.fetch_add(1, Relaxed);
        PURGED_BYTES.fetch_add(progress.released as u64, Relaxed);
    }
    progress
}

pub(super) fn usage() -> Usage {
    let (active, dirty, lazy) = (totals::active(), totals::dirty(), totals::lazy());
    HABIT.note_usage(active, dirty, lazy);
    let is_immediate = terms::decay_ms() == Some(0);
    Usage {
        active,
        dirty,
        dirty_chunks: recycler::cached_bytes(Kept::Dirty),
        lazy,
        loose: totals::loose(),
        earned: HABIT.earned(),
        revived: HABIT.revived(),
        made_way: HABIT.made_way(),
        recent_peak: HABIT.recent_peak(),
        kept_on_request: terms::kept_on_request(),
        dirty_cap: if is_immediate { Some(0) } else { limit::dirty_cap() },
        shortfall: limit::shortfall(),
        spared_by_limit: limit::spared(),
        limit_counts_lazy: limit::own().is_some(),
    }
}

pub(super) fn has_idle_memory(usage: &Usage) -> bool {
    let idle = usage.dirty + usage.lazy + usage.loose;
    idle > bounds::most_idle(usage.active).max(usage.kept_on_request)
}

/// Whether faulting `bytes` in would take the heap past its recent peak, with free memory to spare.
pub(crate) fn would_displace(bytes: usize) -> bool {
    let now = usage();
    now.active + now.dirty + now.lazy + bytes > now.recent_peak
}

/// For a block of `bytes` that will probably be written, but may not have the free chunks. As many of
/// those go instead, or a loop would hold both. If that is wrong, another block faults them in again.
pub(crate) fn make_way_for(bytes: usize) {
    let purge = |kind, bytes| Some(recycler::purge(kind, bytes)).filter(|&purged| purged > 0);
    let step = |left| purge(Kept::Lazy, left).or_else(|| purge(Kept::Dirty, left)).unwrap_or(0);
    if would_displace(bytes) {
        Progress::drain(bytes, |left| counted(Progress::of(step(left))));
    }
}

/// Whether an arena should borrow pages rather than fault its own in.
pub(crate) fn has_plenty_dirty() -> bool {
    totals::dirty() >= bounds::plenty_dirty(totals::active(), HABIT.has_regrets())
}

/// The most that has been active or free and resident, in this period of decay and the last.
#[inline]
pub fn resident_peak() -> usize {
    HABIT.most_resident()
}

/// A cache has let `bytes` go for their age. As much is to be purged, or it would have to age twice.
pub fn note_expired(bytes: usize) {
    EXPIRED.fetch_add(bytes, Relaxed);
}

/// Does a step of the purging that no call has paid for: of what has expired, or of an excess that
/// settling the accounts has brought to light. Returns the bytes cleared.
pub fn purge_arrears() -> usize {
    let now = usage();
    let expired = || {
        EXPIRED.fetch_update(Relaxed, Relaxed, |owed| owed.checked_sub(STEP / 2)).ok()?;
        has_idle_memory(&now).then_some(Action::PurgeDirty(STEP / 2))
    };
    now.overdue().or_else(expired).map_or(0, |action| act(action, STEP / 2).cleared)
}

/// The purged pages of a run are needed again.
pub(crate) fn note_revived(bytes: usize) {
    HABIT.note_revived(bytes, totals::active());
}

/// Acts on a report from an arena.
#[inline(never)]
pub(crate) fn rebalance(Growth { faulted, new_runs }: Growth) {
    let mut now = usage();
    teardown::follow(&now);
    if faulted > 0 {
        HABIT.note_faulted(faulted, &now, os::now_ms);
    }
    // Free memory goes by the chunk. If less growth cost one, a loop would lose one in each round.
    let has_faulted = faulted > 0 && HABIT.completes_a_chunk(faulted);
    // Growth pays for making way, in proportion.
    let grown = faulted.max(new_runs).max(if has_faulted { CHUNK } else { 0 });
    let mut allowed = grown + grown.min(STEP);
    while let Some(action) = (allowed > 0).then(|| now.displaced(has_faulted)).flatten() {
        let progress = act(action, allowed);
        if !matches!(action, Action::Sweep(_)) {
            HABIT.note_made_way(progress.released);
        }
        let cost = if progress.cleared > 0 { progress.released.max(LEAST_COST) } else { allowed };
        (allowed, now) = (allowed.saturating_sub(cost), usage());
    }
    while let Some(action) = now.overdue() {
        let progress = act(action, usize::MAX);
        if matches!(action, Action::PurgeDirty(_)) {
            HABIT.note_purged(progress.released, now.active + now.dirty + now.lazy, os::now_ms());
        }
        now = usage();
        if progress.cleared == 0 {
            break;
        }
    }
    while totals::apart() > limit::spared() && limit::shortfall() > 0 {
        let purge = |pool| from_richest(Keeping::Apart, pool, |arena| arena.purge(pool));
        let Some(progress) = Pool::OF_PAGE_HEAP.into_iter().find_map(purge) else { break };
        counted(progress);
    }
    review(&now);
}

/// Tells the limit and the threads how things stand.
pub(super) fn review(now: &Usage) {
    limit::review();
    if !NEEDS_TICKS.load(Relaxed) && has_idle_memory(now) {
        NEEDS_TICKS.store(true, Relaxed);
        ALARM.store(true, Release);
    }
}

/// Does a part of an action, of up to about `most` bytes.
fn act(action: Action, most: usize) -> Progress {
    let chunks = |bytes| Some(Progress::of(bytes)).filter(|_| bytes > 0);
    let purge = |pool| from_richest(Keeping::Together, pool, |arena| arena.purge(pool));
    let progress = match action {
        Action::Offer(bytes) => {
            let offered = |it: Option<Progress>| it.map(|it| Progress { released: 0, ..it });
            let pages = || offered(from_richest(Keeping::Together, Pool::DirtyPages, Arena::offer));
            let whole = || offered(chunks(recycler::offer(bytes.min(most))));
            in_turn(whole, pages, || purge(Pool::Tails))
        }
        Action::PurgeDirty(bytes) => {
            let whole = || chunks(recycler::purge(Kept::Dirty, bytes.min(most)));
            in_turn(whole, || purge(Pool::DirtyPages), || purge(Pool::Tails))
        }
        Action::PurgeLazy(bytes) => {
            chunks(recycler::purge(Kept::Lazy, bytes.min(most))).or_else(|| purge(Pool::LazyPages))
        }
        Action::PurgeChunks(bytes) => chunks(recycler::purge(Kept::Dirty, bytes.min(most))),
        Action::Sweep(_) => purge(Pool::Runs),
    };
    counted(progress.unwrap_or_default())
}

/// Whole chunks go first, since that splits no huge page. But if most dirty memory is in gaps, the
/// chunks may be a loop's, which would lose them at each free while the gaps stayed. So it is with tails,
/// but those wait until few chunks are left: a block of another size would have to fault them in.
/// The gaps of a teardown are about to become whole chunks too.
fn in_turn(
    chunks: impl FnOnce() -> Option<Progress>,
    gaps: impl FnOnce() -> Option<Progress>,
    tails: impl FnOnce() -> Option<Progress>,
) -> Option<Progress> {
    let (in_chunks, all) = (recycler::cached_bytes(Kept::Dirty), totals::dirty());
    if teardown::is_teardown() {
        let note = |is_whole| move |it: &Progress| teardown::note_released(it.cleared, is_whole);
        chunks().inspect(note(true)).or_else(|| gaps().or_else(tails).inspect(note(false)))
    } else if in_chunks > all / 2 {
        chunks().or_else(gaps).or_else(tails)
    } else if in_chunks > all / 8 {
        gaps().or_else(chunks).or_else(tails)
    } else {
        gaps().or_else(tails).or_else(chunks)
    }
}

/// Takes from the arena that has the most in a pool. A step that finds nothing corrects what the
/// arena had reported, so the next may be tried.
fn from_richest(
    keeping: Keeping,
    pool: Pool,
    take: impl Fn(&Arena) -> Progress,
) -> Option<Progress> {
    let richest = || {
        let all = registry::all_from(registry::owner(LAST_CHOSEN.load(Relaxed)));
        let some = all
            .filter(|arena| arena.reported(pool) > 0 && arena.keeping() == keeping)
            .take(MOST_COMPARED);
        some.max_by_key(|arena| arena.reported(pool))
            .inspect(|arena| LAST_CHOSEN.store(arena.index, Relaxed))
    };
    let steps = core::iter::from_fn(richest).take(MOST_COMPARED).map(take);
    { steps }.find(|progress| progress.cleared > 0)
}

/// Purges everything that is free, in every arena without a source, and returns how much that was.
pub fn purge_all() -> usize {
    let in_arenas: usize =
        registry::all().filter(|arena| !arena.is_sourced()).map(purge_pools).sum();
    let released = in_arenas + purge_chunks();
    HABIT.forget();
    limit::review();
    counted(Progress::of(released)).released
}

pub(super) fn purge_pools(arena: &Arena) -> usize {
    arena.report_all();
    let drain = |pool| Progress::drain(arena.reported(pool), |_| arena.purge(pool));
    [Pool::Runs, Pool::DirtyPages, Pool::LazyPages, Pool::Tails].map(drain).iter().sum()
}

pub(super) fn purge_chunks() -> usize {
    let drain = |kind| {
        Progress::drain(recycler::cached_bytes(kind), |bytes| {
            Progress::of(recycler::purge(kind, bytes))
        })
    };
    drain(Kept::Dirty) + drain(Kept::Lazy)
}
