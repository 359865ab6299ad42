//! What the tests of thread caches share.

use crate::model::{assert_heap_is_empty, in_own_process};
use quarry_alloc::internal::registry;
use quarry_alloc::{Quarry, stats};
use quarry_platform::os::simulation::stop_clock;
use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

/// A live block, which is freed on drop.
pub struct Held(pub NonNull<u8>, pub Layout);

// SAFETY: any thread may free a block.
unsafe impl Send for Held {}

impl Held {
    pub fn new(size: usize, align: usize) -> Self {
        let layout = Layout::from_size_align(size, align).unwrap();
        // SAFETY: no test asks for zero bytes.
        let start = NonNull::new(unsafe { Quarry.alloc(layout) }).unwrap();
        assert_eq!(start.addr().get() % align, 0);
        Self(start, layout)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        // SAFETY: the block is live, with this layout.
        unsafe { Quarry.dealloc(self.0.as_ptr(), self.1) };
    }
}

pub fn alone(test: impl FnOnce()) {
    in_own_process(|| {
        stop_clock();
        test();
        assert_heap_is_empty();
    });
}

pub fn hold(count: usize, size: usize) -> Vec<Held> {
    (0..count).map(|_| Held::new(size, 8)).collect()
}

#[track_caller]
pub fn assert_cached_at_most(bytes: usize) {
    let cached = stats().cached;
    assert!(cached <= bytes, "{cached} bytes are cached; expected at most {bytes}");
}

/// What changes when a block goes to or from an arena: the batches of the bins, and the large
/// blocks that are out.
pub fn arena_counters() -> (u64, usize) {
    let batches = stats().classes().iter().map(|class| class.fills + class.flushes).sum();
    (batches, registry::all().map(|arena| arena.stats().large_blocks).sum())
}
