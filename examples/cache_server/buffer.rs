//! A queue of bytes in one block of a zone.

use std::io::{self, Read, Write};

use quarry_alloc::{Zone, ZoneBlock, ZoneRequest};

/// Also the longest command line.
pub const SIZE: usize = 64 << 10;

/// Holds `block[start..end]`. It returns to the front whenever it empties, so a quiet connection
/// touches only the first page.
pub struct Buffer {
    block: ZoneBlock,
    start: usize,
    end: usize,
}

impl Buffer {
    pub fn new(zone: &Zone) -> Option<Self> {
        Some(Self { block: zone.alloc(ZoneRequest::bytes(SIZE)).ok()?, start: 0, end: 0 })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.block[self.start..self.end]
    }

    pub fn room(&self) -> usize {
        SIZE - self.end
    }

    pub fn consume(&mut self, count: usize) {
        self.start += count;
        if self.start == self.end {
            (self.start, self.end) = (0, 0);
        }
    }

    /// Reads once, into all the room that there is. Zero means the end of the input.
    pub fn fill_from(&mut self, mut source: impl Read) -> io::Result<usize> {
        self.block.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        source.read(&mut self.block[self.end..]).inspect(|count| self.end += count)
    }

    /// Writes once.
    pub fn drain_to(&mut self, mut sink: impl Write) -> io::Result<()> {
        sink.write(self.bytes()).map(|count| self.consume(count))
    }
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&mut self.block[self.end..]).write(bytes).inspect(|count| self.end += count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
