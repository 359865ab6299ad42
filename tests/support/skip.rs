//! Tests that cannot run here say so where the reader sees it.

use std::io::{self, Write};
use std::path::PathBuf;
use std::{env, thread};

/// Reports that the current test does not run, and why.
pub fn skip(reason: &str) {
    let line = format!("SKIPPED {}: {reason}\n", thread::current().name().unwrap_or("a test"));
    // The harness captures `eprintln!`, but not the stream itself.
    io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Finds a program that the test needs. If it is missing, the test is reported as skipped.
pub fn installed(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    // Servers live in /usr/sbin, which an ordinary user's PATH leaves out.
    let directories = env::split_paths(&path).chain([PathBuf::from("/usr/sbin")]);
    let found = directories.map(|directory| directory.join(name)).find(|file| file.is_file());
    if found.is_none() {
        missing(name);
    }
    found
}

/// Reports that the current test does not run, for want of something that is not installed.
pub fn missing(name: &str) {
    let required = env::var_os("QUARRY_TEST_REQUIRE_ALL").is_some_and(|value| value == "1");
    assert!(!required, "{name} is not installed, and QUARRY_TEST_REQUIRE_ALL=1");
    skip(&format!("{name} is not installed"));
}
