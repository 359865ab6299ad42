//! Runs one process and measures it.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

const TIMEOUT_SECONDS: u32 = 300;

/// What a successful process took and printed.
pub struct Run {
    pub seconds: f64,
    pub peak_mib: f64,
    /// Standard output and standard error together.
    pub output: String,
}

/// A command with `library` preloaded, if the path is not empty.
pub fn preloaded(library: &Path, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    // `cargo run` sets a search path, which would slow the loading of every library.
    command.env("LD_PRELOAD", library).env_remove("LD_LIBRARY_PATH").env_remove("QUARRY_STATS");
    command
}

/// Fails if the process does, or if it hangs.
pub fn measure(mut command: Command) -> Result<Run> {
    let description = format!("{command:?}");
    let (mut reader, writer) = io::pipe()?;
    command.stdin(Stdio::null()).stdout(writer.try_clone()?).stderr(writer);
    // SAFETY: `alarm` is async-signal-safe. Its timer survives `exec`.
    unsafe {
        command.pre_exec(|| {
            libc::alarm(TIMEOUT_SECONDS);
            Ok(())
        })
    };

    let start = Instant::now();
    let pid = command.spawn().with_context(|| format!("cannot run {description}"))?.id();
    // The command holds the pipe's writing end, which would keep the read from ending.
    drop(command);
    let mut output = Vec::new();
    reader.read_to_end(&mut output)?;
    let (status, peak_kib) = reap(pid)?;
    let seconds = start.elapsed().as_secs_f64();

    let output = String::from_utf8_lossy(&output).into_owned();
    ensure!(status.success(), "{description} ended with {status}:\n{output:.1000}");
    Ok(Run { seconds, peak_mib: peak_kib as f64 / 1024.0, output })
}

/// Waits for a child. The peak RSS is the largest of its own and its descendants'.
fn reap(pid: u32) -> io::Result<(ExitStatus, libc::c_long)> {
    let mut status = 0;
    // SAFETY: `rusage` holds only integers, for which zero is valid.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: both pointers are to live locals.
    if unsafe { libc::wait4(pid.cast_signed(), &mut status, 0, &mut usage) } < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok((ExitStatus::from_raw(status), usage.ru_maxrss))
}

/// Reads text that consists of numbers and white space.
pub fn numbers(text: &str) -> Result<Vec<f64>> {
    let numbers: Result<_, _> = text.split_whitespace().map(str::parse).collect();
    numbers.with_context(|| format!("expected numbers, not: {text:.400}"))
}
