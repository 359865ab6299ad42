//! A library with a Quarry of its own, for `tests/c/process/plugins.c` to open.

use std::hint::black_box;

#[global_allocator]
static GLOBAL: quarry_alloc::Quarry = quarry_alloc::Quarry;

/// Returns whether blocks of many sizes kept their bytes.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_work() -> bool {
    let blocks: Vec<Vec<u8>> = (0..19).map(|shift| vec![shift; 1 << shift]).collect();
    black_box(blocks).iter().zip(0..).all(|(block, shift)| block.iter().all(|&byte| byte == shift))
}
