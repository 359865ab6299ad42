//! Every cache in the process.

use crate::{Cache, storage};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use quarry_arena::SizeClass;
use quarry_chunk::lock::ForkStep;
use quarry_chunk::{List, Lock, Meta, scatter};

const BUCKETS: usize = 256;

/// Hashed by owner.
static CACHES: Lock<[List<Cache>; BUCKETS]> = Lock::new([List::EMPTY; _]);
static COUNT: AtomicUsize = AtomicUsize::new(0);

fn bucket(owner: usize) -> usize {
    scatter(owner, BUCKETS)
}

/// How many caches there are.
pub fn count() -> usize {
    COUNT.load(Relaxed)
}

/// Makes a cache that belongs to no thread.
pub fn create() -> Option<Meta<Cache>> {
    create_for(0)
}

pub(crate) fn create_for(owner: usize) -> Option<Meta<Cache>> {
    let cache = storage::take(owner)?;
    CACHES.lock()[bucket(owner)].push(cache);
    COUNT.fetch_add(1, Relaxed);
    Some(cache)
}

/// The cache of an earlier thread whose `Local` was at `owner`.
///
/// A thread that first allocates in the last round of key destructors is never told of its exit.
/// Two live threads cannot share an address, so the next thread there knows that it has ended.
pub(crate) fn orphan_at(owner: usize) -> Option<Meta<Cache>> {
    CACHES.lock()[bucket(owner)].iter().find(|cache| cache.owner == owner)
}

/// Returns a cache's blocks, and then the cache.
///
/// # Safety
/// Nothing uses the cache from now on.
pub unsafe fn destroy(cache: Meta<Cache>) {
    // SAFETY: the caller's promise, and off the roster no other thread can reach it.
    unsafe {
        cache.clear();
        CACHES.lock()[bucket(cache.owner)].remove(cache);
        COUNT.fetch_sub(1, Relaxed);
        storage::give_back(cache);
    }
}

/// Has every thread, by its next free, empty its cache and read the settings again.
pub fn ring_all() {
    let caches = CACHES.lock();
    caches.iter().flat_map(List::iter).for_each(|cache| cache.doorbell.ring(&cache.stacks.limits));
}

/// How many blocks of each class are in caches.
pub fn cached_blocks() -> [usize; SizeClass::SLOTS] {
    let mut counts = [0; _];
    for cache in CACHES.lock().iter().flat_map(List::iter) {
        SizeClass::all().for_each(|class| counts[class.index()] += cache.count(class));
    }
    counts
}

/// Takes a step of a `fork` for this layer's locks.
///
/// # Safety
/// As for [`ForkStep::apply`].
pub unsafe fn fork_step(step: ForkStep) {
    // SAFETY: the caller's promise.
    unsafe {
        step.apply(&CACHES);
        storage::fork_step(step);
    }
}

/// In the child of a `fork`: drops the caches of all threads but `own`. Any of them may have been
/// in the middle of a flush, so what they hold is left alone.
pub(crate) fn forget_other_threads(own: usize) {
    for list in CACHES.lock().iter_mut() {
        let mut all = core::mem::replace(list, List::EMPTY);
        while let Some(cache) = all.pop() {
            if cache.owner == own || cache.owner == 0 {
                list.push(cache);
            } else {
                COUNT.fetch_sub(1, Relaxed);
            }
        }
    }
}
