//! `Pool` beside bumpalo and the system allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::ptr::NonNull;

use bumpalo::Bump;
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use quarry_alloc::Pool;

const VALUES: usize = 10_000;
const BLOCKS_IN_A_REQUEST: usize = 200;

/// Allocates 10,000 copies of a value, then resets.
fn values_of<T: Copy + 'static>(criterion: &mut Criterion, name: &str, value: T) {
    let value = black_box(value);
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(VALUES as u64));
    group.bench_function("pool", |bencher| {
        let mut pool = Pool::new();
        bencher.iter(|| {
            for _ in 0..VALUES {
                black_box(pool.alloc(value).unwrap());
            }
            pool.reset();
        });
    });
    group.bench_function("bumpalo", |bencher| {
        let mut bump = Bump::new();
        bencher.iter(|| {
            for _ in 0..VALUES {
                black_box(bump.alloc(value));
            }
            bump.reset();
        });
    });
}

fn small_values(criterion: &mut Criterion) {
    values_of(criterion, "values_1_byte", 1_u8);
    values_of(criterion, "values_8_bytes", 1_u64);
    values_of(criterion, "values_32_bytes", [1_u64; 4]);
}

/// Mostly short strings and small structures, some buffers, and two bodies that are too large
/// for a pool's blocks.
fn request_layouts() -> Vec<Layout> {
    let layout = |index: usize| {
        let scatter = index * 7919;
        match index % 100 {
            99 => Layout::from_size_align(8192, 16),
            kind if kind % 10 == 0 => Layout::from_size_align(256 + scatter % 1792, 16),
            kind if kind % 2 == 0 => Layout::from_size_align(16 + scatter % 15 * 8, 8),
            _ => Layout::from_size_align(4 + scatter % 61, 1),
        }
    };
    (0..BLOCKS_IN_A_REQUEST).map(|index| layout(index).unwrap()).collect()
}

fn touch(block: NonNull<u8>) -> NonNull<u8> {
    // SAFETY: every block of a request has at least one byte.
    unsafe { block.write(1) };
    black_box(block)
}

/// Allocates a request's blocks, writes to each, and releases them all.
fn request_cycle(criterion: &mut Criterion) {
    let layouts = black_box(request_layouts());
    let mut group = criterion.benchmark_group("request_cycle");
    group.bench_function("pool", |bencher| {
        let mut pool = Pool::new();
        bencher.iter(|| {
            for &layout in &layouts {
                touch(pool.alloc_layout(layout).unwrap());
            }
            pool.reset();
        });
    });
    group.bench_function("bumpalo", |bencher| {
        let mut bump = Bump::new();
        bencher.iter(|| {
            for &layout in &layouts {
                touch(bump.alloc_layout(layout));
            }
            bump.reset();
        });
    });
    group.bench_function("system", |bencher| {
        let mut blocks = [NonNull::dangling(); BLOCKS_IN_A_REQUEST];
        bencher.iter(|| {
            for (block, &layout) in blocks.iter_mut().zip(&layouts) {
                // SAFETY: the size is not zero.
                *block = touch(NonNull::new(unsafe { System.alloc(layout) }).unwrap());
            }
            for (block, &layout) in blocks.iter().zip(&layouts) {
                // SAFETY: it was allocated above with this layout.
                unsafe { System.dealloc(block.as_ptr(), layout) };
            }
        });
    });
}

criterion_group!(benches, small_values, request_cycle);
criterion_main!(benches);
