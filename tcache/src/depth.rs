//! How deep each stack may be. A class earns depth by missing, within the thread's byte budget.

use crate::{roster, settings};
use quarry_arena::{SizeClass, active_bytes, limit};

const MIB: usize = 1 << 20;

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

/// One thread's part of what the threads share. That is more beside a large heap, where blocks are
/// often large too, but bounded, since a thread that goes idle keeps what it has.
fn share(threads: usize, active: usize) -> usize {
    let basic = (16 * MIB / threads).clamp(MIB / 4, 6 * MIB);
    basic.max(((active / 4).min(64 * MIB) / threads).min(16 * MIB))
}

/// The bytes that one thread's stacks may hold if all are full.
pub(crate) fn budget() -> usize {
    let threads = roster::count().max(1);
    let usual = share(threads, active_bytes());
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
    // Only a first step may take much of what is left, so the last of it goes where depth is cheap.
    let room = if depth == 0 { room } else { room / 8 };
    let depth = if (wanted - depth) * class.size() <= room { wanted } else { depth };
    if class.size() > settings::largest_cached() { 0 } else { depth.max(least(class)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depth_doubles_up_to_the_most_or_the_budget() {
        let class = SizeClass::holding(64).unwrap();
        let steps = core::iter::successors(Some(0), |&depth| Some(grown(class, depth, MIB)));
        assert_eq!(steps.take(9).collect::<Vec<_>>(), [0, 16, 32, 64, 128, 256, 512, 1024, 1024]);
        assert_eq!([0, 32].map(|depth| grown(class, depth, 0)), [16, 32]);
        let medium = SizeClass::holding(MIB / 4).unwrap();
        assert_eq!([0, 1].map(|depth| grown(medium, depth, MIB / 4)), [1, 1]);
    }

    #[test]
    fn a_large_heap_raises_the_budget_within_bounds() {
        let in_kib = |active| [1, 8, 1000].map(|threads| share(threads, active) >> 10);
        assert_eq!(in_kib(0), [6144, 2048, 256]);
        assert_eq!(in_kib(128 * MIB), [16384, 4096, 256]);
        assert_eq!(in_kib(usize::MAX), [16384, 8192, 256]);
    }
}
