//! What an arena counts. Everything is counted under a lock that was taken anyway.

use crate::{Arena, SizeClass};
use core::sync::atomic::Ordering::Relaxed;

/// The counters of one bin.
#[derive(Clone, Copy, Debug)]
pub struct BinStats {
    /// Regions out of the bin: with the program, or in a thread's cache.
    pub blocks: usize,
    /// Runs that have a region out.
    pub runs: usize,
    /// Their size.
    pub run_bytes: usize,
    /// Batches taken.
    pub fills: u64,
    /// Batches returned.
    pub flushes: u64,
}

impl BinStats {
    pub(crate) const ZERO: Self = Self { blocks: 0, runs: 0, run_bytes: 0, fills: 0, flushes: 0 };
}

/// The live blocks that are not in a bin, with their usable bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct BlockTotals {
    pub large_blocks: usize,
    pub large_bytes: usize,
    pub huge_blocks: usize,
    pub huge_bytes: usize,
}

impl BlockTotals {
    pub const ZERO: Self = Self { large_blocks: 0, large_bytes: 0, huge_blocks: 0, huge_bytes: 0 };
}

/// The counters of an arena's page heap. Sizes are in bytes.
#[derive(Clone, Copy, Debug)]
pub struct ArenaStats {
    /// Threads that allocate from it.
    pub threads: usize,
    /// Pages of runs and of large and huge blocks.
    pub active: usize,
    /// Free pages that are still resident.
    pub dirty: usize,
    /// Large blocks out of the arena.
    pub large_blocks: usize,
    /// Their usable size.
    pub large_bytes: usize,
    /// Huge blocks out of the arena.
    pub huge_blocks: usize,
    /// Their usable size.
    pub huge_bytes: usize,
}

impl Arena {
    /// The counters of its page heap.
    pub fn stats(&self) -> ArenaStats {
        let heap = self.pages.lock();
        let BlockTotals { large_blocks, large_bytes, huge_blocks, huge_bytes } = heap.totals;
        let (active, dirty) = (heap.account.active, heap.account.dirty);
        let threads = self.threads.load(Relaxed) as usize;
        ArenaStats { threads, active, dirty, large_blocks, large_bytes, huge_blocks, huge_bytes }
    }

    /// The counters of its bin for a small class.
    pub fn bin_stats(&self, class: SizeClass) -> BinStats {
        self.bin(class).lock().stats
    }
}
