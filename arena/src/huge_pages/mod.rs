//! When to ask for transparent huge pages.
//!
//! They make a dense heap faster and a sparse one many times larger. Small blocks are dense by
//! nature. For bigger ones the arena looks at whether its latest were actually written.

mod evidence;
mod pace;

pub(crate) use evidence::Evidence;

use crate::header::{ALL_USABLE, Chunk, HEADER_PAGES, USABLE_PAGES};
use crate::page_heap::Demand;
use crate::{Arena, ledger, purge};
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};
use evidence::{TRUST, is_written};
use pace::Pace;
use quarry_chunk::recycler::{self, Grant};
use quarry_chunk::{CHUNK, Extent, PAGE, os};

/// A process with less than this active is too small to waste part of a huge page on.
const SMALL_PROCESS: usize = 3 * CHUNK / 4;
/// An arena with this much active can afford that by itself.
const LARGE_HEAP: usize = 3 * CHUNK / 2;

static PACE: Pace = Pace::new();

/// The `thp` option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// For large, dense heaps.
    Default,
    /// For every chunk.
    Always,
    /// For none.
    Never,
}

static POLICY: AtomicU8 = AtomicU8::new(Policy::Default as u8);

/// Sets the policy for the chunks that are taken from now on.
pub fn set_policy(policy: Policy) {
    POLICY.store(policy as u8, Relaxed);
}

fn policy_is(policy: Policy) -> bool {
    POLICY.load(Relaxed) == policy as u8
}

/// Whether the policy leaves it to density.
fn follows_density() -> bool {
    policy_is(Policy::Default) && !purge::is_immediate()
}

/// Takes a chunk that is not resident, for `demand`. The flag is the result of [`advise`].
pub(crate) fn take_chunk(arena: &Arena, demand: Demand) -> Option<(Grant, bool)> {
    let is_dense = follows_density() && suit_chunk(arena, demand);
    let grant = if is_dense {
        recycler::take_clean_for_huge_pages()
    } else {
        recycler::take_clean(1, CHUNK, 0)
    }?;
    // SAFETY: the chunk is ours, and holds nothing.
    Some((grant, unsafe { advise(grant.extent, || is_dense) }))
}

/// Advises chunks that are not resident, as the policy says. True if they got huge pages because
/// they are expected to be `dense`.
///
/// # Safety
/// The caller holds the extent, and does not need its contents.
pub(crate) unsafe fn advise(extent: Extent, dense: impl FnOnce() -> bool) -> bool {
    if !follows_density() || !dense() {
        extent.set_huge_pages(policy_is(Policy::Always));
        return false;
    }
    // SAFETY: the caller's promise.
    let touch = |chunk: usize| unsafe { extent.base().add(chunk * CHUNK).write_volatile(0) };
    let is_quick = PACE.may_try(extent.chunks()) && {
        extent.set_huge_pages(true);
        let start_ns = os::now_ns();
        touch(0);
        PACE.was_quick(os::now_ns() - start_ns)
    };
    if !is_quick {
        // A chunk that has one small page faults the others in small too. The advice then only
        // lets the kernel merge them later, in its own time.
        extent.set_huge_pages(false);
        (0..extent.chunks()).for_each(touch);
        extent.set_huge_pages(true);
    }
    extent.first().has_huge_pages()
}

/// Left advised, the kernel would in time fill the purged holes in again.
pub(crate) fn before_partial_purge(chunk: Chunk) {
    if !policy_is(Policy::Always) {
        chunk.extent().set_huge_pages(false);
    }
}

/// Whether a new chunk, needed for `demand`, is likely to be filled.
fn suit_chunk(arena: &Arena, demand: Demand) -> bool {
    let heap = arena.pages.lock();
    let active = heap.account.active;
    // The chunk before is the best guide to the next, if most of it has been handed out.
    let is_used_up = |chunk: &Chunk| chunk.map.zeroed.count(ALL_USABLE) <= USABLE_PAGES / 4;
    let used_up = heap.latest_chunk().filter(is_used_up).map(|chunk| chunk.page(HEADER_PAGES));
    drop(heap);

    let packs_well = demand.align == 1 && USABLE_PAGES % demand.len <= USABLE_PAGES / 4;
    (active >= LARGE_HEAP || (used_up.is_some() && can_afford_one()))
        && (packs_well || used_up.is_some())
        && (demand.block_size <= PAGE
            || arena.evidence.vouches_for(demand.block_size)
            || used_up.is_some_and(|start| is_written(start.addr().get(), ALL_USABLE.bytes())))
}

/// Whether the process can bear a huge page that a small arena may leave mostly unused. That part
/// counts as dirty, so many small arenas cannot each have one.
fn can_afford_one() -> bool {
    let active = ledger::active_bytes();
    active >= SMALL_PROCESS && ledger::dirty_bytes() <= (active / 8).max(CHUNK / 4)
}

/// Whether a new huge block that is written fills enough of its chunks.
pub(crate) fn fills_chunks(size: usize) -> bool {
    size.next_multiple_of(CHUNK) - size <= size / 3
}

/// Whether a block that grows from `size` to `new_size` is likely to be filled.
pub(crate) fn suit_growth(start: NonNull<u8>, size: usize, new_size: usize) -> bool {
    new_size <= TRUST * size && is_written(start.addr().get(), size)
}
