//! Shrinking never fails, even when the limit leaves no block of the new size to move to.

#[path = "../model/mod.rs"]
mod model;

use model::in_own_process;
use quarry_alloc::internal::{Block, Tier};
use quarry_alloc::{Quarry, configure, on_pressure};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Barrier, Mutex};

#[global_allocator]
static GLOBAL: Quarry = Quarry;

const MIB: usize = 1 << 20;
const SHRINKINGS: [(usize, usize); 7] = [
    (9 * MIB, 3 * MIB),
    (5 * MIB, 500_000),
    (5 * MIB, 100),
    (MIB, 300_000),
    (MIB, 100),
    (40_000, 5000),
    (20_000, 100),
];

fn take(size: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size).ok().map(|()| std::hint::black_box(bytes))
}

/// Takes a whole vector that has capacity.
fn tier_of(bytes: &[u8]) -> Tier {
    // SAFETY: such a vector starts at a live block of Quarry's.
    unsafe { Block::find_own(NonNull::new(bytes.as_ptr().cast_mut()).unwrap()) }.tier()
}

/// Shrinks a vector with no block of the new size to be had, and then lifts the limit.
fn shrunk_at_the_limit(from: usize, to: usize) -> Vec<u8> {
    let (mut bytes, mut hoard) = (vec![7; from], Vec::with_capacity(1 << 16));
    let start = bytes.as_ptr();
    configure("limit:64M").unwrap();
    for size in [64 << 10, to] {
        // Each refusal opens more of the reserve.
        (0..32).for_each(|_| hoard.extend(std::iter::from_fn(|| take(size))));
    }
    bytes.truncate(to);
    bytes.shrink_to_fit();
    drop(hoard);
    configure("limit:0").unwrap();

    assert_eq!((bytes.as_ptr(), bytes.capacity()), (start, to), "there was room to move");
    assert!(bytes.iter().all(|&byte| byte == 7));
    let usable = tier_of(&bytes).usable_size();
    // A small block cannot give up a part of itself.
    assert!(from <= 32 << 10 || usable <= to + to / 4 + (64 << 10), "{from} to {to}: {usable}");
    bytes
}

/// Leaves room in the thread's cache for a block of `size`, so that freeing one is a fast call.
fn warm_cache(size: usize) {
    drop([(); 8].map(|()| take(size)));
    std::mem::forget(take(size));
}

/// A block that was freed as one of its new size would be handed out as one.
fn assert_later_blocks_fit(size: usize) {
    let blocks = [(); 64].map(|()| take(size).unwrap());
    assert!(blocks.iter().all(|block| Some(tier_of(block)) == Tier::of(size, 1)), "{size}");
}

#[test]
fn a_shrunk_vector_is_freed_as_what_it_is() {
    for (from, to) in SHRINKINGS {
        in_own_process(|| {
            let bytes = shrunk_at_the_limit(from, to);
            warm_cache(to);
            drop(bytes);
            assert_later_blocks_fit(to);
            quarry_arena::validate();
        });
    }
}

#[test]
fn a_thread_that_was_parked_meanwhile_can_free_it() {
    for (from, to) in SHRINKINGS {
        in_own_process(|| {
            let (turn, parcel) = (Barrier::new(2), Mutex::new(None));
            std::thread::scope(|scope| {
                let parked = scope.spawn(|| {
                    warm_cache(to);
                    turn.wait();
                    turn.wait();
                    // The refusals have sent this thread's next free to the slow path.
                    warm_cache(to);
                    drop(parcel.lock().unwrap().take());
                    assert_later_blocks_fit(to);
                });
                turn.wait();
                let bytes = std::panic::catch_unwind(|| shrunk_at_the_limit(from, to));
                let is_shrunk = bytes.is_ok();
                *parcel.lock().unwrap() = bytes.ok();
                turn.wait();
                // The scope alone would not wait for the thread's destructors.
                parked.join().unwrap();
                assert!(is_shrunk);
            });
            quarry_arena::validate();
        });
    }
}

#[test]
fn a_shrunk_vector_can_be_resized_again() {
    for (from, to) in SHRINKINGS {
        for next in [to / 2, to + 1, 3 * to, 2 * from] {
            in_own_process(|| {
                let mut bytes = shrunk_at_the_limit(from, to);
                warm_cache(to);
                warm_cache(next);
                bytes.reserve_exact(next.saturating_sub(to));
                bytes.resize(next, 7);
                bytes.shrink_to_fit();
                assert!(tier_of(&bytes).usable_size() >= next && bytes == vec![7; next]);
                drop(bytes);
                assert_later_blocks_fit(to);
                quarry_arena::validate();
            });
        }
    }
}

#[test]
fn a_cut_that_can_be_made_in_place_is_no_shortage() {
    static CRITICAL_CALLS: AtomicUsize = AtomicUsize::new(0);
    in_own_process(|| {
        let (mut bytes, mut hoard) = (vec![7u8; MIB], Vec::with_capacity(1 << 16));
        on_pressure(|pressure| _ = CRITICAL_CALLS.fetch_add(pressure.critical.into(), SeqCst));
        configure("limit:64M").unwrap();
        (0..32).for_each(|_| hoard.extend(std::iter::from_fn(|| take(100_000))));
        let (start, calls) = (bytes.as_ptr(), CRITICAL_CALLS.load(SeqCst));
        bytes.truncate(200_000);
        bytes.shrink_to_fit();
        let calls_after = CRITICAL_CALLS.load(SeqCst);
        configure("limit:0").unwrap();
        assert_eq!((bytes.as_ptr(), calls_after), (start, calls));
    });
}
