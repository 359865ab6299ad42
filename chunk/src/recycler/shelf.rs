//! The free extents of one kind, coalesced.

use crate::record::ByAge;
use crate::{CHUNK, ChunkState, Extent, FitIndex, List, Record, radix};

pub(super) struct Shelf {
    by_length: FitIndex<Record, 4>,
    by_age: List<Record, ByAge>,
    /// The sum of the extents' lengths.
    pub chunks: usize,
    /// The least that `chunks` has been since somebody last reset this.
    pub low_water: usize,
}

/// A shelf, with the state that marks its extents. Keeping that apart keeps a new shelf all
/// zeroes, so that it takes no room in the binary.
pub(super) struct Marked<'a>(pub &'a mut Shelf, pub ChunkState);

impl Shelf {
    pub const EMPTY: Self =
        Self { by_length: FitIndex::EMPTY, by_age: List::EMPTY, chunks: 0, low_water: 0 };

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.by_age.iter().map(|record| record.extent())
    }
}

impl Marked<'_> {
    fn index(&mut self, extent: Extent) {
        for edge in [extent.first(), extent.last()] {
            edge.set_chunks(extent.chunks);
            edge.set_state(self.1);
        }
        self.0.by_length.insert(extent.first(), extent.chunks);
        self.0.chunks += extent.chunks;
    }

    fn unindex(&mut self, extent: Extent) {
        extent.first().set_state(ChunkState::Held);
        extent.last().set_state(ChunkState::Held);
        self.0.by_length.remove(extent.first(), extent.chunks);
        self.0.chunks -= extent.chunks;
    }

    fn insert(&mut self, extent: Extent) {
        if extent.chunks > 0 {
            self.index(extent);
            self.0.by_age.push(extent.first());
        }
    }

    pub fn remove(&mut self, extent: Extent) {
        self.unindex(extent);
        self.0.by_age.remove(extent.first());
    }

    /// The extent that starts at `address`, where one that the caller holds ends.
    fn starting_at(&self, address: usize) -> Option<Extent> {
        Some(radix::record(address).filter(|record| record.state() == self.1)?.extent())
    }

    /// The extent that ends at `address`, where one that the caller holds starts.
    fn ending_at(&self, address: usize) -> Option<Extent> {
        let last = radix::record(address - CHUNK).filter(|record| record.state() == self.1)?;
        Some(radix::record(address - last.chunks() * CHUNK)?.extent())
    }

    /// Adds an extent, and returns what it became by merging with its neighbours.
    pub fn put(&mut self, mut extent: Extent) -> Extent {
        extent.first().set_state(ChunkState::Held);
        if let Some(before) = self.ending_at(extent.base.addr().get()) {
            self.remove(before);
            extent = before.join(extent);
        }
        if let Some(after) = self.starting_at(extent.end()) {
            self.remove(after);
            extent = extent.join(after);
        }
        self.insert(extent);
        extent
    }

    fn carve(&mut self, from: Extent, skip: usize, chunks: usize) -> Extent {
        self.remove(from);
        let (before, rest) = from.split(skip);
        let (taken, after) = rest.split(chunks);
        self.insert(before);
        self.insert(after);
        self.0.low_water = self.0.low_water.min(self.0.chunks);
        taken
    }

    /// Takes `chunks` aligned chunks by best fit, from an extent with `room` more behind them.
    pub fn take(&mut self, chunks: usize, align: usize, room: usize) -> Option<Extent> {
        let needed = chunks + room + align / CHUNK - 1;
        let from = self.0.by_length.best_fit(needed, Record::chunks)?.extent();
        let address = from.base.addr().get();
        Some(self.carve(from, (address.next_multiple_of(align) - address) / CHUNK, chunks))
    }

    /// Takes the `chunks` chunks that follow `held`.
    pub fn take_after(&mut self, held: Extent, chunks: usize) -> Option<Extent> {
        let from = self.starting_at(held.end()).filter(|from| from.chunks >= chunks)?;
        Some(self.carve(from, 0, chunks))
    }

    /// Takes up to `most` chunks off the end of the oldest extent, whose rest stays oldest.
    pub fn take_oldest(&mut self, most: usize) -> Option<Extent> {
        let from = self.0.by_age.oldest()?.extent();
        let (kept, taken) = from.split(from.chunks.saturating_sub(most));
        if kept.chunks == 0 {
            self.remove(from);
        } else {
            self.unindex(from);
            self.index(kept);
        }
        self.0.low_water = self.0.low_water.saturating_sub(taken.chunks);
        Some(taken)
    }
}
