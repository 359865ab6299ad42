//! What happens when memory runs short.

use crate::{process, watch};
use core::cell::Cell;
use core::sync::atomic::{AtomicPtr, Ordering::Acquire, Ordering::Release};
use quarry_arena::{limit, purge};
use quarry_chunk::recycler;
use quarry_tcache::{Local, roster, storage};

/// What a callback registered with [`on_pressure`] is told. Sizes are in bytes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Pressure {
    /// How much to free: enough to regain the high mark, and to serve a request that is waiting.
    pub wanted: usize,
    /// Whether a request will fail unless the callback frees something.
    pub critical: bool,
}

static CALLBACK: AtomicPtr<()> = AtomicPtr::new(core::ptr::null_mut());

thread_local! {
    static IN_CALLBACK: Cell<bool> = const { Cell::new(false) };
}

/// Registers the function to call when memory is short, in place of any earlier one.
///
/// It is called when headroom under the `limit` option, or under the cgroup's limit, is below the
/// low mark even after purging, and once more before a request fails.
///
/// It runs *inside an allocation*, on whichever threads meet the shortage, with no lock of
/// Quarry's held. It may free and allocate, and is not called again for that. It must not wait for
/// a lock that its thread might hold: use `try_lock`, or just set a flag. A panic in it aborts.
///
/// ```
/// use std::sync::Mutex;
///
/// static THUMBNAILS: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());
///
/// quarry_alloc::on_pressure(|_| {
///     if let Ok(mut thumbnails) = THUMBNAILS.try_lock() {
///         thumbnails.clear();
///     }
/// });
/// ```
pub fn on_pressure(callback: fn(Pressure)) {
    CALLBACK.store(callback as *mut (), Release);
}

/// Releases everything that is free, in every arena, to the kernel. Returns the bytes released.
///
/// The calling thread's cache is emptied first. Other threads empty theirs at their next free.
pub fn trim() -> usize {
    process::start();
    process::with_local(reclaim)
}

fn reclaim(local: &Local) -> usize {
    roster::ring_all();
    local.drop_cache();
    storage::release_spares();
    watch::drain_quarantine();
    purge::purge_all()
}

/// `extern "C"` so that a panic cannot unwind out of an allocation.
extern "C" fn call_back(local: &Local, wanted: usize, critical: bool) {
    let callback = CALLBACK.load(Acquire);
    // A busy thread is writing a report or taking a sample, and may hold a lock of ours.
    if !callback.is_null() && !local.sampler.is_busy.get() && !IN_CALLBACK.replace(true) {
        // SAFETY: `on_pressure` stored a function of this type.
        let callback = unsafe { core::mem::transmute::<*mut (), fn(Pressure)>(callback) };
        callback(Pressure { wanted, critical });
        IN_CALLBACK.set(false);
    }
}

/// Makes an attempt to get `size` more bytes, and tries again after each way of finding room.
#[inline(always)]
pub(crate) fn persist<T>(local: &Local, size: usize, attempt: impl Fn() -> Option<T>) -> Option<T> {
    let result = attempt().or_else(|| retry(local, size, attempt));
    if limit::take_pressure() {
        relieve(local);
    }
    result
}

#[cold]
fn relieve(local: &Local) {
    if limit::take_onset() {
        roster::ring_all();
    }
    call_back(local, limit::shortfall(), false);
}

#[cold]
#[inline(never)]
fn retry<T>(local: &Local, size: usize, attempt: impl Fn() -> Option<T>) -> Option<T> {
    if limit::own().is_some_and(|limit| size > limit) {
        return None;
    }
    if local.sampler.is_busy.get()
        && let Some(result) = limit::with_overdraft(&attempt)
    {
        return Some(result);
    }
    let remedies: [&dyn Fn(); 3] = [
        &|| _ = reclaim(local),
        &|| {
            call_back(local, limit::shortfall() + size, true);
            reclaim(local);
        },
        &recycler::unmap_retained,
    ];
    let result = remedies.iter().find_map(|remedy| {
        remedy();
        attempt()
    });
    if result.is_none() {
        limit::note_refusal();
    }
    result
}
