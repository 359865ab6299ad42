//! The free chunks that may be resident, by place and by age.

use super::shelf::Shelf;
use crate::{ByAge, CHUNK, Extent, Level, Record};
use quarry_platform::{List, is_aligned};

/// A search by age looks at no more chunks than this.
const MOST_SEARCHED: usize = 128;

/// The two kinds of free memory that may be resident.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kept {
    /// The kernel cannot take it.
    Dirty,
    /// It has been offered to the kernel, which takes it if it runs short.
    Lazy,
}

/// Chunks of both kinds merge into one extent, so each chunk has its own place in `by_age`.
pub(super) struct Cache {
    shelf: Shelf<true>,
    /// Both are by [`Kept`].
    by_age: [List<Record, ByAge>; 2],
    pub levels: [Level; 2],
}

impl Cache {
    pub const EMPTY: Self =
        Self { shelf: Shelf::EMPTY, by_age: [List::EMPTY; 2], levels: [Level::ZERO; 2] };

    pub fn put(&mut self, extent: Extent, kind: Kept) {
        // Reuse starts at the low end, so the high end is the first to go.
        for record in extent.records().rev() {
            record.lazy.set(kind == Kept::Lazy);
            record.clean_end.set(0);
            self.by_age[kind as usize].push(record);
        }
        self.levels[kind as usize].add(extent.bytes());
        self.shelf.put(extent);
    }

    pub fn longest(&self) -> Option<Extent> {
        self.shelf.longest()
    }

    /// The newest `chunks` aligned chunks that lie in a row, were freed in a row, and all `suit`.
    pub fn find_recent(
        &self,
        chunks: usize,
        align: usize,
        suit: impl Fn(&Record) -> bool,
    ) -> Option<Extent> {
        let newest = self.by_age.iter().flat_map(List::iter).take(MOST_SEARCHED);
        let mut row: Option<Extent> = None;
        newest.filter(|record| suit(record)).map(|record| record.chunk()).find_map(|next| {
            row = match row {
                Some(row) if row.end() == next.base.addr().get() => Some(row.join(next)),
                _ => is_aligned(next.base, align).then_some(next),
            };
            row.filter(|row| row.chunks == chunks)
        })
    }

    /// Takes the extent that `choose` takes off the shelf, for the program.
    pub fn take(
        &mut self,
        choose: impl FnOnce(&mut Shelf<true>) -> Option<Extent>,
    ) -> Option<Extent> {
        let extent = choose(&mut self.shelf)?;
        for record in extent.records() {
            self.by_age[usize::from(record.lazy.get())].remove(record);
            self.levels[usize::from(record.lazy.get())].reuse(CHUNK);
        }
        Some(extent)
    }

    /// Takes the oldest chunk of a kind, and up to `most` in all if the next oldest lie beside it.
    pub fn take_oldest(&mut self, kind: Kept, most: usize) -> Option<Extent> {
        let list = &mut self.by_age[kind as usize];
        let mut taken = list.oldest()?.chunk();
        list.remove(taken.first());
        while let Some(next) = list.oldest().filter(|_| taken.chunks < most).map(|at| at.chunk()) {
            taken = match next {
                _ if next.end() == taken.base.addr().get() => next.join(taken),
                _ if taken.end() == next.base.addr().get() => taken.join(next),
                _ => break,
            };
            list.remove(next.first());
        }
        self.levels[kind as usize].shed(taken.bytes());
        self.shelf.take_part(taken);
        Some(taken)
    }

    pub fn is_sound(&self) -> bool {
        let listed = self.by_age.each_ref().map(|list| list.iter().count() * CHUNK);
        self.shelf.is_sound()
            && listed == self.levels.map(|level| level.get())
            && listed[0] + listed[1] == self.shelf.chunks * CHUNK
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use core::sync::atomic::Ordering::Relaxed;

    #[test]
    fn a_search_finds_only_a_row_that_suits_and_is_aligned() {
        let (mut cache, all) = (Cache::EMPTY, Extent::map(8, 8 * CHUNK).unwrap());
        all.records()
            .zip([1, 0, 1, 1, 1, 1, 0, 1])
            .for_each(|(it, kin)| it.kin.store(kin, Relaxed));
        cache.put(all, Kept::Dirty);
        let first_of = |chunks, align: usize| {
            let row = cache.find_recent(chunks, align * CHUNK, |it| it.kin.load(Relaxed) == 1)?;
            Some((row.base.addr().get() - all.base.addr().get()) / CHUNK)
        };
        assert_eq!(
            [1, 2, 4, 5].map(|chunks| first_of(chunks, 1)),
            [Some(0), Some(2), Some(2), None]
        );
        assert_eq!([2, 3].map(|chunks| first_of(chunks, 4)), [Some(4), None]);
    }
}
