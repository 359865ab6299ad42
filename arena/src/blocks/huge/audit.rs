//! Looking at what the program has written of a huge block, to settle the bet on it.

use super::block::{Huge, end_of};
use crate::policy::{huge_pages, reuse};
use crate::store::arena::Arena;
use crate::store::page_heap::{LatestHuge, PageHeap, own_chunks};
use crate::store::survey::{Samples, is_blank};
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::{CHUNK, ChunkState, Extent, PAGE, Record, advice, radix};
use quarry_platform::{Meta, os};

/// A block that grows more than this many times over is a reservation, however full it is.
pub(super) const MOST_GROWTH: usize = 4;

/// The first word of a resident chunk that a block has gained, until the program writes it.
const UNWRITTEN: u64 = 0x9d2c_5680_71a3_e4b7;

/// Keeps the old contents of chunks from passing for a sign that a block [has run out](Huge::has_run_out).
///
/// # Safety
/// The caller holds the chunks, and does not need their contents.
pub(super) unsafe fn mark_unwritten(chunks: Extent) {
    for index in 0..chunks.chunks() {
        // SAFETY: the caller's promise.
        unsafe { chunks.split(index).1.base().cast().write(UNWRITTEN) };
    }
}

/// A look at the fresh part of a block, to be taken with no lock held.
pub(super) struct Audit {
    record: Meta<Record>,
    extent: Extent,
    size: usize,
    fresh_len: usize,
    samples: [Option<Samples>; 2],
}

impl Audit {
    pub(super) fn of(latest: &mut LatestHuge) -> Option<Self> {
        let (record, reused) =
            (latest.record?, core::mem::replace(&mut latest.unaudited_from, usize::MAX));
        Self::of_end(record, record.block.get().size.checked_sub(reused)?)
    }

    /// For a block that is being freed, if it could not be looked at while it lived.
    pub(super) fn of_unseen(record: Meta<Record>) -> Option<Self> {
        let unseen = usize::from(record.unseen.load(Relaxed)) * CHUNK;
        Self::of_end(record, unseen.min(record.block.get().size))
    }

    fn of_end(record: Meta<Record>, fresh_len: usize) -> Option<Self> {
        let (extent, size) = (record.extent(), record.block.get().size);
        let samples = (fresh_len >= PAGE).then(|| Huge(record).samples(fresh_len))??;
        Some(Self { record, extent, size, fresh_len, samples })
    }

    pub(super) fn run(&self) {
        self.try_run(false);
    }

    /// False if it was not safe to look.
    fn try_run(&self, was_advised: bool) -> bool {
        // What is still blank should not get huge pages later.
        advice::withdraw(self.extent.base(), self.extent.bytes());
        let audit = |samples| huge_pages::audit_block(&self.record, samples, self.fresh_len);
        let verdict = self.samples.iter().flatten().find_map(audit);
        verdict.inspect(|&is_dense| huge_pages::note_block(self.size, is_dense, was_advised));
        let is_done = verdict.is_some() || !huge_pages::is_betting();
        if !is_done {
            self.record.unseen.store((self.fresh_len / CHUNK).min(u8::MAX.into()) as u8, Relaxed);
        }
        is_done
    }

    /// For a block that is being freed, and has the chunks `own` to itself. A program that asks for
    /// huge pages, as NumPy does for every large array, makes a mapping that can now be undone.
    pub(super) fn run_at_free(&self, own: Extent) {
        if !self.try_run(false) && own.chunks() > 0 && !self.record.is_sourced() {
            advice::overrule(own.base(), own.bytes());
            self.try_run(true);
        }
    }
}

impl Arena {
    /// Learns whether the program wrote to the last block that had fresh chunks.
    pub(super) fn audit_latest_huge(&self) {
        let mut heap = self.pages.lock();
        let audit = Audit::of(&mut heap.latest_huge);
        drop(heap);
        if let Some(audit) = audit {
            audit.run();
        }
    }

    /// Refunds what the program has written of the last block that was cleared. Its old contents are
    /// gone, so they hide nothing.
    pub(super) fn audit_latest_cleared(&self) {
        let look = |record: Meta<Record>| {
            let size = record.block.get().size;
            Some((record, size, Huge(record).samples(size)?))
        };
        let heap = self.pages.lock();
        let look = heap.latest_cleared.and_then(look);
        drop(heap);
        if let Some((record, size, samples)) = look {
            samples.iter().flatten().find_map(|it| reuse::audit_cleared(&record, it, size));
        }
    }
}

impl Huge {
    /// Of its last `len` bytes, and of those of them in its last chunk.
    fn samples(self, len: usize) -> Option<[Option<Samples>; 2]> {
        let (offset, witness) = (self.usable_size().checked_sub(len)?, self.witness(false)?);
        // SAFETY: within the block.
        let start = unsafe { self.start().add(offset) };
        Some([Some(Samples::of_block(start, len, witness)), Samples::of_end(start, len, witness)])
    }

    /// The kernel page after its end, if that is not the program's. Only such a page can show that
    /// it is safe to look at the block: see [`advice::while_plain`].
    pub(super) fn witness(self, holds_next_chunk: bool) -> Option<usize> {
        let (extent, block) = (self.0.extent(), self.0.block.get());
        let after = extent.base().addr().get() + end_of(block).next_multiple_of(os::page_size());
        let is_idle = |next: Meta<Record>| {
            matches!(next.state(), ChunkState::Retained | ChunkState::Cached | ChunkState::Paged)
        };
        let is_ours = match after < extent.end() {
            true => !extent.last().is_shared.get(),
            false => holds_next_chunk || radix::record(after).is_some_and(is_idle),
        };
        is_ours.then_some(after)
    }

    /// Comes before any change: from here on, no other block starts to share its chunks. Returns
    /// the chunks that are its own alone, and its audit if that is still to be made.
    pub(super) fn detach(self, heap: &mut PageHeap) -> (Extent, Option<Audit>) {
        heap.latest_cleared.take_if(|record| *record == self.0);
        let mut latest = heap.latest_huge;
        let was_latest = heap.latest_huge.record.take_if(|record| *record == self.0);
        (own_chunks(self.0), was_latest.and_then(|_| Audit::of(&mut latest)))
    }

    /// Whether it seems to grow to `size` because it is full. This needs no witness: `realloc` may
    /// read the block anyway, to copy it.
    pub(super) fn has_run_out(self, size: usize) -> bool {
        let had = self.usable_size();
        // The four pages stop short of the end: the item that did not fit leaves that blank.
        // SAFETY: within the block.
        let page = |part: usize| unsafe { self.start().add(had / 32 * part / PAGE * PAGE) };
        let last_chunk = page(29).as_ptr().map_addr(|address| address / CHUNK * CHUNK);
        // SAFETY: within the block, and the kernel mapped it, so every byte has a value.
        let is_marked = || unsafe { last_chunk.cast::<u64>().read() == UNWRITTEN };
        size.div_ceil(MOST_GROWTH) <= had
            && !(26..30).map(page).any(is_blank)
            && !(last_chunk >= self.start().as_ptr() && is_marked())
    }

    /// Settles the bet on the block, and says whether it is likely to fill `size` as well.
    pub(super) fn is_filling(self, size: usize, holds_next_chunk: bool) -> bool {
        let (extent, had) = (self.0.extent(), self.usable_size());
        self.arena().audit_latest_huge();
        // Its last whole chunk says most, and is one mapping even if the block is several.
        let offset = self.0.block.get().offset as usize;
        let end = ((offset + had) / CHUNK * CHUNK).checked_sub(offset).filter(|&end| end > 0);
        let end = end.unwrap_or(had);
        let skipped = end.saturating_sub(CHUNK).next_multiple_of(PAGE);
        advice::withdraw(extent.base(), extent.bytes());
        let Some(witness) = self.witness(holds_next_chunk) else { return false };
        // SAFETY: within the block.
        let samples =
            Samples::of_block(unsafe { self.start().add(skipped) }, end - skipped, witness);
        huge_pages::audit_block(&self.0, &samples, had) == Some(true)
            && size.div_ceil(MOST_GROWTH) <= had
    }
}
