//! A page heap's account of its huge blocks: their tails, and the chunks that they share.

use super::ranges::PageHeap;
use quarry_chunk::{ChunkState, Extent, PAGE, Record};
use quarry_platform::Meta;

impl PageHeap {
    /// Notes that a huge block now has `bytes` of dirty pages after its end.
    pub fn set_tail(&mut self, record: Meta<Record>, bytes: usize) {
        let had = usize::from(record.tail_pages.replace((bytes / PAGE) as u16)) * PAGE;
        if bytes > 0 {
            self.tails.renew(record, had > 0);
        } else if had > 0 {
            self.tails.remove(record);
        }
        self.account.tails.set(self.account.tails.get() - had + bytes);
    }

    /// Notes that a block's tail is being purged, and returns its bytes.
    pub fn shed_tail(&mut self, record: Meta<Record>) -> usize {
        let bytes = usize::from(record.tail_pages.replace(0)) * PAGE;
        self.tails.remove(record);
        self.account.tails.shed(bytes);
        bytes
    }

    /// Gives up the chunks of a huge block.
    ///
    /// # Safety
    /// The caller gives up the block.
    pub unsafe fn remove_huge(&mut self, record: Meta<Record>) {
        let (extent, own) = (record.extent(), own_chunks(record));
        let block = record.block.get();
        let resident = (block.offset as usize + block.size).div_ceil(PAGE)
            + usize::from(record.tail_pages.get());
        // The kernel may have filled in the end of a chunk that has advice.
        let is_end_known = own.end() == extent.end() && !extent.last().has_huge_pages();
        let clean_end = if is_end_known { extent.bytes() / PAGE - resident } else { 0 };
        self.set_tail(record, 0);
        self.extents.remove(record);
        record.set_state(ChunkState::Held);
        record.is_shared.set(false);
        let unshared = usize::from(own.base() != extent.base());
        // SAFETY: the caller's promise.
        unsafe { self.release_huge_chunks(extent.split(unshared).1, clean_end as u16) };
    }

    /// Gives up the last chunks of a huge block, but for one that the next block starts in.
    /// The last `clean_end` pages of what goes are not resident.
    ///
    /// # Safety
    /// The caller gives up what the block has in them, and its first chunk is not shared or not
    /// among them.
    pub unsafe fn release_huge_chunks(&mut self, chunks: Extent, clean_end: u16) {
        let is_shared = chunks.chunks() > 0 && chunks.last().is_shared.replace(false);
        let (own, _) = chunks.split(chunks.chunks() - usize::from(is_shared));
        self.account.must_report = true;
        if own.chunks() > 0 {
            // SAFETY: the caller's promise.
            unsafe { self.give_up_with_clean_end(own, clean_end) };
        }
    }
}

/// The chunks of a huge block that it shares with no other. Its page heap is locked.
pub(crate) fn own_chunks(record: Meta<Record>) -> Extent {
    let (_, rest) = record.extent().split(record.is_shared.get().into());
    let shares_last = rest.chunks() > 0 && rest.last().is_shared.get();
    rest.split(rest.chunks() - usize::from(shares_last)).0
}
