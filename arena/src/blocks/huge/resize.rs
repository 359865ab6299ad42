//! Freeing a huge block, and changing its size where it is.

use super::audit::{Audit, mark_unwritten};
use super::block::{Huge, active_bytes, end_of, latest};
use crate::accounts::stakes::{self};
use crate::policy::huge_pages;
use crate::policy::reuse::{self, Reuse};
use crate::store::page_heap::{PageHeap, own_chunks};
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::recycler::{self};
use quarry_chunk::{CHUNK, Extent, HugeBlock, PAGE};

impl Huge {
    /// # Safety
    /// The caller gives up the block.
    #[inline(never)]
    pub(in crate::blocks) unsafe fn free(self) {
        let (block, extent, arena) = (self.0.block.get(), self.0.extent(), self.arena());
        let finish = |heap: &mut PageHeap| {
            stakes::lower_for_block(&self.0, 0);
            heap.totals.huge_blocks -= 1;
            heap.totals.huge_bytes -= block.size;
            heap.account.active -= active_bytes(block);
            // SAFETY: the caller's promise.
            unsafe { heap.remove_huge(self.0) };
        };
        let unfinished = arena.with_pages(|heap| {
            let (own, audit) = self.detach(heap);
            let audit = audit.or_else(|| Audit::of_unseen(self.0));
            if audit.is_some() || own != extent {
                return Some((own, audit));
            }
            finish(heap);
            None
        });
        if let Some((own, audit)) = unfinished {
            if let Some(audit) = audit {
                audit.run_at_free(own);
            }
            // SAFETY: the caller's promise.
            unsafe { self.purge_shared(own, 0) };
            arena.with_pages(finish);
        }
    }

    /// Books a new size, if the limit allows. Its chunks are as long as `block` needs, and their
    /// first `resident` bytes are.
    fn rebook(self, heap: &mut PageHeap, size: usize, chunks: usize, resident: usize) -> bool {
        let old = self.0.block.get();
        let new = HugeBlock { size, ..old };
        if !heap.account.charge(active_bytes(new).saturating_sub(active_bytes(old))) {
            return false;
        }
        heap.account.active -= active_bytes(old).saturating_sub(active_bytes(new));
        heap.account.faulted += end_of(new).saturating_sub(resident);
        heap.totals.huge_bytes = heap.totals.huge_bytes - old.size + size;
        self.0.block.set(new);
        self.0.unseen.store(0, Relaxed);
        self.0.set_chunks(chunks);
        heap.set_tail(self.0, resident.min(chunks * CHUNK).saturating_sub(end_of(new)));
        true
    }

    /// Where the resident part of its chunks may end. The page heap is locked.
    fn resident(self) -> usize {
        end_of(self.0.block.get()) + usize::from(self.0.tail_pages.get()) * PAGE
    }

    /// Changes the usable size without moving. Shrinking fails only where it would waste most of a
    /// sourced extent, which cannot be split.
    ///
    /// # Safety
    /// The caller holds the block, and gives up what it loses.
    pub(in crate::blocks) unsafe fn resize(self, size: usize) -> bool {
        let (old, extent, arena) = (self.0.block.get(), self.0.extent(), self.arena());
        let (own, audit) = self.detach(&mut arena.pages.lock());
        let chunks = (old.offset as usize + size).div_ceil(CHUNK);
        if self.0.is_sourced() {
            let suits =
                chunks <= extent.chunks() && (size > old.size || 2 * chunks >= extent.chunks());
            return suits && arena.with_pages(|heap| self.rebook(heap, size, extent.chunks(), 0));
        }
        if size < old.size {
            // SAFETY: the caller's promise.
            unsafe { self.purge_shared(own, size) };
            stakes::lower_for_block(&self.0, size);
            return arena.with_pages(|heap| {
                let shares_end = own_chunks(self.0).end() < extent.end() && extent.chunks() > 1;
                let is_tail_clean = shares_end && chunks == extent.chunks();
                let resident =
                    if is_tail_clean { old.offset as usize + size } else { self.resident() };
                // SAFETY: the caller gives up the chunks beyond the new end.
                unsafe { heap.release_huge_chunks(extent.split(chunks).1, 0) };
                self.rebook(heap, size, chunks, resident.next_multiple_of(PAGE))
            });
        }
        // This is how the size that vectors start with comes to be trusted.
        if let Some(audit) = audit {
            audit.run();
        }
        if own != extent {
            return false;
        }
        if chunks <= extent.chunks() {
            return arena
                .with_pages(|heap| self.rebook(heap, size, extent.chunks(), self.resident()));
        }
        let reuse = Reuse::of_growth(&self.0, size, || self.has_run_out(size));
        let take = if reuse.takes_any { recycler::take_after } else { recycler::take_clean_after };
        let Some(grant) = take(extent, chunks - extent.chunks()) else { return false };
        let stake = if grant.dirty {
            // SAFETY: the chunks have just been granted.
            unsafe { mark_unwritten(grant.extent) };
            None
        } else {
            // A block that is growing will use its last chunk too.
            let (fresh, is_filling) = (grant.extent, self.is_filling(size, true));
            // SAFETY: the chunks have just been granted.
            unsafe { huge_pages::advise_block(fresh, fresh.chunks(), is_filling) }
        };
        let is_grown =
            self.rebook_grown(size, extent.join(grant.extent), extent.bytes(), grant.dirty);
        if is_grown {
            reuse::disown(extent.join(grant.extent));
            self.stake(stake);
            if grant.dirty {
                reuse.book_growth(&self.0, size - old.size);
            }
        } else {
            // SAFETY: nobody has seen it.
            unsafe { grant.give_back() };
        }
        is_grown
    }

    /// As [`Self::rebook`], for a block whose chunks are now `grown`: `had` bytes and new ones.
    fn rebook_grown(self, size: usize, grown: Extent, had: usize, is_dirty: bool) -> bool {
        self.arena().with_pages(|heap| {
            let is_resident = is_dirty || grown.last().has_huge_pages();
            let resident = if is_resident { grown.bytes() } else { self.resident() };
            let is_booked = self.rebook(heap, size, grown.chunks(), resident);
            if is_booked && !is_dirty {
                heap.account.faulted += if is_resident { grown.bytes() - had } else { 0 };
                heap.latest_huge = latest(self.0, had, false);
            }
            is_booked
        })
    }
}
