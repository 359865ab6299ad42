//! Finding the stderr that the program started with.
//!
//! Programs such as `ls` close descriptor 2 as they exit, and others reuse it for a file.

use core::ffi::c_int;
use core::mem::MaybeUninit;
use std::sync::OnceLock;

/// The device and inode behind a descriptor.
type Identity = (libc::dev_t, libc::ino_t);

/// A copy of descriptor 2, or -1, and what it was open on.
static ORIGINAL: OnceLock<Option<(c_int, Identity)>> = OnceLock::new();

fn identity(fd: c_int) -> Option<Identity> {
    let mut status = MaybeUninit::<libc::stat>::uninit();
    // SAFETY: `fstat` fills `status` if it succeeds.
    let status =
        unsafe { (libc::fstat(fd, status.as_mut_ptr()) == 0).then(|| status.assume_init()) }?;
    Some((status.st_dev, status.st_ino))
}

/// Keeps a copy of stderr if there is to be a report.
pub(super) fn remember_if_needed() {
    if !super::reports::any_wanted() {
        return;
    }
    ORIGINAL.get_or_init(|| {
        // SAFETY: duplicating has no other effect, and `errno` is this thread's.
        unsafe {
            let errno = *libc::__errno_location();
            // Out of the way of the low numbers that programs and shells count on.
            let copy =
                |least: c_int| libc::fcntl(libc::STDERR_FILENO, libc::F_DUPFD_CLOEXEC, least);
            let copy = [1000, 100, 10].into_iter().map(copy).find(|&fd| fd >= 0).unwrap_or(-1);
            let original = identity(libc::STDERR_FILENO).map(|identity| (copy, identity));
            *libc::__errno_location() = errno;
            original
        }
    });
}

/// A descriptor that is still open on the original stderr.
pub(super) fn original() -> Option<c_int> {
    let (copy, original) = (*ORIGINAL.get()?)?;
    [copy, libc::STDERR_FILENO].into_iter().find(|&fd| identity(fd) == Some(original))
}
