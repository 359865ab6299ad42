//! What the radix tree knows about one chunk.

use core::cell::Cell;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU8, AtomicU16, AtomicU32};
use quarry_platform::{Linked, Links, Meta};

/// What a chunk is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum ChunkState {
    /// It was never Quarry's.
    Foreign = 0,
    /// It was Quarry's, and has been unmapped. Anybody may have mapped it since.
    Returned,
    /// It is inside a longer extent, or on its way between two uses.
    Held,
    /// An arena carves it into pages.
    Paged,
    /// A huge block starts in it.
    Huge,
    /// It is the first or last of a free extent that is still resident.
    Cached,
    /// It is the first or last of a free extent that has been purged.
    Retained,
}

/// The description of a huge block, which has no header to keep it in.
#[derive(Clone, Copy)]
pub struct HugeBlock {
    /// The bytes that the program may use.
    pub size: usize,
    /// Where it starts in its first chunk.
    pub offset: u32,
    /// The index of its arena.
    pub arena: u16,
}

/// A chunk's entry in the radix tree.
///
/// The cells belong to whoever holds the chunk: the recycler's lock for a free one, and otherwise
/// its user. The state becomes, and stops being, `Cached` or `Retained` only under that lock.
pub struct Record {
    state: AtomicU8,
    /// It may hold a huge page, or get one. [`crate::advice`] keeps this.
    pub(crate) huge_pages: AtomicBool,
    /// It is the program's memory, of which nothing may be asked of the kernel.
    pub(crate) sourced: AtomicBool,
    /// In the state `Paged`, and until its next use: its arena's index, for those who may not read
    /// the header.
    pub arena: AtomicU16,
    /// For a retained chunk: false if the kernel would not purge it.
    pub(crate) zeroed: Cell<bool>,
    /// For a cached chunk: its pages have been offered to the kernel.
    pub(crate) lazy: Cell<bool>,
    /// For an edge of a free extent: it is the first.
    pub(crate) is_first: Cell<bool>,
    /// Its pages came from elsewhere, so it may be a mapping of its own.
    pub(crate) grafted: Cell<bool>,
    /// One huge block ends in it and another starts. Their arena's page heap guards this.
    pub is_shared: Cell<bool>,
    /// Which kind of huge block alone has used it since it was purged, or a mark that it was last
    /// `Paged`, or zero. It is a hint.
    pub kin: AtomicU8,
    /// In the state `Huge`: the chunks' worth at the block's end that an audit could not look at. It is
    /// a hint.
    pub unseen: AtomicU8,
    /// In the state `Huge`: the dirty pages after the block's end. Guarded in the same way.
    pub tail_pages: Cell<u16>,
    /// For a chunk that is or just was cached: the pages at its end that are known not to be resident.
    pub clean_end: Cell<u16>,
    /// The pages of what starts here that were made resident, and are not known to be written:
    /// as a chunk, as a huge block, and by reuse. A late audit of one must not refund another.
    pub stakes: [AtomicU32; 3],
    /// The length of the extent that starts, or that is free and ends, here.
    chunks: Cell<u32>,
    pub(crate) base: Cell<*mut u8>,
    /// Valid in the state `Huge`.
    pub block: Cell<HugeBlock>,
    /// In a list of free extents of one length, or of the extents of one arena.
    list_links: Links<Record>,
    age_links: Links<Record>,
}

// SAFETY: the cells have one owner at a time, as described above.
unsafe impl Sync for Record {}

/// The role of the lists that keep dirty memory in order: cached chunks, or huge blocks' tails.
pub struct ByAge;

impl Linked for Record {
    fn links(&self) -> &Links<Self> {
        &self.list_links
    }
}

impl Linked<ByAge> for Record {
    fn links(&self) -> &Links<Self> {
        &self.age_links
    }
}

impl Record {
    pub(crate) fn as_meta(&'static self) -> Meta<Self> {
        // SAFETY: records are never unmapped, and their cells have one owner at a time.
        unsafe { Meta::new(NonNull::from(self)) }
    }

    /// The chunk's state. Any thread may ask.
    #[inline]
    pub fn state(&self) -> ChunkState {
        // SAFETY: the byte is zero or was stored by `set_state`.
        unsafe { core::mem::transmute::<u8, ChunkState>(self.state.load(Acquire)) }
    }

    /// Publishes the chunk's state, and with it the cells.
    pub fn set_state(&self, state: ChunkState) {
        self.state.store(state as u8, Release);
    }

    /// Whether the chunk may hold a huge page, or get one.
    pub fn has_huge_pages(&self) -> bool {
        self.huge_pages.load(Relaxed)
    }

    /// Whether the chunk came from a source of the program's.
    #[inline]
    pub fn is_sourced(&self) -> bool {
        self.sourced.load(Relaxed)
    }

    pub(crate) fn chunks(&self) -> usize {
        self.chunks.get() as usize
    }

    /// Records the length of the extent that starts here.
    pub fn set_chunks(&self, chunks: usize) {
        self.chunks.set(chunks as u32);
    }
}
