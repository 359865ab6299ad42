//! Everything that Quarry asks of the kernel.
//!
//! Calls go through `syscall`, not libc's wrappers, because other preloaded libraries replace
//! those with versions that allocate. None of them changes `errno`.

pub mod cgroup;
pub mod file;
mod memory;
pub mod numa;
#[cfg(feature = "simulation")]
pub mod simulation;
pub mod thread;

pub use memory::*;

use core::ffi::c_int;

/// Makes a system call. The error is the `errno` value, which itself is left as it was.
///
/// # Safety
/// The arguments must be right for the call, and its effect must not break any Rust value.
unsafe fn syscall(number: libc::c_long, args: [usize; 6]) -> Result<usize, c_int> {
    let [a, b, c, d, e, f] = args;
    // SAFETY: `errno` is this thread's own; the caller vouches for the call.
    unsafe {
        let errno = libc::__errno_location();
        let saved = *errno;
        match libc::syscall(number, a, b, c, d, e, f) {
            -1 => Err(errno.replace(saved)),
            result => Ok(result as usize),
        }
    }
}

/// Nanoseconds on a clock that never goes back.
pub fn now_ns() -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    let (clock, out) = (libc::CLOCK_MONOTONIC as usize, (&raw mut time).expose_provenance());
    // SAFETY: the kernel writes one `timespec`. If it refuses, time stands still and nothing decays.
    let _ = unsafe { syscall(libc::SYS_clock_gettime, [clock, out, 0, 0, 0, 0]) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// Milliseconds on the same clock.
pub fn now_ms() -> u64 {
    let now = now_ns() / 1_000_000;
    #[cfg(feature = "simulation")]
    let now = now + simulation::clock_skew_ms();
    now
}

/// Makes a folder of files for a test to read as if it were `/`.
#[cfg(test)]
fn fake_root(name: &str, files: &[(&str, &str)]) -> String {
    let root = std::env::temp_dir().join(format!("quarry-{name}-{}", std::process::id()));
    for (path, contents) in files {
        std::fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
        std::fs::write(root.join(path), contents).unwrap();
    }
    root.display().to_string()
}
