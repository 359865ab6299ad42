//! What the radix tree knows about one chunk.

use crate::{Extent, Linked, Links, Meta};
use core::cell::Cell;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU8};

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
    /// The pages that count as active for it.
    pub active_pages: u32,
    /// Where it starts in its first chunk.
    pub offset: u16,
    /// The index of its arena.
    pub arena: u16,
}

/// A chunk's entry in the radix tree.
///
/// The cells belong to whoever holds the chunk: the recycler's lock for a free one, and otherwise
/// its user. The state becomes, and stops being, `Cached` or `Retained` only under that lock.
#[repr(align(64))]
pub struct Record {
    state: AtomicU8,
    pub(crate) huge_pages: AtomicBool,
    /// For a retained chunk: false if the kernel would not purge it.
    pub(crate) zeroed: Cell<bool>,
    /// Its pages came from elsewhere by `recycler::graft`.
    pub(crate) grafted: Cell<bool>,
    /// The length of the extent that starts, or that is free and ends, here.
    chunks: Cell<u32>,
    pub(crate) base: Cell<*mut u8>,
    /// Valid in the state `Huge`.
    pub block: Cell<HugeBlock>,
    /// In a list of free extents of one length, or of the extents of one arena.
    list_links: Links<Record>,
    age_links: Links<Record>,
}

const _: () = assert!(size_of::<Record>() == 64);

// SAFETY: the cells have one owner at a time, as described above.
unsafe impl Sync for Record {}

/// The role of the list that keeps cached extents in the order they were freed.
pub(crate) struct ByAge;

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
        unsafe { Meta::new(NonNull::from_ref(self)) }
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

    /// Whether huge pages are advised for the chunk.
    pub fn has_huge_pages(&self) -> bool {
        self.huge_pages.load(Relaxed)
    }

    pub(crate) fn chunks(&self) -> usize {
        self.chunks.get() as usize
    }

    /// Records the length of the extent that starts here.
    pub fn set_chunks(&self, chunks: usize) {
        self.chunks.set(chunks as u32);
    }

    /// The extent that starts here. Only for the one who holds it.
    pub fn extent(&self) -> Extent {
        // SAFETY: a chunk that somebody holds has had its address stored by `Extent::register`.
        Extent { base: unsafe { NonNull::new_unchecked(self.base.get()) }, chunks: self.chunks() }
    }
}
