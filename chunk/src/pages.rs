//! A range of pages.

use crate::PAGE;

/// Consecutive pages of one chunk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pages {
    /// The index of the first page in its chunk.
    pub first: usize,
    /// How many there are.
    pub len: usize,
}

impl Pages {
    /// The pages from `first` up to, but without, `end`.
    #[inline]
    pub const fn between(first: usize, end: usize) -> Self {
        Self { first, len: end - first }
    }

    /// The index of the page after the last.
    #[inline]
    pub const fn end(self) -> usize {
        self.first + self.len
    }

    /// Both ranges as one, if one starts where the other ends.
    #[inline]
    pub fn join(self, other: Self) -> Option<Self> {
        (self.end() == other.first || other.end() == self.first)
            .then(|| Self { first: self.first.min(other.first), len: self.len + other.len })
    }

    /// Their size.
    #[inline]
    pub const fn bytes(self) -> usize {
        self.len * PAGE
    }
}
