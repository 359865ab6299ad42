//! Blocks pass from a thread that frees them to one that allocates, through its arena's mailbox.
//! The clock is stopped, so only the counters decide.

mod caches;
#[path = "../model/mod.rs"]
mod model;

use caches::{Held, KIB, MIB, alone, arena_counters, assert_cached_at_most, hold};
use quarry_alloc::internal::registry;
use quarry_alloc::{configure, stats, trim};
use quarry_arena::policy::{self, bounds};
use quarry_arena::{SizeClass, Tier};
use quarry_platform::os::simulation::advance_clock;
use std::alloc::Layout;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::channel;
use std::thread;

const ROOM: usize = 4 * MIB;

fn open_mailboxes() -> usize {
    registry::all().filter(|arena| arena.takes_mail()).count()
}

/// Only allocates, beside a thread that keeps taking the arenas' locks. False if no mailbox opens.
fn try_to_open_mailbox(rounds: usize) -> bool {
    let (before, is_done) = (open_mailboxes(), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                registry::all().for_each(|arena| _ = arena.stats());
            }
        });
        let has_opened = (0..rounds).any(|_| {
            let blocks = hold(1000, 2 * KIB);
            // This also lets the other thread run, where there is one CPU.
            free_on_a_thread(blocks);
            open_mailboxes() > before
        });
        is_done.store(true, Relaxed);
        has_opened
    })
}

fn open_mailbox() {
    assert!(try_to_open_mailbox(100_000));
    // Whatever is in it by now.
    drop(hold(1000, 2 * KIB));
}

fn free_on_a_thread(blocks: Vec<Held>) {
    thread::spawn(|| drop(blocks)).join().unwrap();
}

/// The class of each block in a mailbox.
fn mail() -> Vec<SizeClass> {
    let mut classes = Vec::new();
    registry::all().for_each(|arena| arena.count_mail(|class| classes.push(class)));
    classes
}

fn mail_bytes() -> usize {
    mail().iter().map(|class| class.size()).sum()
}

/// Runs `test` while another thread is parked with a mailbox full of blocks of `size`.
fn beside_a_parked_producer(size: usize, test: impl FnOnce()) {
    let turn = Barrier::new(2);
    thread::scope(|scope| {
        let producer = scope.spawn(|| {
            open_mailbox();
            free_on_a_thread(hold(4 * ROOM / size, size));
            turn.wait();
            turn.wait();
        });
        turn.wait();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(test));
        turn.wait();
        producer.join().unwrap();
        outcome.unwrap();
    });
}

#[test]
fn a_stream_stops_reaching_the_arena() {
    for sizes in [&[1500][..], &[12_000], &[100_000], &[2000, 7000, 30_000, 50_000]] {
        alone(|| {
            open_mailbox();
            let (parcels, inbox) = channel::<Vec<Held>>();
            let (receipts, receipt) = channel();
            let consumer = thread::spawn(move || {
                for parcel in inbox {
                    drop(parcel);
                    receipts.send(()).unwrap();
                }
            });
            let send = |rounds| {
                for _ in 0..rounds {
                    parcels.send(sizes.iter().flat_map(|&size| hold(3, size)).collect()).unwrap();
                    receipt.recv().unwrap();
                }
            };
            let work = || {
                let large = registry::all().map(|arena| arena.stats().blocks_made).sum::<u64>();
                arena_counters().0 + large
            };
            send(1000);
            let settled = work();
            send(1000);
            assert!(work() - settled <= 10, "{sizes:?}: {} batches", work() - settled);
            drop(parcels);
            consumer.join().unwrap();
        });
    }
}

#[test]
fn a_thread_that_is_alone_opens_no_mailbox() {
    alone(|| {
        (0..20).for_each(|_| free_on_a_thread(hold(5000, 2 * KIB)));
        assert_eq!(open_mailboxes(), 0);
    });
}

/// Here it is wrong that the producer will come for its blocks.
#[test]
fn a_trim_takes_a_parked_producers_mail_which_is_bounded() {
    for size in [20_000, 200_000] {
        alone(|| {
            beside_a_parked_producer(size, || {
                assert!((ROOM / 2..=ROOM).contains(&mail_bytes()), "{} bytes", mail_bytes());
                assert!(stats().allocated == 0 && stats().cached >= mail_bytes());
                trim();
                assert_eq!((open_mailboxes(), stats().cached, stats().active), (0, 0, 0));
            });
        });
    }
}

#[test]
fn a_thread_that_ends_empties_its_mailbox() {
    alone(|| {
        beside_a_parked_producer(20_000, || assert_ne!(mail(), []));
        assert_eq!((open_mailboxes(), stats().cached), (0, 0));
    });
}

/// And here that the stream will go on. The heap is at its bound, so each byte freed is purged.
#[test]
fn mail_that_is_not_collected_decays_in_bounded_steps() {
    alone(|| {
        open_mailbox();
        let (blocks, ballast) = (hold(4 * ROOM / 200_000, 200_000), hold(100, MIB));
        free_on_a_thread(blocks);
        assert!(mail_bytes() > ROOM / 2);
        drop(ballast);
        for _ in 0..3000 {
            advance_clock(10);
            let before = (policy::purge_totals().1, mail_bytes());
            drop(Held::new(48, 8));
            assert!((policy::purge_totals().1 - before.0) as usize <= bounds::STEP + 2 * MIB);
            assert!(before.1 - mail_bytes() <= MIB);
        }
        assert_eq!((open_mailboxes(), mail()), (0, vec![]));
    });
}

#[test]
fn a_miss_stops_collecting_once_it_has_had_to_purge() {
    alone(|| {
        configure("dirty_decay_ms:0").unwrap();
        open_mailbox();
        free_on_a_thread(hold(4 * ROOM / 200_000, 200_000));
        let before = mail_bytes();
        assert!(before > 3 * MIB);
        let _other_class = Held::new(5000, 8);
        assert!((1..=2 * MIB).contains(&(before - mail_bytes())), "{} of {before}", mail_bytes());
    });
}

#[test]
fn mailboxes_keep_to_the_budget() {
    const THREADS: usize = 12;
    alone(|| {
        configure(&format!("narenas:{}", 4 * THREADS)).unwrap();
        let turn = Barrier::new(THREADS + 1);
        let produce_and_park = |index| {
            for now in 0..=THREADS {
                if now == index && try_to_open_mailbox(if index == 0 { 100_000 } else { 50 }) {
                    free_on_a_thread(hold(4 * ROOM / 200_000, 200_000));
                }
                turn.wait();
            }
        };
        let mailed = thread::scope(|scope| {
            let threads: Vec<_> =
                (0..THREADS).map(|index| scope.spawn(move || produce_and_park(index))).collect();
            (0..THREADS).for_each(|_| _ = turn.wait());
            let mailed = mail_bytes();
            turn.wait();
            threads.into_iter().for_each(|thread| thread.join().unwrap());
            mailed
        });
        assert!((MIB..=28 * MIB).contains(&mailed), "{mailed} bytes were in mailboxes");
        assert_cached_at_most(0);
    });
}

/// Its blocks may all be freed at once, wherever they are.
#[test]
fn no_block_of_a_manual_arena_is_posted() {
    alone(|| {
        open_mailbox();
        let (manual, tier) = (registry::create_manual().unwrap(), Tier::of(5000, 8).unwrap());
        assert!(!manual.open_mailbox(1, ROOM));
        let layout = Layout::from_size_align(5000, 8).unwrap();
        let mut blocks = hold(200, 5000);
        blocks
            .extend((0..200).map(|_| Held(manual.allocate(tier, 8, false).unwrap().start, layout)));
        fastrand::Rng::with_seed(1).shuffle(&mut blocks);
        free_on_a_thread(blocks);
        assert!(mail().contains(&SizeClass::holding(5000).unwrap()));
        assert_eq!(manual.stats().active, 0);
    });
}

#[cfg(unix)]
#[test]
fn the_child_of_a_fork_has_no_mailbox_of_another_thread() {
    alone(|| {
        beside_a_parked_producer(20_000, || {
            model::in_own_process(|| {
                assert_eq!((open_mailboxes(), mail()), (0, vec![]));
                open_mailbox();
                quarry_arena::validate();
            });
            assert_ne!(mail(), []);
        });
    });
}
