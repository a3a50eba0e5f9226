//! `front` of `policies/f110.vdta` in plain Rust, for both rivals that compute it.

/// The least range ahead, or NaN while a sensor is broken.
#[inline]
pub fn front(ranges: &[f64], speed: f64) -> f64 {
    let is_lost = |range: f64| !(0.02..=30.0).contains(&range) & (range.abs() != f64::INFINITY);
    let count = |ranges: &[f64], test: &dyn Fn(f64) -> bool| ranges.iter().map(|&it| u64::from(test(it))).sum::<u64>();
    let least = |ranges: &[f64]| ranges.iter().fold(f64::INFINITY, |a, &b| if b < a { b } else { a });
    let is_plain =
        ranges.iter().map(|&it| u64::from(!(0.02..=30.0).contains(&it) & (it != f64::INFINITY))).sum::<u64>() == 0;
    let sees = is_plain
        || (count(&ranges[25..36], &is_lost) == 0
            && count(ranges, &is_lost) <= 15
            && least(ranges) > f64::NEG_INFINITY);
    let is_sound = sees && (-1.0..=10.0).contains(&speed);
    if is_sound { least(&ranges[25..36]) } else { f64::NAN }
}
