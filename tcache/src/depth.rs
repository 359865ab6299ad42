//! How deep each stack may be. A class earns depth by missing, within the thread's byte budget.

use crate::{roster, settings};
use quarry_arena::{SizeClass, active_bytes, limit};

/// The threads share this or a quarter of the heap, whichever is more. Each gets a part within
/// the bounds below.
const LEAST_TOTAL: usize = 16 << 20;
const LEAST_BUDGET: usize = 256 << 10;
const MOST_BUDGET: usize = 16 << 20;

static MOST: [u16; SizeClass::SLOTS] = {
    let (mut table, mut index) = ([0; _], 1);
    while let Some(class) = SizeClass::at(index) {
        let depth = (128 << 10) / class.size();
        table[index] = if depth > 1024 {
            1024
        } else if depth > 8 {
            depth as u16
        } else {
            8
        };
        index += 1;
    }
    table
};

/// The deepest that a stack gets.
#[inline]
pub(crate) const fn most(class: SizeClass) -> usize {
    MOST[class.index()] as usize
}

/// The deepest that a stack may be while each block keeps this many bytes of runs in use. Towards
/// the end of a teardown in random order, that comes to a whole run a block.
pub(crate) fn most_when_pinning(bytes_per_block: usize) -> usize {
    ((256 << 10) / bytes_per_block.max(1)).max(8)
}

/// The depth at first use, which is granted whatever the budget says.
#[inline]
fn least(class: SizeClass) -> usize {
    if class.is_small() { (2048 >> class.size().ilog2()).clamp(2, 16) } else { 0 }
}

/// The bytes that one thread's stacks may hold if all are full.
pub(crate) fn budget() -> usize {
    let threads = roster::count().max(1);
    let usual = ((active_bytes() / 4).max(LEAST_TOTAL) / threads).clamp(LEAST_BUDGET, MOST_BUDGET);
    if limit::is_tight() {
        0
    } else {
        limit::in_force().map_or(usual, |limit| usual.min(limit / 32 / threads))
    }
}

/// The depth after a miss, if the stacks may hold `room` more bytes than they can now.
#[inline]
pub(crate) fn grown(class: SizeClass, depth: usize, room: usize) -> usize {
    let wanted = (2 * depth).max(1).min(most(class));
    // No step may take much of what is left, so the last of it goes where depth is cheap.
    let depth = if (wanted - depth) * class.size() <= room / 8 { wanted } else { depth };
    if class.size() > settings::largest_cached() { 0 } else { depth.max(least(class)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depth_doubles_up_to_the_most_or_the_budget() {
        let class = SizeClass::holding(64).unwrap();
        let steps =
            core::iter::successors(Some(0), |&depth| Some(grown(class, depth, MOST_BUDGET)));
        assert_eq!(steps.take(9).collect::<Vec<_>>(), [0, 16, 32, 64, 128, 256, 512, 1024, 1024]);
        assert_eq!([0, 32].map(|depth| grown(class, depth, 0)), [16, 32]);
    }
}
