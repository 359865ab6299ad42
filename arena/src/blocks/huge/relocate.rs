//! Moving a huge block to where it can grow.

use super::audit::mark_unwritten;
use super::block::{COPY_MAX, Huge, active_bytes, chunks_with_witness, end_of, latest};
use crate::accounts::limit;
use crate::accounts::stakes::{self, ON_REUSE};
use crate::blocks::contents::{copy_written, is_mostly_written};
use crate::policy::huge_pages;
use crate::policy::reuse::{self, Reuse};
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::recycler::{self, Grant};
use quarry_chunk::{CHUNK, ChunkState, Extent, HugeBlock, advice};

impl Huge {
    /// Whether it has its chunks to itself, as [`Self::relocate`] needs.
    pub(in crate::blocks) fn can_relocate(self) -> bool {
        !self.0.is_sourced() && self.detach(&mut self.arena().pages.lock()).0 == self.0.extent()
    }

    /// Moves the block to where it can have the larger `size`, never holding its bytes twice.
    /// On failure it is as it was.
    ///
    /// # Safety
    /// The caller holds the block, which has the alignment `align`, and gives it up on success.
    pub(in crate::blocks) unsafe fn relocate(
        self,
        size: usize,
        align: usize,
    ) -> Option<NonNull<u8>> {
        let (old, source, arena) = (self.0.block.get(), self.0.extent(), self.arena());
        let new = HugeBlock { size, ..old };
        let (needed, align) = (end_of(new).div_ceil(CHUNK), align.max(CHUNK));
        let gained = active_bytes(new) - active_bytes(old);
        if !limit::has_room_for(gained) {
            return None;
        }
        // What has grown once will grow again, so leave it room to do that in place.
        // Moved pages are a mapping of their own, so their witness must be a part of the target.
        let clean = || recycler::take_clean(chunks_with_witness(new), align, needed / 2);
        let terms = || Reuse::of_growth(&self.0, size, || self.has_run_out(size));
        let reuse = (old.size <= COPY_MAX).then(terms).filter(|reuse| reuse.takes_any);
        let cached = reuse.and_then(|_| recycler::take_cached(needed, align));
        let grant = cached.or_else(clean)?;
        let is_filling = !grant.dirty && self.is_filling(size, false);
        let is_charged = arena.with_pages(|heap| {
            heap.account.charge(gained) && {
                // In step with the charge, or the gain would pass for runs and large blocks.
                heap.totals.huge_bytes += size - old.size;
                heap.set_tail(self.0, 0);
                heap.extents.remove(self.0);
                true
            }
        });
        if !is_charged {
            // SAFETY: nobody has seen it.
            unsafe { grant.give_back() };
            return None;
        }
        if grant.dirty {
            // SAFETY: the target is ours alone, and nothing has been copied to it.
            unsafe { mark_unwritten(grant.extent) };
        }
        let had_reused = ON_REUSE.of(&self.0);
        stakes::lower_for_block(&self.0, 0);
        // SAFETY: the caller holds the source, and the target is ours alone.
        let target = unsafe { transfer(source, old, grant, clean) };
        let (extent, block) = target.map_or((source, old), |target| (target, new));
        reuse::disown(extent);
        let had = end_of(old).div_ceil(CHUNK);
        let stake = if grant.dirty || target.is_none() {
            None
        } else {
            // SAFETY: these chunks lie beyond all that the block had.
            unsafe { huge_pages::advise_block(extent.split(had).1, needed - had, is_filling) }
        };
        let moved = Self(extent.first());
        arena.with_pages(|heap| {
            heap.extents.push(moved.0);
            moved.0.set_chunks(extent.chunks());
            moved.0.block.set(block);
            moved.0.tail_pages.set(0);
            moved.0.unseen.store(0, Relaxed);
            moved.0.set_state(ChunkState::Huge);
            heap.account.active -= active_bytes(new) - active_bytes(block);
            heap.totals.huge_bytes -= size - block.size;
            // The source has gone to the recycler, where the account cannot see it.
            heap.account.must_report |= grant.dirty;
            if grant.dirty || extent.last().has_huge_pages() {
                heap.set_tail(moved.0, end_of(block).next_multiple_of(CHUNK) - end_of(block));
            }
            if !grant.dirty && target.is_some() {
                heap.account.faulted += gained;
                heap.latest_huge = latest(moved.0, had * CHUNK, false);
            }
        });
        moved.stake(stake);
        // Old contents move or are copied with the rest, so their stake goes along.
        ON_REUSE.raise(&moved.0, had_reused);
        if let Some(reuse) = reuse.filter(|_| grant.dirty) {
            reuse.book_growth(&moved.0, size - had_reused);
        }
        target.map(|_| moved.start())
    }
}

/// Moves `block` from `source` to the target, or to another if that one is lost, and gives `source`
/// up. On failure `source` is whole.
///
/// # Safety
/// The caller holds both, and the target is no shorter.
unsafe fn transfer(
    source: Extent,
    block: HugeBlock,
    mut target: Grant,
    another: impl FnOnce() -> Option<Grant>,
) -> Option<Extent> {
    // SAFETY: the caller's promise; each piece is given up only once it has been copied.
    unsafe {
        if !target.dirty {
            match recycler::move_pages(source, target.extent) {
                Ok(()) => return Some(target.extent),
                Err(Some(_)) => {}
                Err(None) => target = another()?,
            }
            advice::reset(target.extent.base(), target.extent.bytes());
        }
        let (mut rest, mut copied) = (source, block.offset as usize);
        while rest.chunks() > 0 {
            let piece;
            (piece, rest) = rest.split(1);
            let end = (source.bytes() - rest.bytes()).min(block.offset as usize + block.size);
            let [from, to] = [source, target.extent].map(|extent| extent.base().add(copied));
            if !target.dirty && end > copied && is_mostly_written(from, end - copied) {
                // This may write the chunk's first byte, so nothing has been copied to it yet.
                debug_assert!(copied == block.offset as usize || copied % CHUNK == 0);
                let (_, to) = target.extent.split(copied / CHUNK);
                huge_pages::advise_written(to.split(piece.chunks()).0);
            }
            copy_written(from, to, end - copied, target.zeroed);
            copied = end;
            if target.dirty { recycler::release(piece) } else { recycler::discard(piece) }
        }
    }
    Some(target.extent)
}
