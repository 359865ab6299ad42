//! A run: pages cut into regions of one small class, with a bitmap of the free ones.
//!
//! Nothing here reads or writes a region itself, so untouched regions stay out of memory and an
//! overrun cannot reach the allocator's own data.

use super::header::{BITMAP_WORDS, CACHE_LINE, MIN_SPAN_PAGES, Span, start_of};
use super::size_class::SizeClass;
use core::cell::Cell;
use core::ptr::NonNull;
use quarry_chunk::{CHUNK, PAGE, Pages};
use quarry_platform::{Fault, Meta, os};

/// How many lists a bin sorts its runs into by their free regions.
pub(crate) const BANDS: usize = 4;
const MOST_REGIONS: usize = 64 * BITMAP_WORDS;
/// A sweep has a bit for each page of a run.
const MOST_PAGES: usize = u32::BITS as usize;

/// The shape of the runs of one class.
#[derive(Clone, Copy)]
pub(crate) struct Geometry {
    pub size: u32,
    /// 2³² / `size`, rounded up.
    reciprocal: u32,
    pub regions: u16,
    pub pages: u16,
    /// The length for a class whose blocks die together, and so leave no survivors to pin a run.
    pub long_pages: u16,
}

static GEOMETRIES: [Geometry; SizeClass::SMALL_SLOTS] = {
    let mut table = [Geometry::for_size(16); SizeClass::SMALL_SLOTS];
    let mut index = 1;
    while index < table.len() {
        table[index] = Geometry::for_size(SizeClass::at(index).unwrap().size());
        index += 1;
    }
    table
};

impl Geometry {
    /// One survivor pins a whole run, so runs are short: just long enough that making one is
    /// cheap beside using its regions, and that its tail wastes under 1/64.
    const fn for_size(size: usize) -> Self {
        let regions = if size <= 1024 {
            64
        } else if size <= 16384 {
            65536 / size
        } else {
            4
        };
        let mut pages = (regions * size).div_ceil(PAGE);
        while pages < MIN_SPAN_PAGES || pages * PAGE % size > pages * PAGE / 64 {
            pages += 1;
        }
        let regions = pages * PAGE / size;
        let long_bytes = if MOST_REGIONS * size < 65536 { MOST_REGIONS * size } else { 65536 };
        let long_pages =
            if size <= 512 && long_bytes / PAGE > pages { long_bytes / PAGE } else { pages };
        assert!(long_pages * PAGE / size <= MOST_REGIONS && long_pages <= MOST_PAGES);
        Self {
            size: size as u32,
            reciprocal: (1u64 << 32).div_ceil(size as u64) as u32,
            regions: regions as u16,
            pages: pages as u16,
            long_pages: long_pages as u16,
        }
    }

    #[inline]
    pub fn of(class: SizeClass) -> Self {
        GEOMETRIES[class.index()]
    }

    /// `offset / size` if there is no remainder, for an offset within a run. The product's high
    /// half is the quotient, and its low half is under the reciprocal only if that is exact.
    #[inline(always)]
    fn divide(self, offset: usize) -> Option<usize> {
        let product = offset as u64 * u64::from(self.reciprocal);
        ((product as u32) < self.reciprocal).then_some((product >> 32) as usize)
    }

    /// Marks every region of a new run free.
    pub fn format(self, run: Meta<Span>) {
        let regions = (run.pages().bytes() / self.size as usize).min(MOST_REGIONS);
        for (index, word) in run.free_bits[..regions.div_ceil(64)].iter().enumerate() {
            word.set(!0 >> (64 * (index + 1)).saturating_sub(regions));
        }
        run.regions.set(regions as u16);
        run.free_regions.set(regions as u16);
        run.was_swept.set(false);
    }

    /// The size of so many regions.
    #[inline]
    pub fn bytes(self, regions: u16) -> usize {
        usize::from(regions) * self.size as usize
    }

    /// A bit for each of a run's pages that lies in a kernel page with no region in use.
    pub fn free_pages(self, run: Meta<Span>) -> u32 {
        let (pages, size, step) = (run.pages(), self.size as usize, os::page_size() / PAGE);
        let is_free = |first: usize| {
            let from = first * PAGE / size;
            let to = ((first + step) * PAGE).div_ceil(size).min(run.regions.get().into());
            (from..to).all(|region| run.free_bits[region / 64].get() & (1 << (region % 64)) != 0)
        };
        let firsts = (pages.first.next_multiple_of(step) - pages.first..).step_by(step);
        let whole = firsts.take_while(|first| first + step <= pages.len);
        whole
            .filter(|&first| is_free(first))
            .fold(0, |all, first| all | (!0 >> (32 - step)) << first)
    }

    /// Takes free regions, lowest address first, and returns how many went into `out`.
    #[inline]
    pub fn take(self, run: Meta<Span>, out: &mut [*mut u8]) -> usize {
        let count = out.len().min(run.free_regions.get().into());
        run.free_regions.set(run.free_regions.get() - count as u16);
        let size = self.size as usize;
        let mut out = &mut out[..count];
        let mut first = start_of(run).as_ptr();
        for word in &run.free_bits {
            if out.is_empty() {
                break;
            }
            let mut bits = word.get();
            let (batch, rest) = out.split_at_mut(out.len().min(bits.count_ones() as usize));
            if batch.len() == 64 {
                // A whole word, as in a new run, needs no search, and the loop vectorises.
                batch
                    .iter_mut()
                    .zip(0..)
                    .for_each(|(slot, region)| *slot = first.wrapping_add(region * size));
                bits = 0;
            } else {
                for slot in batch {
                    *slot = first.wrapping_add(bits.trailing_zeros() as usize * size);
                    bits &= bits - 1;
                }
            }
            word.set(bits);
            (out, first) = (rest, first.wrapping_add(64 * size));
        }
        count
    }

    /// Frees a region, which is in the run's pages, and returns its bitmap word.
    #[inline(always)]
    pub fn put(self, run: Meta<Span>, block: NonNull<u8>) -> Result<usize, Fault> {
        let (word, bit) = self.live_bit(run, block)?;
        run.free_bits[word].set(run.free_bits[word].get() | bit);
        run.free_regions.set(run.free_regions.get() + 1);
        Ok(word)
    }

    /// Whether the `next` blocks look like neighbours of this one. Programs often free in about
    /// the order that they allocated.
    #[inline(always)]
    pub fn starts_streak(self, block: *mut u8, next: &[Cell<*mut u8>]) -> bool {
        let reach = 32 * self.size as usize;
        let is_near = |other: &Cell<*mut u8>| {
            other.get().addr().wrapping_sub(block.addr().wrapping_sub(reach)) < 2 * reach
        };
        next.first().is_some_and(is_near)
    }

    /// Frees blocks for as long as they are live regions in this bitmap word, which takes no
    /// lookups and stays in a register. Returns the rest.
    #[inline(always)]
    pub fn put_streak(
        self,
        run: Meta<Span>,
        word: usize,
        blocks: &[Cell<*mut u8>],
    ) -> &[Cell<*mut u8>] {
        let word_start = start_of(run).addr().get() + 64 * word * self.size as usize;
        let word_len = (usize::from(run.regions.get()) - 64 * word).min(64) * self.size as usize;
        let (mut bits, mut rest) = (run.free_bits[word].get(), blocks);
        while let [block, after @ ..] = rest {
            let offset = block.get().addr().wrapping_sub(word_start);
            if offset >= word_len {
                break;
            }
            let Some(region) = self.divide(offset) else { break };
            if bits & (1 << (region % 64)) != 0 {
                break;
            }
            bits |= 1 << (region % 64);
            rest = after;
        }
        run.free_bits[word].set(bits);
        run.free_regions.set(run.free_regions.get() + (blocks.len() - rest.len()) as u16);
        rest
    }

    /// The bitmap word and bit of a region that is in use. `block` is in the run's pages.
    #[inline(always)]
    pub fn live_bit(self, run: Meta<Span>, block: NonNull<u8>) -> Result<(usize, u64), Fault> {
        let offset = block.addr().get() % CHUNK - run.pages().first * PAGE;
        let Some(region) = self.divide(offset) else { return Err(Fault::InvalidPointer) };
        if region >= run.regions.get().into() {
            return Err(Fault::InvalidPointer);
        }
        // SAFETY: `format` keeps a run's regions within its bitmap.
        unsafe { core::hint::assert_unchecked(region < MOST_REGIONS) };
        let (word, bit) = (region / 64, 1 << (region % 64));
        if run.free_bits[word].get() & bit == 0 { Ok((word, bit)) } else { Err(Fault::DoubleFree) }
    }
}

/// The consecutive pages of a run that have their bits set.
pub(crate) fn stretches(run: Meta<Span>, bits: u32) -> impl Iterator<Item = Pages> {
    let mut bits = u64::from(bits);
    core::iter::from_fn(move || {
        let skipped = (bits != 0).then(|| bits.trailing_zeros())?;
        let len = (bits >> skipped).trailing_ones();
        bits &= !0 << (skipped + len);
        Some(Pages { first: run.pages().first + skipped as usize, len: len as usize })
    })
}

/// A band of a run is 2 to this power regions wide.
#[inline]
pub(crate) fn band_shift(run: Meta<Span>) -> u32 {
    usize::from(run.regions.get()).div_ceil(BANDS).next_power_of_two().ilog2()
}

/// The pages for as many regions as fit in `bytes` and in a run, and for at least one.
#[inline]
pub(crate) fn pages_for_run(bytes: usize, region_size: usize) -> usize {
    let bytes = bytes.min(MOST_PAGES * PAGE).min(MOST_REGIONS * region_size);
    (bytes - bytes % region_size).max(region_size).div_ceil(PAGE).max(MIN_SPAN_PAGES)
}

impl SizeClass {
    /// The bits that are clear in the address of each of its blocks. Runs start on a page, and
    /// medium blocks on a cache line.
    #[inline]
    pub const fn misalignment_mask(self) -> usize {
        if self.is_small() { (self.size() - 1) & !self.size() & (PAGE - 1) } else { CACHE_LINE - 1 }
    }

    /// The blocks in a usual run of this class; 1 for a medium class.
    pub fn blocks_per_run(self) -> usize {
        if self.is_small() { Geometry::of(self).regions.into() } else { 1 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn multiplying_finds_exactly_the_regions() {
        for class in SizeClass::all_small() {
            let (geometry, size) = (Geometry::of(class), class.size());
            for offset in 0..MOST_PAGES * PAGE {
                assert_eq!(geometry.divide(offset), (offset % size == 0).then_some(offset / size));
            }
        }
    }
}
