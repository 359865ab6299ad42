//! An arena: bins and a page heap that some of the threads share.

use crate::bin::Bin;
use crate::header::{ALL_USABLE, Chunk, HEADER_PAGES};
use crate::huge_pages::{self, Evidence};
use crate::page_heap::{Demand, PageHeap, Refusal, Taken};
use crate::purge::{self, queue};
use crate::stats::BlockTotals;
use crate::{SizeClass, Tier, limit};
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicUsize, Ordering::Relaxed};
use crossbeam_utils::CachePadded;
use quarry_chunk::lock::{ForkStep, Guard};
use quarry_chunk::{CHUNK, ChunkState, Lock, OncePtr, PAGE, os, recycler};

/// After this much an arena takes a chunk, or a loop could use a neighbour's lock for ever.
const MOST_BORROWED: usize = 8 * CHUNK;

/// All zeroes is an empty arena. Arenas are never unmapped.
pub struct Arena {
    pub(crate) index: u16,
    /// A [`crate::registry::Role`].
    pub(crate) role: AtomicU8,
    pub(crate) threads: AtomicU32,
    /// The arena made after this one.
    pub(crate) next: OncePtr<Arena>,
    /// While vacant: the index of the next vacant arena, or zero.
    pub(crate) next_vacant: AtomicU16,
    pub(crate) place: queue::Place,
    pub(crate) evidence: Evidence,
    /// The bytes that it has borrowed since it last took a chunk.
    borrowed: AtomicUsize,
    pub(crate) pages: CachePadded<Lock<PageHeap>>,
    bins: [CachePadded<Lock<Bin>>; SizeClass::SMALL_SLOTS],
}

/// A block that has just been allocated.
#[derive(Clone, Copy)]
pub struct Fresh {
    /// Its first byte.
    pub start: NonNull<u8>,
    /// Whether it is known to read as zero.
    pub zeroed: bool,
}

impl Arena {
    pub(crate) const fn first() -> Self {
        Self {
            index: 0,
            role: AtomicU8::new(0),
            threads: AtomicU32::new(0),
            next: OncePtr::empty(),
            next_vacant: AtomicU16::new(0),
            place: queue::Place::new(),
            evidence: Evidence::new(),
            borrowed: AtomicUsize::new(0),
            pages: CachePadded::new(Lock::new(PageHeap::EMPTY)),
            bins: [const { CachePadded::new(Lock::new(Bin::EMPTY)) }; _],
        }
    }

    /// Its number, which never changes.
    pub fn index(&self) -> usize {
        self.index.into()
    }

    /// Allocates one block. `tier` is for a request with this `align`. With `wants_zeroes`, a
    /// block that is known to be zero is preferred where clearing one would cost more.
    #[inline]
    pub fn allocate(&self, tier: Tier, align: usize, wants_zeroes: bool) -> Option<Fresh> {
        match tier {
            Tier::Small(class) => {
                let mut block = [ptr::null_mut()];
                self.fill(class, &mut block);
                NonNull::new(block[0]).map(|start| Fresh { start, zeroed: false })
            }
            Tier::Large(usable) => self.allocate_large(usable, align),
            Tier::Huge(usable) => self.allocate_huge(usable, align, wants_zeroes),
        }
    }

    #[inline]
    pub(crate) fn bin(&self, class: SizeClass) -> &Lock<Bin> {
        &self.bins[class.index()]
    }

    /// Works on the page heap, then purges if the change calls for it.
    ///
    /// The paths through here are inlined by force. They often follow the program's writes to a
    /// large block, which fill the store buffer, so each spill or saved register has to wait.
    #[inline(always)]
    pub(crate) fn with_pages<R>(&self, action: impl FnOnce(&mut PageHeap) -> R) -> R {
        let mut heap = self.pages.lock();
        let result = action(&mut heap);
        if heap.account.report_is_due() {
            self.report(heap);
        }
        result
    }

    #[cold]
    fn report(&self, mut heap: Guard<'_, PageHeap>) {
        let faulted = heap.account.report();
        self.queue_if_dirty(&heap);
        drop(heap);
        purge::rebalance(self, faulted);
    }

    fn queue_if_dirty(&self, heap: &PageHeap) {
        if heap.account.dirty > 0 {
            queue::join(self);
        }
    }

    /// Works on the page heap, leaves the ledger exact, and starts no purge.
    pub(crate) fn with_pages_settled<R>(&self, action: impl FnOnce(&mut PageHeap) -> R) -> R {
        let mut heap = self.pages.lock();
        let result = action(&mut heap);
        heap.account.settle(0);
        self.queue_if_dirty(&heap);
        result
    }

    #[inline(always)]
    pub(crate) fn take_pages(&self, demand: Demand) -> Option<Taken> {
        match self.with_pages(
            #[inline(always)]
            |heap| heap.take(demand),
        ) {
            Ok(taken) => Some(taken),
            Err(Refusal::OverLimit) => None,
            Err(Refusal::NeedsChunk) => {
                self.borrow(demand).or_else(|| self.take_from_new_chunk(demand))
            }
        }
    }

    /// Arenas peak at different times, so each would grow while the others have memory to spare.
    #[cold]
    fn borrow(&self, demand: Demand) -> Option<Taken> {
        if recycler::cached_bytes() > 0 || self.borrowed.load(Relaxed) >= MOST_BORROWED {
            return None;
        }
        let taken =
            self.neighbours().find_map(|lender| lender.with_pages(|heap| heap.lend(demand)))?;
        self.borrowed.fetch_add(demand.len * PAGE, Relaxed);
        Some(taken)
    }

    #[cold]
    fn take_from_new_chunk(&self, demand: Demand) -> Option<Taken> {
        if !limit::has_room_for((demand.len + HEADER_PAGES) * PAGE) {
            return None;
        }
        // The first touch makes all of a huge page resident, so its free pages count as dirty.
        let cached = recycler::take_cached(1, CHUNK).map(|grant| (grant, false));
        let (grant, faults_whole) = cached.or_else(|| huge_pages::take_chunk(self, demand))?;
        self.borrowed.store(0, Relaxed);
        if !grant.dirty {
            // SAFETY: the chunk is ours. This keeps the page fault from happening under the lock.
            unsafe { grant.extent.base().add((HEADER_PAGES - 1) * PAGE).write_volatile(0) };
        }
        self.with_pages(|heap| {
            // SAFETY: the recycler has just granted this one chunk.
            unsafe {
                heap.add_chunk(grant.extent, self.index, grant.dirty || faults_whole, grant.zeroed)
            };
            heap.account.faulted += if faults_whole { CHUNK } else { 0 };
            let taken = heap.take(demand).ok();
            // The limit refused, or another thread freed a better fit meanwhile.
            heap.spare_if_unused(grant.extent);
            taken
        })
    }

    /// Frees every block of the arena at once.
    ///
    /// # Safety
    /// No block of the arena is used again or is in a thread's cache, and no other thread
    /// allocates from it meanwhile.
    pub unsafe fn free_all(&self) {
        SizeClass::all_small().for_each(|class| *self.bin(class).lock() = Bin::EMPTY);
        let clear = |heap: &mut PageHeap| {
            heap.forget_free_ranges();
            while let Some(record) = heap.extents.newest() {
                // SAFETY: the caller gives up every block, and nothing is filed or out for a purge.
                unsafe {
                    if record.state() == ChunkState::Huge {
                        heap.extents.remove(record);
                        recycler::release(record.extent());
                    } else {
                        let chunk = Chunk::around(record.extent().base());
                        chunk.untag(ALL_USABLE, ALL_USABLE.len);
                        heap.remove_chunk(chunk);
                    }
                }
            }
            (heap.account.active, heap.account.must_report) = (0, true);
            heap.totals = BlockTotals::ZERO;
        };
        // Another thread may have some of the free pages out to purge them.
        while self.with_pages(|heap| (heap.out_for_purge == 0).then(|| clear(heap))).is_none() {
            os::thread::yield_now();
        }
    }

    /// # Safety
    /// As for [`ForkStep::apply`].
    pub(crate) unsafe fn fork_step(&self, step: ForkStep) {
        // SAFETY: the caller's promise.
        unsafe {
            self.bins.iter().for_each(|bin| step.apply(bin));
            step.apply(&self.pages);
        }
    }
}
