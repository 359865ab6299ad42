//! The page map in a chunk's header: which pages are free, and what they hold.

use crate::{CHUNK_PAGES, PAGE, PageSet};
use core::cell::Cell;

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

    /// Their size.
    #[inline]
    pub const fn bytes(self) -> usize {
        self.len * PAGE
    }
}

const FREE: u16 = 1 << 15;

/// Divides a chunk into ranges, each free or taken.
pub struct PageMap {
    /// Free pages that are probably resident, and so worth purging.
    pub dirty: PageSet,
    /// Free pages that are known to read as zero. A page in neither set is one that the kernel
    /// would not purge; a page in both is an unused part of a huge page.
    pub zeroed: PageSet,
    /// A range's length and `FREE` bit, at its first and last page. Other entries are stale.
    edges: [Cell<u16>; CHUNK_PAGES],
}

impl Default for PageMap {
    fn default() -> Self {
        let edges = [const { Cell::new(0) }; CHUNK_PAGES];
        Self { dirty: PageSet::default(), zeroed: PageSet::default(), edges }
    }
}

impl PageMap {
    /// Makes the pages one range.
    #[inline]
    pub fn mark(&self, pages: Pages, free: bool) {
        let entry = pages.len as u16 | if free { FREE } else { 0 };
        self.edges[pages.first].set(entry);
        self.edges[pages.end() - 1].set(entry);
    }

    /// The length of the range with an edge at `page`, and whether it is free.
    #[inline]
    fn edge(&self, page: usize) -> Option<(usize, bool)> {
        let entry = self.edges.get(page)?.get();
        Some((usize::from(entry & !FREE), entry & FREE != 0))
    }

    /// The free range that ends where the range `pages` starts.
    #[inline]
    pub fn free_before(&self, pages: Pages) -> Option<Pages> {
        let (len, free) = self.edge(pages.first.checked_sub(1)?)?;
        free.then(|| Pages { first: pages.first - len, len })
    }

    /// The free range that starts where the range `pages` ends.
    #[inline]
    pub fn free_after(&self, pages: Pages) -> Option<Pages> {
        let (len, free) = self.edge(pages.end())?;
        free.then_some(Pages { first: pages.end(), len })
    }

    /// Each range from the one at `first` on, and whether it is free.
    pub fn ranges(&self, mut first: usize) -> impl Iterator<Item = (Pages, bool)> {
        core::iter::from_fn(move || {
            let (len, free) = self.edge(first).filter(|&(len, _)| len > 0)?;
            first += len;
            Some((Pages { first: first - len, len }, free))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_free_neighbours_are_found() {
        let map = PageMap::default();
        let [a, b, c] = [(6, 7), (7, 100), (100, 512)].map(|(from, to)| Pages::between(from, to));
        let ranges = [(a, true), (b, false), (c, true)];
        ranges.into_iter().for_each(|(pages, free)| map.mark(pages, free));
        assert_eq!((map.free_before(b), map.free_after(b)), (Some(a), Some(c)));
        assert_eq!([map.free_before(a), map.free_after(a), map.free_after(c)], [None; 3]);
        assert_eq!(map.ranges(6).collect::<Vec<_>>(), ranges);
    }
}
