//! The bounds on memory that the program is not using. Sizes are in bytes.

use crate::store::arena::Pool;
use quarry_chunk::CHUNK;

pub(super) const MIB: usize = 1 << 20;

/// The most free memory that the kernel cannot take, whenever a call returns.
pub const fn most_dirty(active: usize) -> usize {
    48 * MIB + active / 4
}

/// A heap that has shrunk by this much, and not grown between, is soon at [`most_dirty`].
pub(super) const fn least_teardown(active: usize) -> usize {
    most_dirty(active) / 3 * 2
}

/// The free memory that a loop earns the right to keep, by faulting `refaulted` in after a purge.
pub const fn earned_by(refaulted: usize) -> usize {
    refaulted / 8
}

/// A loop has no use for much more than it holds, and dirty memory gives it a part of that.
pub const fn most_earned(held: usize) -> usize {
    held.saturating_sub(most_dirty(0) / 2)
}

/// The most free memory, beyond [`most_dirty`], that may be left for the kernel to take. A heap that
/// only swings may keep an eighth and all that it has faulted in again, and one that empties only what
/// it has earned.
pub const fn most_lazy(earned: usize, active: usize) -> usize {
    let for_swings = (active / 8).saturating_add(earned.saturating_mul(7));
    earned.saturating_add(if for_swings < active { for_swings } else { active })
}

/// The most that active and free memory may come to, for a heap that is faulting pages in while
/// it has lazy memory or free chunks.
pub const fn most_while_growing(recent_peak: usize) -> usize {
    recent_peak.saturating_add(recent_peak / 64 + 2 * MIB)
}

/// The most that may lie free in runs, for a heap that is taking more pages. `revived` is what
/// it has lately had to fault back into runs.
pub const fn most_loose_while_growing(active: usize, revived: usize) -> usize {
    revived + if active > 128 * MIB { active / 16 } else { 8 * MIB }
}

/// The unused memory that may outlast decay. Under this, cached calls do not watch the clock.
pub const fn most_idle(active: usize) -> usize {
    4 * MIB + active / 16
}

/// The part of that which decay leaves in one pool: too little to split huge pages for.
pub const fn spared_by_decay(active: usize) -> usize {
    active / 64
}

/// What decay leaves in a pool. A bin keeps more, since its next batch would take it.
pub(super) const fn spared_in(pool: Pool, active: usize) -> usize {
    match pool {
        Pool::LazyPages => 0,
        Pool::DirtyPages | Pool::Tails => spared_by_decay(active),
        Pool::Runs => spared_by_decay(active) + (32 << 10),
    }
}

/// With this much dirty, new pages would only end up free in turn, and take the heap to where it must
/// purge. One that `has_regrets` is there already. What may outlast decay is never plenty, or a loop
/// would borrow it for ever.
pub(super) fn plenty_dirty(active: usize, has_regrets: bool) -> usize {
    most_idle(active).max(if has_regrets { 0 } else { 32 * MIB })
}

/// The most that one call purges for the sake of decay or growth, give or take a chunk.
pub const STEP: usize = 4 * MIB;

/// The most that may have huge pages without being known to be written, in chunks and again in
/// huge blocks.
pub const fn most_staked(active: usize) -> usize {
    8 * MIB + active / 32
}

/// Huge blocks that are not known to be written stop getting resident chunks at this many. An arena
/// stops getting the pages of others once it has grown by as much.
pub const fn most_inherited(active: usize) -> usize {
    32 * MIB + active / 32
}

/// An arena with less than this gets no huge pages: the unused half of its last would be too much.
pub const LEAST_FOR_HUGE_PAGES: usize = 8 * MIB;

/// What one huge block may stake, as long as the others' stakes are within that bound.
pub const LARGEST_STAKE: usize = 32 * MIB;

/// The heap, as the rules see it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Usage {
    pub active: usize,
    pub dirty: usize,
    /// The part of that which is whole chunks.
    pub dirty_chunks: usize,
    pub lazy: usize,
    pub loose: usize,
    /// How much lazy memory the program has earned.
    pub earned: usize,
    pub revived: usize,
    pub made_way: usize,
    pub recent_peak: usize,
    /// What the program has asked to be kept, which only a limit overrides.
    pub kept_on_request: usize,
    /// What the options or the cgroup allow to stay dirty, if that is less than usual.
    pub dirty_cap: Option<usize>,
    /// How much must be released to regain the high mark under a limit.
    pub shortfall: usize,
    /// The dirty memory that a limit leaves alone.
    pub spared_by_limit: usize,
    /// Whether the limit counts lazy memory, as the option does and a cgroup does not.
    pub limit_counts_lazy: bool,
}

/// The next thing to do, and to how many bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Make dirty memory lazy.
    Offer(usize),
    PurgeDirty(usize),
    PurgeLazy(usize),
    /// Purge the free pages inside runs.
    Sweep(usize),
    /// Purge dirty chunks that are wholly free. The gaps between blocks would be needed again.
    PurgeChunks(usize),
}

impl Usage {
    /// What would be free if the program freed everything now, less the chunks that are already.
    pub fn in_used_chunks(&self) -> usize {
        self.active + self.dirty.saturating_sub(self.dirty_chunks)
    }

    /// What must be done before the call returns.
    pub fn overdue(&self) -> Option<Action> {
        let bound = self.dirty_cap.unwrap_or(usize::MAX).min(most_dirty(self.active));
        let excess = self.dirty.saturating_sub(bound.max(self.kept_on_request));
        let excess =
            excess.max(self.shortfall.min(self.dirty.saturating_sub(self.spared_by_limit)));
        let is_hard_limit = self.shortfall > 0 && self.limit_counts_lazy;
        let must_keep_none = self.dirty_cap == Some(0);
        let most_lazy = if must_keep_none { 0 } else { most_lazy(self.earned, self.active) };
        let room = if is_hard_limit { 0 } else { most_lazy.saturating_sub(self.lazy) };
        let room = room - room % CHUNK;
        // Lazy memory may stand in for dirty. So the dirty pages that are purged with it count.
        let too_lazy =
            (self.dirty.min(bound) + self.lazy).saturating_sub(bound.saturating_add(most_lazy));
        let must_sweep = self.shortfall > 0 || must_keep_none;
        match excess {
            _ if is_hard_limit && self.lazy > 0 => Some(Action::PurgeLazy(self.shortfall)),
            // The oldest goes furthest, so that what stays of one block is in one piece.
            _ if excess > room => Some(Action::PurgeDirty(excess - room)),
            1.. => Some(Action::Offer(excess)),
            0 if too_lazy > 0 => Some(Action::PurgeLazy(too_lazy)),
            0 => (must_sweep && self.loose > 0).then_some(Action::Sweep(self.loose)),
        }
    }

    /// What should make way for pages that have just been taken, and perhaps faulted in.
    pub fn displaced(&self, has_faulted: bool) -> Option<Action> {
        let free = self.dirty + self.lazy;
        let excess = (self.active + free).saturating_sub(most_while_growing(self.recent_peak));
        // A loop, as between a producer and a consumer, needs what it purges here again.
        let can_go = (self.lazy + self.dirty_chunks).saturating_sub(earned_by(self.made_way));
        let loose = self.loose.saturating_sub(most_loose_while_growing(self.active, self.revived));
        match if has_faulted { excess.min(can_go) } else { 0 } {
            _ if free + self.loose <= self.kept_on_request => None,
            0 => (loose > 0).then_some(Action::Sweep(loose)),
            excess if self.lazy > 0 => Some(Action::PurgeLazy(excess)),
            excess => Some(Action::PurgeChunks(excess)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_excess_is_purged_but_for_what_is_earned() {
        let usage = Usage { dirty: 100 * MIB, earned: 10 * MIB, ..Usage::default() };
        assert_eq!(usage.overdue(), Some(Action::PurgeDirty(42 * MIB)));
        assert_eq!(Usage { dirty: 58 * MIB, ..usage }.overdue(), Some(Action::Offer(10 * MIB)));
        assert_eq!(Usage { dirty: 48 * MIB, ..usage }.overdue(), None);
    }

    #[test]
    fn a_heap_that_empties_loses_what_it_kept_for_its_swings() {
        let full = Usage { dirty: 58 * MIB, lazy: 50 * MIB, earned: 10 * MIB, ..Usage::default() };
        let usage = Usage { active: 40 * MIB, ..full };
        assert_eq!(usage.overdue(), None);
        assert_eq!(Usage { dirty: 48 * MIB, ..full }.overdue(), Some(Action::PurgeLazy(40 * MIB)));
        assert_eq!(Usage { dirty: 40 * MIB, ..full }.overdue(), Some(Action::PurgeLazy(32 * MIB)));
        assert_eq!(Usage { earned: 0, ..usage }.overdue(), Some(Action::PurgeLazy(45 * MIB)));
    }

    #[test]
    fn a_loop_that_has_ended_leaves_at_most_an_eighth_of_what_it_purged() {
        for active in [64 * MIB, 1024 * MIB] {
            // The gaps between blocks alone would put the heap past its peak.
            let (dirty, dirty_chunks) = (active / 8 + 40 * MIB, 40 * MIB);
            let heap =
                Usage { active, recent_peak: active, dirty, dirty_chunks, ..Usage::default() };
            let after =
                |made_way: usize| Usage { made_way: made_way * MIB, ..heap }.displaced(true);
            let purge = |mib: usize| Some(Action::PurgeChunks(mib * MIB));
            assert_eq!([0, 160, 320].map(after), [purge(40), purge(20), None]);

            let heap = Usage { dirty: active / 8, dirty_chunks: 0, lazy: 40 * MIB, ..heap };
            let after =
                |made_way: usize| Usage { made_way: made_way * MIB, ..heap }.displaced(true);
            let purge = |mib: usize| Some(Action::PurgeLazy(mib * MIB));
            assert_eq!([0, 160, 320].map(after), [purge(40), purge(20), None]);
        }
    }

    #[test]
    fn only_a_limit_overrides_a_request_to_keep_memory() {
        let usage = Usage { dirty: 900 * MIB, kept_on_request: usize::MAX, ..Usage::default() };
        assert_eq!((usage.overdue(), usage.displaced(true)), (None, None));
        assert_eq!(Usage { shortfall: MIB, ..usage }.overdue(), Some(Action::PurgeDirty(MIB)));
    }

    #[test]
    fn a_limit_takes_lazy_memory_then_dirty_and_then_the_runs() {
        let limited = Usage { shortfall: MIB, limit_counts_lazy: true, ..Usage::default() };
        let usage = Usage { lazy: MIB, dirty: MIB, loose: MIB, earned: 99 * MIB, ..limited };
        assert_eq!(usage.overdue(), Some(Action::PurgeLazy(MIB)));
        assert_eq!(Usage { lazy: 0, ..usage }.overdue(), Some(Action::PurgeDirty(MIB)));
        assert_eq!(Usage { lazy: 0, dirty: 0, ..usage }.overdue(), Some(Action::Sweep(MIB)));
    }
}
