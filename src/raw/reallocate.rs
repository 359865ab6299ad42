//! Resizing: in place, by moving pages, or by copying.

use super::allocate::initialise;
use super::{Request, allocate, free};
use crate::{pressure, profile, watch};
use core::ptr::NonNull;
use quarry_arena::{Block, Fresh, SizeClass, Tier};
use quarry_tcache::Local;

/// Resizes a block. On failure it is as it was. A small request gets a block of exactly its class.
///
/// # Safety
/// The caller holds the block, and gives it up on success.
#[inline(always)]
pub unsafe fn reallocate(local: &Local, block: Block, request: Request) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    unsafe { reallocate_to(local, block, target(block.tier(), request)?, request) }
}

/// As [`reallocate`], to a `tier` that suits the request.
///
/// # Safety
/// As for that.
#[unsafe(link_section = "quarry_entries")]
pub unsafe fn reallocate_to(
    local: &Local,
    block: Block,
    tier: Tier,
    request: Request,
) -> Option<NonNull<u8>> {
    let (old_size, size) = (block.tier().usable_size(), tier.usable_size());
    // SAFETY: the caller's promise; each step that fails leaves the block as it was.
    unsafe {
        if resize(local, block, tier, request) {
            block.note_grown(old_size);
            return Some(block.start());
        }
        if block.can_relocate(tier, request.align) {
            let attempt = || block.relocate(tier, request.align);
            let relocate = || pressure::persist(local, request.size - old_size, attempt);
            let start = profile::resizing(local, block, size, relocate)?;
            initialise_gain(start, old_size, size, request.zeroed);
            return Some(start);
        }
        let moved = allocate(local, Request { size, ..request })?;
        moved.copy_from_nonoverlapping(block.start(), old_size.min(request.size));
        free(local, block, request.via);
        if matches!(tier, Tier::Large(_)) {
            Block::find_own(moved).note_grown(old_size);
        }
        Some(moved)
    }
}

/// Makes the block one of `tier` where it is. False if that cannot be done.
///
/// # Safety
/// The caller holds the block, and gives up any bytes that it loses.
#[inline(always)]
pub unsafe fn resize(local: &Local, block: Block, tier: Tier, request: Request) -> bool {
    watch::check_live(block);
    let (start, old_size, size) = (block.start(), block.tier().usable_size(), tier.usable_size());
    // SAFETY: the caller's promise.
    unsafe {
        let attempt = || block.resize(tier).then_some(start);
        let resized = start.addr().get().is_multiple_of(request.align)
            && profile::resizing(local, block, size, attempt).is_some();
        if resized {
            initialise_gain(start, old_size, size, request.zeroed);
        }
        resized
    }
}

/// # Safety
/// The caller holds `size` bytes at `start`.
#[inline]
unsafe fn initialise_gain(start: NonNull<u8>, old_size: usize, size: usize, zeroed: bool) {
    if size > old_size {
        // SAFETY: the caller's promise.
        unsafe {
            initialise(Fresh { start: start.add(old_size), zeroed: false }, size - old_size, zeroed)
        };
    }
}

/// A large block grows in geometric steps, so that one that creeps is not copied for every page,
/// and does not bother to shrink by less than a step.
fn target(old: Tier, request: Request) -> Option<Tier> {
    let exact = Tier::of(request.size, request.align)?;
    let Tier::Large(size) = exact else { return Some(exact) };
    let stepped = Tier::of(SizeClass::round_up(size), request.align)?;
    Some(match stepped {
        _ if matches!(old, Tier::Large(had) if (size..=stepped.usable_size()).contains(&had)) => {
            old
        }
        Tier::Large(_) if size > old.usable_size() => stepped,
        _ => exact,
    })
}
