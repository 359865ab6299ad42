//! An arena: bins and a page heap that some of the threads share.

use super::bin::Bin;
use super::counters::{ArenaStats, BinStats, BlockTotals};
use super::mailbox::Mailbox;
use super::page_heap::PageHeap;
use crate::accounts::account::Keeping;
use crate::accounts::totals;
use crate::layout::header::Chunk;
use crate::layout::size_class::SizeClass;
use core::sync::atomic::Ordering::{Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU8, AtomicU16, AtomicU32, AtomicUsize};
use crossbeam_utils::CachePadded;
use quarry_chunk::recycler::Kept;
use quarry_chunk::{CHUNK, PAGE};
use quarry_platform::lock::ForkStep;
use quarry_platform::{AtomicI64, AtomicU64, Lock, OncePtr};

/// One kind of an arena's free memory that may be resident.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pool {
    /// Free pages that have been offered to the kernel.
    LazyPages,
    DirtyPages,
    /// The dirty pages after the ends of huge blocks, and the chunks in its stock.
    Tails,
    /// The free regions of runs.
    Runs,
}

impl Pool {
    /// In the order in which they are best given up.
    pub const OF_PAGE_HEAP: [Self; 3] = [Self::Tails, Self::LazyPages, Self::DirtyPages];
}

#[repr(align(64))]
pub(crate) struct OwnLines<T>(pub T);

/// All zeroes is an empty arena. Arenas are never unmapped.
pub struct Arena {
    pub(crate) index: u16,
    /// A [`super::registry::Role`].
    pub(crate) role: AtomicU8,
    pub(crate) threads: AtomicU32,
    /// The arena made after this one.
    pub(crate) next: OncePtr<Arena>,
    /// While vacant: the index of the next vacant arena, or zero.
    pub(crate) next_vacant: AtomicU16,
    /// The bytes that it has borrowed since it last took a chunk, as far as that matters.
    pub(crate) borrowed: AtomicUsize,
    /// The index of the arena that it asks first.
    pub(crate) lender: AtomicU16,
    /// The bytes of its runs and large blocks that are in the chunks of others.
    pub(crate) on_loan: AtomicUsize,
    /// How many batches of its pages or runs are out being purged. It rises under their lock.
    pub(crate) purges_under_way: AtomicUsize,
    /// A copy of its account's [`Keeping`], to read without the lock.
    pub(crate) keeping: AtomicU8,
    /// See [`Self::own_decay_ms`].
    pub(super) own_decay: AtomicI64,
    /// While it is apart: when its period of decay began, or zero.
    pub(crate) period_start_ms: AtomicU64,
    /// It has memory that should go back to its source.
    pub(crate) owes_source: AtomicBool,
    /// See [`Self::is_inherited`].
    pub(super) is_inherited: AtomicBool,
    /// Whether its mailbox is open. It changes under that lock.
    pub(crate) takes_mail: AtomicBool,
    pub(super) purges: AtomicU64,
    pub(super) purged: AtomicU64,
    /// The bytes in each [`Pool`] as last reported, to read without a lock.
    reported: CachePadded<[AtomicUsize; 4]>,
    /// Each bin's part of [`Pool::Runs`].
    reported_by_bin: [AtomicUsize; SizeClass::SMALL_SLOTS],
    pub(crate) pages: CachePadded<Lock<PageHeap>>,
    pub(crate) mailbox: OwnLines<Lock<Mailbox>>,
    bins: [OwnLines<Lock<Bin>>; SizeClass::SMALL_SLOTS],
}

impl Arena {
    pub(crate) const fn first() -> Self {
        // SAFETY: all zeroes is an empty arena.
        unsafe { core::mem::zeroed() }
    }

    /// Its number, which never changes.
    pub fn index(&self) -> usize {
        self.index.into()
    }

    #[inline]
    pub(crate) fn bin(&self, class: SizeClass) -> &Lock<Bin> {
        &self.bins[class.index()].0
    }

    pub(crate) fn reported(&self, pool: Pool) -> usize {
        self.reported[pool as usize].load(Relaxed)
    }

    pub(crate) fn reported_by_bin(&self, class: SizeClass) -> usize {
        self.reported_by_bin[class.index()].load(Relaxed)
    }

    pub(crate) fn report_pages(&self, heap: &PageHeap) {
        let [dirty, lazy] = heap.account.kept.map(|level| level.get());
        self.reported[Pool::DirtyPages as usize].store(dirty, Relaxed);
        self.reported[Pool::LazyPages as usize].store(lazy, Relaxed);
        self.reported[Pool::Tails as usize].store(heap.account.tails.get(), Relaxed);
    }

    pub(crate) fn report_bin(&self, class: SizeClass, bin: &mut Bin) {
        let new = bin.loose.get();
        let old = core::mem::replace(&mut bin.reported_loose, new);
        self.reported_by_bin[class.index()].store(new, Relaxed);
        totals::replace(&self.reported[Pool::Runs as usize], old, new);
        let in_total = if self.keeping() == Keeping::Together { new } else { 0 };
        totals::replace_loose(core::mem::replace(&mut bin.loose_in_total, in_total), in_total);
    }

    /// Works on the page heap, leaves the totals exact, and does not tell the policy.
    pub(crate) fn with_pages_settled<R>(&self, action: impl FnOnce(&mut PageHeap) -> R) -> R {
        let mut heap = self.pages.lock();
        let result = action(&mut heap);
        heap.account.settle(0);
        self.report_pages(&heap);
        result
    }

    /// Counts one purge less. A source that forks comes back to a count of zero in the child.
    pub(super) fn end_purge(&self) {
        let _ = self.purges_under_way.fetch_update(Release, Relaxed, |count| count.checked_sub(1));
    }

    /// The counters of its page heap.
    pub fn stats(&self) -> ArenaStats {
        let heap = self.pages.lock();
        let BlockTotals { large_blocks, large_bytes, huge_blocks, huge_bytes } = heap.totals;
        ArenaStats {
            threads: self.threads.load(Relaxed) as usize,
            active: heap.account.active.saturating_sub(heap.hollow),
            dirty: heap.account.dirty() + heap.account.kept[Kept::Lazy as usize].get(),
            large_blocks,
            large_bytes,
            huge_blocks,
            huge_bytes,
            blocks_made: heap.blocks_made,
            mapped: heap.paged_chunks * CHUNK
                + huge_bytes.next_multiple_of(PAGE)
                + heap.account.tails.get(),
            retained: heap.retained.bytes(),
            purges: self.purges.load(Relaxed),
            purged: self.purged.load(Relaxed),
        }
    }

    /// The counters of its bin for a small class.
    pub fn bin_stats(&self, class: SizeClass) -> BinStats {
        self.bin(class).lock().stats
    }

    /// Books a change in the purged pages of a run in one of its chunks.
    pub(crate) fn replace_hollow(&self, chunk: Chunk, old: usize, new: usize) {
        self.pages.lock().replace_hollow(chunk, old, new);
    }

    /// # Safety
    /// As for [`ForkStep::apply`].
    pub(crate) unsafe fn fork_step(&self, step: ForkStep) {
        // SAFETY: the caller's promise.
        unsafe {
            step.apply(&self.mailbox.0);
            self.bins.iter().for_each(|bin| step.apply(&bin.0));
            step.apply(&self.pages);
        }
    }
}
