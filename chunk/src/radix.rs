//! From any address to its chunk's record and its page's tag, in two loads and without a lock.
//!
//! The tags live here and not in chunk headers: headers are 2 MiB apart, so they would all fall
//! in the same few cache sets, and `free` would need a second lookup to learn that one exists.

use crate::{CHUNK, Meta, OncePtr, PAGE, Pages, Record, os};
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

/// The kernel maps above this only for a program that asks.
pub const ADDRESS_LIMIT: usize = 1 << 48;
const LEAF_REACH: usize = 1 << 32;
/// The part of a leaf that describes one chunk.
pub const BYTES_PER_CHUNK: usize = size_of::<Leaf>() / (LEAF_REACH / CHUNK);

/// Two bytes that the arena layer keeps for each page. Both are zero where no block can start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tag {
    /// The size class of the blocks that start in the page.
    pub class: u8,
    /// Which descriptor in the chunk's header describes them.
    pub span: u8,
}

#[repr(C)]
struct Leaf {
    tags: [[AtomicU8; 2]; LEAF_REACH / PAGE],
    records: [Record; LEAF_REACH / CHUNK],
}

/// Leaves are never unmapped, which is all that readers need.
static ROOT: [OncePtr<Leaf>; ADDRESS_LIMIT / LEAF_REACH] = [const { OncePtr::empty() }; _];
static LEAVES: AtomicUsize = AtomicUsize::new(0);

#[inline(always)]
fn leaf(address: usize) -> Option<&'static Leaf> {
    ROOT.get(address / LEAF_REACH)?.get()
}

/// The `class` of the page's tag, or `None` far from any of Quarry's memory.
#[inline(always)]
pub fn class_tag(address: usize) -> Option<usize> {
    Some(leaf(address)?.tags[address % LEAF_REACH / PAGE][0].load(Relaxed).into())
}

/// The tag of the page that `address` is in.
#[inline(always)]
pub fn tag(address: usize) -> Tag {
    leaf(address).map_or(Tag::default(), |leaf| {
        let [class, span] = &leaf.tags[address % LEAF_REACH / PAGE];
        Tag { class: class.load(Relaxed), span: span.load(Relaxed) }
    })
}

/// Tags pages of the chunk at `base`.
///
/// # Safety
/// The caller holds the pages. Readers index with the tag unchecked, so it must be true of them.
#[inline]
pub unsafe fn set_tags(base: usize, pages: Pages, tag: Tag) {
    let Some(leaf) = leaf(base) else { return };
    for [class, span] in &leaf.tags[base % LEAF_REACH / PAGE + pages.first..][..pages.len] {
        class.store(tag.class, Relaxed);
        span.store(tag.span, Relaxed);
    }
}

/// The record of the chunk that `address` is in, or `None` far from any of Quarry's memory.
#[inline]
pub fn record(address: usize) -> Option<Meta<Record>> {
    Some(leaf(address)?.records[address % LEAF_REACH / CHUNK].as_meta())
}

/// Makes sure that a range has leaves. False if there is no memory for them.
pub(crate) fn cover(start: usize, len: usize) -> bool {
    let Some(slots) = ROOT.get(start / LEAF_REACH..=(start + len - 1) / LEAF_REACH) else {
        return false;
    };
    slots.iter().all(|slot| slot.get().is_some() || add_leaf(slot).is_some())
}

fn add_leaf(slot: &OncePtr<Leaf>) -> Option<()> {
    let len = size_of::<Leaf>().next_multiple_of(os::page_size());
    let leaf: NonNull<Leaf> = os::map(len, PAGE)?.cast();
    // SAFETY: all zeroes is a leaf of foreign chunks. It is unmapped only if it was not published.
    unsafe {
        if slot.set(leaf.as_ref()) {
            LEAVES.fetch_add(len, Relaxed);
        } else {
            os::unmap(leaf.cast(), len);
        }
    }
    Some(())
}

/// The address space that leaves take.
pub fn mapped_bytes() -> usize {
    LEAVES.load(Relaxed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ChunkState, Extent};

    #[test]
    fn foreign_addresses_have_no_tag() {
        let on_stack = 0u8;
        for address in [0, (&raw const on_stack).addr(), ADDRESS_LIMIT, usize::MAX] {
            assert_eq!(tag(address), Tag::default());
            assert!(record(address).is_none_or(|record| record.state() == ChunkState::Foreign));
        }
    }

    #[test]
    fn tags_cover_exactly_their_pages() {
        let base = Extent::map(1, CHUNK).unwrap().base.addr().get();
        let set = Tag { class: 3, span: 9 };
        // SAFETY: the chunk is this test's own, and no other layer is linked.
        unsafe { set_tags(base, Pages { first: 10, len: 2 }, set) };
        let seen = [10 * PAGE - 1, 10 * PAGE, 12 * PAGE - 1, 12 * PAGE].map(|at| tag(base + at));
        assert_eq!(seen, [Tag::default(), set, set, Tag::default()]);
        assert_eq!(class_tag(base + 11 * PAGE), Some(3));
    }
}
