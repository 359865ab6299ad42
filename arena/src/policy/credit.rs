//! Whether an arena may have pages that others made resident.
//!
//! Those stay resident while its blocks live, and their old contents hide what the program writes.
//! So an arena has them only while its blocks take no more than its *ceiling*. Above that, in a
//! growing heap, it takes what it freed itself, or else fresh pages. A chunk of those that turns out
//! to be written puts the ceiling a [stretch](bounds::most_inherited) above what the arena holds.
//! A peak that the arena has come back from raises it too, so that a loop pays only once.

use super::balance::HABIT;
use super::{bounds, huge_pages, reuse};
use crate::accounts::account::Keeping;
use crate::accounts::totals;
use crate::store::arena::Arena;
use crate::store::page_heap::Refusal;
use crate::store::survey::{SAMPLES, Samples};

/// Less of a chunk does not speak for a stretch. Blocks of any one size fill half of it.
const LEAST_IN_USE: usize = SAMPLES * 3 / 8;

/// Decides for a request that the arena's own resident pages would not serve.
pub(crate) fn may_inherit(arena: &Arena, refusal: Refusal) -> bool {
    if arena.keeping() != Keeping::Together || reuse::trusts_all() {
        return true;
    }
    let mut heap = arena.pages.lock();
    let held = arena.held(&heap);
    let (raised, period) = (held.saturating_add(bounds::most_inherited(held)), HABIT.period());
    // A peak lapses if the arena has not come near it in this period of decay or the last.
    if raised >= heap.peak || period.wrapping_sub(heap.peak_period) >= 2 {
        (heap.peak, heap.peak_period) = (heap.peak.min(raised), period);
    }
    let (least, active) = (bounds::most_inherited(0), totals::active());
    heap.earned = heap.earned.min(heap.peak);
    // Only a peak that is over counts. Else each would pay for more of what the arena keeps.
    let is_peak_over = held <= heap.earned.max(least).saturating_add(least);
    heap.ceiling = if is_peak_over { heap.peak } else { heap.ceiling.min(heap.peak) };
    heap.trough = if held <= least { active } else { heap.trough.min(active) };
    // An arena that grows while the heap does not is only taking over from others.
    if held <= heap.ceiling || active - heap.trough <= least / 2 {
        return true;
    }
    heap.peak = heap.peak.max(held);
    let is_worth_a_look =
        refusal == Refusal::NeedsChunk && core::mem::take(&mut heap.latest_is_fresh);
    let samples = heap.latest_chunks[0].filter(|_| is_worth_a_look).map(Samples::of_chunk);
    drop(heap);
    let telling = samples.as_ref().filter(|samples| samples.in_use >= LEAST_IN_USE);
    let is_written = telling.and_then(huge_pages::audit).is_some_and(|(_, dense)| dense);
    if is_written {
        let mut heap = arena.pages.lock();
        (heap.earned, heap.peak) = (raised, heap.peak.max(raised));
    }
    is_written
}
