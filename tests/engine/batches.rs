//! An arena gives and takes back the blocks of a batch together, wherever they lie.

#[path = "../model/mod.rs"]
mod model;

use model::{assert_heap_is_empty, in_own_process};
use quarry_arena::{Arena, Block, SizeClass, Tier, free_blocks, policy, registry, validate};
use quarry_chunk::PAGE;
use quarry_platform::os::simulation::stop_clock;
use std::ptr;

const KIB: usize = 1 << 10;

fn alone(test: impl FnOnce(&Arena)) {
    in_own_process(|| {
        stop_clock();
        test(registry::first());
        assert_heap_is_empty();
    });
}

/// What one fill of up to `most` blocks gives. No two of them overlap.
fn fill(arena: &Arena, class: SizeClass, most: usize) -> Vec<*mut u8> {
    let mut blocks = vec![ptr::null_mut(); most];
    let count = match class.is_small() {
        true => arena.fill(class, &mut blocks),
        false => arena.fill_large(class, 16, &mut blocks),
    };
    blocks.truncate(count);
    blocks.sort();
    assert!(blocks.windows(2).all(|pair| pair[0].addr() + class.size() <= pair[1].addr()));
    validate();
    blocks
}

fn free(class: SizeClass, mut blocks: Vec<*mut u8>) {
    // SAFETY: each came from `fill`, and is freed once.
    unsafe {
        free_blocks(class, &mut blocks);
    }
    validate();
}

/// Runs `test` beside nearly 1 MiB of dirty pages, which a live block parts from the clean ones.
fn with_dirty_pages(arena: &Arena, test: impl FnOnce()) {
    let class = SizeClass::holding(32 * KIB).unwrap();
    let mut blocks: Vec<_> = (0..32).flat_map(|_| fill(arena, class, 1)).collect();
    let last = blocks.split_off(31);
    free(class, blocks);
    test();
    free(class, last);
}

#[test]
fn medium_blocks_come_only_from_dirty_pages_and_merge_in_any_order() {
    alone(|arena| {
        let class = SizeClass::holding(40 * KIB).unwrap();
        assert_eq!(fill(arena, class, 8).len(), 0);
        with_dirty_pages(arena, || {
            let first = fill(arena, class, 64);
            assert!((16..24).contains(&first.len()), "{} blocks", first.len());
            let mut blocks = first.clone();
            for round in 0..20 {
                assert_eq!(arena.stats().large_bytes, first.len() * class.size());
                match round {
                    0 => {}
                    1 => blocks.reverse(),
                    _ => fastrand::Rng::with_seed(round).shuffle(&mut blocks),
                }
                let later = blocks.split_off(blocks.len() - round as usize % 4);
                [blocks, later].into_iter().for_each(|part| free(class, part));
                assert_eq!(arena.stats().large_blocks, 0);
                blocks = fill(arena, class, 64);
                assert_eq!(blocks, first);
            }
            free(class, blocks);
        });
    });
}

#[test]
fn a_fill_makes_several_runs_only_of_dirty_pages_and_only_to_use_them_up() {
    alone(|arena| {
        // Each new run of an empty bin has one such block.
        let class = SizeClass::holding(20 * KIB).unwrap();
        let runs_for = |most| {
            let blocks = fill(arena, class, most);
            let runs = arena.bin_stats(class).runs;
            assert_eq!(blocks.len(), runs);
            free(class, blocks);
            runs
        };
        assert_eq!(runs_for(16), 1);
        with_dirty_pages(arena, || assert_eq!([1, 3, 16].map(runs_for), [1, 3, 4]));
    });
}

/// Runs `test` beside a dirty hole of so many pages, between two live blocks.
fn with_a_hole(arena: &Arena, pages: usize, test: impl FnOnce()) {
    // A large block takes one page more than it gives.
    let large = |pages: usize| arena.allocate(Tier::Large((pages - 1) * PAGE), 16, false).unwrap();
    // SAFETY: each is live, and is freed once.
    let free = |start| unsafe { Block::find_live(start).free() };
    let [before, hole, after] = [4, pages, 4].map(|pages| large(pages).start);
    free(hole);
    test();
    [before, after].into_iter().for_each(free);
    policy::purge_all();
}

/// The first run of a class has three pages, or four for blocks of 16 KiB.
#[test]
fn a_run_takes_the_pages_that_would_be_too_few_for_anything_else() {
    let cases = [
        (256, 4, 4),
        (256, 5, 5),
        (256, 6, 3),
        (8 * KIB, 5, 4),
        (16 * KIB, 6, 4),
        // Its bitmap has room for no more.
        (16, 5, 3),
    ];
    alone(|arena| {
        for (size, hole, taken) in cases {
            with_a_hole(arena, hole, || {
                let class = SizeClass::holding(size).unwrap();
                let blocks = fill(arena, class, 1);
                assert_eq!(arena.stats().dirty, (hole - taken) * PAGE, "{size} bytes in {hole}");
                free(class, blocks);
            });
        }
    });
}
