//! The heap allocations that a pool tracks, found by address.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::ptr::NonNull;

use super::memory::HeapMemory;

/// The keys are addresses, which no outsider chooses, so the hash needs no random seed.
type Table = HashMap<NonNull<u8>, HeapMemory, BuildHasherDefault<DefaultHasher>>;

/// Growing the table can reach a pressure callback that uses this very pool. Such a call finds the
/// table borrowed, and is refused.
pub(super) struct LargeAllocations(RefCell<Table>);

impl LargeAllocations {
    pub(super) const fn new() -> Self {
        Self(RefCell::new(HashMap::with_hasher(BuildHasherDefault::new())))
    }

    pub(super) fn insert(&self, memory: HeapMemory) -> Option<NonNull<u8>> {
        let mut table = self.0.try_borrow_mut().ok()?;
        table.try_reserve(1).ok()?;
        let start = memory.start();
        table.insert(start, memory);
        Some(start)
    }

    pub(super) fn remove(&self, start: NonNull<u8>) -> Option<HeapMemory> {
        self.0.try_borrow_mut().ok()?.remove(&start)
    }

    /// Frees them all, and returns their total size.
    pub(super) fn clear(&mut self) -> usize {
        let table = self.0.get_mut();
        if table.is_empty() { 0 } else { table.drain().map(|(_, memory)| memory.size()).sum() }
    }
}
