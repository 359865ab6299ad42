//! Giving dirty memory back to the kernel. Nothing here is called with a lock held.

mod allowance;
pub(crate) mod queue;

use crate::header::Chunk;
use crate::{Arena, ledger, limit, registry};
use allowance::{Allowance, Usage};
use core::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use quarry_chunk::{PAGE, Pages, os, recycler};

/// The default for [`set_decay_ms`].
pub const DEFAULT_DECAY_MS: i64 = 10_000;

const REPORTS_PER_DECAY: u8 = 8;

static ALLOWANCE: Allowance = Allowance::new();
static DECAY_MS: AtomicI64 = AtomicI64::new(DEFAULT_DECAY_MS);
static PERIOD_START_MS: AtomicU64 = AtomicU64::new(0);
static PURGES: AtomicU64 = AtomicU64::new(0);
static PURGED_BYTES: AtomicU64 = AtomicU64::new(0);

/// Sets how long an unused dirty page may stay: 0 purges at once, and -1 never.
pub fn set_decay_ms(ms: i64) {
    DECAY_MS.store(ms, Relaxed);
}

pub(crate) fn is_immediate() -> bool {
    DECAY_MS.load(Relaxed) == 0
}

/// How many times memory was purged, and how many bytes that came to.
pub fn totals() -> (u64, u64) {
    (PURGES.load(Relaxed), PURGED_BYTES.load(Relaxed))
}

fn counted(purged: usize) -> usize {
    if purged > 0 {
        PURGES.fetch_add(1, Relaxed);
        PURGED_BYTES.fetch_add(purged as u64, Relaxed);
    }
    purged
}

/// Purges what the allowance and the limit ask for, after an arena has reported.
#[inline(never)]
pub(crate) fn rebalance(arena: &Arena, faulted: usize) {
    let reports = arena.place.note_busy();
    let (active, dirty) = (ledger::active_bytes(), ledger::dirty_bytes());
    let usage = Usage { active, peak_active: ledger::peak_active_bytes(), dirty, faulted };
    let excess = match DECAY_MS.load(Relaxed) {
        ..0 => 0,
        0 => dirty,
        1.. => ALLOWANCE.excess(usage, os::now_ms),
    };
    let wanted = excess.max(limit::shortfall()).min(dirty);
    if wanted > 0 {
        ALLOWANCE.note_purge(usage, counted(purge_oldest(wanted)), os::now_ms());
    }
    limit::review();
    // Reading the clock is a system call, and costs more than all of the above.
    if reports.is_multiple_of(REPORTS_PER_DECAY) {
        decay();
    }
}

/// Whole chunks go first, since that splits no huge page; then the pages of idle arenas.
fn purge_oldest(bytes: usize) -> usize {
    let mut purged = recycler::purge(bytes);
    while purged < bytes
        && let Some(arena) = queue::next()
    {
        purged += arena.purge(bytes - purged);
    }
    // A chunk can become wholly free while some of its pages are out to be purged.
    purged + recycler::purge(bytes.saturating_sub(purged))
}

/// Purges the memory that has lain unused for long enough.
///
/// Time is cut into periods of half the decay time. At the end of one, each pool loses as much as
/// it never dipped into, so an unused page lasts one to two periods and needs no time stamp.
pub fn decay() {
    let Ok(decay_ms) = u64::try_from(DECAY_MS.load(Relaxed)) else { return };
    let (start_ms, now_ms) = (PERIOD_START_MS.load(Relaxed), os::now_ms());
    let elapsed_ms = now_ms.saturating_sub(start_ms);
    if elapsed_ms <= decay_ms / 2
        || PERIOD_START_MS.compare_exchange(start_ms, now_ms, Relaxed, Relaxed).is_err()
        || start_ms == 0
    {
        return;
    }
    // After two periods without a call, all that is dirty has been so for at least one.
    for _ in 0..if elapsed_ms > decay_ms { 2 } else { 1 } {
        let in_arenas: usize = registry::all().map(Arena::purge_unused).sum();
        ALLOWANCE.decay(counted(in_arenas + recycler::purge_unused()));
    }
}

/// Purges everything that is free, in every arena, and returns how much that was.
pub fn purge_all() -> usize {
    let in_arenas: usize = registry::all().map(Arena::purge_all).sum();
    let purged = counted(in_arenas + recycler::purge(recycler::cached_bytes()));
    ALLOWANCE.forget();
    limit::review();
    purged
}

impl Arena {
    /// Purges about `bytes`, from the chunks that have been dirty for longest.
    fn purge(&self, bytes: usize) -> usize {
        let mut purged = 0;
        let mut batch = [Pages::default(); 32];
        while purged < bytes {
            let Some(taken) = self.with_pages_settled(|heap| heap.take_for_purge(&mut batch))
            else {
                break;
            };
            let ranges = &mut batch[..taken.ranges];
            crate::huge_pages::before_partial_purge(taken.chunk);
            // SAFETY: the ranges are free, and out of the page heap until they are returned.
            let zeroed = |&pages: &Pages| unsafe { purge_within(taken.chunk, pages) };
            let mut results = [None; 32];
            results.iter_mut().zip(&*ranges).for_each(|(result, pages)| *result = zeroed(pages));
            self.with_pages_settled(|heap| heap.return_purged(taken.chunk, ranges, &results));
            purged += taken.dirty_bytes;
        }
        purged
    }

    fn purge_unused(&self) -> usize {
        let unused = self.pages.lock().account.dirty_low_water;
        let purged = self.purge(unused);
        let account = &mut self.pages.lock().account;
        account.dirty_low_water = account.dirty;
        purged
    }

    fn purge_all(&self) -> usize {
        let dirty = self.with_pages_settled(|heap| {
            heap.release_spare();
            heap.account.dirty
        });
        self.purge(dirty)
    }
}

/// Purges the kernel pages that lie wholly within `pages`, and returns them if that worked.
///
/// # Safety
/// The caller holds the pages and does not need their contents.
unsafe fn purge_within(chunk: Chunk, pages: Pages) -> Option<Pages> {
    let step = os::page_size() / PAGE;
    let (first, end) = (pages.first.next_multiple_of(step), pages.end() / step * step);
    let whole = (first < end).then(|| Pages::between(first, end))?;
    // SAFETY: the caller's promise.
    unsafe { os::purge(chunk.page(first), whole.bytes()) }.then_some(whole)
}
