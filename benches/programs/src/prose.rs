//! Seeded, made-up text for the programs to work on.

use fastrand::Rng;

const SYLLABLES: [&str; 16] = [
    "ka", "lo", "mi", "ne", "ru", "sta", "ven", "dor", "pli", "qua", "tis", "bre", "on", "el",
    "zum", "gar",
];

/// One to four syllables, so that a few words are common and most are rare.
pub fn word(rng: &mut Rng) -> String {
    (0..rng.usize(1..=4)).map(|_| SYLLABLES[rng.usize(..SYLLABLES.len())]).collect()
}

pub fn words(rng: &mut Rng, count: usize) -> Vec<String> {
    (0..count).map(|_| word(rng)).collect()
}

pub fn sentence(rng: &mut Rng) -> String {
    let count = rng.usize(3..16);
    words(rng, count).join(" ")
}
