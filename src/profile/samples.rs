//! The sampled blocks that are live, by address.

use super::memory::{Mapped, mix};
use super::sampler::Weight;
use super::sites::{self, SiteId};
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};
use hashbrown::HashTable;
use quarry_chunk::{Lock, lock::ForkStep};

/// Neighbours share a slot of the filter, so that it takes little room in the CPU's caches.
const BYTES_PER_SLOT: usize = 512;
const SLOTS: usize = 1 << 20;
const SHARDS: usize = 16;

/// How many samples each slot's addresses have, so that nearly every free needs just one load.
/// A slot changes under its shard's lock. One that has reached the top stays there.
static FILTER: [AtomicU8; SLOTS] = [const { AtomicU8::new(0) }; _];
static TABLES: [Lock<HashTable<Sample, Mapped>>; SHARDS] =
    [const { Lock::new(HashTable::new_in(Mapped)) }; _];

#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub address: usize,
    pub site: SiteId,
    pub weight: Weight,
}

impl Sample {
    /// Takes it off its site's live total.
    pub fn retire(self) {
        sites::release(self.site, self.weight);
    }

    fn hash(&self) -> u64 {
        mix(self.address as u64)
    }
}

#[inline(always)]
fn slot(address: usize) -> usize {
    address / BYTES_PER_SLOT % SLOTS
}

fn shard(address: usize) -> &'static Lock<HashTable<Sample, Mapped>> {
    &TABLES[mix(slot(address) as u64) as usize % SHARDS]
}

fn recount(address: usize, change: i8) {
    let count = &FILTER[slot(address)];
    if count.load(Relaxed) < u8::MAX {
        count.store(count.load(Relaxed).wrapping_add_signed(change), Relaxed);
    }
}

/// False if the caller's block at `address` is certainly not sampled.
#[inline(always)]
pub(crate) fn may_hold(address: usize) -> bool {
    FILTER[slot(address)].load(Relaxed) != 0
}

/// Keeps a sample, or retires it if there is no memory for that.
pub(super) fn insert(sample: Sample) {
    // A free can have been missed while profiling was being turned on.
    remove(sample.address).inspect(|stale| stale.retire());
    let mut table = shard(sample.address).lock();
    if table.try_reserve(1, Sample::hash).is_err() {
        return sample.retire();
    }
    table.insert_unique(sample.hash(), sample, Sample::hash);
    recount(sample.address, 1);
}

#[inline(never)]
pub(super) fn remove(address: usize) -> Option<Sample> {
    let mut table = shard(address).lock();
    let entry = table.find_entry(mix(address as u64), |sample| sample.address == address).ok()?;
    recount(address, -1);
    Some(entry.remove().0)
}

/// Retires every sample.
pub(super) fn clear() {
    for table in &TABLES {
        let mut table = table.lock();
        for sample in core::mem::replace(&mut *table, HashTable::new_in(Mapped)) {
            recount(sample.address, -1);
            sample.retire();
        }
    }
}

/// # Safety
/// As for [`ForkStep::apply`].
pub(super) unsafe fn fork_step(step: ForkStep) {
    // SAFETY: the caller's promise.
    TABLES.iter().for_each(|table| unsafe { step.apply(table) });
}
