//! Blocks pass from a thread that frees them to one that allocates, through its arena's mailbox.
//! The clock is stopped, so only the counters decide.

mod caches;
#[path = "../model/mod.rs"]
mod model;

use caches::{Held, KIB, MIB, alone, arena_counters, assert_cached_at_most, hold};
use quarry_alloc::internal::registry;
use quarry_alloc::{configure, stats, trim};
use quarry_arena::policy::{self, bounds};
use quarry_arena::{Block, SizeClass, Tier};
use quarry_platform::os::simulation::advance_clock;
use quarry_tcache::{Want, roster};
use std::alloc::Layout;
use std::mem::ManuallyDrop;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::channel;
use std::thread;

const ROOM: usize = 4 * MIB;

fn open_mailboxes() -> usize {
    registry::all().filter(|arena| arena.takes_mail()).count()
}

/// Only allocates, beside a thread that keeps taking the arenas' locks, until a mailbox is open.
fn open_mailbox() {
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                registry::all().for_each(|arena| _ = arena.stats());
            }
        });
        // Each round also lets the other thread run, where there is one CPU.
        let rounds = (0..100_000).take_while(|_| open_mailboxes() == 0);
        rounds.for_each(|_| free_on_a_thread(hold(1000, 2 * KIB)));
        is_done.store(true, Relaxed);
    });
    assert_eq!(open_mailboxes(), 1);
    // These are misses, which collect what has come by now.
    let mut collected = Vec::new();
    while !mail().is_empty() {
        collected.push(Held::new(2 * KIB, 8));
    }
    // They must not be posted again.
    collected.into_iter().for_each(free_past_the_cache);
}

fn free_past_the_cache(block: Held) {
    // SAFETY: the block is live, and is forgotten.
    unsafe { Block::find_live(ManuallyDrop::new(block).0).free() };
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

/// Runs `test` while another thread is parked, whose `count` blocks of `size` have been freed in
/// random order.
fn beside_a_parked_producer(count: usize, size: usize, test: impl FnOnce()) {
    let ((blocks, produced), (wake, woken)) = (channel(), channel::<()>());
    let producer = thread::spawn(move || {
        open_mailbox();
        blocks.send(hold(count, size)).unwrap();
        _ = woken.recv();
    });
    let mut blocks = produced.recv().unwrap();
    fastrand::Rng::with_seed(1).shuffle(&mut blocks);
    free_on_a_thread(blocks);
    test();
    drop(wake);
    producer.join().unwrap();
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
            beside_a_parked_producer(4 * ROOM / size, size, || {
                assert!((ROOM / 2..=ROOM).contains(&mail_bytes()), "{} bytes", mail_bytes());
                assert!(stats().allocated == 0 && stats().cached >= mail_bytes());
                trim();
                assert_eq!((open_mailboxes(), stats().cached, stats().active), (0, 0, 0));
            });
        });
    }
}

#[test]
fn mail_that_nobody_comes_for_does_not_pin_a_heap_that_is_freed() {
    for size in [2 * KIB, 200_000] {
        alone(|| {
            beside_a_parked_producer(15 * ROOM / size, size, || {
                assert_eq!(mail().len(), 0);
                assert!(stats().active < 2 * MIB, "{} bytes are active", stats().active);
            });
        });
    }
}

#[test]
fn in_a_crowd_only_the_opener_collects_mail() {
    const CROWD: usize = 32;
    alone(|| {
        configure("narenas:1").unwrap();
        open_mailbox();
        let (blocks, barrier) = (hold(400, 5000), Barrier::new(CROWD + 1));
        let collects = || {
            let posted = mail().len();
            let _missed = hold(100, 5000);
            mail().len() < posted
        };
        let verdicts = thread::scope(|scope| {
            for _ in 0..CROWD {
                scope.spawn(|| (Held::new(8, 8), barrier.wait(), barrier.wait()));
            }
            barrier.wait();
            // Misses bring the opener's share up to date.
            let _others = hold(100_000, 512);
            free_on_a_thread(blocks);
            let verdicts = [scope.spawn(collects).join().unwrap(), collects()];
            barrier.wait();
            verdicts
        });
        assert_eq!(verdicts, [false, true]);
    });
}

#[test]
fn a_thread_that_ends_empties_its_mailbox() {
    alone(|| {
        beside_a_parked_producer(800, 20_000, || assert_ne!(mail(), []));
        assert_eq!(open_mailboxes(), 0);
        assert_cached_at_most(0);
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

/// Blocks come for stacks that are full, and every byte that is freed is purged.
#[test]
fn a_miss_stops_making_room_once_it_has_had_to_purge() {
    alone(|| {
        configure("dirty_decay_ms:0").unwrap();
        open_mailbox();
        let sizes = [96, 104, 112, 120].map(|kib| kib * KIB);
        let mixed = || (0..50).flat_map(|_| sizes).map(|size| Held::new(size, 8)).collect();
        let parcels: Vec<Vec<_>> = (0..8).map(|_| mixed()).collect();
        let (mut most_purged, mut others) = (0, Vec::new());
        for parcel in parcels {
            free_on_a_thread(parcel);
            while !mail().is_empty() {
                let before = policy::purge_totals().1;
                others.push(Held::new(30_000, 8));
                most_purged = most_purged.max((policy::purge_totals().1 - before) as usize);
            }
        }
        assert!((1..=5 * MIB / 2).contains(&most_purged), "one call purged {most_purged}");
    });
}

/// Otherwise its stack would never be empty, and the thread would take no more batches or mail.
#[test]
fn a_cached_block_that_never_suits_is_flushed() {
    alone(|| {
        let is_aligned = |block: &Held| block.0.addr().get() % 4096 == 0;
        let (aligned, odd): (Vec<_>, _) = hold(4, 40_000).into_iter().partition(is_aligned);
        aligned.into_iter().for_each(free_past_the_cache);
        drop(odd);
        assert!(stats().cached > 0);
        (0..50_000).for_each(|_| free_past_the_cache(Held::new(40_000, 4096)));
        let next = Held::new(40_000, 8);
        assert!(is_aligned(&next) || stats().cached == 0);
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

/// It never ages, so it would keep the mail or the mailbox for good.
#[test]
fn a_cache_that_is_no_threads_collects_no_mail() {
    alone(|| {
        open_mailbox();
        let blocks = hold(400, 5000);
        let arena = registry::all().find(|arena| arena.takes_mail()).unwrap();
        free_on_a_thread(blocks);
        let (posted, cache) = (mail(), roster::create().unwrap());
        assert_ne!(posted, []);
        // SAFETY: only this thread has the cache, and the block is freed once.
        unsafe {
            let block = cache.take(posted[0], Want { arena, align: 8 }).unwrap();
            assert_eq!(mail(), posted);
            Block::find_live(block).free();
            roster::destroy(cache);
        }
    });
}

#[cfg(unix)]
#[test]
fn the_child_of_a_fork_has_no_mailbox_of_another_thread() {
    alone(|| {
        beside_a_parked_producer(800, 20_000, || {
            model::in_own_process(|| {
                assert_eq!((open_mailboxes(), mail()), (0, vec![]));
                open_mailbox();
                quarry_arena::validate();
            });
            assert_ne!(mail(), []);
        });
    });
}
