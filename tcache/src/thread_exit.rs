//! Learning that a thread ends, through a pthread key.

use crate::Local;
use core::ffi::c_void;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// One more than the key, or zero while there is none. Without one, a thread's cache waits for the
/// next thread at the same address.
static KEY: AtomicU64 = AtomicU64::new(0);

fn key(stored: u64) -> Option<libc::pthread_key_t> {
    stored.checked_sub(1).map(|key| key as libc::pthread_key_t)
}

unsafe extern "C" fn on_exit(local: *mut c_void) {
    // SAFETY: `watch` stored this thread's `Local`, which outlives the key destructors.
    unsafe { &*local.cast::<Local>() }.retire();
}

/// Makes the key. For start-up.
pub fn start() {
    let mut key = 0;
    // SAFETY: only writes `key`.
    if unsafe { libc::pthread_key_create(&mut key, Some(on_exit)) } == 0 {
        KEY.store(u64::from(key) + 1, Relaxed);
    }
}

/// Deletes the key, so that no thread calls into a library that has been unloaded.
pub fn stop() {
    if let Some(key) = key(KEY.swap(0, Relaxed)) {
        // SAFETY: the key is ours.
        unsafe { libc::pthread_key_delete(key) };
    }
}

/// Has `local` retired when this thread ends. This may allocate.
pub(crate) fn watch(local: &Local) {
    if let Some(key) = key(KEY.load(Relaxed)) {
        // SAFETY: the key is ours, and `errno` this thread's.
        unsafe {
            let errno = *libc::__errno_location();
            libc::pthread_setspecific(key, core::ptr::from_ref(local).cast());
            *libc::__errno_location() = errno;
        }
    }
}
