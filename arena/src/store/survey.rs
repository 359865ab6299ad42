//! Estimating how much of some memory the program has written, from a few words of a few pages.
//!
//! Zeroes that were written pass for untouched, which errs on the lean side.

use crate::layout::header::{ALL_USABLE, Chunk, HEADER_PAGES, USABLE_PAGES, stagger};
use crate::layout::size_class::SizeClass;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use quarry_chunk::{CHUNK, PAGE, advice, radix};
use quarry_platform::{os, scatter};

pub(crate) const SAMPLES: usize = 16;
const WORDS_A_PAGE: usize = 6;

/// Where to look in some memory. Taking the samples reads none of it.
pub(crate) struct Samples {
    /// In each page that is in doubt, the byte that a program is likeliest to write.
    places: [Option<NonNull<u8>>; SAMPLES],
    /// How many of the samples fell on a block, in doubt or not.
    pub in_use: usize,
    /// What the places lie in.
    start: NonNull<u8>,
    len: usize,
}

/// One page from each of `SAMPLES` equal parts of `pages`. The seed keeps them off any stride.
fn spread(seed: usize, pages: usize) -> impl Iterator<Item = usize> {
    let len = pages.div_ceil(SAMPLES);
    let within = move |part| scatter(seed + part, 1 << 24) % len;
    (0..SAMPLES)
        .map(move |part| (part * pages / SAMPLES + within(part)).min(pages.saturating_sub(1)))
}

impl Samples {
    /// For a part of a block, `len` bytes at `start`. The kernel page at `witness` lies after it,
    /// and is not the program's.
    pub fn of_block(start: NonNull<u8>, len: usize, witness: usize) -> Self {
        let mut places = [None; SAMPLES];
        for (place, page) in places.iter_mut().zip(spread(start.addr().get() / PAGE, len / PAGE)) {
            // SAFETY: within the part.
            *place = Some(unsafe { start.add(page * PAGE) });
        }
        let lead = start.addr().get() % os::page_size();
        // SAFETY: a block's first page is in its chunks.
        let start = unsafe { start.sub(lead) };
        Self { places, in_use: SAMPLES, start, len: witness + os::page_size() - start.addr().get() }
    }

    /// The same for only the part in its last chunk, which is one mapping where all may not be.
    /// `None` if that is too short to speak for the rest.
    pub fn of_end(start: NonNull<u8>, len: usize, witness: usize) -> Option<Self> {
        let last_chunk = (start.addr().get() + len - 1) / CHUNK * CHUNK;
        let skipped = last_chunk.saturating_sub(start.addr().get()).next_multiple_of(PAGE);
        let len = len.checked_sub(skipped).filter(|&len| len >= CHUNK / 8)?;
        // SAFETY: within the part.
        Some(Self::of_block(unsafe { start.add(skipped) }, len, witness))
    }

    /// For a chunk, whose page heap is locked. Blocks of up to a page count as written.
    pub fn of_chunk(chunk: Chunk) -> Self {
        let (mut places, mut in_use, start) = ([None; SAMPLES], 0, chunk.page(0));
        let mut ranges = chunk.map.ranges(HEADER_PAGES).peekable();
        for (place, page) in places.iter_mut().zip(spread(start.addr().get() / CHUNK, USABLE_PAGES))
        {
            let page = HEADER_PAGES + page;
            while ranges.next_if(|(pages, _)| pages.end() <= page).is_some() {}
            let Some(&(pages, _)) = ranges.peek() else { break };
            let tag = radix::tag(chunk.page(pages.first).addr().get());
            in_use += usize::from(tag.span != 0);
            let offset = match SizeClass::at(tag.class.into()).filter(|class| class.is_small()) {
                Some(class) if class.size() > PAGE => {
                    (page - pages.first) * PAGE / class.size() * class.size() % PAGE
                }
                None if tag.span != 0 => stagger(chunk.page(pages.first)),
                _ => continue,
            };
            // SAFETY: within the page.
            *place = Some(unsafe { chunk.page(page).add(offset) });
        }
        Self { places, in_use, start, len: CHUNK }
    }

    /// How many of the samples are blank, counting no further than `most`. `None` if it is not
    /// safe to look. No lock of the heap is held.
    pub fn count_blank(&self, most: usize) -> Option<usize> {
        let count = || self.places.iter().flatten().filter(|&&at| is_blank(at)).take(most).count();
        if self.places.iter().all(Option::is_none) {
            return Some(0);
        }
        advice::while_plain(self.start, self.len, count)
    }
}

/// The bytes of a chunk that no block has had since they were last purged. Its heap is locked.
pub(crate) fn unused_bytes(chunk: Chunk) -> usize {
    let never_used = chunk.map.zeroed.count(ALL_USABLE).max(chunk.map.clean.count(ALL_USABLE));
    never_used * PAGE + chunk.hollow.load(Relaxed)
}

/// Whether the word at `place` and a few more of its page are zero.
pub(crate) fn is_blank(place: NonNull<u8>) -> bool {
    let (address, page) = (place.addr().get(), place.addr().get() / PAGE * PAGE);
    let others = (2..WORDS_A_PAGE).map(|word| page + 4 * scatter(page / PAGE + word, PAGE / 4));
    ![address, page].into_iter().chain(others).any(os::word_is_set)
}

#[cfg(test)]
mod tests {
    use super::*;
    use quarry_chunk::recycler;

    fn touched_every(stride: usize) -> Samples {
        let start = recycler::take_clean(5, CHUNK, 0).unwrap().extent.base();
        // SAFETY: within the extent just taken.
        (0..4 * CHUNK).step_by(stride).for_each(|offset| unsafe { start.add(offset).write(1) });
        Samples::of_block(start, 4 * CHUNK, start.addr().get() + 4 * CHUNK)
    }

    #[test]
    fn the_blank_share_is_estimated() {
        let blank = |stride| touched_every(stride).count_blank(SAMPLES).unwrap();
        assert_eq!(blank(PAGE), 0);
        // The samples depend on the address, so one estimate may be far out.
        let mean = |stride| (0..16).map(|_| blank(stride)).sum::<usize>() / 16;
        assert!((5..=10).contains(&mean(2 * PAGE)) && mean(CHUNK) >= SAMPLES - 1);
    }

    #[test]
    fn a_block_that_the_program_has_protected_is_left_alone() {
        let samples = touched_every(PAGE);
        // SAFETY: the block is this test's own.
        unsafe { libc::mprotect(samples.start.as_ptr().cast(), 4 * CHUNK, libc::PROT_READ) };
        assert_eq!(samples.count_blank(SAMPLES), None);
    }
}
