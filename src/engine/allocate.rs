//! Allocating, when the fast path has declined.

use super::hardened;
use super::request::{Request, Via};
use super::shortage;
use super::start_hook::ensure_started;
use crate::observers::safeguards::{self, seal};
use crate::observers::{guard, profile};
use core::ptr::NonNull;
use quarry_arena::policy::own_terms;
use quarry_arena::{Arena, Fresh, Tier, limit};
use quarry_chunk::CHUNK;
use quarry_platform::section;
use quarry_tcache::{Local, Want};

/// Allocates a block. `None` if there is no memory for it even after reclaiming all there is.
#[inline(always)]
pub fn allocate(local: &Local, request: Request) -> Option<NonNull<u8>> {
    match hardened::try_allocate_sealed(local, request) {
        None => allocate_as(local, &request, Request::tier),
        sealed => sealed,
    }
}

/// As [`allocate`]. Unless it is guarded, the block is of the `tier`, which suits the request.
///
/// The request is lent: to copy what has just been written, the processor would first wait for all
/// the program's pending writes.
#[inline(never)]
#[unsafe(link_section = section!(entries))]
pub(super) fn allocate_as(
    local: &Local,
    request: &Request,
    tier: impl FnOnce(Request) -> Option<Tier>,
) -> Option<NonNull<u8>> {
    ensure_started();
    let tier = tier(*request)?;
    if guard::is_on() && matches!(request.via, Via::Thread) {
        if let Some(start) = guard::allocate(local, request.size, request.align) {
            // SAFETY: the block is ours, and has this size.
            unsafe { initialise(Fresh { start, zeroed: true }, request.size, request.zeroed) };
            local.meter.count(|| (request.size.max(1), 0));
            local.attend();
            return Some(start);
        }
    }
    let fresh = match request.via {
        Via::Arena(Some(arena)) => allocate_in(local, arena, tier, request.align, request.zeroed),
        _ => shortage::persist(
            local,
            request.size,
            #[inline(always)]
            || attempt(local, tier, request),
        ),
    }?;
    Some(hand_out(local, fresh, tier, request))
}

/// The block of `tier` that `take` gives, for a caller that can do without. A refusal is no shortage.
#[unsafe(link_section = section!(entries))]
pub(super) fn allocate_if_at_hand(
    local: &Local,
    request: &Request,
    tier: Tier,
    take: impl FnOnce() -> Option<Fresh>,
) -> Option<NonNull<u8>> {
    Some(hand_out(local, take()?, tier, request))
}

/// Fills, seals and counts a block of `tier` that has just been taken.
#[inline(always)]
fn hand_out(local: &Local, fresh: Fresh, tier: Tier, request: &Request) -> NonNull<u8> {
    let mut given = tier.usable_size();
    // SAFETY: the block is ours, and has this size.
    unsafe {
        initialise(fresh, given, request.zeroed);
        if let Some(key) = seal::Key::in_force() {
            given = seal_new(local, key.seal_of(fresh.start, given), request).unwrap_or(given);
        }
    }
    local.meter.count(|| (given, 0));
    profile::note_allocated(local, fresh.start, || request.booked(tier));
    local.attend();
    fresh.start
}

/// A block from an arena that the program has named, and so may have its source called.
#[inline(never)]
pub(crate) fn allocate_in(
    local: &Local,
    arena: &Arena,
    tier: Tier,
    align: usize,
    zeroed: bool,
) -> Option<Fresh> {
    let attempt = || arena.allocate(tier, align, zeroed);
    own_terms::pay_source(arena);
    // A source that has run out is no reason to empty the rest of the heap.
    if arena.is_inherited() || arena.is_sourced() && limit::has_room_for(tier.usable_size() + CHUNK)
    {
        return attempt();
    }
    shortage::persist(local, tier.usable_size(), attempt)
}

/// Seals a block, and returns the bytes that the program has.
///
/// Hardening may have begun during this call. Then the block may have no room for a seal and yet an
/// old one that says it is free, and so may those that the still open fast path would hand out.
#[cold]
fn seal_new(local: &Local, seal: seal::Seal, request: &Request) -> Option<usize> {
    let given = seal.close(request.size);
    if given.is_none() {
        seal.erase();
    }
    if matches!(request.via, Via::Thread) {
        local.cache();
    }
    given
}

#[inline(always)]
fn attempt(local: &Local, tier: Tier, request: &Request) -> Option<Fresh> {
    let (arena, cache) = match request.via {
        Via::Thread => (local.arena(), local.cache()),
        Via::Cache(cache) => (local.arena(), Some(cache)),
        Via::Arena(_) => (local.arena(), None),
    };
    if let Some((cache, class)) = cache.zip(tier.cached_class(request.align)) {
        // SAFETY: the cache is this thread's, or lent to it.
        if let Some(start) = unsafe { cache.take(class, Want { arena, align: request.align }) } {
            return Some(Fresh { start, zeroed: false });
        }
    }
    arena.allocate(tier, request.align, request.zeroed)
}

/// Fills bytes that the program is about to get, as it and the options ask.
///
/// # Safety
/// The caller holds `len` bytes at `fresh.start`.
#[inline]
pub(super) unsafe fn initialise(fresh: Fresh, len: usize, zeroed: bool) {
    let fill = if zeroed { Some(0) } else { safeguards::fill_for_new_bytes() };
    // SAFETY: the caller's promise.
    unsafe {
        match fill {
            Some(0) => fresh.clear(len),
            Some(byte) => fresh.start.write_bytes(byte, len),
            None => {}
        }
    }
}
