//! A small program on Quarry. Run it with `QUARRY_STATS=1` to see the report.

use std::collections::HashMap;
use std::sync::mpsc;
use std::thread;

#[global_allocator]
static GLOBAL: quarry_alloc::Quarry = quarry_alloc::Quarry;

fn main() {
    let (sender, words) = mpsc::sync_channel(1024);
    let writer = thread::spawn(move || {
        (0..500_000_u64).try_for_each(|n| sender.send(format!("word-{}", n * n % 20_011)))
    });

    let mut places: HashMap<String, Vec<usize>> = HashMap::new();
    for (place, word) in words.into_iter().enumerate() {
        places.entry(word).or_default().push(place);
    }
    writer.join().expect("the writer ran").expect("every word was read");

    println!("{} words indexed in {} KiB", places.len(), quarry_alloc::stats().allocated / 1024);
    // Left for the report at exit to show.
    std::mem::forget(places);
}
