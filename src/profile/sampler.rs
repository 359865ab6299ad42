//! Which blocks are sampled, and how many each stands for.
//!
//! Think of a thread's allocated bytes laid end to end, and marks dropped on them at random, on
//! average `mean` bytes apart. A block with a mark in it is sampled. That has the chance
//! `1 - exp(-size / mean)` whatever came before, so one over that is an unbiased weight.

use crate::options::Key;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use quarry_chunk::os;
use quarry_tcache::Sampler;

/// An estimate of blocks and bytes. Whole numbers, so that taking back what was added is exact.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Weight {
    pub milliblocks: u64,
    pub bytes: u64,
}

impl Weight {
    pub fn add(&mut self, other: Self) {
        self.milliblocks = self.milliblocks.wrapping_add(other.milliblocks);
        self.bytes = self.bytes.wrapping_add(other.bytes);
    }

    pub fn subtract(&mut self, other: Self) {
        self.milliblocks = self.milliblocks.wrapping_sub(other.milliblocks);
        self.bytes = self.bytes.wrapping_sub(other.bytes);
    }
}

/// Counts a block. If it is sampled, returns what it stands for.
pub(super) fn weigh(sampler: &Sampler, size: usize) -> Option<Weight> {
    weigh_at(sampler, size, 1 << Key::LgProfSample.get())
}

fn weigh_at(sampler: &Sampler, size: usize, mean: u64) -> Option<Weight> {
    // A new thread starts at a random distance too, or short ones would be over- or undercounted.
    if sampler.mean.replace(mean) != mean {
        sampler.random.set(seed(sampler));
        draw(sampler);
    }
    if let Some(left) = sampler.bytes_left.get().checked_sub(size) {
        sampler.bytes_left.set(left);
        return None;
    }
    draw(sampler);
    let blocks = -1.0 / libm::expm1(-(size as f64) / mean as f64);
    let whole = |value: f64| (value + 0.5) as u64;
    Some(Weight { milliblocks: whole(blocks * 1000.0), bytes: whole(blocks * size as f64) })
}

/// Differs between threads, also those that follow each other at one address, and between runs.
fn seed(sampler: &Sampler) -> u64 {
    static SEEDS: AtomicU64 = AtomicU64::new(0);
    let place = core::ptr::from_ref(sampler).addr() as u64;
    fastrand::Rng::with_seed(place ^ (os::now_ms() << 32)).u64(..)
        ^ fastrand::Rng::with_seed(SEEDS.fetch_add(1, Relaxed)).u64(..)
}

/// Sets the distance to the next mark.
fn draw(sampler: &Sampler) {
    let mut random = fastrand::Rng::with_seed(sampler.random.get());
    let distance = -libm::log(1.0 - random.f64()) * sampler.mean.get() as f64;
    sampler.bytes_left.set(distance as usize);
    sampler.random.set(random.get_seed());
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The estimate of `blocks` blocks over the truth, with a new thread for every `per_thread`.
    fn bias(size: usize, blocks: usize, per_thread: usize) -> f64 {
        let mut total = Weight::default();
        for _ in 0..blocks / per_thread {
            let sampler = Sampler::new();
            (0..per_thread)
                .filter_map(|_| weigh_at(&sampler, size, 1024))
                .for_each(|w| total.add(w));
        }
        let by_bytes = total.bytes as f64 / (size * blocks) as f64;
        assert!((total.milliblocks as f64 / 1000.0 / blocks as f64 / by_bytes - 1.0).abs() < 0.001);
        by_bytes
    }

    #[test]
    fn no_size_and_no_length_of_thread_is_favoured() {
        // At least 30,000 samples each, so 4% is over six standard deviations.
        for (size, blocks) in [(16, 2_000_000), (1024, 100_000), (3000, 100_000)] {
            for per_thread in [2, blocks] {
                let bias = bias(size, blocks, per_thread);
                assert!((bias - 1.0).abs() < 0.04, "{size} bytes, {per_thread} a thread: {bias}");
            }
        }
    }

    #[test]
    fn a_block_far_above_the_mean_stands_for_itself() {
        let weight = weigh_at(&Sampler::new(), 1 << 30, 1 << 19);
        assert_eq!(weight, Some(Weight { milliblocks: 1000, bytes: 1 << 30 }));
    }
}
