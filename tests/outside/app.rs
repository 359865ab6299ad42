//! A program on Quarry. It prints how many bytes it leaks.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::sync::mpsc;
use std::thread;

#[global_allocator]
static GLOBAL: quarry_alloc::Quarry = quarry_alloc::Quarry;

#[repr(align(4096))]
struct Page([u8; 4096]);

struct AllocatesOnDrop(Vec<u8>);

impl Drop for AllocatesOnDrop {
    fn drop(&mut self) {
        assert!(self.0.repeat(100).iter().all(|&byte| byte == 7));
    }
}

thread_local!(static LOCAL: AllocatesOnDrop = AllocatesOnDrop(vec![7; 100]));

fn pass_maps_between_threads() {
    let (sender, maps) = mpsc::sync_channel(8);
    let producers = [sender.clone(), sender].map(|sender| {
        thread::spawn(move || {
            LOCAL.with(|_| ());
            for _ in 0..200 {
                let map: BTreeMap<_, _> = (0..500).map(|n| (n, "x".repeat(n))).collect();
                sender.send(map).unwrap();
            }
        })
    });
    let intact = maps.iter().filter(|map| map.iter().all(|(&n, text)| *text == "x".repeat(n)));
    assert_eq!(intact.count(), 400);
    producers.into_iter().for_each(|producer| producer.join().unwrap());
}

fn grow_aligned_and_zeroed_vectors() {
    let mut pages = Vec::new();
    for number in 0..3000 {
        pages.push(Page([number as u8; 4096]));
        assert!(black_box(pages.as_ptr()).is_aligned());
    }
    pages.truncate(3);
    pages.shrink_to_fit();
    assert!(black_box(pages.as_ptr()).is_aligned() && pages[2].0 == [2; 4096]);

    for size in (0..24).map(|shift| 1 << shift) {
        drop(black_box(vec![1u8; size]));
        assert!(black_box(vec![0u8; size]).iter().all(|&byte| byte == 0));
    }
    assert!(black_box(Vec::<u8>::new()).try_reserve(1 << 60).is_err());
}

fn main() {
    pass_maps_between_threads();
    grow_aligned_and_zeroed_vectors();

    let before = quarry_alloc::stats().allocated;
    let leaked = black_box(vec![1u8; 8 << 20]).leak().len();
    let counted = quarry_alloc::stats().allocated - before;
    assert!((leaked..leaked + 8192).contains(&counted), "{counted} bytes were counted");
    println!("{leaked}");
}
