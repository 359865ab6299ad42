//! Filling a freed block, and seeing later that nobody has written to it.

use core::ptr::NonNull;
use quarry_platform::Fault;

/// The same byte as jemalloc's, which people know on sight.
pub const BYTE: u8 = 0x5a;
/// The end of a block is left to the caller, who keeps a seal there.
pub const SPARED: usize = 8;

const WORD: u64 = u64::from_ne_bytes([BYTE; 8]);
/// The longest block that takes no call of the C library. A few pieces, which may overlap, cover it.
pub const SHORT: usize = 128;

/// Poisons a block.
///
/// # Safety
/// The caller holds the block, which has this usable size: a multiple of 16, and not zero.
#[inline(always)]
pub unsafe fn apply(start: NonNull<u8>, usable: usize) {
    #[inline(always)]
    unsafe fn fill<const WORDS: usize>(start: NonNull<u8>, pieces: &[usize]) {
        // SAFETY: as below.
        pieces.iter().for_each(|&at| unsafe { start.add(at).cast().write([WORD; WORDS]) });
    }
    let len = usable - SPARED;
    // SAFETY: the caller's promise. Each piece is whole words, within the first `len` bytes.
    unsafe {
        match usable {
            ..=32 => fill::<1>(start, &[0, usable / 2 - 8, len - 8]),
            33..=64 => fill::<4>(start, &[0, len - 32]),
            65..=SHORT => fill::<8>(start, &[0, len - 64]),
            _ => start.write_bytes(BYTE, len),
        }
    }
}

/// Aborts if the poison has changed.
///
/// # Safety
/// As for [`apply`], which has been called.
#[inline(always)]
pub unsafe fn check(start: NonNull<u8>, usable: usize) {
    // SAFETY: the caller's promise.
    if !unsafe { is_intact(start, usable) } {
        Fault::WriteAfterFree.abort(start.as_ptr());
    }
}

#[inline(always)]
unsafe fn is_intact(start: NonNull<u8>, usable: usize) -> bool {
    #[inline(always)]
    unsafe fn are_filled<const WORDS: usize>(start: NonNull<u8>, pieces: &[usize]) -> bool {
        // SAFETY: as below.
        let piece = |at| unsafe { start.add(at).cast::<[u64; WORDS]>().as_ref() };
        pieces.iter().fold(true, |all, &at| all & (*piece(at) == [WORD; WORDS]))
    }
    let len = usable - SPARED;
    // SAFETY: promised to `check`. Each piece is whole words, within the first `len` bytes.
    unsafe {
        let all_but_a_word = |at| NonNull::slice_from_raw_parts(start.add(at), len - 8).as_ref();
        match usable {
            ..=32 => are_filled::<1>(start, &[0, usable / 2 - 8, len - 8]),
            33..=64 => are_filled::<4>(start, &[0, len - 32]),
            65..=SHORT => are_filled::<4>(start, &[0, 32, len - 64, len - 32]),
            // All are the same if each equals the next, and the C library compares fastest.
            _ => are_filled::<1>(start, &[0]) && all_but_a_word(0) == all_but_a_word(8),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_before_the_seal_is_poisoned_and_checked_and_no_other() {
        for usable in (16..=2 * SHORT).step_by(16) {
            let mut memory = [0_u64; 2 * SHORT / 8 + 2];
            let (all, block) = (size_of_val(&memory), 8..8 + usable - SPARED);
            let base = NonNull::from(&mut memory).cast::<u8>();
            // SAFETY: the block and each byte are within `memory`.
            unsafe {
                apply(base.add(block.start), usable);
                for at in 0..all {
                    let byte = base.add(at).read();
                    assert_eq!(byte == BYTE, block.contains(&at), "byte {at} of {usable}");
                    base.add(at).write(!byte);
                    assert_eq!(is_intact(base.add(block.start), usable), byte != BYTE);
                    base.add(at).write(byte);
                }
            }
        }
    }
}
