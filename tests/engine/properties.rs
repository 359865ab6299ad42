//! Seeded operations against the model, with the validator run between them.

#[path = "../model/mod.rs"]
mod model;

use model::{Block, Model, assert_heap_is_empty, in_own_process};
use quarry_alloc::internal::{Format, Report};
use quarry_alloc::{configure, stats};
use quarry_platform::os::simulation;
use std::alloc::Layout;
use std::collections::VecDeque;

const MIB: usize = 1 << 20;

fn holds_with(options: &str) {
    configure(options).unwrap();
    for seed in 0..3 {
        let mut model = Model::default();
        for round in 0..20 {
            model.run(seed * 100 + round, 500);
            quarry_arena::validate();
            let stats = stats();
            assert!(model.requested() <= stats.allocated && stats.allocated <= stats.active);
            simulation::advance_clock(1500);
        }
        assert!(model.refusals == 0 || options.contains("limit"));
        drop(model);
        if options.contains("hardened") {
            quarry_alloc::trim();
        }
        assert_heap_is_empty();
    }
}

#[test]
fn the_model_holds_under_each_option() {
    for options in [
        "",
        "tcache:false",
        "tcache_max:1K,thp:always",
        "dirty_decay_ms:0",
        "dirty_decay_ms:-1,thp:never",
        "hardened:true",
        "limit:40M",
    ] {
        in_own_process(|| holds_with(options));
    }
}

#[test]
fn the_model_holds_on_kernels_with_larger_pages() {
    for (page_size, options) in [(16 << 10, ""), (64 << 10, ""), (64 << 10, "dirty_decay_ms:0")] {
        in_own_process(|| {
            simulation::set_page_size(page_size);
            holds_with(options);
            assert_eq!(simulation::unaligned_calls(), 0);
        });
    }
}

fn block(size: usize, align: usize) -> Block {
    Block::new(Layout::from_size_align(size, align).unwrap(), true, 1).unwrap()
}

/// A seal puts a block in a higher class than its size, so a cut can look like growth too.
#[test]
fn resizing_across_the_edge_of_a_class_leaves_nothing() {
    for options in ["", "hardened:true", "guard_sample:3"] {
        in_own_process(|| {
            configure(options).unwrap();
            let mut random = fastrand::Rng::with_seed(1);
            let mut blocks: Vec<_> = (0..100).map(|_| block(1, 1)).collect();
            for _ in 0..3000 {
                let edge = [16 << 10, 64 << 10, 320 << 10][random.usize(..3)];
                let [from, to] = [(); 2].map(|()| edge - [0, 1, 500][random.usize(..3)]);
                let mut block = block(from, 1);
                assert!(block.resize(to));
                blocks[random.usize(..100)] = block;
            }
            drop(blocks);
            quarry_alloc::trim();
            assert_heap_is_empty();
        });
    }
}

#[test]
fn every_alignment_works_and_survives_resizing() {
    in_own_process(|| {
        for align in (0..=30).map(|log| 1 << log) {
            let mut block = block(1, align);
            assert!(
                [5000, 40_000, MIB, 3 * MIB, 20 * MIB, 100].iter().all(|&size| block.resize(size))
            );
        }
        assert_heap_is_empty();
    });
}

#[test]
fn unused_dirty_memory_decays_and_used_memory_does_not() {
    in_own_process(|| {
        let idle_for = |ms| {
            simulation::advance_clock(ms);
            quarry_alloc::internal::decay();
        };
        drop([block(8 * MIB, 1), block(8 * MIB, 1), block(8 * MIB, 1)]);
        idle_for(4000);
        assert_eq!(stats().dirty, 24 * MIB + stats().dirty % (2 * MIB));
        for _ in 0..12 {
            drop(block(8 * MIB, 1));
            idle_for(1000);
        }
        assert_eq!(stats().dirty, 8 * MIB);
        idle_for(10_001);
        assert_eq!(stats().dirty, 0);
    });
}

#[test]
fn a_spike_that_was_built_by_doubling_goes_back() {
    in_own_process(|| {
        for _ in 0..2 {
            drop((0..=10).fold(None, |_old, log| Some(block(MIB << log, 1))));
            assert!(stats().dirty <= 64 * MIB, "{}", stats().dirty);
            simulation::advance_clock(2000);
        }
    });
}

#[test]
fn a_cgroup_limit_drives_purging_but_refuses_nothing() {
    in_own_process(|| {
        configure("dirty_decay_ms:-1").unwrap();
        quarry_arena::limit::set_cgroup(64 * MIB);
        let blocks: Vec<_> = (0..50).map(|_| block(4 * MIB, 1)).collect();
        assert_eq!(stats().allocated, 200 * MIB);
        drop(blocks);
        assert!((32 * MIB..=60 * MIB).contains(&stats().resident), "{}", stats().resident);
    });
}

#[test]
fn pressure_comes_before_refusal_and_a_reserve_after_it() {
    use std::sync::Mutex;
    static HOARD: Mutex<Vec<Block>> = Mutex::new(Vec::new());
    static SEEN: Mutex<Vec<bool>> = Mutex::new(Vec::new());
    in_own_process(|| {
        configure("limit:32M").unwrap();
        let take = || Block::new(Layout::new::<[u8; 1000]>(), false, 1);
        let hoard = || take().map(|block| HOARD.lock().unwrap().push(block));
        quarry_alloc::on_pressure(|pressure| SEEN.lock().unwrap().push(pressure.critical));
        while hoard().is_some() {}
        assert!((30 * MIB..=31 * MIB).contains(&stats().resident), "{}", stats().resident);
        let seen = SEEN.lock().unwrap().clone();
        assert!(!seen[0] && seen.contains(&true));
        assert!((0..100).all(|_| hoard().is_some()), "the reserve is open");

        // The callback frees and takes statistics, so no lock is held around it.
        quarry_alloc::on_pressure(|_| {
            let mut hoard = HOARD.lock().unwrap();
            hoard.truncate(1000);
            assert!(stats().allocated < 2 * MIB);
        });
        assert!((0..200_000).all(|_| hoard().is_some()));
    });
}

#[test]
fn a_teardown_in_random_order_leaves_few_runs_pinned_by_the_cache() {
    in_own_process(|| {
        let mut random = fastrand::Rng::with_seed(5);
        let mut blocks: Vec<_> = (0..400_000).map(|_| block(random.usize(16..1024), 1)).collect();
        random.shuffle(&mut blocks);
        drop(blocks);
        assert!(stats().active < 16 * MIB, "{}", stats().active);
    });
}

/// Leaves about 24 MiB dirty in the caller's arena, with no chunk wholly free.
fn thinned_heap() -> Vec<Block> {
    let blocks: Vec<_> = (0..100).map(|_| block(300 << 10, 1)).collect();
    blocks.into_iter().step_by(5).collect()
}

#[test]
fn a_growing_arena_uses_its_neighbours_dirty_pages() {
    in_own_process(|| {
        configure("narenas:2").unwrap();
        let (survivors, before) = (thinned_heap(), stats().resident);
        let fill = || (0..1000).flat_map(|n| [100, 50 * n].map(|size| block(size / 2 + 1, 1)));
        let borrowed: Vec<_> = std::thread::spawn(move || fill().collect()).join().unwrap();
        assert!(stats().allocated > 16 * MIB && stats().resident < before + MIB, "{:?}", stats());
        quarry_arena::validate();
        drop((survivors, borrowed));
        assert_heap_is_empty();
    });
}

/// What the JSON report says of the arena with this index.
fn arena_row(index: &str) -> Option<serde_json::Value> {
    let report = Report::new(Format::Json).to_string();
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    report["arenas"].as_array().unwrap().iter().find(|row| row["arena"] == index).cloned()
}

#[test]
fn an_arena_that_has_only_borrowed_is_reported() {
    in_own_process(|| {
        configure("narenas:2").unwrap();
        let _survivors = thinned_heap();
        let _borrowed = std::thread::spawn(|| block(64, 1)).join().unwrap();
        let row = arena_row("1").unwrap();
        assert!(row["taken"] == 64 && row["active"] == 0, "{row}");
    });
}

#[test]
fn a_loop_does_not_borrow_for_ever() {
    in_own_process(|| {
        configure("narenas:2").unwrap();
        let _survivors = thinned_heap();
        let turn_over = || (0..100).fold(None, |_old, _| Some(block(300 << 10, 1)));
        let _last = std::thread::spawn(turn_over).join().unwrap();
        assert_eq!(arena_row("1").unwrap()["taken"], 300 << 10);
    });
}

/// Here it is wrong to go on borrowing, since pages of its own would have ended that. Decay leaves
/// more dirty pages to a larger heap, and fewer are plenty for one that has purged in vain.
#[test]
fn a_loop_beside_plenty_of_dirty_pages_borrows_until_they_decay() {
    let large_heap = cfg!(target_pointer_width = "64").then_some((2560, 0, 1000));
    for (untouched_mib, refills, blocks) in [(0, 0, 200), (0, 2, 100)].into_iter().chain(large_heap)
    {
        in_own_process(|| {
            simulation::stop_clock();
            configure("narenas:2").unwrap();
            let tier = quarry_arena::Tier::of(64 * MIB, 16).unwrap();
            for _ in 0..untouched_mib / 64 {
                quarry_arena::registry::numbered(0).unwrap().allocate(tier, 16, false).unwrap();
            }
            let mut refilled = Vec::new();
            for _ in 0..refills {
                refilled.clear();
                refilled.extend((0..400).map(|_| block(300 << 10, 1)));
            }
            let blocks: Vec<_> = (0..blocks).map(|_| block(300 << 10, 1)).collect();
            let _survivors: Vec<_> = blocks.into_iter().step_by(5).collect();
            let turn_over = || (0..100).fold(None, |_old, _| Some(block(300 << 10, 1)));
            let is_own =
                move || turn_over().is_some_and(|_last| arena_row("1").unwrap()["taken"] != 0);
            let is_own_after = move |seconds| {
                for _ in 0..seconds {
                    simulation::advance_clock(1000);
                    turn_over();
                }
                is_own()
            };
            let verdicts = std::thread::spawn(move || [0, 20].map(is_own_after)).join().unwrap();
            assert_eq!(verdicts, [false, true], "beside {untouched_mib} MiB, {refills} refills");
        });
    }
}

/// Each frees what the others have made, as threads do that outnumber the CPUs and share a cache.
#[test]
fn arenas_that_take_turns_pass_their_pages_on() {
    use quarry_arena::{Tier, registry};
    for arenas in [4, 24] {
        in_own_process(|| {
            simulation::stop_clock();
            configure(&format!("narenas:{arenas}")).unwrap();
            let (mut random, mut cache) = (fastrand::Rng::with_seed(1), [None; 600]);
            let mut purged_after_turns = |turns: usize| {
                for arena in (0..turns).map(|turn| registry::numbered(turn % arenas).unwrap()) {
                    for _ in 0..1000 {
                        let tier = Tier::of(random.usize(40 << 10..300 << 10), 16).unwrap();
                        let new = arena.allocate(tier, 16, false).unwrap().start;
                        if let Some(old) = cache[random.usize(..cache.len())].replace(new) {
                            // SAFETY: it came from an arena, and has left the cache.
                            unsafe { quarry_arena::Block::find_live(old).free() };
                        }
                    }
                }
                quarry_arena::validate();
                quarry_arena::policy::purge_totals().1
            };
            let [warm, later] = [48, 48].map(&mut purged_after_turns);
            // They have allocated 8 GiB meanwhile.
            assert!(later - warm < 80 << 20, "{arenas} arenas purged {} MiB", (later - warm) >> 20);
        });
    }
}

/// As behind a queue that several threads fill by turns, and that is then drained.
#[test]
fn arenas_that_peak_by_turns_stop_purging_for_each_other() {
    use quarry_arena::{Tier, registry};
    in_own_process(|| {
        simulation::stop_clock();
        configure("narenas:8").unwrap();
        let (mut random, mut queue) = (fastrand::Rng::with_seed(1), VecDeque::new());
        let mut purged_after_swings = |swings: usize| {
            for _ in 0..swings {
                while queue.len() < 900 {
                    let arena = registry::numbered(random.usize(..8)).unwrap();
                    for _ in 0..random.usize(..300).min(900 - queue.len()) {
                        let tier = Tier::of(random.usize(8 << 10..128 << 10), 16).unwrap();
                        queue.push_back(arena.allocate(tier, 16, false).unwrap().start);
                    }
                }
                random.shuffle(queue.make_contiguous());
                for old in queue.drain(100..) {
                    // SAFETY: it came from an arena, and has left the queue.
                    unsafe { quarry_arena::Block::find_live(old).free() };
                }
            }
            quarry_arena::validate();
            quarry_arena::policy::purge_totals().1
        };
        let [warm, later] = [100, 100].map(&mut purged_after_swings);
        // They have allocated 5 GiB meanwhile.
        assert!(later - warm < 100 << 20, "{} MiB were purged", (later - warm) >> 20);
    });
}

#[test]
fn a_heap_neither_borrows_nor_lends() {
    use allocator_api2::vec;
    in_own_process(|| {
        let survivors = thinned_heap();
        let heap = quarry_alloc::Heap::new().unwrap();
        let own: Vec<_> = (0..100).map(|_| vec![in &heap; 1u8; 300 << 10]).collect();
        assert_eq!(heap.stats().allocated, 100 * (300 << 10));
        let own: Vec<_> = own.into_iter().step_by(5).collect();
        let others: Vec<_> = (0..200).map(|_| block(300 << 10, 1)).collect();
        assert_eq!(heap.stats().allocated, 20 * (300 << 10));
        drop(own);
        drop(heap);
        drop((survivors, others));
        assert_heap_is_empty();
    });
}

#[test]
fn the_caches_of_finished_threads_go_back() {
    in_own_process(|| {
        configure("narenas:1").unwrap();
        // The radix tree counts the most that was ever mapped, which racing threads leave to chance.
        drop(block(100 << 20, 1));
        let crowd = || {
            let all_started = std::sync::Barrier::new(40);
            let work =
                || (block(64, 1), all_started.wait(), stats().metadata, all_started.wait()).2;
            let join = |thread: std::thread::ScopedJoinHandle<_>| thread.join().unwrap();
            let peak = std::thread::scope(|scope| {
                let threads: Vec<_> = (0..40).map(|_| scope.spawn(work)).collect();
                threads.into_iter().map(join).max().unwrap()
            });
            assert_heap_is_empty();
            (peak, stats().metadata)
        };
        let ((peak, after), (_, after_another)) = (crowd(), crowd());
        assert!(peak >= after + 40 * 4096 && peak < after + 40 * (80 << 10), "{peak} {after}");
        assert_eq!(after, after_another);
    });
}
