//! Huge blocks: whole chunks, described in the radix tree.

use crate::large::{CACHE_LINE, stagger};
use crate::{Arena, Fresh, huge_pages, ledger, limit, registry};
use core::ptr::NonNull;
use quarry_chunk::recycler::{self, Grant};
use quarry_chunk::{CHUNK, ChunkState, Extent, HugeBlock, Meta, PAGE, Record, os};

/// Up to this size, clearing a dirty block beats faulting a clean one in. Above it, a program may
/// well be counting on never touching most of what it asked for.
const CLEAR_MAX: usize = 32 << 20;
/// Up to this size, copying into dirty chunks beats moving the pages and faulting in the rest.
const COPY_MAX: usize = 8 << 20;

/// A live huge block.
#[derive(Clone, Copy)]
pub struct Huge(pub(crate) Meta<Record>);

/// The pages of an extent that may be resident once its first `used` bytes are.
fn active_pages(extent: Extent, used: usize, dirty: bool) -> u32 {
    let all = dirty || extent.last().has_huge_pages();
    let bytes = if all { extent.bytes() } else { used.next_multiple_of(os::page_size()) };
    u32::try_from(bytes / PAGE).unwrap_or(u32::MAX)
}

fn active_bytes(block: HugeBlock) -> usize {
    block.active_pages as usize * PAGE
}

fn would_raise_peak(faulted: usize) -> bool {
    ledger::active_bytes() + ledger::dirty_bytes() + faulted > ledger::peak_active_bytes()
}

/// # Safety
/// The caller holds the grant and has not used it.
unsafe fn give_back(grant: Grant) {
    // SAFETY: the caller's promise.
    unsafe {
        if grant.dirty { recycler::release(grant.extent) } else { recycler::discard(grant.extent) }
    }
}

impl Arena {
    #[inline(never)]
    pub(crate) fn allocate_huge(&self, size: usize, align: usize, zeroes: bool) -> Option<Fresh> {
        if !limit::has_room_for(size) {
            return None;
        }
        let (grant, resident) = self.take_chunks(size, align.max(CHUNK), zeroes)?;
        let extent = grant.extent;
        let has_slack = align <= CACHE_LINE && size < extent.bytes();
        let offset = if has_slack { stagger(extent.base()) } else { 0 };
        let active_pages = active_pages(extent, offset + size, grant.dirty);
        let block = HugeBlock { size, active_pages, offset: offset as u16, arena: self.index };
        let charged = self.with_pages(|heap| {
            heap.account.charge(active_bytes(block)).then(|| {
                heap.account.faulted += active_bytes(block).saturating_sub(resident);
                heap.totals.huge_blocks += 1;
                heap.totals.huge_bytes += size;
                heap.extents.push(extent.first());
                Huge::publish(extent, block)
            })
        });
        let Some(huge) = charged else {
            // SAFETY: nobody has seen it.
            unsafe { give_back(grant) };
            return None;
        };
        if resident < size {
            // SAFETY: within the block.
            self.evidence.note(unsafe { huge.start().add(resident) }, size - resident);
        }
        Some(Fresh { start: huge.start(), zeroed: grant.zeroed })
    }

    /// The chunks for a new block, and how many bytes at their start are resident already.
    fn take_chunks(&self, size: usize, align: usize, zeroes: bool) -> Option<(Grant, usize)> {
        let chunks = size.div_ceil(CHUNK);
        let may_reuse = !zeroes || size <= CLEAR_MAX;
        if let Some(grant) = may_reuse.then(|| recycler::take_cached(chunks, align)).flatten() {
            return Some((grant, grant.extent.bytes()));
        }
        let mut grant = recycler::take_clean(chunks, align, 0)?;
        let will_be_written = self.evidence.vouches_for(size);
        let mut grafted = 0;
        if will_be_written && !zeroes && would_raise_peak(size) {
            // SAFETY: the chunks are ours, and hold nothing.
            match unsafe { recycler::graft(grant.extent) } {
                Some(chunks) => grafted = chunks,
                None => grant = recycler::take_clean(chunks, align, 0)?,
            }
        }
        if grafted < chunks {
            let dense = || will_be_written && huge_pages::fills_chunks(size);
            // SAFETY: as above.
            unsafe { huge_pages::advise(grant.extent.split(grafted).1, dense) };
        }
        grant.zeroed &= grafted == 0;
        grant.dirty = grafted == chunks;
        Some((grant, grafted * CHUNK))
    }
}

impl Huge {
    fn publish(extent: Extent, block: HugeBlock) -> Self {
        let record = extent.first();
        record.set_chunks(extent.chunks());
        record.block.set(block);
        record.set_state(ChunkState::Huge);
        Self(record)
    }

    pub(crate) fn start(self) -> NonNull<u8> {
        // SAFETY: the offset is within the first page.
        unsafe { self.0.extent().base().add(self.0.block.get().offset.into()) }
    }

    pub(crate) fn usable_size(self) -> usize {
        self.0.block.get().size
    }

    pub(crate) fn arena(self) -> &'static Arena {
        registry::owner(self.0.block.get().arena)
    }

    /// # Safety
    /// The caller gives up the block.
    #[inline(never)]
    pub(crate) unsafe fn free(self) {
        let block = self.0.block.get();
        self.arena().evidence.last_look(self.start());
        self.arena().with_pages(|heap| {
            heap.totals.huge_blocks -= 1;
            heap.totals.huge_bytes -= block.size;
            heap.account.active -= active_bytes(block);
            heap.account.must_report = true;
            heap.extents.remove(self.0);
            // SAFETY: the caller's promise.
            unsafe { recycler::release(self.0.extent()) };
        });
    }

    /// Books a new size and number of active pages, if the limit allows.
    fn rebook(self, size: usize, active_pages: u32, faults: bool) -> Option<HugeBlock> {
        let old = self.0.block.get();
        let new = HugeBlock { size, active_pages, ..old };
        let gained = active_bytes(new).saturating_sub(active_bytes(old));
        self.arena().with_pages(|heap| {
            heap.account.charge(gained).then(|| {
                heap.account.active -= active_bytes(old).saturating_sub(active_bytes(new));
                heap.account.faulted += if faults { gained } else { 0 };
                heap.account.must_report = true;
                heap.totals.huge_bytes = heap.totals.huge_bytes - old.size + size;
                self.0.block.set(new);
                new
            })
        })
    }

    /// Advises the chunks that the block grows into, and `own`, its present ones, alike: only a
    /// block that is one mapping can be moved.
    ///
    /// # Safety
    /// The caller holds `fresh`, which has no contents yet.
    unsafe fn advise_for_growth(self, own: Extent, fresh: Extent, size: usize) {
        let dense = || huge_pages::suit_growth(self.start(), self.usable_size(), size);
        // SAFETY: the caller's promise.
        unsafe { huge_pages::advise(fresh, dense) };
        own.set_huge_pages(fresh.first().has_huge_pages());
    }

    /// Changes the usable size without moving.
    ///
    /// # Safety
    /// The caller holds the block, and gives up what it loses.
    pub(crate) unsafe fn resize(self, size: usize) -> bool {
        let (old, extent) = (self.0.block.get(), self.0.extent());
        let used = usize::from(old.offset) + size;
        let chunks = used.div_ceil(CHUNK);
        if chunks <= extent.chunks() {
            let (kept, tail) = extent.split(chunks);
            let touched = old.active_pages.min(active_pages(kept, used, true));
            if tail.chunks() > 0 {
                self.0.set_chunks(chunks);
                // SAFETY: the caller gives up the tail. Shrinking never fails below.
                unsafe { recycler::release(tail) };
                return self.rebook(size, touched, false).is_some();
            }
            return self.rebook(size, touched.max(active_pages(kept, used, false)), true).is_some();
        }
        let Some(grant) = recycler::take_after(extent, chunks - extent.chunks()) else {
            return false;
        };
        let grown = extent.join(grant.extent);
        if !grant.dirty {
            // SAFETY: the chunks are ours.
            unsafe { self.advise_for_growth(extent, grant.extent, size) };
        }
        let booked = self.rebook(size, active_pages(grown, used, grant.dirty), !grant.dirty);
        match booked {
            Some(_) => self.0.set_chunks(chunks),
            // SAFETY: nobody has seen it.
            None => unsafe { give_back(grant) },
        }
        booked.is_some()
    }

    /// Moves the block to where it can have the larger `size`, never holding its bytes twice.
    /// On failure it is as it was.
    ///
    /// # Safety
    /// The caller holds the block, which has the alignment `align`, and gives it up on success.
    pub(crate) unsafe fn relocate(self, size: usize, align: usize) -> Option<NonNull<u8>> {
        let (old, source, arena) = (self.0.block.get(), self.0.extent(), self.arena());
        let used = usize::from(old.offset) + size;
        let (chunks, align) = (used.div_ceil(CHUNK), align.max(CHUNK));
        if !limit::has_room_for(size - old.size) {
            return None;
        }
        // What has grown once will grow again, so leave it room to do that in place.
        let clean = || recycler::take_clean(chunks, align, chunks / 2);
        let cached = (old.size <= COPY_MAX).then(|| recycler::take_cached(chunks, align)).flatten();
        let grant = cached.or_else(clean)?;
        if !grant.dirty {
            // SAFETY: the chunks are ours.
            unsafe { self.advise_for_growth(source, grant.extent, size) };
        }
        let Some(new) =
            self.rebook(size, active_pages(grant.extent, used, grant.dirty), !grant.dirty)
        else {
            // SAFETY: nobody has seen it.
            unsafe { give_back(grant) };
            return None;
        };
        arena.pages.lock().extents.remove(self.0);
        // SAFETY: the caller holds the source, and the target is ours alone.
        let target = unsafe { transfer(source, usize::from(old.offset) + old.size, grant, clean) };
        let moved = Self::publish(target.unwrap_or(source), new);
        arena.pages.lock().extents.push(moved.0);
        if target.is_none() {
            self.rebook(old.size, old.active_pages, false);
        }
        target.map(|_| moved.start())
    }
}

/// Moves the first `len` bytes of `source` to the target, or to another if that one is lost, and
/// gives `source` up. On failure `source` is whole.
///
/// # Safety
/// The caller holds both, and the target is the longer.
unsafe fn transfer(
    source: Extent,
    len: usize,
    target: Grant,
    another: impl FnOnce() -> Option<Grant>,
) -> Option<Extent> {
    let mut to = target.extent;
    // SAFETY: the caller's promise; each piece is given up only once it has been copied.
    unsafe {
        if !target.dirty && source.can_move() {
            match source.move_to(to) {
                Ok(()) => return Some(to),
                Err(kept) => to = kept.or_else(|| Some(another()?.extent))?,
            }
        }
        let (mut rest, mut copied) = (source, 0);
        while rest.chunks() > 0 {
            let piece;
            (piece, rest) = rest.split(rest.chunks().min(COPY_MAX / CHUNK));
            piece
                .base()
                .copy_to_nonoverlapping(to.base().add(copied), piece.bytes().min(len - copied));
            copied += piece.bytes();
            if target.dirty { recycler::release(piece) } else { recycler::discard(piece) }
        }
    }
    Some(to)
}
