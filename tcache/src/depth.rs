//! How deep each stack may be. A class earns depth by missing, within the thread's part of the budget.

use crate::settings;
use quarry_arena::SizeClass;

/// What a stack of all but the smallest and the largest blocks comes to hold.
const USUAL_BYTES: usize = 128 << 10;

static AMPLE: [u16; SizeClass::SLOTS] = {
    let (mut table, mut index) = ([0; SizeClass::SLOTS], 1);
    while let Some(class) = SizeClass::at(index) {
        table[index] = match USUAL_BYTES / class.size() {
            1024.. => 1024,
            depth @ 16.. => depth as u16,
            2.. => 16,
            _ => 8,
        };
        index += 1;
    }
    table
};

/// The most blocks of a burst that are cached.
pub(crate) const DEEPEST: usize = 1 << 15;

/// The depth at which a stack would have held a burst that was `overflow` too long for it. A
/// stack that is not deep yet needs an overflow that chance would seldom give.
#[inline]
pub(crate) fn for_burst(class: SizeClass, depth: usize, overflow: usize) -> Option<usize> {
    let burst = depth + overflow;
    let is_worth_it = depth > most(class) || overflow >= 3 * ample(class);
    let wanted = (burst + burst / 8).min(DEEPEST);
    (is_worth_it && burst <= DEEPEST && class.size() <= settings::largest_cached())
        .then_some(wanted)
}

/// The deepest that a stack gets, but for a burst. A batch of small blocks takes up to three locks,
/// so even the largest of them come many at a time.
#[inline]
pub(crate) const fn most(class: SizeClass) -> usize {
    if class.is_small() && ample(class) < 32 { 32 } else { ample(class) }
}

/// The depth that evens out chance.
#[inline]
const fn ample(class: SizeClass) -> usize {
    AMPLE[class.index()] as usize
}

/// The deepest that a stack stays in a teardown. The larger its blocks, the more of the heap is
/// freed while a deep one fills.
pub(crate) fn shallow(class: SizeClass) -> usize {
    (USUAL_BYTES / class.size()).min(ample(class))
}

/// Whether a full stack may grow for the sake of frees. Beyond a batch to flush, larger blocks earn
/// depth only by being allocated: a thread that only frees would hoard them.
#[inline]
pub(crate) fn may_grow_by_freeing(class: SizeClass, depth: usize) -> bool {
    depth < if class.is_small() { ample(class) } else { 8 }
}

/// The deepest that a stack may be while each block keeps this many bytes of runs in use. Towards
/// the end of a teardown in random order, that comes to a whole run a block.
pub(crate) fn most_when_pinning(bytes_per_block: usize) -> usize {
    ((256 << 10) / bytes_per_block.max(1)).max(8)
}

/// The depth at first use, which is granted whatever the budget says.
#[inline]
fn least(class: SizeClass) -> usize {
    if class.size() <= 1024 { (2048 >> class.size().ilog2()).clamp(2, 16) } else { 0 }
}

/// The depth after a miss, if the stacks may hold `room` more bytes than they can now.
#[inline]
pub(crate) fn grown(class: SizeClass, depth: usize, room: usize) -> usize {
    let wanted = (2 * depth).max(if class.is_small() { 2 } else { 1 }).min(most(class));
    // Only a first step may take much of what is left, so the last of it goes where depth is cheap.
    let room = if depth == 0 { room } else { room / 8 };
    let depth = if (wanted - depth) * class.size() <= room { wanted } else { depth };
    if class.size() > settings::largest_cached() { 0 } else { depth.max(least(class)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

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
    fn what_is_granted_unasked_is_small() {
        let unasked: usize = SizeClass::all().map(|class| grown(class, 0, 0) * class.size()).sum();
        assert!(unasked <= 96 << 10, "{unasked}");
    }
}
