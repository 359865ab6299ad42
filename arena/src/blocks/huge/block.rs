//! A live huge block, and where it lies in its chunks.

use crate::accounts::stakes::Bet;
use crate::store::arena::Arena;
use crate::store::page_heap::LatestHuge;
use crate::store::registry;
use crate::store::release::purge_within;
use core::ptr::NonNull;
use quarry_chunk::{CHUNK, Extent, HugeBlock, PAGE, Record};
use quarry_platform::{Meta, os};

/// Up to this size, copying or faulting is worth more than the mapping that moving pages costs.
pub(super) const COPY_MAX: usize = 8 << 20;

/// A live huge block.
#[derive(Clone, Copy)]
pub struct Huge(pub(crate) Meta<Record>);

/// The bytes of the pages that a block lies in.
pub(super) fn active_bytes(block: HugeBlock) -> usize {
    (block.offset as usize % PAGE + block.size).next_multiple_of(PAGE)
}

/// Where the pages of a block end, from the start of its chunks.
pub(super) fn end_of(block: HugeBlock) -> usize {
    (block.offset as usize + block.size).next_multiple_of(PAGE)
}

/// The chunks that hold a block and [the page after it](Huge::witness), if address space is ample.
pub(super) fn chunks_with_witness(block: HugeBlock) -> usize {
    (end_of(block) + if os::IS_CRAMPED { 0 } else { PAGE }).div_ceil(CHUNK)
}

pub(super) fn latest(record: Meta<Record>, unaudited_from: usize, zeroed: bool) -> LatestHuge {
    LatestHuge { record: Some(record), unaudited_from, zeroed }
}

impl Huge {
    pub(in crate::blocks) fn start(self) -> NonNull<u8> {
        // SAFETY: the offset is within the first chunk.
        unsafe { self.0.extent().base().add(self.0.block.get().offset as usize) }
    }

    pub(in crate::blocks) fn usable_size(self) -> usize {
        self.0.block.get().size
    }

    pub(in crate::blocks) fn arena(self) -> &'static Arena {
        registry::owner(self.0.block.get().arena)
    }

    pub(super) fn stake(self, bet: Option<Bet>) {
        if let Some(bet) = bet {
            bet.place(&self.0);
        }
    }

    /// Purges what the block has, from its byte `kept` on, in chunks that it shares. Nobody keeps
    /// account of free pages there.
    ///
    /// # Safety
    /// The caller gives up those bytes.
    pub(super) unsafe fn purge_shared(self, own: Extent, kept: usize) {
        let (start, size) = (self.start(), self.usable_size());
        let within = |address: usize| address.saturating_sub(start.addr().get()).clamp(kept, size);
        for (from, to) in [(kept, within(own.base().addr().get())), (within(own.end()), size)] {
            // SAFETY: the caller's promise.
            unsafe { purge_within(start.add(from), to - from) };
        }
    }
}
