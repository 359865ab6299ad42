//! A large structure that is freed in order goes back as whole chunks, whatever the caches have learnt.
//! The clock is stopped, so only the counters decide.

mod caches;
#[path = "../model/mod.rs"]
mod model;

use caches::{Held, KIB, MIB, alone, arena_counters, assert_cached_at_most, hold};
use quarry_alloc::internal::registry;
use quarry_alloc::{configure, stats};
use quarry_arena::policy::{self, bounds};
use quarry_platform::os::simulation::advance_clock;
use std::thread;

fn written(size: usize) -> Held {
    let block = Held::new(size, 8);
    // SAFETY: the block is this long.
    unsafe { block.0.write_bytes(1, size) };
    block
}

/// About so many MiB of blocks of 16 bytes to 2 KiB, with a larger one now and then.
fn structure(mib: usize) -> Vec<Held> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut size = |index: usize| {
        let least: usize = 1 << random.u32(if index % 2000 == 0 { 12..17 } else { 4..11 });
        random.usize(least..2 * least)
    };
    (0..mib * MIB / 450).map(|index| written(size(index))).collect()
}

/// What has been purged of chunks that stayed in use.
fn purged_in_gaps() -> usize {
    registry::all().map(|arena| arena.stats().purged as usize).sum()
}

#[track_caller]
fn assert_learns_a_burst(count: usize) {
    (0..8).for_each(|_| drop(hold(count, KIB)));
    let settled = arena_counters();
    drop(hold(count, KIB));
    assert_eq!(arena_counters(), settled);
}

#[test]
fn a_loop_gives_back_whole_chunks() {
    for is_reversed in [false, true] {
        alone(|| {
            // The short rounds teach the cache bursts that lie in every chunk of a long one.
            for mib in [20, 20, 20, 120, 120, 20, 20, 120] {
                let mut blocks = structure(mib);
                if is_reversed {
                    blocks.reverse();
                }
                drop(blocks);
            }
            let (all, in_gaps) = (policy::purge_totals().1 as usize, purged_in_gaps());
            assert!(all > 120 * MIB && in_gaps < all / 16, "{in_gaps} of {all} were gaps");
        });
    }
}

/// A few deep stacks of such blocks would have one in most chunks.
#[test]
fn a_loop_over_larger_blocks_does_too() {
    alone(|| {
        let mut random = fastrand::Rng::with_seed(3);
        let mut size = || {
            let least: usize = 1 << random.u32(12..18);
            random.usize(least..2 * least)
        };
        for count in [3000, 2200, 2800, 2000, 2600, 3000, 2400, 2900] {
            drop((0..count).map(|_| written(size())).collect::<Vec<_>>());
        }
        let (all, in_gaps) = (policy::purge_totals().1 as usize, purged_in_gaps());
        assert!(all > 200 * MIB && in_gaps < all / 16, "{in_gaps} of {all} were gaps");
    });
}

/// No chunk would come free, and what the cache keeps need not be faulted in again.
#[test]
fn freeing_in_no_order_is_no_teardown() {
    alone(|| {
        let mut blocks = structure(120);
        fastrand::Rng::with_seed(2).shuffle(&mut blocks);
        for block in blocks {
            drop(block);
            assert_eq!(policy::torn_down(), None);
        }
    });
}

#[test]
fn a_program_that_keeps_its_memory_keeps_its_cache() {
    alone(|| {
        configure("dirty_decay_ms:-1").unwrap();
        drop(structure(120));
        assert_eq!(policy::torn_down(), None);
        assert!(stats().cached > 2 * MIB, "{} bytes are cached", stats().cached);
    });
}

/// Survivors pin all but the first chunks, so emptying the cache gains nothing.
fn guess_wrong() -> Vec<Held> {
    let mut blocks = hold(120 * KIB, KIB);
    let survivors = (20..120).rev().map(|mib| blocks.remove(mib * KIB)).collect();
    assert_learns_a_burst(5000);
    drop(blocks);
    assert!(policy::torn_down().is_some());
    assert_cached_at_most(256 * KIB);
    survivors
}

#[test]
fn a_wrong_guess_ends_when_the_heap_grows() {
    alone(|| {
        let _survivors = guess_wrong();
        assert_learns_a_burst(12_000);
        assert_eq!(policy::torn_down(), None);
    });
}

/// This burst fits the survivors' runs, so the heap stays flat.
#[test]
fn a_wrong_guess_ends_within_half_a_decay_time() {
    alone(|| {
        let _survivors = guess_wrong();
        for _ in 0..5 {
            advance_clock(1001);
            drop(hold(5000, KIB));
        }
        assert_eq!(policy::torn_down(), None);
        assert_learns_a_burst(5000);
    });
}

#[test]
fn a_loop_that_gains_nothing_keeps_its_cache() {
    alone(|| {
        let mut survivors = Vec::new();
        let helped = [(); 4].map(|()| {
            let mut blocks = hold(120 * KIB, KIB);
            survivors.extend((0..120).rev().map(|mib| blocks.remove(mib * KIB)));
            drop(blocks);
            policy::torn_down().is_some()
        });
        assert_eq!(helped, [true, false, false, false]);
    });
}

/// The flushes that it takes a thread to free 8 MiB of small blocks that leave every run in use.
fn flushes_of_consumer(meanwhile: impl FnOnce()) -> u64 {
    let (mut blocks, mut survivors) = (hold(130_000, 64), Vec::new());
    survivors.extend((0..2000).rev().map(|at| blocks.swap_remove(at * 64)));
    let later = blocks.split_off(64_000);
    meanwhile();
    drop(blocks);
    let flushes = || stats().classes().iter().map(|class| class.flushes).sum::<u64>();
    let before = flushes();
    drop(later);
    flushes() - before
}

#[test]
fn a_thread_that_only_frees_soon_stops_helping_a_heap_that_has_stopped_falling() {
    alone(|| {
        let usual = flushes_of_consumer(|| {});
        let beside_teardown = flushes_of_consumer(|| {
            drop(hold(100 * KIB, KIB));
            assert!(policy::torn_down().is_some());
        });
        assert!(beside_teardown <= usual + usual / 4, "{beside_teardown} against {usual}");
    });
}

/// Each cached block is the last in its run, so a whole stack would free 10 MiB.
#[test]
fn a_step_purges_a_bounded_amount() {
    alone(|| {
        let (mut rest, mut pins) = (hold(800 * 128, 128), Vec::new());
        let mut blocks = hold(100_000, 4 * KIB);
        pins.extend((0..800).rev().map(|at| rest.swap_remove(at * 128)));
        let first_half: Vec<_> = blocks.drain(..50_000).collect();
        thread::spawn(|| drop((rest, first_half))).join().unwrap();
        drop(pins);
        for block in blocks {
            let before = policy::purge_totals().1;
            drop(block);
            let purged = (policy::purge_totals().1 - before) as usize;
            assert!(purged <= bounds::STEP + 2 * MIB, "one call purged {purged}");
        }
        assert_cached_at_most(MIB);
    });
}
