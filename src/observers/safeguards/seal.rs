//! What `hardened` keeps at the end of a block, so that no lock is needed to check it.
//!
//! ```text
//! | the bytes asked for | canary, up to 8 bytes | ... | seal, 8 bytes |
//! ```
//!
//! The seal says that the block is free, or else how many bytes lie between the request and it. Its
//! first byte is a canary too. It is mixed with the block's address and a key that changes each
//! time that hardening starts, so neither the program's data nor an old seal passes for one.

use core::ptr::NonNull;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use quarry_chunk::CHUNK;
use quarry_platform::{AtomicU64, Fault, cold_path, is_aligned, os};

/// What a seal adds to a request.
pub(crate) const BYTES: usize = size_of::<u64>();
const _: () = assert!(BYTES == quarry_tcache::poison::SPARED);

/// No character of ASCII, no common fill, and no small number's byte.
pub(crate) const CANARY: u8 = 0xc1;
const CANARIES: u64 = u64::from_ne_bytes([CANARY; BYTES]);

/// Set in a seal's mask, so that no byte of it is by chance the zero or the text that overruns it.
const TOP_BITS: u64 = u64::from_ne_bytes([0x80; BYTES]);

/// The gap is in the bytes that an overrun reaches last. The 32 bits before it are zero.
const GAP_SHIFT: u32 = 40;
const FREED: u64 = u64::MAX >> GAP_SHIFT;

/// Zero while blocks are not sealed.
static KEY: AtomicU64 = AtomicU64::new(0);
/// A key's lowest bit. Times an address of a whole word, that leaves the first byte to the canary.
const IS_ON: u64 = 256 / BYTES as u64;
/// Set in the key if every block in the heap has been sealed with it.
const IS_COMPLETE: u64 = 1 << 63;

/// Starts sealing, unless it has started. No fast path may be open from here on.
pub(crate) fn start(is_heap_empty: bool) {
    static STARTS: AtomicU32 = AtomicU32::new(0);
    if Key::in_force().is_none() {
        let place = (&raw const KEY).addr() as u64 ^ (os::now_ms() << 32);
        let seed = place.wrapping_add(STARTS.fetch_add(1, Relaxed).into());
        let key = (fastrand::Rng::with_seed(seed).u64(..) | 1).wrapping_mul(IS_ON) & !IS_COMPLETE;
        KEY.store(if is_heap_empty { key | IS_COMPLETE } else { key }, Release);
    }
}

/// Makes every seal void, for good.
pub(crate) fn stop() {
    KEY.store(0, Release);
}

/// The key to the seals. One that is read while a block is held is at least as new as its seal.
#[derive(Clone, Copy)]
pub(crate) struct Key(u64);

impl Key {
    #[inline(always)]
    pub fn in_force() -> Option<Self> {
        Some(KEY.load(Acquire)).filter(|&key| key != 0).map(Self)
    }

    /// Whether a block with no seal must have lost it.
    pub fn is_complete(self) -> bool {
        self.0 & IS_COMPLETE != 0
    }

    /// The seal of the block at `start`.
    ///
    /// # Safety
    /// `start` is in a page of blocks with this usable size, or is the start of such a block. The
    /// caller holds the block, if it is one.
    #[inline(always)]
    pub unsafe fn seal_of(self, start: NonNull<u8>, usable: usize) -> Seal {
        // An odd number of words, so that no bit of the key is lost however the block is aligned.
        let mixed = (start.addr().get() as u64).wrapping_add(BYTES as u64).wrapping_mul(self.0);
        Seal { start, room: usable - BYTES, mask: mixed | TOP_BITS | u64::from(CANARY) }
    }
}

/// The place of one block's seal.
#[derive(Clone, Copy)]
pub(crate) struct Seal {
    start: NonNull<u8>,
    /// The bytes before it.
    room: usize,
    mask: u64,
}

impl Seal {
    #[inline(always)]
    fn word(&self) -> &AtomicU64 {
        // SAFETY: promised to `seal_of`. A block is aligned, and a whole number of words.
        unsafe { self.start.add(self.room).cast().as_ref() }
    }

    #[inline(always)]
    fn encode(self, gap: u64) -> u64 {
        (gap << GAP_SHIFT ^ self.mask).to_le()
    }

    /// Gives the program `size` bytes, if the block has room for them and the seal. Returns how
    /// many it then has.
    #[inline(always)]
    pub fn close(self, size: usize) -> Option<usize> {
        let gap = self.room.checked_sub(size.max(1))?.min(FREED as usize - 1);
        // SAFETY: the gap is within the room, and one that a seal can hold.
        unsafe { self.close_at(self.room - gap) };
        Some(self.room - gap)
    }

    /// Gives the program `size` bytes.
    ///
    /// # Safety
    /// The block has room for them and the seal, and less than 16 MiB to spare.
    #[inline(always)]
    pub unsafe fn close_at(self, size: usize) {
        // SAFETY: the canary starts no later than the seal, which then covers the rest of it.
        unsafe { self.start.add(size).cast::<u64>().write_unaligned(CANARIES) };
        self.word().store(self.encode((self.room - size) as u64), Relaxed);
    }

    /// Makes sure that the block has no seal.
    pub fn erase(self) {
        self.word().store(0, Relaxed);
    }

    /// Whether a pointer into a small class's page is sure to have a seal that can be read.
    #[inline(always)]
    pub fn is_within_reach(self) -> bool {
        let start = self.start.addr().get();
        is_aligned(self.start, BYTES) && start ^ start.wrapping_add(self.room) < CHUNK
    }

    /// The bytes that the program has, or `None` if there is no seal. Aborts if the block is free,
    /// or has been overrun.
    #[inline(always)]
    pub fn check(self) -> Option<usize> {
        let plain = u64::from_le(self.word().load(Relaxed)) ^ self.mask;
        let gap = plain.rotate_right(GAP_SHIFT);
        if gap > (self.room as u64).min(FREED - 1) {
            cold_path();
            return match gap {
                FREED => Fault::DoubleFree.abort(self.start.as_ptr()),
                _ if plain >> 8 << (72 - GAP_SHIFT) != 0 || plain as u8 == 0 => None,
                _ => self.overrun_into_seal(plain >> GAP_SHIFT),
            };
        }
        let size = self.room - gap as usize;
        // SAFETY: as in `close`.
        let found = unsafe { self.start.add(size).cast::<u64>().read_unaligned() };
        if u64::from_le(found ^ CANARIES) << (8 * (7 - gap.min(7))) != 0 {
            Fault::Overrun.abort(self.start.as_ptr());
        }
        Some(size)
    }

    /// Only the first byte is wrong, if the gap is one that the block could have.
    fn overrun_into_seal(self, gap: u64) -> Option<usize> {
        (gap < BYTES as u64).then(|| Fault::Overrun.abort(self.start.as_ptr()))
    }

    #[inline(always)]
    pub fn mark_freed(self) {
        self.word().store(self.encode(FREED), Relaxed);
    }
}
