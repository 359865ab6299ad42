//! Clearing and copying blocks of many pages. Reading a page that was never written costs no
//! memory, and writing it does, so both leave alone the pages that are blank already.

use crate::store::release::purge_within;
use core::ptr::NonNull;
use quarry_chunk::{CHUNK, PAGE, purges_clear};

/// A shorter block is never purged instead of cleared: a loop would fault it in each time.
const LEAST_PURGED: usize = CHUNK - 16 * PAGE;
/// A block is *sparse* if at most one of this many pages, spread over it, is written. If that is
/// wrong, the program faults it in as it would a new block.
const SAMPLES: usize = 16;

/// # Safety
/// The caller holds the bytes, which start at a multiple of 8.
#[inline]
unsafe fn is_blank(start: NonNull<u8>, len: usize) -> bool {
    // SAFETY: the caller's promise. The kernel mapped this memory, so every byte has a value.
    let (words, bytes) = unsafe {
        let words = core::slice::from_raw_parts(start.cast::<u64>().as_ptr(), len / 8);
        (words, core::slice::from_raw_parts(start.add(len / 8 * 8).as_ptr(), len % 8))
    };
    let are_zero = |some: &[u64]| some.iter().fold(0, |any, word| any | word) == 0;
    // A length that the compiler knows gives a loop of wide loads with one branch.
    let mut lines = words.chunks_exact(64);
    words.first().is_none_or(|&first| first == 0)
        && lines.all(are_zero)
        && are_zero(lines.remainder())
        && bytes.iter().all(|&byte| byte == 0)
}

/// The offset and length of each part of a range that lies in one page.
fn pieces(start: NonNull<u8>, len: usize) -> impl Iterator<Item = (usize, usize)> {
    let ends = (PAGE - start.addr().get() % PAGE..len).step_by(PAGE).chain([len]);
    ends.scan(0, |offset, end| Some((*offset, end - core::mem::replace(offset, end))))
}

/// Whether at most a sixteenth of the pages are blank.
///
/// # Safety
/// The caller holds the bytes, which start at a multiple of 8.
pub(super) unsafe fn is_mostly_written(start: NonNull<u8>, len: usize) -> bool {
    // SAFETY: the caller's promise.
    let mut blank = pieces(start, len).filter(|&(at, len)| unsafe { is_blank(start.add(at), len) });
    blank.nth(len / PAGE / 16).is_none()
}

/// # Safety
/// The caller holds the bytes, which start at a multiple of 8.
unsafe fn is_sparse(start: NonNull<u8>, len: usize) -> bool {
    let part = len / SAMPLES / PAGE * PAGE;
    // SAFETY: the caller's promise, and each part has a page.
    let mut written = (0..SAMPLES).filter(|at| !unsafe { is_blank(start.add(at * part), PAGE) });
    written.nth(1).is_none()
}

/// Makes bytes zero. With `may_purge`, a long range that is sparse is purged instead of read.
///
/// # Safety
/// The caller holds the bytes, which start at a multiple of 8.
#[inline(never)]
pub(super) unsafe fn clear(start: NonNull<u8>, len: usize, may_purge: bool) {
    // SAFETY: the caller's promise covers every part of the range.
    unsafe {
        let is_worth_purging = may_purge && len >= LEAST_PURGED && is_sparse(start, len);
        let purged = is_worth_purging.then(|| purge_within(start, len)).flatten();
        let (hole, hole_len) = purged.filter(|_| purges_clear()).unwrap_or((start, 0));
        let before = hole.offset_from(start) as usize;
        clear_written(start, before);
        clear_written(hole.add(hole_len), len - before - hole_len);
    }
}

/// # Safety
/// As for [`clear`].
unsafe fn clear_written(start: NonNull<u8>, len: usize) {
    // SAFETY: the caller's promise covers every part of the range.
    unsafe {
        let is_blank = |offset, piece| is_piece_blank(start, offset, piece);
        for_each_written(start, len, is_blank, |at, len| start.add(at).write_bytes(0, len));
    }
}

/// Calls `action` with the offset and length of each stretch between the pieces that are blank.
/// None is empty: on a page that was never written, a `memset` of nothing is as slow as a whole one.
#[inline(always)]
fn for_each_written(
    start: NonNull<u8>,
    len: usize,
    is_blank: impl Fn(usize, usize) -> bool,
    action: impl Fn(usize, usize),
) {
    let mut written_from = 0;
    let blanks = pieces(start, len).filter(|&(offset, piece)| is_blank(offset, piece));
    for (offset, piece) in blanks.chain([(len, 0)]) {
        if offset > written_from {
            action(written_from, offset - written_from);
        }
        written_from = offset + piece;
    }
}

/// As [`is_blank`], for a piece of the block at `start`. A program's records line up with the
/// block and not with the pages, so the word that is a whole number of pages in comes first.
#[inline]
unsafe fn is_piece_blank(start: NonNull<u8>, offset: usize, len: usize) -> bool {
    let likeliest = offset.next_multiple_of(PAGE);
    // SAFETY: the caller holds the piece, and the word is within it.
    unsafe {
        (likeliest + 8 > offset + len || start.add(likeliest).cast::<u64>().read() == 0)
            && is_blank(start.add(offset), len)
    }
}

/// Copies bytes from one block to another, which may be known to be `zeroed`.
///
/// # Safety
/// The caller holds `len` bytes at each, and each starts at a multiple of 8.
#[inline(never)]
pub unsafe fn copy_written(from: NonNull<u8>, to: NonNull<u8>, len: usize, zeroed: bool) {
    // SAFETY: the caller's promise covers every part of both.
    unsafe {
        let are_blank = |offset, piece| {
            is_piece_blank(from, offset, piece) && (zeroed || is_blank(to.add(offset), piece))
        };
        let copy = |at, len| from.add(at).copy_to_nonoverlapping(to.add(at), len);
        for_each_written(to, len, are_blank, copy);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Mostly blank, with a few stretches of other bytes.
    fn spotted(random: &mut fastrand::Rng) -> Vec<u64> {
        let mut words = vec![0; 400_000];
        for _ in 0..random.usize(..12) {
            let (at, len) = (random.usize(..words.len()), 1 << random.u32(..14));
            words[at..].iter_mut().take(len).for_each(|word| *word = 1 << random.u32(..64));
        }
        words
    }

    fn bytes(words: &[u64]) -> Vec<u8> {
        words.iter().flat_map(|word| word.to_ne_bytes()).collect()
    }

    #[test]
    fn exactly_the_bytes_asked_for_are_cleared_or_copied() {
        let mut random = fastrand::Rng::with_seed(4);
        for round in 0..120 {
            let (mut source, mut target) = (spotted(&mut random), spotted(&mut random));
            let (first, len) = (8 * random.usize(..2000), random.usize(..3_100_000));
            let mut expected = bytes(&target);
            let [from, to] = [&mut source, &mut target].map(|it| NonNull::from(&mut it[..]).cast());
            // SAFETY: both are long enough, and this test's own.
            unsafe {
                if round % 2 == 0 {
                    clear(to.add(first), len, true);
                    expected[first..first + len].fill(0);
                } else {
                    copy_written(from, to.add(first), len, false);
                    expected[first..first + len].copy_from_slice(&bytes(&source)[..len]);
                }
            }
            assert!(bytes(&target) == expected, "round {round}");
        }
    }
}
