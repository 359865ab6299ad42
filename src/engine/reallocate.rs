//! Resizing: in place, by moving pages, or by copying.

use super::allocate::{allocate_as, allocate_if_at_hand, initialise};
use super::free::free;
use super::hardened;
use super::request::{Request, Via};
use super::shortage;
use crate::observers::safeguards::{self, seal};
use crate::observers::{guard, profile};
use core::ptr::NonNull;
use quarry_arena::registry::Role;
use quarry_arena::{Block, Fresh, MIN_ALIGN, SizeClass, Tier, copy_written};
use quarry_platform::{is_aligned, section};
use quarry_tcache::{Local, roster, settings};

/// Resizes a block. On failure it is as it was. A small request gets a block of exactly its class,
/// unless it is a shrinking one for which there is no memory: that never fails.
///
/// # Safety
/// The caller holds the block, and gives it up on success.
#[inline(always)]
pub(super) unsafe fn reallocate(
    local: &Local,
    block: Block,
    request: Request,
) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    unsafe { reallocate_to(local, block, target(block.tier(), request)?, request) }
}

/// As `reallocate`, to a `tier` that suits the request.
///
/// # Safety
/// The caller holds the block, and gives it up on success.
#[unsafe(link_section = section!(entries))]
pub unsafe fn reallocate_to(
    local: &Local,
    block: Block,
    tier: Tier,
    request: Request,
) -> Option<NonNull<u8>> {
    let (old_size, size) = (safeguards::usable_size(block), tier.usable_size());
    let mut moved = None;
    if is_better_moved(block, tier, request) {
        local.check_not_just_freed(block);
        let take = || block.arena().allocate(tier, request.align, request.zeroed);
        moved = allocate_if_at_hand(local, &request, tier, take);
    }
    // SAFETY: the caller's promise; each step that fails leaves the block as it was.
    unsafe {
        if moved.is_none() && resize(local, block, tier, request) {
            return Some(block.start());
        }
        if block.can_relocate(tier, request.align) {
            let attempt = || block.relocate(tier, request.align);
            let relocate =
                || shortage::persist(local, request.size.saturating_sub(old_size), attempt);
            let start = profile::resizing(local, block, size, request.booked(tier), relocate)?;
            // The new place may hold the seal of a block that was freed there.
            seal::Key::in_force().inspect(|key| key.seal_of(start, size).erase());
            finish(local, start, old_size, size, request);
            local.attend();
            return Some(start);
        }
        let kept = old_size.min(request.size);
        let mut via = request.via;
        let moved = moved.or_else(|| {
            let moved = allocate_past_the_cache(local, block.tier().usable_size(), tier, &request)?;
            // The old place is room for its neighbour only if the arena has it.
            if matches!(block.tier(), Tier::Large(_)) {
                via = Via::Arena(None);
            }
            Some(moved)
        });
        let moved = moved.or_else(|| hardened::try_allocate_sealed(local, request));
        let Some(moved) = moved.or_else(|| allocate_as(local, &request, |_| Some(tier))) else {
            let fits = kept == request.size && is_aligned(block.start(), request.align);
            return fits.then(|| {
                let start = shrink_in_place(local, block, request);
                // Rust's `dealloc` takes the class from the size. It must read the page's tag now,
                // on every thread that can come to hold this block.
                roster::recall_all();
                start
            });
        };
        // A guarded sample may start at any byte.
        if kept <= SizeClass::SMALL_MAX || !is_aligned(moved, 8) {
            moved.copy_from_nonoverlapping(block.start(), kept);
        } else {
            copy_written(block.start(), moved, kept, false);
        }
        let is_plain = matches!(via, Via::Thread);
        if !(is_plain && hardened::try_free_sealed(local, block.start().as_ptr(), None)) {
            free(local, block, via);
        }
        Some(moved)
    }
}

/// A buffer that is cut down to what it holds leaves a gap that is too short for the next such
/// buffer. So what it holds is copied to such a gap, if there is one, and the buffer stays whole.
/// The gaps are in the block's arena, whichever thread cuts it. One in an arena of the program's own
/// is not moved.
fn is_better_moved(block: Block, new: Tier, request: Request) -> bool {
    let (Tier::Large(had), Tier::Large(size)) = (block.tier(), new) else { return false };
    size < had
        && matches!(request.via, Via::Thread)
        && !block.is_inherited()
        && block.arena().role() == Role::Shared
        && block.arena().has_gap_for(size, had, request.align)
}

/// A block that outgrows its place by a step is likely to grow again, and cached large blocks lie side
/// by side with no room for that. So it gets free pages, if they are resident.
#[inline(always)]
fn allocate_past_the_cache(
    local: &Local,
    had: usize,
    tier: Tier,
    request: &Request,
) -> Option<NonNull<u8>> {
    let (Tier::Large(size), Via::Thread) = (tier, request.via) else { return None };
    let is_step = had < size && size / 4 <= had;
    let take = || local.arena().allocate_resident(size, request.align);
    // Guarded samples are drawn on the usual way.
    (is_step && !guard::is_on()).then(|| allocate_if_at_hand(local, request, tier, take))?
}

/// Gives back what can be given of a block without moving it, and returns its start.
///
/// # Safety
/// The caller holds the block, which suits the request, and gives up the bytes beyond that.
#[cold]
pub unsafe fn shrink_in_place(local: &Local, block: Block, request: Request) -> NonNull<u8> {
    let least = block.tier().shrunk_to(safeguards::padded(request.size));
    // SAFETY: the caller's promise.
    unsafe { resize(local, block, least, request) };
    settings::note_oversized();
    block.start()
}

/// Makes the block one of `tier` where it is. False if that cannot be done.
///
/// # Safety
/// The caller holds the block, and gives up any bytes that it loses.
#[inline(always)]
pub unsafe fn resize(local: &Local, block: Block, tier: Tier, request: Request) -> bool {
    local.check_not_just_freed(block);
    let (start, old_size) = (block.start(), safeguards::usable_size(block));
    let size = tier.usable_size();
    // SAFETY: the caller's promise.
    unsafe {
        let attempt = || block.resize(tier).then_some(start);
        let resized = is_aligned(start, request.align)
            && profile::resizing(local, block, size, request.booked(tier), attempt).is_some();
        if resized {
            finish(local, start, old_size, size, request);
            local.attend();
        }
        resized
    }
}

/// Fills what a block has gained beyond the `old_size` that the program had, seals it anew,
/// and counts the change.
///
/// # Safety
/// The caller holds the block at `start`, whose usable size is now `size`.
#[inline]
unsafe fn finish(
    local: &Local,
    start: NonNull<u8>,
    old_size: usize,
    size: usize,
    request: Request,
) {
    // SAFETY: the caller's promise.
    unsafe {
        if size > old_size {
            let gain = Fresh { start: start.add(old_size), zeroed: false };
            // A sealed size is any number, and long stretches are cleared from an aligned start.
            let odd = old_size.wrapping_neg() % MIN_ALIGN;
            if odd > 0 {
                initialise(gain, odd, request.zeroed);
            }
            let rest = Fresh { start: gain.start.add(odd), ..gain };
            initialise(rest, size - old_size - odd, request.zeroed);
        }
        let sealed =
            seal::Key::in_force().and_then(|key| key.seal_of(start, size).close(request.size));
        let given = sealed.unwrap_or(size);
        local.meter.count(|| if given == old_size { (0, 0) } else { (given, old_size) });
    }
}

/// A large block grows in geometric steps, so that one that creeps is not copied for every page,
/// and does not bother to shrink by less than a step.
fn target(old: Tier, request: Request) -> Option<Tier> {
    let exact = request.tier()?;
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
