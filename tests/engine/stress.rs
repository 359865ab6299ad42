//! Threads that come and go, trade blocks and check their contents, while others trim, change
//! options and fork. `QUARRY_STRESS_SECONDS` makes it longer and `QUARRY_STRESS_SEED` different.

#[path = "../model/mod.rs"]
mod model;

use model::{Block, Model, assert_heap_is_empty, in_own_process, layout_from, setting};
use quarry_alloc::Quarry;
use quarry_alloc::internal::registry;
use std::alloc::{GlobalAlloc, Layout};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

/// Eight would hold most of a 32-bit address space, and no request may be refused.
const THREADS: u64 = if quarry_platform::os::IS_CRAMPED { 4 } else { 8 };
const OPTIONS: [&str; 6] = [
    "tcache:true, hardened:false, guard_sample:0, dirty_decay_ms:10000, thp:default",
    "dirty_decay_ms:5, guard_sample:500, tcache_max:256K",
    "dirty_decay_ms:0, tcache_max:4K",
    "tcache:false",
    "hardened:true, thp:always",
    "tcache:true, hardened:false, narenas:2",
];

/// Each test ends by finding the heap empty.
static WHOLE_HEAP: Mutex<()> = Mutex::new(());

/// Repeats a burst, of a length that varies, so that a stack goes to the annex and back.
fn stamp_bursts(random: &mut fastrand::Rng) {
    let (size, count) = [(48, 5000), (1024, 2000), (20_000, 150), (40_000, 100)][random.usize(..4)];
    let align = if size > 4096 && random.bool() { 4096 } else { 8 };
    let layout = Layout::from_size_align(size, align).unwrap();
    for _ in 0..6 {
        let count = count * [1, 1, 1, 3][random.usize(..4)];
        let stamp = |_| {
            // SAFETY: the block has room for a word, and is held until it is freed below.
            let word = unsafe { Quarry.alloc(layout).cast::<AtomicU64>().as_ref() }.unwrap();
            let stamp = random.u64(1..);
            word.store(stamp, Relaxed);
            (word, stamp)
        };
        let held: Vec<_> = (0..count).map(stamp).collect();
        for (word, stamp) in held {
            assert_eq!(word.swap(0, Relaxed), stamp, "a block was handed out twice");
            // SAFETY: the block is live, with this layout.
            unsafe { Quarry.dealloc(word.as_ptr().cast(), layout) };
        }
    }
}

fn work(seed: u64, market: &[Mutex<Option<Block>>]) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut model = Model::default();
    for _ in 0..random.usize(1..20_000) {
        let mut block = Block::new(layout_from(random.u64(..)), random.bool(), random.u8(..));
        assert!(block.is_some());
        std::mem::swap(&mut block, &mut market[random.usize(..market.len())].lock().unwrap());
        if let Some(theirs) = block.as_mut().filter(|_| random.u8(..8) == 0) {
            assert!(theirs.resize(layout_from(random.u64(..)).size()));
        }
        model.step(random.u64(..));
        match random.u16(..4000) {
            0 => quarry_alloc::configure(random.choice(OPTIONS).unwrap()).unwrap(),
            1..4 => quarry_alloc::configure(OPTIONS[0]).unwrap(),
            4..8 => assert!(quarry_alloc::stats().allocated > 0),
            8 if cfg!(unix) => in_own_process(|| Model::default().run(seed, 200)),
            9..20 => {
                let heap = quarry_alloc::Heap::new().unwrap();
                let leaked = allocator_api2::vec![in &heap; 7u8; random.usize(1..3 << 20)].leak();
                assert_eq!(leaked.last(), Some(&7));
            }
            _ => {}
        }
    }
    assert_eq!(model.refusals, 0);
}

#[test]
fn contents_survive_many_threads() {
    let _alone = WHOLE_HEAP.lock();
    let end = Instant::now() + Duration::from_secs(setting("QUARRY_STRESS_SECONDS", 4));
    let mut seed = setting("QUARRY_STRESS_SEED", 0);
    let market: Vec<_> = (0..1024).map(|_| Mutex::new(None)).collect();
    while Instant::now() < end {
        std::thread::scope(|scope| {
            let market = &market[..];
            let threads: Vec<_> = (seed..seed + THREADS)
                .map(|seed| scope.spawn(move || work(seed, market)))
                .collect();
            // The scope alone would not wait for the threads' destructors.
            threads.into_iter().for_each(|thread| thread.join().unwrap());
        });
        quarry_arena::validate();
        seed += THREADS;
    }
    drop(market);
    quarry_alloc::trim();
    assert_heap_is_empty();
}

/// Makes almost only cached calls. Each block carries a stamp that no other has while it is held.
fn stamp_blocks(seed: u64, end: Instant) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut held = Vec::new();
    while Instant::now() < end {
        for _ in 0..1000 {
            for _ in 0..random.usize(1..12) {
                let size = [16, 48, 1024, 40_000][random.usize(..4)];
                let (layout, stamp) = (Layout::from_size_align(size, 8).unwrap(), random.u64(1..));
                // SAFETY: the block has room for a word, and is held until it is freed below.
                let word = unsafe { Quarry.alloc(layout).cast::<AtomicU64>().as_ref() }.unwrap();
                word.store(stamp, Relaxed);
                held.push((word, layout, stamp));
            }
            for _ in 0..random.usize(..=held.len()) {
                let (word, layout, stamp) = held.swap_remove(random.usize(..held.len()));
                assert_eq!(word.swap(0, Relaxed), stamp, "a block was handed out twice");
                // SAFETY: the block is live, with this layout.
                unsafe { Quarry.dealloc(word.as_ptr().cast(), layout) };
            }
        }
    }
    for (word, layout, _) in held {
        // SAFETY: the block is live, with this layout.
        unsafe { Quarry.dealloc(word.as_ptr().cast(), layout) };
    }
}

#[test]
fn trims_rob_busy_threads_and_no_block_is_handed_out_twice() {
    let _alone = WHOLE_HEAP.lock();
    // In one arena, a stolen block soon goes to another thread.
    quarry_alloc::configure(&format!("{}, narenas:1", OPTIONS[0])).unwrap();
    let end = Instant::now() + Duration::from_secs(setting("QUARRY_STRESS_SECONDS", 4)) / 4;
    let seed = setting("QUARRY_STRESS_SEED", 0);
    let threads: Vec<_> =
        (seed..seed + 3).map(|seed| std::thread::spawn(move || stamp_blocks(seed, end))).collect();
    while Instant::now() < end {
        quarry_alloc::trim();
        // The caches need a moment to fill again.
        std::thread::sleep(Duration::from_micros(100));
    }
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    quarry_alloc::configure(&format!("narenas:{THREADS}")).unwrap();
    assert_heap_is_empty();
}

/// Allocates blocks for another thread to check and free.
fn produce(seed: u64, is_done: &AtomicBool, consumer: &SyncSender<Vec<Block>>) {
    let mut random = fastrand::Rng::with_seed(seed);
    while !is_done.load(Relaxed) {
        let size =
            |random: &mut fastrand::Rng| [1100, 1100, 5000, 20_000, 40_000][random.usize(..5)];
        let block = |_| {
            let layout = Layout::from_size_align(size(&mut random), 8).unwrap();
            Block::new(layout, random.u8(..16) == 0, random.u8(..)).unwrap()
        };
        consumer.send((0..64).map(block).collect()).unwrap();
        if cfg!(unix) && random.u16(..2000) == 0 {
            in_own_process(|| Model::default().run(seed, 200));
        }
    }
}

#[test]
fn mail_meets_thieves_and_forks() {
    static IS_DONE: AtomicBool = AtomicBool::new(false);
    let _alone = WHOLE_HEAP.lock();
    quarry_alloc::configure(&format!("{}, tcache_max:256K, narenas:2", OPTIONS[0])).unwrap();
    let end = Instant::now() + Duration::from_secs(setting("QUARRY_STRESS_SECONDS", 4)) / 2;
    let seed = setting("QUARRY_STRESS_SEED", 0);
    let (sender, receiver) = sync_channel(8);
    let producer = |seed| {
        let sender = sender.clone();
        std::thread::spawn(move || produce(seed, &IS_DONE, &sender))
    };
    let mut threads: Vec<_> = (seed..seed + 3).map(producer).collect();
    threads.push(std::thread::spawn(move || receiver.into_iter().for_each(drop)));
    drop(sender);
    let mut robbed = 0;
    while Instant::now() < end + Duration::from_secs(if robbed == 0 { 120 } else { 0 }) {
        // This takes each arena's lock, which helps a producer to meet somebody there.
        registry::all().for_each(|arena| _ = arena.stats());
        if registry::all().any(|arena| arena.takes_mail()) {
            std::thread::sleep(Duration::from_millis(robbed % 8));
            quarry_alloc::trim();
            robbed += 1;
        }
    }
    IS_DONE.store(true, Relaxed);
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    assert!(robbed > 0, "no trim met an open mailbox");
    quarry_alloc::configure(&format!("narenas:{THREADS}")).unwrap();
    assert_heap_is_empty();
}

#[test]
fn deep_stacks_meet_thieves_and_forks() {
    let _alone = WHOLE_HEAP.lock();
    quarry_alloc::configure(&format!("{}, tcache_max:256K, narenas:1", OPTIONS[0])).unwrap();
    let end = Instant::now() + Duration::from_secs(setting("QUARRY_STRESS_SECONDS", 4)) / 2;
    let seed = setting("QUARRY_STRESS_SEED", 0);
    let burst_and_fork = move |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        while Instant::now() < end {
            stamp_bursts(&mut random);
            if cfg!(unix) && random.u8(..32) == 0 {
                in_own_process(|| {
                    stamp_bursts(&mut random);
                    quarry_alloc::trim();
                    stamp_bursts(&mut random);
                });
            }
        }
    };
    let threads: Vec<_> =
        (seed..seed + 3).map(|seed| std::thread::spawn(move || burst_and_fork(seed))).collect();
    let mut most_cached = 0;
    while Instant::now() < end {
        // A stack needs a few bursts to get deep again.
        std::thread::sleep(Duration::from_millis(3));
        most_cached = most_cached.max(quarry_alloc::stats().cached);
        quarry_alloc::trim();
    }
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    println!("up to {most_cached} bytes were cached");
    quarry_alloc::configure(&format!("narenas:{THREADS}")).unwrap();
    assert_heap_is_empty();
}
