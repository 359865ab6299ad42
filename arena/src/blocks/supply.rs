//! Where an arena's pages come from: its own page heap, another's, or a new chunk.

use crate::accounts::limit;
use crate::accounts::stakes;
use crate::layout::header::{Chunk, HEADER_PAGES};
use crate::layout::size_class::SizeClass;
use crate::policy::{self, credit, huge_pages, own_terms, reuse};
use crate::store::arena::Arena;
use crate::store::page_heap::{Demand, PageHeap, Refusal, Taken};
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Acquire, Relaxed};
use quarry_chunk::recycler::{self, Grant};
use quarry_chunk::{CHUNK, ChunkState, PAGE, radix};
use quarry_platform::lock::Guard;
use quarry_platform::os;

/// A block that has just been allocated.
#[derive(Clone, Copy)]
pub struct Fresh {
    /// Its first byte.
    pub start: NonNull<u8>,
    /// Whether it is known to read as zero.
    pub zeroed: bool,
}

impl Arena {
    /// Works on the page heap, then tells the policy if the change calls for it.
    ///
    /// The paths through here are inlined by force. They often follow the program's writes to a
    /// large block, which fill the store buffer, so each spill or saved register has to wait.
    #[inline(always)]
    pub(super) fn with_pages<R>(&self, action: impl FnOnce(&mut PageHeap) -> R) -> R {
        let mut heap = self.pages.lock();
        let result = action(&mut heap);
        if heap.account.report_is_due() {
            self.report(heap);
        }
        result
    }

    #[cold]
    fn report(&self, mut heap: Guard<'_, PageHeap>) {
        let growth = heap.account.report();
        self.report_pages(&heap);
        drop(heap);
        own_terms::review(self);
        policy::rebalance(growth);
    }

    #[inline(always)]
    pub(super) fn take_pages(&self, demand: Demand) -> Option<Taken> {
        let attempt = self.with_pages(
            #[inline(always)]
            |heap| heap.take_resident(demand),
        );
        self.finish_taking(attempt, demand)
    }

    /// Goes on from an attempt on its own page heap, which is no longer locked.
    #[inline(always)]
    pub(super) fn finish_taking(
        &self,
        attempt: Result<Taken, Refusal>,
        demand: Demand,
    ) -> Option<Taken> {
        let taken = match attempt {
            Ok(taken) => taken,
            Err(refusal) => self.take_elsewhere(demand, refusal)?,
        };
        if taken.fills_chunk {
            huge_pages::reconsider(Chunk::of(taken.span));
        }
        Some(taken)
    }

    /// For a request that no resident pages of its own will serve.
    #[cold]
    fn take_elsewhere(&self, demand: Demand, refusal: Refusal) -> Option<Taken> {
        let inherit = || self.take_from_anyone(demand, refusal);
        if refusal == Refusal::OverLimit || credit::may_inherit(self, refusal) {
            return inherit();
        }
        // With no other pages to be had, those of others are better than none.
        let own_or_fresh = match self.with_pages(|heap| heap.take(demand)) {
            Err(Refusal::NeedsChunk) => self.take_from_new_chunk(demand, false),
            own => own.ok(),
        };
        own_or_fresh.or_else(inherit)
    }

    fn take_from_anyone(&self, demand: Demand, refusal: Refusal) -> Option<Taken> {
        match refusal {
            Refusal::OverLimit => None,
            Refusal::WouldFault => self.borrow_instead_of_faulting(demand).or_else(|| {
                // This never says that it would fault.
                let own = self.with_pages(|heap| heap.take(demand));
                own.map_or_else(|refusal| self.take_from_anyone(demand, refusal), Some)
            }),
            Refusal::NeedsChunk => self
                .borrow_instead_of_growing(demand)
                .or_else(|| self.take_from_new_chunk(demand, true))
                .or_else(|| self.borrow_instead_of_failing(demand)),
        }
    }

    #[cold]
    fn take_from_new_chunk(&self, demand: Demand, may_inherit: bool) -> Option<Taken> {
        if !limit::has_room_for((demand.len + HEADER_PAGES) * PAGE) {
            return None;
        }
        if self.is_sourced() {
            return self.take_from_grant(self.take_sourced(1, 1, CHUNK)?, false, demand);
        }
        let cached =
            if may_inherit { self.take_cached(1, CHUNK) } else { reuse::take_back(self.index) };
        let bet = huge_pages::suit_chunk(self, demand, cached.is_none());
        let grant = cached.or_else(recycler::take_clean_chunk)?;
        self.borrowed.store(0, Relaxed);
        // The first touch makes all of a huge page resident, so its free pages count as dirty.
        // SAFETY: the chunk has just been granted.
        let faults_whole = !grant.dirty && unsafe { huge_pages::advise_chunk(grant.extent, bet) };
        self.take_from_grant(grant, faults_whole, demand)
    }

    fn take_from_grant(&self, grant: Grant, faults_whole: bool, demand: Demand) -> Option<Taken> {
        reuse::mark_paged(grant.extent);
        if !grant.dirty {
            // SAFETY: the chunk is ours. This keeps the page fault from happening under the lock.
            unsafe { grant.extent.base().add((HEADER_PAGES - 1) * PAGE).write_volatile(0) };
        }
        self.with_pages(|heap| {
            // SAFETY: this one chunk has just been granted.
            let chunk = unsafe {
                heap.add_chunk(grant.extent, self.index, grant.dirty || faults_whole, grant.zeroed)
            };
            heap.latest_is_fresh = !grant.dirty;
            heap.account.faulted += if faults_whole { CHUNK } else { 0 };
            let taken = heap.take(demand).ok();
            // The limit refused, or another thread freed a better fit meanwhile.
            heap.spare_if_unused(chunk);
            taken
        })
    }

    /// Whether a block at `address` is one of this arena's, which is manual or private.
    pub fn holds(&self, address: usize) -> bool {
        radix::record(address).is_some_and(|record| match record.state() {
            ChunkState::Paged => record.arena.load(Relaxed) == self.index,
            ChunkState::Huge => record.block.get().arena == self.index,
            _ => false,
        })
    }

    /// Frees every block of the arena at once.
    ///
    /// # Safety
    /// No block of the arena is used again or is in a thread's cache, and no other thread
    /// allocates from it meanwhile.
    pub unsafe fn free_all(&self) {
        if self.is_inherited() {
            return;
        }
        // Another thread may have some of the free pages out to purge them.
        let is_whole = || self.purges_under_way.load(Acquire) == 0;
        for class in SizeClass::all_small() {
            let mut bin = self.bin(class).lock();
            while !is_whole() {
                Guard::unlocked(&mut bin, os::thread::yield_now);
            }
            bin.clear();
            self.report_bin(class, &mut bin);
        }
        let clear = |heap: &mut PageHeap| {
            heap.forget_blocks();
            while let Some(record) = heap.extents.newest() {
                // SAFETY: the caller gives up every block, and nothing is filed or out for a purge.
                unsafe {
                    if record.state() == ChunkState::Huge {
                        stakes::lower_for_block(&record, 0);
                        heap.remove_huge(record);
                    } else {
                        heap.remove_used_chunk(Chunk::around(record.extent().base()));
                    }
                }
            }
        };
        while self.with_pages(|heap| is_whole().then(|| clear(heap))).is_none() {
            os::thread::yield_now();
        }
    }
}
