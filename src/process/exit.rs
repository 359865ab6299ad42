//! What happens when the process exits, or the library that holds Quarry is unloaded.

use super::{environment, stderr};
use crate::options::{Key, parse};
use crate::stats::{Format, Report};
use crate::watch::{self, Watch};
use core::mem::MaybeUninit;
use quarry_chunk::os;
use quarry_tcache::thread_exit;
use std::sync::OnceLock;

static REQUESTED: OnceLock<Format> = OnceLock::new();

/// An early priority runs late, after the program's own destructors.
#[used]
#[unsafe(link_section = ".fini_array.00150")]
static ON_UNLOAD: extern "C" fn() = on_unload;

/// Reads `QUARRY_STATS`.
pub(super) fn load() {
    let value = parse::tidy(environment::variable("QUARRY_STATS").unwrap_or_default());
    let words = ["", "false", "true", "text", "json"];
    match str::from_utf8(value)
        .ok()
        .and_then(|value| parse::word(&words, value))
        .map(|at| words[at])
    {
        Some("true" | "text") => _ = REQUESTED.set(Format::Text),
        Some("json") => _ = REQUESTED.set(Format::Json),
        Some(_) => {}
        None => {
            let value = value.escape_ascii();
            os::file::warn(format_args!(
                "QUARRY_STATS: bad value '{value}' (expected 0, 1 or json); ignored"
            ));
        }
    }
}

/// The format of the report at exit, if there is to be one.
pub(super) fn report_format() -> Option<Format> {
    REQUESTED.get().copied().or(Key::StatsPrint.is_on().then_some(Format::Text))
}

extern "C" fn on_unload() {
    thread_exit::stop();
    if Watch::Hardened.is_on() {
        watch::drain_quarantine();
    }
    if let Some((format, fd)) = report_format().zip(stderr::original()) {
        without_sigpipe(|| Report::new(format).write_to(fd));
    }
}

/// A reader that has gone away must not change how the program ends.
fn without_sigpipe(write: impl FnOnce() -> bool) {
    // SAFETY: each call gets room for what it writes, and the mask is put back.
    unsafe {
        let (mut pipe, mut old) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        libc::sigemptyset(pipe.as_mut_ptr());
        libc::sigaddset(pipe.as_mut_ptr(), libc::SIGPIPE);
        libc::pthread_sigmask(libc::SIG_BLOCK, pipe.as_ptr(), old.as_mut_ptr());
        if !write() {
            let at_once = libc::timespec { tv_sec: 0, tv_nsec: 0 };
            libc::sigtimedwait(pipe.as_ptr(), core::ptr::null_mut(), &at_once);
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, old.as_ptr(), core::ptr::null_mut());
    }
}
