//! How a round is timed.

use std::hint::black_box;
use std::time::Instant;

/// One pass warms the caches, and then `passes` are timed.
pub fn nanos_per_tick<T>(ticks: &[T], passes: usize, mut run: impl FnMut(&T)) -> f64 {
    ticks.iter().for_each(&mut run);
    let start = Instant::now();
    (0..passes).for_each(|_| ticks.iter().map(black_box).for_each(&mut run));
    start.elapsed().as_secs_f64() * 1e9 / (passes * ticks.len()) as f64
}
