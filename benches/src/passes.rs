//! Timing on a noisy machine: the contenders take turns, and each is judged by its median pass.

use std::time::Instant;

use crate::Result;

/// The seconds that `work` takes, and its result.
pub fn timed<T, E>(work: impl FnOnce() -> Result<T, E>) -> Result<(f64, T), E> {
    let start = Instant::now();
    let result = work()?;
    Ok((start.elapsed().as_secs_f64(), result))
}

/// The value below which this share of `values` lies.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

pub fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

/// Runs each contender in turn, `rounds` times over, and returns the median seconds of each.
pub fn alternate<const N: usize>(
    rounds: usize,
    mut contenders: [&mut dyn FnMut() -> Result<()>; N],
) -> Result<[f64; N]> {
    let mut seconds = [const { Vec::new() }; N];
    for _ in 0..rounds {
        for (contender, seconds) in contenders.iter_mut().zip(&mut seconds) {
            seconds.push(timed(contender)?.0);
        }
    }
    Ok(seconds.map(|seconds| median(&seconds)))
}

#[test]
fn quantiles_pick_by_rank() {
    let values: Vec<f64> = (0..=100).rev().map(f64::from).collect();
    assert_eq!([median(&values), quantile(&values, 0.99)], [50.0, 99.0]);
}
