//! The one budget that all caches share. Sizes are in bytes.
//!
//! A cache draws on it before its stacks grow, so what parked threads hold is within it too.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use quarry_arena::{limit, totals};

const MIB: usize = 1 << 20;
/// What each cache has without drawing, so that parked threads cannot starve a busy one.
pub(crate) const OWN: usize = 64 << 10;

/// Chance seldom overflows a cache by this much with no miss in between.
pub(crate) const LEAST_BURST: usize = 2 * MIB;

static CACHES: AtomicUsize = AtomicUsize::new(0);
static DRAWN: AtomicUsize = AtomicUsize::new(0);

/// How many caches there are.
pub fn caches() -> usize {
    CACHES.load(Relaxed)
}

pub(crate) fn count_caches(change: isize) {
    CACHES.fetch_add(change as usize, Relaxed);
}

/// What all caches may draw together.
fn total(active: usize) -> usize {
    match limit::in_force() {
        Some(_) if limit::is_tight() && limit::own().is_some() => 0,
        limit => (32 * MIB + active / 8).min(limit.map_or(usize::MAX, |limit| limit / 32)),
    }
}

/// One cache's part, while so much of the `total` is `left`. It is more among few caches, and beside a
/// large heap, where blocks are often large too. But half of the budget goes only in small parts:
/// threads that park keep theirs, and those that come later must not starve.
fn share(caches: usize, active: usize, left: usize, total: usize) -> usize {
    let among_few = (16 * MIB / caches).min(6 * MIB);
    let beside_heap = ((active / 8).min(64 * MIB) / caches).min(16 * MIB);
    let large = among_few.max(beside_heap).min(left.saturating_sub(total / 2));
    large.max((left / 16).clamp(MIB / 4, MIB))
}

/// What the stacks of a cache that has `drawn` so much may come to hold, if all are full.
/// A `bonus` always leaves a quarter of the budget for others.
pub(crate) fn allowance(drawn: usize, bonus: usize) -> usize {
    let (caches, active) = (caches().max(1), totals::active());
    let total = total(active);
    let left = (total + drawn).saturating_sub(DRAWN.load(Relaxed));
    let fair = if limit::in_force().is_some() { total / caches } else { usize::MAX };
    let share = share(caches, active, left, total);
    share.max((share + bonus).min(left.saturating_sub(total / 4))).min(OWN + left.min(fair))
}

/// What a cache whose stacks can hold `capacity` has to have drawn. Rounding keeps draws rare.
pub(crate) fn needed_for(capacity: usize) -> usize {
    capacity.saturating_sub(OWN).next_multiple_of(OWN)
}

/// The bonus of a cache that had `bonus`, after a burst that was `overflow` too much for it.
pub(crate) fn bonus_after(bonus: usize, overflow: usize) -> usize {
    bonus.saturating_add(overflow).min(20 * MIB)
}

/// False if the budget does not have that much.
pub(crate) fn draw(bytes: usize) -> bool {
    draw_up_to(total(totals::active()), bytes)
}

/// Whether a cache with this `allowance` gains by mail. A small one would have to free most of it.
pub(crate) fn can_hold_mail(allowance: usize) -> bool {
    allowance >= 2 * MIB
}

/// Draws the room for a mailbox, for a cache that has this `allowance`. Like a bonus, it leaves a
/// quarter of the budget for others.
pub(crate) fn draw_for_mailbox(allowance: usize) -> Option<usize> {
    let room = allowance.min(4 * MIB);
    (can_hold_mail(allowance) && draw_up_to(total(totals::active()) / 4 * 3, room)).then_some(room)
}

fn draw_up_to(most: usize, bytes: usize) -> bool {
    DRAWN
        .fetch_update(Relaxed, Relaxed, |drawn| Some(drawn + bytes).filter(|&it| it <= most))
        .is_ok()
}

pub(crate) fn give_back(bytes: usize) {
    let drawn = DRAWN.fetch_sub(bytes, Relaxed);
    debug_assert!(drawn >= bytes);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_heap_raises_the_share_within_bounds() {
        let alone = |threads, active| share(threads, active, total(active), total(active)) >> 10;
        let in_kib = |active| [1, 8, 1000].map(|threads| alone(threads, active));
        assert_eq!(in_kib(0), [6144, 2048, 1024]);
        assert_eq!(in_kib(256 * MIB), [16384, 4096, 1024]);
        assert_eq!(in_kib(3000 * MIB), [16384, 8192, 1024]);
    }

    #[test]
    fn mailboxes_are_for_large_caches_and_leave_a_quarter_of_the_budget() {
        assert_eq!(draw_for_mailbox(MIB), None);
        let rooms: Vec<_> = core::iter::from_fn(|| draw_for_mailbox(6 * MIB)).take(9).collect();
        assert_eq!(rooms, [4 * MIB; 6]);
        assert!(draw(8 * MIB));
        give_back(32 * MIB);
    }

    #[test]
    fn the_budget_lasts_for_forty_threads_that_fill_their_share_and_park() {
        let mut left = total(0);
        for caches in 1..=40 {
            let part = share(caches, 0, left, total(0));
            assert!((MIB / 4..=left).contains(&part), "cache {caches} gets {part} of {left}");
            left -= part;
        }
    }
}
