//! A snapshot in a chosen format, and writing it out without allocating.

use super::{Stats, json, stats};
use core::ffi::c_int;
use core::fmt::{self, Write};
use quarry_chunk::os;

/// How a report is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// For people.
    Text,
    /// One object on one line.
    Json,
}

/// A snapshot that displays in its format.
pub struct Report(Stats, Format);

impl Report {
    /// Takes the snapshot.
    pub fn new(format: Format) -> Self {
        Self(stats(), format)
    }

    /// Writes it to a descriptor. False if that would not take all of it.
    pub fn write_to(&self, fd: c_int) -> bool {
        let mut out = Buffered { fd, bytes: [0; _], len: 0 };
        write!(out, "{self}").and_then(|()| out.flush()).is_ok()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.1 {
            Format::Text => self.0.fmt(out),
            Format::Json => json::write(&self.0, out),
        }
    }
}

struct Buffered {
    fd: c_int,
    bytes: [u8; 4096],
    len: usize,
}

impl Buffered {
    fn flush(&mut self) -> fmt::Result {
        let len = core::mem::take(&mut self.len);
        os::file::write_all(self.fd, &self.bytes[..len]).then_some(()).ok_or(fmt::Error)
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
