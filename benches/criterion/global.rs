//! `GlobalAlloc` calls on Quarry and its peers, made directly so that one binary holds them all.

use std::alloc::{GlobalAlloc, Layout, System, handle_alloc_error};
use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};

/// An owned allocation, as `Box` would hold it.
struct Block<'a, A: GlobalAlloc> {
    allocator: &'a A,
    start: *mut u8,
    layout: Layout,
}

impl<'a, A: GlobalAlloc> Block<'a, A> {
    #[inline(always)]
    fn new(allocator: &'a A, size: usize) -> Self {
        let layout = layout(size);
        // SAFETY: `layout` refuses a size of zero.
        Self { allocator, start: checked(unsafe { allocator.alloc(layout) }, layout), layout }
    }

    #[inline(always)]
    fn zeroed(allocator: &'a A, size: usize) -> Self {
        let layout = layout(size);
        // SAFETY: `layout` refuses a size of zero.
        let start = unsafe { allocator.alloc_zeroed(layout) };
        Self { allocator, start: checked(start, layout), layout }
    }

    #[inline(always)]
    fn resize(&mut self, size: usize) {
        let layout = layout(size);
        // SAFETY: the block came from this allocator with `self.layout`, and `size` makes a valid
        // layout of the same alignment.
        let start = unsafe { self.allocator.realloc(self.start, self.layout, size) };
        (self.start, self.layout) = (checked(start, layout), layout);
    }
}

impl<A: GlobalAlloc> Drop for Block<'_, A> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the block came from this allocator with this layout, and is freed only here.
        unsafe { self.allocator.dealloc(self.start, self.layout) }
    }
}

#[inline(always)]
fn layout(size: usize) -> Layout {
    assert!(size > 0);
    Layout::from_size_align(size, 8).expect("a size that fits")
}

/// Also hides the pointer, or the compiler would remove a matched `malloc` and `free`.
#[inline(always)]
fn checked(start: *mut u8, layout: Layout) -> *mut u8 {
    if start.is_null() {
        handle_alloc_error(layout);
    }
    black_box(start)
}

fn bench_allocator<A: GlobalAlloc>(criterion: &mut Criterion, name: &str, allocator: &A) {
    criterion.benchmark_group("constant size").bench_function(name, |bencher| {
        bencher.iter(|| drop(Block::new(allocator, 64)));
    });
    for size in [64, 4 << 10, 256 << 10] {
        let id = BenchmarkId::new(name, size);
        criterion.benchmark_group("run-time size").bench_function(id, |bencher| {
            bencher.iter(|| drop(Block::new(allocator, black_box(size))));
        });
    }
    criterion.benchmark_group("zeroed 1 KiB").bench_function(name, |bencher| {
        bencher.iter(|| drop(Block::zeroed(allocator, 1 << 10)));
    });
    criterion.benchmark_group("10000 mixed blocks").bench_function(name, |bencher| {
        let mut blocks = Vec::new();
        bencher.iter(|| {
            blocks.extend((0..10_000).map(|i| Block::new(allocator, 8 + i * 40 % 504)));
            blocks.clear();
        });
    });
    criterion.benchmark_group("double to 64 KiB").bench_function(name, |bencher| {
        bencher.iter(|| {
            let mut block = Block::new(allocator, 16);
            (5..=16).for_each(|shift| block.resize(1 << shift));
        });
    });
}

fn allocators(criterion: &mut Criterion) {
    bench_allocator(criterion, "quarry", &quarry_alloc::Quarry);
    bench_allocator(criterion, "system", &System);
    bench_allocator(criterion, "jemalloc", &tikv_jemallocator::Jemalloc);
    bench_allocator(criterion, "mimalloc", &mimalloc::MiMalloc);
    bench_allocator(criterion, "snmalloc", &snmalloc_rs::SnMalloc);
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    targets = allocators
}
criterion_main!(benches);
