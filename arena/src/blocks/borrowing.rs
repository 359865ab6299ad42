//! Taking the dirty pages of another arena.
//!
//! Arenas peak at different times, and a thread may free what others have allocated. So one arena
//! would fault pages in while another has its own purged.

use crate::policy;
use crate::store::arena::{Arena, Pool};
use crate::store::page_heap::{Demand, PageHeap, Taken};
use crate::store::registry;
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::recycler::{self, Kept};
use quarry_chunk::{CHUNK, PAGE};

/// How many arenas one request looks at. The next goes on from there.
const MOST_ASKED: usize = 16;
/// An arena that lent its last dirty pages would soon have to borrow in turn.
const KEPT_BY_LENDER: usize = 256 << 10;
/// Borrowed pages go back to the lender, so a loop would use that one's lock for ever. After this
/// much an arena therefore takes a chunk, and goes on to use its clean pages.
const MOST_IN_A_ROW: usize = 8 * CHUNK;

impl Arena {
    /// For an arena that needs another chunk: pages from a neighbour that has dirty ones to spare.
    pub(super) fn borrow_instead_of_growing(&self, demand: Demand) -> Option<Taken> {
        if recycler::has_cached() {
            None
        } else if self.borrowed.load(Relaxed) < MOST_IN_A_ROW {
            // A new chunk would have no dirty page at all.
            self.ask_around(demand, |_| true, PageHeap::take_partly_dirty)
        } else {
            self.borrow_instead_of_faulting(demand)
        }
    }

    /// The same for one that could fault pages in. It does not wait for a busy neighbour, so arenas
    /// that get in each other's way come to have pages of their own.
    pub(super) fn borrow_instead_of_faulting(&self, demand: Demand) -> Option<Taken> {
        let is_promising = |other: &Arena| {
            can_spare(other.reported(Pool::DirtyPages), demand) && !other.pages.is_locked()
        };
        policy::has_plenty_dirty()
            .then(|| self.ask_around(demand, is_promising, PageHeap::take_resident))?
    }

    /// For an arena that can get no chunk: any free pages of any neighbour.
    #[cold]
    pub(super) fn borrow_instead_of_failing(&self, demand: Demand) -> Option<Taken> {
        let mut neighbours = registry::all().filter(|other| other.is_neighbour_of(self));
        neighbours.find_map(|other| {
            other.with_pages(|heap| heap.take(demand).ok().inspect(|it| self.note_loan(heap, it)))
        })
    }

    fn note_loan(&self, lender: &mut PageHeap, taken: &Taken) {
        self.book_loan(lender, 0, taken.span.pages().bytes());
    }

    fn ask_around<E>(
        &self,
        demand: Demand,
        is_promising: impl Fn(&Arena) -> bool,
        take: impl Fn(&mut PageHeap, Demand) -> Result<Taken, E>,
    ) -> Option<Taken> {
        let lend = |heap: &mut PageHeap| {
            let dirty = heap.account.kept[Kept::Dirty as usize].get();
            let taken = can_spare(dirty, demand).then(|| take(heap, demand).ok())?;
            taken.inspect(|taken| self.note_loan(heap, taken))
        };
        let mut arenas = registry::all_from(registry::owner(self.lender.load(Relaxed)));
        let loan = (arenas.by_ref().take(MOST_ASKED))
            .filter(|other| other.is_neighbour_of(self) && is_promising(other))
            .find_map(|other| Some((other, other.with_pages(lend)?)));
        let Some((lender, taken)) = loan else {
            arenas.next().inspect(|next| self.lender.store(next.index, Relaxed));
            return None;
        };
        self.lender.store(lender.index, Relaxed);
        let so_far = self.borrowed.load(Relaxed) + demand.len * PAGE;
        self.borrowed.store(so_far.min(MOST_IN_A_ROW), Relaxed);
        Some(taken)
    }
}

fn can_spare(dirty: usize, demand: Demand) -> bool {
    dirty > KEPT_BY_LENDER + demand.len * PAGE
}
