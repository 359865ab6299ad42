//! The memory that is resident, by huge pages or by reuse, and not known to be written.

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use quarry_chunk::{PAGE, Record};

/// The sum of the records' stakes of one kind, in bytes.
pub(crate) struct Stakes<const KIND: usize>(AtomicUsize);

pub(crate) static ON_CHUNKS: Stakes<0> = Stakes(AtomicUsize::new(0));
pub(crate) static ON_HUGE_BLOCKS: Stakes<1> = Stakes(AtomicUsize::new(0));
pub(crate) static ON_REUSE: Stakes<2> = Stakes(AtomicUsize::new(0));

static PENDING: AtomicUsize = AtomicUsize::new(0);

/// Bytes to stake on a huge block that has no record yet. They count meanwhile, or threads that bet
/// together would all find room.
pub(crate) struct Bet(usize);

impl Bet {
    /// `None` if the other stakes and bets are `most` already.
    pub fn within(most: usize, bytes: usize) -> Option<Self> {
        let (others, bet) = (PENDING.fetch_add(bytes, Acquire), Self(bytes));
        (others + ON_HUGE_BLOCKS.total() < most).then_some(bet)
    }

    pub fn place(self, record: &Record) {
        ON_HUGE_BLOCKS.raise(record, self.0);
    }
}

impl Drop for Bet {
    fn drop(&mut self) {
        // A fork in a signal handler may have forgotten it.
        let _ = PENDING.fetch_update(Release, Relaxed, |all| all.checked_sub(self.0));
    }
}

/// In the child of a `fork`: their bets will never be placed.
pub(crate) fn forget_other_threads() {
    PENDING.store(0, Relaxed);
}

/// For a huge block that shrinks to `bytes`, or is gone.
pub(crate) fn lower_for_block(record: &Record, bytes: usize) {
    ON_HUGE_BLOCKS.lower(record, bytes);
    ON_REUSE.lower(record, bytes);
}

impl<const KIND: usize> Stakes<KIND> {
    pub fn total(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// The bytes staked on what starts at `record`.
    pub fn of(&self, record: &Record) -> usize {
        record.stakes[KIND].load(Relaxed) as usize * PAGE
    }

    /// Only for the one who holds what starts at `record`.
    pub fn raise(&self, record: &Record, bytes: usize) {
        let pages = bytes / PAGE;
        self.0.fetch_add(pages * PAGE, Relaxed);
        record.stakes[KIND].fetch_add(pages as u32, Release);
    }

    /// Lowers a record's stake to at most `bytes`.
    pub fn lower(&self, record: &Record, bytes: usize) {
        let pages = u32::try_from(bytes / PAGE).unwrap_or(u32::MAX);
        if self.of(record) > bytes {
            let refund = record.stakes[KIND].fetch_min(pages, Acquire).saturating_sub(pages);
            self.0.fetch_sub(refund as usize * PAGE, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use quarry_chunk::{CHUNK, recycler};

    #[test]
    fn a_late_audit_of_a_chunk_refunds_no_huge_block() {
        let record = recycler::take_clean_chunk().unwrap().extent.first();
        let (chunks, blocks) = (Stakes::<0>(AtomicUsize::new(0)), Stakes::<1>(AtomicUsize::new(0)));
        blocks.raise(&record, 3 * CHUNK);
        chunks.lower(&record, 0);
        assert_eq!([chunks.total(), blocks.total(), blocks.of(&record)], [0, 3 * CHUNK, 3 * CHUNK]);
        blocks.lower(&record, 0);
    }

    #[test]
    fn a_stake_of_any_size_is_refunded_whole() {
        let record = recycler::take_clean_chunk().unwrap().extent.first();
        let chunks = Stakes::<0>(AtomicUsize::new(0));
        chunks.raise(&record, CHUNK / 15);
        chunks.lower(&record, 0);
        assert_eq!(chunks.total(), 0);
    }

    #[test]
    fn a_bet_counts_until_it_is_dropped() {
        let bet = || Bet::within(1 << 30, 1 << 30);
        let first = bet();
        assert!(first.is_some() && bet().is_none());
        drop(first);
        assert!(bet().is_some());
    }
}
