//! Every lock is held across a `fork`, so that the child gets a heap that nobody was changing.

use super::{background, reports, signal};
use crate::{options, profile, watch};
use quarry_arena::registry;
use quarry_chunk::lock::{self, ForkStep};
use quarry_tcache::{Local, roster};

/// Handlers that were registered first prepare last, which is what an allocator wants: other
/// libraries' handlers take locks under which their threads allocate.
pub(super) fn register() {
    // SAFETY: libc drops the handlers if this library is unloaded.
    unsafe { libc::pthread_atfork(Some(before), Some(after), Some(in_child)) };
}

/// The lock order, outermost first.
const LOCKS: [unsafe fn(ForkStep); 6] = [
    signal::fork_step,
    options::fork_step,
    profile::fork_step,
    watch::fork_step,
    roster::fork_step,
    registry::fork_step,
];

unsafe extern "C" fn before() {
    // SAFETY: libc calls `after` or `in_child` next, on this thread.
    unsafe {
        LOCKS.iter().for_each(|step| step(ForkStep::Hold));
        lock::set_forking(true);
    }
}

unsafe extern "C" fn after() {
    // SAFETY: `before` has run on this thread.
    unsafe {
        lock::set_forking(false);
        LOCKS.iter().rev().for_each(|step| step(ForkStep::Release));
    }
}

unsafe extern "C" fn in_child() {
    // SAFETY: as for `after`.
    unsafe { after() };
    super::with_local(Local::forget_other_threads);
    reports::restart_in_child();
    // A signal that the parent has yet to answer was not meant for the child.
    signal::take();
    background::restart_in_child();
}
