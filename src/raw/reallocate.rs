//! Resizing: in place, by moving pages, or by copying.

use super::allocate::initialise;
use super::{Request, allocate, free};
use crate::{pressure, watch};
use core::ptr::NonNull;
use quarry_arena::{Block, Fresh, SizeClass, Tier};
use quarry_tcache::Local;

/// Resizes a block. On failure it is as it was. A small request gets a block of exactly its class.
///
/// # Safety
/// The caller holds the block, and gives it up on success.
pub unsafe fn reallocate(local: &Local, block: Block, request: Request) -> Option<NonNull<u8>> {
    watch::check_live(block);
    let old_size = block.tier().usable_size();
    let tier = target(block.tier(), request)?;
    let is_aligned = block.start().addr().get().is_multiple_of(request.align);
    // SAFETY: the caller's promise; each step that fails leaves the block as it was.
    unsafe {
        let kept = if is_aligned && block.resize(tier) {
            Some(block.start())
        } else if block.can_relocate(tier, request.align) {
            Some(pressure::persist(local, request.size - old_size, || {
                block.relocate(tier, request.align)
            })?)
        } else {
            None
        };
        if let Some(start) = kept {
            let gained =
                Fresh { start: start.add(old_size.min(tier.usable_size())), zeroed: false };
            initialise(gained, tier.usable_size().saturating_sub(old_size), request.zeroed);
            return Some(start);
        }
        let moved = allocate(local, Request { size: tier.usable_size(), ..request })?;
        moved.copy_from_nonoverlapping(block.start(), old_size.min(request.size));
        free(local, block, request.via);
        Some(moved)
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
