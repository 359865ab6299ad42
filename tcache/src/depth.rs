//! How deep each stack may be. A class earns depth by missing, within the thread's byte budget.

use crate::{roster, settings};
use quarry_arena::{SizeClass, limit};

/// The threads share this, but each gets a part within the bounds below.
const TOTAL_BUDGET: usize = 16 << 20;
const LEAST_BUDGET: usize = 256 << 10;
const MOST_BUDGET: usize = 6 << 20;

/// The deepest that a stack gets.
pub(crate) const fn most(class: SizeClass) -> usize {
    let depth = (128 << 10) / class.size();
    if depth > 1024 {
        1024
    } else if depth > 8 {
        depth
    } else if class.is_small() {
        8
    } else {
        4
    }
}

/// The deepest that a stack may be while each block keeps this many bytes of runs in use. Towards
/// the end of a teardown in random order, that comes to a whole run a block.
pub(crate) fn most_when_pinning(bytes_per_block: usize) -> usize {
    ((256 << 10) / bytes_per_block.max(1)).max(8)
}

/// The depth at first use, which is granted whatever the budget says.
pub(crate) fn least(class: SizeClass) -> usize {
    if class.is_small() { (2048 / class.size()).clamp(2, 16) } else { 0 }
}

/// The bytes that one thread's stacks may hold if all are full.
pub(crate) fn budget() -> usize {
    let threads = roster::count().max(1);
    let usual = (TOTAL_BUDGET / threads).clamp(LEAST_BUDGET, MOST_BUDGET);
    if limit::is_tight() {
        0
    } else {
        limit::in_force().map_or(usual, |limit| usual.min(limit / 32 / threads))
    }
}

/// The depth after a miss, with `capacity` bytes granted to all classes so far.
pub(crate) fn grown(class: SizeClass, depth: usize, capacity: usize) -> usize {
    if class.size() > settings::largest_cached() {
        return 0;
    }
    if depth < least(class) {
        return least(class);
    }
    let wanted = (2 * depth).clamp(1, most(class));
    if wanted > depth && capacity + (wanted - depth) * class.size() <= budget() {
        wanted
    } else {
        depth
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depth_doubles_up_to_the_most_or_the_budget() {
        let class = SizeClass::holding(64).unwrap();
        let steps = core::iter::successors(Some(0), |&depth| Some(grown(class, depth, 0)));
        assert_eq!(steps.take(9).collect::<Vec<_>>(), [0, 16, 32, 64, 128, 256, 512, 1024, 1024]);
        assert_eq!([0, 32].map(|depth| grown(class, depth, MOST_BUDGET)), [16, 32]);
    }
}
