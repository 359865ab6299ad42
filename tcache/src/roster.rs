//! Every cache in the process.

use crate::cache::{Cache, THEFT};
use crate::{budget, storage};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use quarry_arena::{SizeClass, registry};
use quarry_platform::lock::ForkStep;
use quarry_platform::{List, Lock, Meta, scatter};

const BUCKETS: usize = 256;

/// Hashed by owner.
static CACHES: Lock<[List<Cache>; BUCKETS]> = Lock::new([List::EMPTY; BUCKETS]);
/// How often every thread has been asked to empty its cache, wrapping around.
static RECALLS: AtomicU32 = AtomicU32::new(0);

/// Every cache, none of which can be destroyed while this exists.
pub(crate) struct All<'a>(&'a [List<Cache>]);

impl All<'_> {
    pub fn iter(&self) -> impl Iterator<Item = Meta<Cache>> {
        self.0.iter().flat_map(List::iter)
    }
}

pub(crate) fn with_all(action: impl FnOnce(All<'_>)) {
    action(All(&*CACHES.lock()));
}

fn bucket(owner: usize) -> usize {
    scatter(owner, BUCKETS)
}

/// Makes a cache that belongs to no thread.
pub fn create() -> Option<Meta<Cache>> {
    create_for(0)
}

pub(crate) fn create_for(owner: usize) -> Option<Meta<Cache>> {
    let cache = storage::take(owner)?;
    CACHES.lock()[bucket(owner)].push(cache);
    budget::count_caches(1);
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
        budget::count_caches(-1);
        storage::give_back(cache);
    }
}

/// Has every thread, by its next free, read the settings again.
pub(crate) fn ring_all() {
    with_all(|all| all.iter().for_each(|cache| cache.doorbell.ring(&cache.stacks.limits)));
}

/// Has every thread, by its next free, empty its cache and read the settings again.
pub fn recall_all() {
    RECALLS.fetch_add(1, Relaxed);
    ring_all();
}

pub(crate) fn recalls() -> u32 {
    RECALLS.load(Relaxed)
}

/// How many blocks of each class are in caches and mailboxes.
pub fn cached_blocks() -> [usize; SizeClass::SLOTS] {
    let mut counts = [0; SizeClass::SLOTS];
    for cache in CACHES.lock().iter().flat_map(List::iter) {
        SizeClass::all().for_each(|class| counts[class.index()] += cache.count(class));
        cache.quarantined().for_each(|class| counts[class.index()] += 1);
    }
    registry::all().for_each(|arena| arena.count_mail(|class| counts[class.index()] += 1));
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
        step.apply(&THEFT);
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
                cache.abandon_mailbox();
                budget::count_caches(-1);
                budget::give_back(cache.drawn());
            }
        }
    }
}
