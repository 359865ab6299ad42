//! Which address ranges are advised to have huge pages.
//!
//! Each such *stretch* splits a mapping, so there are only a few, and a new one displaces the
//! oldest. That loses little: memory keeps the huge pages that it has already got.
//!
//! The lock is held across the calls that give advice, which the kernel runs one at a time anyway.

use crate::{CHUNK, ChunkState, Record, radix};
use core::ops::Range;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use quarry_platform::lock::ForkStep;
use quarry_platform::{Lock, Meta, os};

/// Advice costs the process at most twice this many mappings.
const MOST_STRETCHES: usize = 20;
/// How far a new stretch looks, to each side, for dense chunks to take in.
const MOST_TAKEN_IN: usize = 1024;

/// Oldest first. No two touch.
struct Stretches {
    all: [Range<usize>; MOST_STRETCHES],
    len: usize,
}

static STRETCHES: Lock<Stretches> =
    Lock::new(Stretches { all: [const { 0..0 }; MOST_STRETCHES], len: 0 });

static IS_EVERYWHERE: AtomicBool = AtomicBool::new(false);

/// Sets whether [`reset`] gives huge pages. With every chunk advised, nothing is split.
pub fn set_everywhere(is_everywhere: bool) {
    IS_EVERYWHERE.store(is_everywhere, Relaxed);
}

fn range_of(start: NonNull<u8>, len: usize) -> Range<usize> {
    start.addr().get()..start.addr().get() + len
}

fn records(range: Range<usize>) -> impl Iterator<Item = Meta<Record>> {
    range.step_by(CHUNK).filter_map(radix::record)
}

fn flag(range: Range<usize>, has_huge_pages: bool) {
    records(range).for_each(|record| record.huge_pages.store(has_huge_pages, Relaxed));
}

fn tell_kernel(range: &Range<usize>, wanted: bool) -> bool {
    let start = NonNull::new(ptr::without_provenance_mut(range.start));
    start.is_some_and(|start| os::advise_huge_pages(start, range.len(), wanted))
}

impl Stretches {
    fn take(&mut self, matches: impl Fn(&Range<usize>) -> bool) -> Option<Range<usize>> {
        let index = self.all[..self.len].iter().position(matches)?;
        self.all[index..self.len].rotate_left(1);
        self.len -= 1;
        Some(self.all[self.len].clone())
    }

    fn push(&mut self, stretch: Range<usize>) {
        if stretch.is_empty() {
            return;
        }
        if self.len == MOST_STRETCHES {
            self.take(|_| true).inspect(|oldest| _ = tell_kernel(oldest, false));
        }
        self.all[self.len] = stretch;
        self.len += 1;
    }

    /// Takes a range out of the stretches, and shows `lost` each part of it that they had.
    fn cut(&mut self, range: &Range<usize>, lost: impl Fn(Range<usize>)) {
        while let Some(old) = self.take(|old| old.start < range.end && range.start < old.end) {
            lost(old.start.max(range.start)..old.end.min(range.end));
            self.push(old.start..range.start);
            self.push(range.end..old.end);
        }
    }

    fn covers(&self, address: usize) -> bool {
        self.all[..self.len].iter().any(|stretch| stretch.contains(&address))
    }

    /// How many bytes of these chunks, from the first on, had advice and only lost it to others.
    fn displaced(&self, chunks: impl Iterator<Item = usize>) -> usize {
        let is_dense = |at: Meta<Record>| at.state() == ChunkState::Paged && at.has_huge_pages();
        let lost = |&at: &usize| !self.covers(at) && radix::record(at).is_some_and(is_dense);
        chunks.take(MOST_TAKEN_IN).take_while(lost).count() * CHUNK
    }
}

/// Advises huge pages for whole chunks. False if the kernel has none.
pub fn grant(start: NonNull<u8>, len: usize) -> bool {
    let (own, mut stretches) = (range_of(start, len), STRETCHES.lock());
    let below = stretches.displaced((0..own.start / CHUNK).rev().map(|chunk| chunk * CHUNK));
    let above = stretches.displaced((own.end..).step_by(CHUNK));
    let mut new = own.start - below..own.end + above;
    let is_known = records(own.clone()).all(|record| record.has_huge_pages())
        && stretches.all[..stretches.len]
            .iter()
            .any(|at| at.start <= new.start && new.end <= at.end);
    if !is_known && !tell_kernel(&new, true) {
        return false;
    }
    flag(own, true);
    while let Some(old) = stretches.take(|old| old.start <= new.end && new.start <= old.end) {
        new = new.start.min(old.start)..new.end.max(old.end);
    }
    stretches.push(new);
    true
}

/// Takes the advice back from whole chunks, which may keep the huge pages that they have.
pub fn withdraw(start: NonNull<u8>, len: usize) {
    STRETCHES.lock().cut(&range_of(start, len), |part| _ = tell_kernel(&part, false));
}

/// As [`withdraw`], and for any advice that the program itself has given them.
pub fn overrule(start: NonNull<u8>, len: usize) {
    let (range, mut stretches) = (range_of(start, len), STRETCHES.lock());
    stretches.cut(&range, drop);
    tell_kernel(&range, false);
}

/// Gives whole chunks what all get that are not granted more. They hold no huge page, or are about
/// to lose it.
pub fn reset(start: NonNull<u8>, len: usize) {
    let (range, wanted) = (range_of(start, len), IS_EVERYWHERE.load(Relaxed));
    if records(range.clone()).any(|record| record.has_huge_pages() != wanted) {
        let mut stretches = STRETCHES.lock();
        stretches.cut(&range, drop);
        let is_advised = tell_kernel(&range, wanted);
        flag(range, wanted && is_advised);
    }
}

/// Comes before a purge of whole kernel pages, in chunks that stay in use. A huge page would stay
/// allocated behind the hole, and the kernel would in time fill the hole in again.
pub fn before_purge(start: NonNull<u8>, len: usize) {
    let range = range_of(start, len);
    let chunks = range.start / CHUNK * CHUNK..range.end.next_multiple_of(CHUNK);
    let is_huge = |address| radix::record(address).is_some_and(|record| record.has_huge_pages());
    // SAFETY: the range has a last page.
    let last = unsafe { start.add(len - os::page_size()) };
    let edges = [(start, range.start > chunks.start), (last, range.end < chunks.end)];
    let to_split =
        edges.map(|(page, is_partial)| (is_partial && is_huge(page.addr().get())).then_some(page));
    if chunks.clone().step_by(CHUNK).any(is_huge) {
        // SAFETY: within the first chunk.
        reset(unsafe { start.sub(range.start - chunks.start) }, chunks.len());
    }
    to_split.into_iter().flatten().for_each(os::split_huge_page);
}

/// For chunks that have left the radix tree, before they are unmapped or moved.
pub(crate) fn forget(start: NonNull<u8>, len: usize) {
    STRETCHES.lock().cut(&range_of(start, len), drop);
}

/// Runs `look` on a range of Quarry's memory, which may be in use, while nothing can unmap it.
///
/// `None` if it is no longer Quarry's, or not one mapping. So if the range has a page that is not
/// the program's, `look` never meets one that it has protected or registered with `userfaultfd`.
pub fn while_plain<R>(start: NonNull<u8>, len: usize, look: impl FnOnce() -> R) -> Option<R> {
    let (range, _unmapping_waits) = (range_of(start, len), STRETCHES.lock());
    let is_ours = |chunk: usize| {
        radix::record(chunk * CHUNK).is_some_and(|at| {
            !matches!(at.state(), ChunkState::Foreign | ChunkState::Returned) && !at.is_sourced()
        })
    };
    let is_plain = (range.start / CHUNK..range.end.div_ceil(CHUNK)).all(is_ours)
        && os::is_one_mapping(start, len);
    is_plain.then(look)
}

/// # Safety
/// As for [`ForkStep::apply`].
pub(crate) unsafe fn fork_step(step: ForkStep) {
    // SAFETY: the caller's promise.
    unsafe { step.apply(&STRETCHES) }
}
