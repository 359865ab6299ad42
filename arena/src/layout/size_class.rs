//! The sizes that requests are rounded up to.

use quarry_chunk::PAGE;
use quarry_platform::cold_path;

/// Every block is aligned to this, as glibc's are.
pub const MIN_ALIGN: usize = 16;

/// Classes are `MIN_ALIGN` apart up to here. Above, each doubling has `STEPS` of them.
const LINEAR_MAX: usize = 2 * STEPS * MIN_ALIGN;
const STEPS: usize = 8;

/// A size class, numbered from 1 so that a page tag of 0 can mean "none".
///
/// *Small* classes are regions of a run. *Medium* ones are large blocks that a thread may cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SizeClass(u8);

const fn index_for(size: usize) -> usize {
    if size <= LINEAR_MAX {
        return if size == 0 { 1 } else { size.div_ceil(MIN_ALIGN) };
    }
    let log = (size - 1).ilog2();
    let doublings = (log - LINEAR_MAX.ilog2()) as usize;
    (doublings + 1) * STEPS + ((size - 1) >> (log - STEPS.ilog2())) + 1
}

const fn size_at(index: usize) -> usize {
    if index <= 2 * STEPS {
        return index * MIN_ALIGN;
    }
    ((STEPS + (index - 1) % STEPS + 1) * MIN_ALIGN) << ((index - 1) / STEPS - 1)
}

/// One load for every size that has a class, so that no branch depends on the size. A `const`,
/// unlike a `static`, lets other crates fold the load away for a constant size.
const CLASSES: &[u8; SizeClass::MEDIUM_MAX / MIN_ALIGN + 1] = &{
    let mut table = [0; SizeClass::MEDIUM_MAX / MIN_ALIGN + 1];
    let mut slot = 0;
    while slot < table.len() {
        table[slot] = index_for(slot * MIN_ALIGN) as u8;
        slot += 1;
    }
    table
};

static SIZES: [u32; SizeClass::SLOTS] = {
    let mut table = [0; SizeClass::SLOTS];
    let mut index = 0;
    while index < table.len() {
        table[index] = size_at(index) as u32;
        index += 1;
    }
    table
};

impl SizeClass {
    /// The largest small size.
    pub const SMALL_MAX: usize = 32 << 10;
    /// The largest medium size.
    pub const MEDIUM_MAX: usize = 256 << 10;
    /// The length of a table that is indexed by small class.
    pub const SMALL_SLOTS: usize = index_for(Self::SMALL_MAX) + 1;
    /// The length of a table that is indexed by class.
    pub const SLOTS: usize = index_for(Self::MEDIUM_MAX) + 1;

    /// The small class that serves a request, if there is one. `align` is a power of two.
    ///
    /// Runs start on a page, so a region is aligned to whatever divides its size. Rounding the
    /// size to the alignment first is enough: a class's step either divides the alignment, and
    /// the rounded size is a class already, or is a multiple of it.
    #[inline(always)]
    pub fn small(size: usize, align: usize) -> Option<Self> {
        Self::up_to(Self::SMALL_MAX, size, align)
    }

    /// As [`Self::small`], but a request with no special alignment may also get a medium class.
    #[inline(always)]
    pub fn serving(size: usize, align: usize) -> Option<Self> {
        Self::up_to(Self::MEDIUM_MAX, size, align)
    }

    #[inline(always)]
    fn up_to(largest: usize, mut size: usize, align: usize) -> Option<Self> {
        if align > MIN_ALIGN {
            cold_path();
            size = (size.saturating_sub(1) | (align - 1)).saturating_add(1);
            if align > PAGE || size > Self::SMALL_MAX {
                return None;
            }
        }
        if size > largest {
            cold_path();
            return None;
        }
        Some(Self(CLASSES[(size + MIN_ALIGN - 1) >> MIN_ALIGN.ilog2()]))
    }

    /// The smallest class that holds `size`, if there is one.
    #[inline]
    pub const fn holding(size: usize) -> Option<Self> {
        if size <= Self::MEDIUM_MAX { Some(Self(CLASSES[size.div_ceil(MIN_ALIGN)])) } else { None }
    }

    /// `size` rounded up as the classes would, if they went on for ever.
    pub const fn round_up(size: usize) -> usize {
        size_at(index_for(size))
    }

    /// The class with this index, if there is one.
    #[inline]
    pub const fn at(index: usize) -> Option<Self> {
        if index > 0 && index < Self::SLOTS { Some(Self(index as u8)) } else { None }
    }

    /// The small class with this index, if there is one.
    #[inline]
    pub const fn small_at(index: usize) -> Option<Self> {
        if index > 0 && index < Self::SMALL_SLOTS { Some(Self(index as u8)) } else { None }
    }

    /// Every class, smallest first.
    pub fn all() -> impl Iterator<Item = Self> {
        (1..Self::SLOTS as u8).map(Self)
    }

    /// Every small class, smallest first.
    pub fn all_small() -> impl Iterator<Item = Self> {
        (1..Self::SMALL_SLOTS as u8).map(Self)
    }

    /// Its place in a table of [`Self::SLOTS`] entries.
    #[inline(always)]
    pub const fn index(self) -> usize {
        // SAFETY: every constructor keeps to this range.
        unsafe { core::hint::assert_unchecked((self.0 as usize) < Self::SLOTS) };
        self.0 as usize
    }

    /// The usable size of its blocks.
    #[inline]
    pub const fn size(self) -> usize {
        SIZES[self.index()] as usize
    }

    /// Whether its blocks are regions of a run.
    #[inline]
    pub const fn is_small(self) -> bool {
        self.index() < Self::SMALL_SLOTS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_size_gets_the_tightest_class_and_wastes_little() {
        for size in 1..=SizeClass::MEDIUM_MAX {
            let class = SizeClass::holding(size).unwrap();
            assert!(class.size() >= size && size_at(class.index() - 1) < size);
            assert!(size <= 128 || (class.size() - size) * 9 <= class.size(), "{size}");
            assert_eq!(SizeClass::small(size, 1), class.is_small().then_some(class));
            assert_eq!(SizeClass::serving(size, MIN_ALIGN), Some(class));
            assert_eq!(SizeClass::serving(size, 2 * MIN_ALIGN).is_some(), class.is_small());
            assert!(class.is_small() || class.size() % PAGE == 0);
        }
        assert_eq!(SizeClass::holding(SizeClass::MEDIUM_MAX + 1), None);
        assert_eq!(SizeClass::round_up((1 << 20) + 1), 9 << 17);
    }

    #[test]
    fn a_small_class_is_a_multiple_of_the_alignment_asked() {
        for align in (0..=PAGE.ilog2()).map(|log| 1 << log) {
            for size in 0..=SizeClass::SMALL_MAX {
                let class = SizeClass::small(size, align).unwrap();
                assert!(class.size() >= size && class.size() % align == 0);
            }
        }
        assert_eq!(SizeClass::small(1, 2 * PAGE), None);
    }
}
