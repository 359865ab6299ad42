//! From any address to its chunk's record and its page's tag, in two loads and without a lock.
//!
//! The tags live here and not in chunk headers: headers are 2 MiB apart, so they would all fall
//! in the same few cache sets, and `free` would need a second lookup to learn that one exists.

use crate::{CHUNK, Meta, OncePtr, PAGE, Pages, Record, os};
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU8, AtomicUsize, fence};

/// The kernel maps above this only for a program that asks.
const ADDRESS_LIMIT: usize = 1 << 48;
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

/// What [`class_tag`] gives for a page under a [`trap`]. It is above every class.
pub const TRAPPED: u8 = 103;

type Classes = [AtomicU8; LEAF_REACH / PAGE];

#[repr(C)]
struct Leaf {
    tags: [[AtomicU8; 2]; LEAF_REACH / PAGE],
    records: [Record; LEAF_REACH / CHUNK],
    /// The classes of the pages that are trapped. Mapped for the first one.
    displaced: OncePtr<Classes>,
}

/// Leaves are never unmapped, which is all that readers need. With one slot to spare, the bounds
/// check compares the index, and saves `free` a second shift of the address.
static ROOT: [OncePtr<Leaf>; ADDRESS_LIMIT / LEAF_REACH + 1] = [const { OncePtr::empty() }; _];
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
        let class = match class.load(Relaxed) {
            TRAPPED => leaf.displaced_class(address),
            class => class,
        };
        Tag { class, span: span.load(Relaxed) }
    })
}

/// The `span` of the page's tag, if [`class_tag`] is `class`.
#[inline(always)]
pub fn span_tag_if(address: usize, class: usize) -> Option<u8> {
    let [found, span] = &leaf(address)?.tags[address % LEAF_REACH / PAGE];
    (found.load(Relaxed) == class as u8).then(|| span.load(Relaxed))
}

/// Hides a page's class from [`class_tag`], though not from [`tag`], so that no fast path takes the
/// blocks in it. False if there is no memory for that.
///
/// # Safety
/// The caller holds a block that starts in the page, and nobody else traps or untraps it meanwhile.
pub unsafe fn trap(address: usize) -> bool {
    let Some(leaf) = leaf(address) else { return false };
    let page = address % LEAF_REACH / PAGE;
    let class = leaf.tags[page][0].load(Relaxed);
    if class != 0 && class != TRAPPED {
        let Some(displaced) = leaf.displaced.get().or_else(|| leaf.map_displaced()) else {
            return false;
        };
        displaced[page].store(class, Relaxed);
        leaf.tags[page][0].store(TRAPPED, Release);
    }
    true
}

/// Undoes [`trap`], unless [`set_tags`] has.
///
/// # Safety
/// Nobody else traps or untraps the page meanwhile.
pub unsafe fn untrap(address: usize) {
    if let Some(leaf) = leaf(address) {
        let class = &leaf.tags[address % LEAF_REACH / PAGE][0];
        let _ = class.compare_exchange(TRAPPED, leaf.displaced_class(address), Relaxed, Relaxed);
    }
}

impl Leaf {
    #[cold]
    fn displaced_class(&self, address: usize) -> u8 {
        fence(Acquire);
        self.displaced.get().map_or(0, |all| all[address % LEAF_REACH / PAGE].load(Relaxed))
    }

    fn map_displaced(&self) -> Option<&'static Classes> {
        let memory = os::map(size_of::<Classes>(), PAGE)?;
        // SAFETY: zeroes are classes. The mapping is kept for ever, unless nobody has seen it.
        unsafe {
            if !self.displaced.set(memory.cast().as_ref()) {
                os::unmap(memory, size_of::<Classes>());
            }
        }
        self.displaced.get()
    }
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
        let (page, before) = (base + 11 * PAGE, tag(base + 11 * PAGE));
        // SAFETY: nobody else knows of the page.
        assert!(unsafe { trap(page) && trap(page + 16) });
        assert_eq!((class_tag(page), tag(page)), (Some(TRAPPED.into()), before));
        // SAFETY: as above.
        unsafe { untrap(page) };
        assert_eq!(class_tag(page), Some(3));
    }
}
