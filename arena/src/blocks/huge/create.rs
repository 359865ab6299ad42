//! Making a huge block. One that would waste much of its last chunk shares it with the next.

use super::block::{COPY_MAX, Huge, active_bytes, end_of, latest};
use crate::accounts::limit;
use crate::accounts::stakes::Bet;
use crate::blocks::supply::Fresh;
use crate::layout::header::{CACHE_LINE, stagger};
use crate::policy::reuse::{self, Reuse};
use crate::policy::{self, huge_pages};
use crate::store::arena::Arena;
use crate::store::page_heap::PageHeap;
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::recycler::{self, Grant};
use quarry_chunk::{CHUNK, ChunkState, Extent, HugeBlock, PAGE};
use quarry_platform::os;

/// Larger blocks share no chunk: they waste little, and must stay free to move.
const SHARING_MAX: usize = 16 << 20;

/// Where a new block goes.
struct Place {
    extent: Extent,
    offset: usize,
    /// How many chunks at the start may be resident already. The others are fresh.
    reused: usize,
    /// If all are reused: the bytes at their end that are not resident.
    clean_end: usize,
    zeroed: bool,
}

/// Whether chunks are being freed too. The end of a last chunk will then soon be another block's,
/// and is better left whole. If not, it is dirty memory like any other.
fn is_turning_over() -> bool {
    recycler::has_cached()
}

impl Arena {
    #[inline(never)]
    pub(in crate::blocks) fn allocate_huge(
        &self,
        size: usize,
        align: usize,
        is_zeroed: bool,
    ) -> Option<Fresh> {
        if !limit::has_room_for(size) {
            return None;
        }
        let chunks = size.div_ceil(CHUNK);
        if self.is_sourced() {
            return self.allocate_sourced(size, chunks, align);
        }
        let offset_in = |extent: Extent| {
            if align <= CACHE_LINE && size < extent.bytes() { stagger(extent.base()) } else { 0 }
        };
        let is_table = reuse::is_vast_table(size, is_zeroed);
        if is_table {
            self.audit_latest_cleared();
        }
        let reuse = Reuse::of(size, is_zeroed);
        let cached = match reuse.takes_any {
            true => self.take_cached(chunks, align.max(CHUNK)),
            false => reuse.take_kin(chunks, align.max(CHUNK)),
        };
        let (extent, reused, zeroed) = match cached {
            Some(grant) => (grant.extent, chunks, false),
            None => {
                self.audit_latest_huge();
                if let Some(fresh) = self.allocate_behind_latest(size, align, reuse) {
                    return Some(fresh);
                }
                if is_table && !reuse.takes_any && huge_pages::expect_dense(size) {
                    policy::make_way_for(size);
                }
                take_fresh(size, align, reuse.takes_any)?
            }
        };
        let clean_end = cached.map_or(0, |_| usize::from(extent.last().clean_end.get()) * PAGE);
        let place = Place { extent, offset: offset_in(extent), reused, clean_end, zeroed };
        // SAFETY: the chunks have just been taken.
        let stake = unsafe { advise(&place, size) };
        let Some(huge) = self.with_pages(|heap| self.book(heap, &place, size)) else {
            // SAFETY: nobody has seen it.
            unsafe { Grant { extent, dirty: reused == chunks, zeroed }.give_back() };
            return None;
        };
        huge.stake(stake);
        reuse.book(&huge.0, size, reused);
        let fresh = Fresh { start: huge.start(), zeroed };
        if is_table && reused > 0 {
            // SAFETY: the block is new. It is cleared here, or another thread might audit its old contents.
            unsafe { fresh.clear(size) };
            self.pages.lock().latest_cleared = Some(huge.0);
            return Some(Fresh { zeroed: true, ..fresh });
        }
        Some(fresh)
    }

    /// The block has its extent to itself and whole, though that may be longer than it needs.
    #[cold]
    fn allocate_sourced(&self, size: usize, chunks: usize, align: usize) -> Option<Fresh> {
        let Grant { extent, zeroed, .. } =
            self.take_sourced(chunks, usize::MAX, align.max(CHUNK))?;
        let huge = self.with_pages(|heap| {
            let place = Place { extent, offset: 0, reused: 0, clean_end: 0, zeroed };
            let booked = self.book(heap, &place, size);
            if booked.is_none() {
                // SAFETY: nobody has seen it.
                unsafe { heap.give_up(extent) };
            }
            booked
        })?;
        Some(Fresh { start: huge.start(), zeroed })
    }

    /// Makes the block, if the limit allows.
    fn book(&self, heap: &mut PageHeap, place: &Place, size: usize) -> Option<Huge> {
        let (extent, record) = (place.extent, place.extent.first());
        let block = HugeBlock { size, offset: place.offset as u32, arena: self.index };
        heap.account.charge(active_bytes(block)).then_some(())?;
        heap.blocks_made += 1;
        heap.totals.huge_blocks += 1;
        heap.totals.huge_bytes += size;
        heap.extents.push(record);
        record.set_chunks(extent.chunks());
        record.block.set(block);
        record.tail_pages.set(0);
        record.unseen.store(0, Relaxed);
        record.set_state(ChunkState::Huge);
        if record.is_sourced() {
            return Some(Huge(record));
        }
        let is_reused = place.reused == extent.chunks();
        if is_reused || extent.last().has_huge_pages() {
            let resident = extent.bytes() - place.clean_end;
            heap.set_tail(record, resident.saturating_sub(end_of(block)));
            heap.account.faulted += end_of(block).saturating_sub(resident);
        }
        if !is_reused {
            heap.account.faulted += active_bytes(block).saturating_sub(place.reused * CHUNK);
            heap.latest_huge = latest(record, place.reused * CHUNK, place.zeroed);
        }
        Some(Huge(record))
    }

    /// Starts a block in the last chunk of the one before, if that has much of it to spare.
    fn allocate_behind_latest(&self, size: usize, align: usize, reuse: Reuse) -> Option<Fresh> {
        if align > PAGE || !(CHUNK..=SHARING_MAX).contains(&size) || is_turning_over() {
            return None;
        }
        let outcome = self.with_pages(|heap| {
            let latest = heap.latest_huge;
            let record = latest.record.filter(|record| record.tail_pages.get() == 0)?;
            let (block, before) = (record.block.get(), record.extent());
            let spare = before.bytes() - end_of(block).next_multiple_of(os::page_size());
            let is_worth_it = block.size <= SHARING_MAX && spare >= block.size.max(size) / 8;
            (is_worth_it && before.chunks() > 1 && spare < CHUNK).then_some(())?;
            let shared = before.split(before.chunks() - 1).1;
            let offset =
                CHUNK - spare + if align <= CACHE_LINE { stagger(shared.base()) } else { 0 };
            let grant = recycler::take_clean_after(before, (offset + size).div_ceil(CHUNK) - 1)?;
            let (extent, zeroed) = (shared.join(grant.extent), latest.zeroed && grant.zeroed);
            let place = Place { extent, offset, reused: 0, clean_end: 0, zeroed };
            let booked = self.book(heap, &place, size).map(|huge| (huge, place)).ok_or(grant);
            shared.first().is_shared.set(booked.is_ok());
            Some(booked)
        });
        // SAFETY: nobody has seen the grant.
        let (huge, place) = outcome?.inspect_err(|grant| unsafe { grant.give_back() }).ok()?;
        // The chunks that it may come to share get no huge pages.
        let (_, own) = place.extent.split(1);
        let is_dense = huge_pages::suit_block(size);
        // SAFETY: those before the last are this block's alone, and nobody has seen it.
        huge.stake(unsafe { huge_pages::advise_block(own, own.chunks() - 1, is_dense) });
        reuse.book(&huge.0, size, 0);
        Some(Fresh { start: huge.start(), zeroed: place.zeroed })
    }
}

/// The chunks for a block that no cached extent fits, how many at their start are resident, and
/// whether they read as zero.
fn take_fresh(size: usize, align: usize, may_reuse: bool) -> Option<(Extent, usize, bool)> {
    let (chunks, align) = (size.div_ceil(CHUNK), align.max(CHUNK));
    // A block that fills its chunks needs a free one behind it, as its witness.
    let room = usize::from(chunks * CHUNK - size < 2 * os::page_size());
    let take = || recycler::take_clean(chunks, align, room);
    let (cached, rest) =
        match may_reuse.then(|| recycler::take_cached_and_clean(chunks, align)).flatten() {
            Some(both) => both,
            None => take().map(|grant| (grant.extent.split(0).0, grant))?,
        };
    let is_worth_grafting = may_reuse
        && size > COPY_MAX
        && huge_pages::expect_dense(size)
        && policy::would_displace(rest.extent.bytes());
    // SAFETY: the chunks are ours, and hold nothing.
    let grafted = if is_worth_grafting { unsafe { recycler::graft(rest.extent) } } else { Some(0) };
    let Some(reused) = grafted.map(|grafted| cached.chunks() + grafted) else {
        if cached.chunks() > 0 {
            // SAFETY: nobody has seen it.
            unsafe { recycler::release(cached) };
        }
        return take().map(|grant| (grant.extent, 0, grant.zeroed));
    };
    Some((cached.join(rest.extent), reused, rest.zeroed && reused == 0))
}

/// Advises the fresh chunks of a new block.
///
/// # Safety
/// The caller holds them, and does not need their contents.
unsafe fn advise(place: &Place, size: usize) -> Option<Bet> {
    let (_, fresh) = place.extent.split(place.reused);
    if fresh.chunks() == 0 {
        return None;
    }
    let fills_last_chunk = place.extent.bytes() - size <= size / 8 || is_turning_over();
    let body = fresh.chunks() - usize::from(!fills_last_chunk);
    // SAFETY: the caller's promise.
    unsafe { huge_pages::advise_block(fresh, body, huge_pages::suit_block(size)) }
}
