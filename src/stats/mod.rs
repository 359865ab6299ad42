//! Statistics: one snapshot, and the formats that it is printed in.

mod json;
mod report;
mod text;

pub use report::{Format, Report};

use crate::process;
use quarry_arena::{SizeClass, registry};
use quarry_chunk::{Extent, radix, recycler};
use quarry_tcache::roster;

/// A snapshot of the heap. Sizes are in bytes.
///
/// The figures are exact while no other thread allocates. `Display` gives the text report.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// The usable size of the blocks that the program holds.
    pub allocated: usize,
    /// The pages that have blocks in them, the program's or cached.
    pub active: usize,
    /// Free pages that have not yet gone back to the kernel.
    pub dirty: usize,
    /// Quarry's own data.
    pub metadata: usize,
    /// `active + dirty + metadata`: the most that can be in memory.
    pub resident: usize,
    /// The address space in use.
    pub mapped: usize,
    /// Address space that is kept for reuse, with no memory behind it. Not part of `mapped`.
    pub retained: usize,
    /// Free blocks in threads' caches.
    pub cached: usize,
    /// The blocks of over 32 KiB that the program holds.
    pub large_blocks: usize,
    /// Their part of `allocated`.
    pub large_allocated: usize,
    classes: [ClassStats; SizeClass::SMALL_SLOTS - 1],
}

/// The blocks of one small size class.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ClassStats {
    /// The usable size of each.
    pub size: usize,
    /// How many the program holds.
    pub blocks: usize,
    /// How many are in threads' caches.
    pub cached_blocks: usize,
    /// The bytes of the runs that they are in.
    pub active: usize,
    /// How many batches have been taken from the arenas.
    pub fills: u64,
    /// How many batches have gone back.
    pub flushes: u64,
}

impl Stats {
    /// The small size classes, smallest first.
    pub fn classes(&self) -> &[ClassStats] {
        &self.classes
    }
}

/// Takes a snapshot of the heap. It does not allocate.
pub fn stats() -> Stats {
    process::start();
    let cached_blocks = roster::cached_blocks();
    let cached_in = |class: SizeClass| cached_blocks[class.index()];
    let mut classes = [ClassStats::default(); _];
    for (row, class) in classes.iter_mut().zip(SizeClass::all_small()) {
        for bin in registry::all().map(|arena| arena.bin_stats(class)) {
            row.blocks += bin.blocks;
            row.active += bin.runs * class.run_size();
            row.fills += bin.fills;
            row.flushes += bin.flushes;
        }
        (row.size, row.cached_blocks) = (class.size(), cached_in(class).min(row.blocks));
        row.blocks -= row.cached_blocks;
    }
    let (mut active, mut dirty, mut large_blocks, mut large_allocated) = (0, 0, 0, 0);
    for arena in registry::all().map(|arena| arena.stats()) {
        active += arena.active;
        dirty += arena.dirty;
        large_blocks += arena.large_blocks + arena.huge_blocks;
        large_allocated += arena.large_bytes + arena.huge_bytes;
    }
    // The arenas see caches, and the medium blocks in them, as large blocks.
    let caches = roster::count() * roster::bytes_per_cache();
    let medium = || SizeClass::all().filter(|class| !class.is_small());
    let bytes_cached_in = |class: SizeClass| cached_in(class) * class.size();
    let large_blocks =
        large_blocks.saturating_sub(roster::count() + medium().map(cached_in).sum::<usize>());
    let large_allocated =
        large_allocated.saturating_sub(caches + medium().map(bytes_cached_in).sum::<usize>());
    let allocated =
        large_allocated + classes.iter().map(|row| row.blocks * row.size).sum::<usize>();
    let active = active.saturating_sub(caches).max(allocated);
    let (dirty, metadata) =
        (dirty + recycler::cached_bytes(), quarry_arena::metadata_bytes() + caches);
    let (resident, retained) = (active + dirty + metadata, recycler::retained_bytes());
    let mapped =
        (Extent::total_mapped() + radix::mapped_bytes()).saturating_sub(retained).max(resident);
    let cached = SizeClass::all().map(bytes_cached_in).sum();
    Stats {
        allocated,
        active,
        dirty,
        metadata,
        resident,
        mapped,
        retained,
        cached,
        large_blocks,
        large_allocated,
        classes,
    }
}
