//! Which resident chunks a huge block may have, when it is made and when it grows.
//!
//! It keeps them resident while it lives, whatever it writes of them. So a block that is not known
//! to be written has them only within [a bound](bounds::most_inherited), unless blocks of its own
//! size made them resident: it is likely to write what those did.

use super::bounds::{self, LARGEST_STAKE};
use super::huge_pages::{expect_dense, is_betting};
use super::terms;
use crate::accounts::stakes::ON_REUSE;
use crate::accounts::totals;
use crate::store::survey::{SAMPLES, Samples};
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::recycler::{self, Grant};
use quarry_chunk::{CHUNK, Extent, Record};

/// The kin of a chunk that held runs and large blocks. That of a huge block is a logarithm.
const PAGED: u8 = u8::MAX;

/// The terms for one block.
#[derive(Clone, Copy)]
pub(crate) struct Reuse {
    is_trusted: bool,
    /// Whether it may have chunks whoever used them. If not, fresh ones tell an audit about its size.
    pub takes_any: bool,
    /// See [`Record::kin`].
    kin: u8,
}

impl Reuse {
    pub fn of(size: usize, is_zeroed: bool) -> Self {
        let is_vast = size > LARGEST_STAKE;
        let is_trusted = expect_dense(size) && !is_vast_table(size, is_zeroed) || trusts_all();
        let takes_any = is_trusted || ON_REUSE.total() < bounds::most_inherited(totals::active());
        let kin = if is_trusted || is_vast { 0 } else { size.ilog2() as u8 };
        Self { is_trusted, takes_any, kin }
    }

    /// For the block at `record`, which is to grow to `size`. One that has `run_out` of room is
    /// trusted, unless it has a stake: old contents can give that look.
    pub fn of_growth(record: &Record, size: usize, run_out: impl FnOnce() -> bool) -> Self {
        let by_size = Self::of(size, false);
        let is_worth_a_look =
            !by_size.is_trusted && ON_REUSE.of(record) == 0 && recycler::has_cached();
        match is_worth_a_look && run_out() {
            true => Self { is_trusted: true, takes_any: true, ..by_size },
            false => by_size,
        }
    }

    /// Takes chunks that only blocks of its size have used, if some were freed lately.
    pub fn take_kin(self, chunks: usize, align: usize) -> Option<Grant> {
        (self.kin > 0).then(|| recycler::take_recent(chunks, align, |it| self.is_kin(it)))?
    }

    fn is_kin(self, chunk: &Record) -> bool {
        chunk.kin.load(Relaxed) == self.kin
    }

    /// For a new block of `size` at `record`, whose first `reused` chunks were resident. Their old
    /// contents hide what the program writes, so a stake on them stands until it is freed or [cleared](audit_cleared).
    pub fn book(self, record: &Record, size: usize, reused: usize) {
        let (extent, old) = (record.extent(), record.extent().split(reused).0);
        let is_kin = self.kin > 0 && old.records().all(|chunk| self.is_kin(&chunk));
        if !self.is_trusted && !is_kin && reused > 0 {
            ON_REUSE.raise(record, size.min(old.bytes()));
        }
        set_kin(extent, if is_kin { self.kin } else { 0 });
    }

    /// For a block at `record` that has grown by `bytes` that were resident.
    pub fn book_growth(self, record: &Record, bytes: usize) {
        if !self.is_trusted {
            ON_REUSE.raise(record, bytes);
        }
    }
}

/// Programs count on a very large block to cost only what they write of it, above all a table of
/// zeroes. So such a one is never trusted, and has to show that it is written.
pub(crate) fn is_vast_table(size: usize, is_zeroed: bool) -> bool {
    is_zeroed && size > LARGEST_STAKE
}

/// Lowers the stake on the block of `size` at `record`, which was cleared, to what is still blank.
/// `None` if there is no stake, or no way to look.
pub(crate) fn audit_cleared(record: &Record, samples: &Samples, size: usize) -> Option<()> {
    let blank = (ON_REUSE.of(record) > 0).then(|| samples.count_blank(SAMPLES))??;
    ON_REUSE.lower(record, size / SAMPLES * blank);
    Some(())
}

/// Whether the options say not to look at what the program writes, or to keep memory anyway.
pub(super) fn trusts_all() -> bool {
    !is_betting() || terms::kept_on_request() > 0
}

/// For chunks that are put to another use than the block that they were made resident for.
pub(crate) fn disown(chunks: Extent) {
    set_kin(chunks, 0);
}

/// For a chunk that an arena is about to carve into pages.
pub(crate) fn mark_paged(chunk: Extent) {
    set_kin(chunk, PAGED);
}

/// Takes a chunk that this arena was the last to use, if it freed one lately.
pub(crate) fn take_back(arena: u16) -> Option<Grant> {
    recycler::take_recent(1, CHUNK, |chunk| {
        chunk.kin.load(Relaxed) == PAGED && chunk.arena.load(Relaxed) == arena
    })
}

fn set_kin(chunks: Extent, kin: u8) {
    chunks.records().for_each(|chunk| chunk.kin.store(kin, Relaxed));
}
