//! Thread caches learn to hold a repeated burst, and let go of it when that turns out wrong. The
//! clock is stopped, so only the counters decide.

mod caches;
#[path = "../model/mod.rs"]
mod model;

use caches::{Held, KIB, MIB, alone, arena_counters, assert_cached_at_most, hold};
use quarry_alloc::internal::registry;
use quarry_alloc::{configure, stats, trim};
use quarry_arena::Tier;
use quarry_arena::policy::{self, bounds};
use quarry_platform::os::simulation::advance_clock;
use std::alloc::Layout;
use std::sync::Barrier;
use std::thread;

/// Repeats a burst until the cache holds all of it.
fn learn(count: usize, size: usize) {
    (0..8).for_each(|_| drop(hold(count, size)));
    assert!(stats().cached >= count * size, "{} bytes are cached", stats().cached);
}

fn assert_stops_reaching_the_arena(count: usize, size: usize, align: usize) {
    alone(|| {
        let burst = || (0..count).map(|_| Held::new(size, align)).collect::<Vec<_>>();
        (0..8).for_each(|_| drop(burst()));
        let settled = arena_counters();
        for round in 0..20 {
            let blocks = burst();
            assert_eq!(arena_counters(), settled, "allocating {size} bytes, in round {round}");
            drop(blocks);
            assert_eq!(arena_counters(), settled, "freeing {size} bytes, in round {round}");
        }
    });
}

#[test]
fn a_burst_of_small_blocks_stops_reaching_the_arena() {
    assert_stops_reaching_the_arena(20_000, 64, 8);
    assert_stops_reaching_the_arena(10_000, 1024, 8);
}

#[test]
fn a_burst_of_medium_blocks_stops_reaching_the_arena() {
    assert_stops_reaching_the_arena(80, 32 * KIB, 8);
    assert_stops_reaching_the_arena(500, 20_000, 8);
    assert_stops_reaching_the_arena(300, 40_000, 8);
}

#[test]
fn a_burst_of_page_aligned_blocks_stops_reaching_the_arena() {
    assert_stops_reaching_the_arena(300, 40_000, 4096);
}

#[test]
fn an_aligned_request_skips_cached_blocks_that_are_not() {
    alone(|| {
        learn(300, 40_000);
        for align in [128, 4096, 8192] {
            drop((0..300).map(|_| Held::new(40_000, align)).collect::<Vec<_>>());
        }
    });
}

#[test]
fn a_burst_that_is_over_decays_under_cached_calls() {
    for (count, size) in [(12_000, 1024), (300, 40_000)] {
        alone(|| {
            drop(hold(1, 48));
            learn(count, size);
            // Three times the decay time.
            for _ in 0..3000 {
                advance_clock(10);
                drop(Held::new(48, 8));
            }
            assert_cached_at_most(256 * KIB);
        });
    }
}

#[test]
fn a_trim_takes_a_parked_threads_burst() {
    alone(|| {
        let turn = Barrier::new(2);
        thread::scope(|scope| {
            let parked = scope.spawn(|| {
                (0..8).for_each(|_| drop((hold(5000, 1024), hold(200, 40_000))));
                turn.wait();
                turn.wait();
                learn(200, 40_000);
            });
            turn.wait();
            let before = stats().cached;
            trim();
            let after = stats();
            turn.wait();
            parked.join().unwrap();
            assert!(before > 12 * MIB, "{before} bytes were cached");
            assert_eq!((after.cached, after.active), (0, 0));
        });
    });
}

#[test]
fn a_full_deep_stack_makes_way_when_another_size_grows() {
    alone(|| {
        learn(400, 40_000);
        let _grown = hold(32 * KIB, KIB);
        assert_cached_at_most(MIB);
        assert!(stats().peak_active < 36 * MIB, "the peak is {}", stats().peak_active);
    });
}

#[test]
fn a_longer_burst_takes_the_stack_back_to_usual() {
    for (count, size) in [(5000, 1024), (200, 40_000)] {
        alone(|| {
            // The heap's peak is in the past, so the stack has no growth to make way for.
            drop(hold(100, MIB));
            learn(count, size);
            drop(hold(8 * count, size));
            assert_cached_at_most(MIB);
        });
    }
}

#[test]
fn bursting_threads_keep_to_one_budget() {
    const THREADS: usize = 16;
    alone(|| {
        let turn = Barrier::new(THREADS + 1);
        let burst_and_park = |index| {
            // One at a time, so that the heap is no larger than the caches make it.
            for now in 0..=THREADS {
                if now == index {
                    (0..8).for_each(|_| drop(hold(300, 40_000)));
                }
                turn.wait();
            }
        };
        let seen = thread::scope(|scope| {
            let threads: Vec<_> =
                (0..THREADS).map(|index| scope.spawn(move || burst_and_park(index))).collect();
            (0..THREADS).for_each(|_| _ = turn.wait());
            let seen = stats();
            turn.wait();
            threads.into_iter().for_each(|thread| thread.join().unwrap());
            seen
        });
        let budget = 32 * MIB + seen.peak_active / 8 + THREADS * 160 * KIB;
        assert!((12 * MIB..budget).contains(&seen.cached), "{} bytes are cached", seen.cached);
    });
}

#[test]
fn a_thread_that_only_frees_medium_blocks_hoards_little() {
    for size in [20_000, 40_000] {
        alone(|| {
            let blocks = thread::spawn(move || hold(1000, size)).join().unwrap();
            for block in blocks {
                drop(block);
                assert_cached_at_most(16 * size.next_multiple_of(8 * KIB));
            }
        });
    }
}

#[test]
fn scattered_small_blocks_get_no_deep_stack() {
    alone(|| {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..12 {
            let mut blocks = hold(20_000, 64);
            random.shuffle(&mut blocks);
            drop(blocks);
            assert_cached_at_most(1024 * 64);
        }
    });
}

#[test]
fn no_burst_is_cached_above_tcache_max() {
    alone(|| {
        learn(300, 40_000);
        configure("tcache_max:4K").unwrap();
        (0..8).for_each(|_| drop(hold(300, 40_000)));
        assert_cached_at_most(0);
    });
}

#[test]
fn one_thread_frees_the_blocks_of_300_arenas() {
    alone(|| {
        let arenas: Vec<_> = (0..300).map(|_| registry::create_manual().unwrap()).collect();
        for (size, each) in [(64, 100), (40_000, 3)] {
            let (tier, layout) = (Tier::of(size, 8).unwrap(), Layout::from_size_align(size, 8));
            let turns = arenas.iter().cycle().take(each * arenas.len());
            let starts = turns.map(|arena| arena.allocate(tier, 8, false).unwrap().start);
            drop(starts.map(|start| Held(start, layout.clone().unwrap())).collect::<Vec<_>>());
        }
    });
}

/// Each of the cached blocks is the last in its chunk, so a flush frees many chunks at once.
#[test]
fn one_cached_call_purges_a_bounded_amount() {
    alone(|| {
        let mut filler = hold(200_000, KIB);
        let pins: Vec<_> = (0..100).rev().map(|at| filler.swap_remove(at * 2000)).collect();
        let big = Held::new(46 * MIB, 8);
        // SAFETY: the block is this long.
        unsafe { big.0.write_bytes(1, 46 * MIB) };
        drop(filler);
        trim();
        drop(big);
        let bounded = |call: &mut dyn FnMut()| {
            let before = policy::purge_totals().1;
            call();
            let purged = (policy::purge_totals().1 - before) as usize;
            assert!(purged <= bounds::STEP + quarry_chunk::CHUNK, "one call purged {purged}");
        };
        let mut pins = pins.into_iter();
        (0..pins.len()).for_each(|_| bounded(&mut || drop(pins.next())));
        for _ in 0..2000 {
            advance_clock(10);
            bounded(&mut || drop(Held::new(48, 8)));
        }
    });
}

fn batches_in(work: impl FnOnce()) -> u64 {
    let before = arena_counters().0;
    work();
    arena_counters().0 - before
}

#[test]
fn a_stack_that_comes_and_goes_keeps_its_place_in_the_annex() {
    alone(|| {
        let round =
            || [(1000, KIB), (20_000, 64)].into_iter().for_each(|it| drop(hold(it.0, it.1)));
        for _ in 0..6 {
            (0..6).for_each(|_| round());
            assert_eq!(batches_in(round), 0);
            drop(hold(100_000, 64));
        }
    });
}

#[test]
fn a_deep_stack_outlasts_the_work_inside_its_burst() {
    alone(|| {
        let flushes = || stats().classes().iter().find(|it| it.size == KIB).unwrap().flushes;
        let round = || {
            let _burst = hold(5000, KIB);
            (0..20_000).for_each(|_| drop(Held::new(40_000, 4096)));
        };
        (0..8).for_each(|_| round());
        let before = flushes();
        (0..8).for_each(|_| round());
        assert_eq!(flushes(), before);
    });
}

#[test]
fn a_deep_stack_makes_way_under_an_old_peak_too() {
    alone(|| {
        drop(hold(200, MIB));
        trim();
        learn(400, 40_000);
        let _others = hold(32 * KIB, KIB);
        assert_cached_at_most(4 * MIB);
    });
}
