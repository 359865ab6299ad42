//! Exact arithmetic with num-bigint: every operator makes a short-lived number.

use num_bigint::BigUint;

/// Row `n` of the Stirling numbers of the second kind, by their recurrence.
fn stirling_row(n: usize) -> Vec<BigUint> {
    let mut row = vec![BigUint::from(1u32)];
    for _ in 0..n {
        row.push(BigUint::ZERO);
        let rest = row.windows(2).zip(1u32..).map(|(pair, k)| &pair[1] * k + &pair[0]);
        row = std::iter::once(BigUint::ZERO).chain(rest).collect();
    }
    row
}

pub fn run() -> usize {
    (200..400).map(|n| stirling_row(n).iter().sum::<BigUint>().to_string().len()).sum()
}
