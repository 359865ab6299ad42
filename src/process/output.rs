//! Writing reports and profiles out. Never called under `malloc`.

use core::ffi::c_int;
use core::fmt::{self, Display, Write};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use quarry_chunk::{OncePtr, os};
use std::fs::{self, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

static DIRECTORY: OncePtr<PathBuf> = OncePtr::empty();

/// Notes the working directory, the first time that it is called, since daemons leave theirs.
pub(super) fn remember_directory() {
    if DIRECTORY.get().is_none() {
        DIRECTORY.set(Box::leak(Box::new(std::env::current_dir().unwrap_or_default())));
    }
}

/// Writing a file allocates, and must not abort a program that copes with having no memory.
pub(crate) fn ensure_room() -> io::Result<()> {
    let mut trial = Vec::<u8>::new();
    trial.try_reserve(1 << 20).map_err(|_| io::ErrorKind::OutOfMemory)?;
    core::hint::black_box(trial);
    Ok(())
}

/// The file that an option's value names. `%p` in it is the process id. `None` if there is no
/// memory to write it with.
pub(crate) fn resolve(pattern: fmt::Arguments<'_>) -> Option<PathBuf> {
    ensure_room().ok()?;
    let name = pattern.to_string().replace("%p", &std::process::id().to_string());
    Some(DIRECTORY.get().map_or(Path::new(""), PathBuf::as_path).join(name))
}

/// Writes a file so that a reader sees all of the old one or all of the new.
pub(crate) fn replace(path: &Path, contents: &dyn Display) -> io::Result<()> {
    static DRAFTS: AtomicUsize = AtomicUsize::new(0);
    if is_stream(path) {
        // A pipe that nobody has open is an error, and not a wait.
        let stream = OpenOptions::new().append(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        // SAFETY: the descriptor is ours. From here on, a slow reader is waited for.
        unsafe { libc::fcntl(stream.as_raw_fd(), libc::F_SETFL, libc::O_APPEND) };
        return os::file::without_sigpipe(|| write_to(stream.as_raw_fd(), contents));
    }
    let mut draft = path.as_os_str().to_owned();
    draft.push(format!(".{}.{}.tmp", std::process::id(), DRAFTS.fetch_add(1, Relaxed)));
    // An earlier process with this id may have been killed while it wrote.
    let _ = fs::remove_file(&draft);
    let file = OpenOptions::new().write(true).create_new(true).open(&draft)?;
    write_to(file.as_raw_fd(), contents)
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| _ = fs::remove_file(&draft))
}

/// Whether a rename would destroy something that is not ours: a device, a pipe, or a link such as
/// `/dev/stderr`, whatever that leads to.
fn is_stream(path: &Path) -> bool {
    let is_system_link =
        path.is_symlink() && (path.starts_with("/dev") || path.starts_with("/proc"));
    is_system_link || fs::metadata(path).is_ok_and(|found| !found.is_file())
}

/// Writes to a descriptor, without allocating.
pub(crate) fn write_to(fd: c_int, contents: &dyn Display) -> io::Result<()> {
    let mut out = Buffered { fd, bytes: [0; _], len: 0, error: None };
    let _ = write!(out, "{contents}").and_then(|()| out.flush());
    out.error.map_or(Ok(()), Err)
}

struct Buffered {
    fd: c_int,
    bytes: [u8; 4096],
    len: usize,
    error: Option<io::Error>,
}

impl Buffered {
    fn flush(&mut self) -> fmt::Result {
        let len = core::mem::take(&mut self.len);
        os::file::try_write_all(self.fd, &self.bytes[..len]).map_err(|code| {
            self.error = Some(io::Error::from_raw_os_error(code));
            fmt::Error
        })
    }
}

impl Write for Buffered {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for &byte in text.as_bytes() {
            if self.len == self.bytes.len() {
                self.flush()?;
            }
            self.bytes[self.len] = byte;
            self.len += 1;
        }
        Ok(())
    }
}
