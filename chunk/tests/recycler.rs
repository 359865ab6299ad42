//! The recycler is one per process, so its test has a process to itself.

use quarry_chunk::{CHUNK, Extent, recycler};
use std::path::Path;

#[test]
fn extents_never_overlap_and_all_come_back() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut held: Vec<Extent> = Vec::new();
    for _ in 0..3000 {
        if held.len() < 40 && random.bool() {
            let (chunks, align) = (random.usize(1..12), CHUNK << random.usize(0..3));
            let is_plain_chunk = (chunks, align) == (1, CHUNK);
            let grant = recycler::take_cached(chunks, align)
                .or_else(|| is_plain_chunk.then(recycler::take_clean_for_huge_pages)?)
                .or_else(|| recycler::take_clean(chunks, align, random.usize(0..4)))
                .unwrap();
            let span = |extent: Extent| (extent.base().addr().get(), extent.bytes());
            let (start, len) = span(grant.extent);
            assert_eq!((start % align, len), (0, chunks * CHUNK));
            assert!(held.iter().map(|&e| span(e)).all(|(s, l)| s + l <= start || start + len <= s));
            // SAFETY: the extent is ours.
            assert!(unsafe { grant.extent.base().replace(1) } == 0 || !grant.zeroed);
            held.push(grant.extent);
        } else if !held.is_empty() {
            // SAFETY: the extent is ours, and forgotten here.
            unsafe { recycler::release(held.swap_remove(random.usize(..held.len()))) };
        }
        if random.u8(..10) == 0 {
            recycler::purge(random.usize(..20 * CHUNK));
        }
        recycler::validate();
        let in_use: usize = held.iter().map(|extent| extent.bytes()).sum();
        let free = recycler::cached_bytes() + recycler::retained_bytes();
        assert_eq!(in_use + free, Extent::total_mapped());
    }
    // SAFETY: as above.
    held.into_iter().for_each(|extent| unsafe { recycler::release(extent) });
    recycler::purge(usize::MAX);
    recycler::unmap_retained();
    assert_eq!(Extent::total_mapped(), 0);

    // With eight chunks mapped the next mapping is four, which one piece of advice covers.
    recycler::take_clean(8, CHUNK, 0).unwrap();
    let first = recycler::take_clean_for_huge_pages().unwrap().extent;
    let ahead = recycler::take_after(first, 3).unwrap().extent;
    let kernel_has_them = Path::new("/sys/kernel/mm/transparent_hugepage").exists();
    assert_eq!([first.first(), ahead.last()].map(|at| at.has_huge_pages()), [kernel_has_them; 2]);
}
