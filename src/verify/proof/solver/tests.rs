//! The solver must never deny what some floats do.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::policy::function::Function::{self, *};
use crate::policy::interval::Interval;

const FUNCTIONS: [Function; 24] = [
    Add, Add, Add, Subtract, Subtract, Subtract, Multiply, Multiply, Multiply, Divide, Divide, Min, Max, Negate, Abs,
    Sqrt, Floor, Ceil, Exp, Ln, Sin, Atan2, Hypot, Pow,
];
const PLAIN: [f64; 12] = [-3.0, -1.0, -0.1, -0.0, 0.0, 0.1, 0.2, 0.3, 0.30000000000000004, 1.0, 2.0, 3.0];
const EXTREME: [f64; 9] =
    [f64::NEG_INFINITY, f64::MIN, -1e16, 5e-324, 1e-300, 9_007_199_254_740_992.0, 1e99, f64::MAX, f64::INFINITY];

#[test]
fn what_holds_for_some_floats_is_never_called_impossible_and_its_opposite_often_is() {
    let (mut random, mut refuted) = (Pcg64::seed_from_u64(1), 0);
    for round in 0..6000 {
        let pool = if round % 3 == 0 { [&PLAIN[..], &EXTREME].concat() } else { PLAIN.to_vec() };
        let (mut circuit, mut numbers) = (Circuit::new(), Vec::new());
        for _ in 0..3 {
            let [value, a, b, constant] = [(); 4].map(|()| *pool.choose(&mut random).unwrap());
            let range = Interval::new(value.min(a).min(b), value.max(a).max(b));
            numbers.push((circuit.free(range, value.floor() == value && random.random()), value));
            numbers.push((circuit.number(constant), constant));
        }
        for _ in 0..10 {
            let function = *FUNCTIONS[..if round % 2 == 0 { 14 } else { 24 }].choose(&mut random).unwrap();
            let [a, b] = [(); 2].map(|()| *numbers.choose(&mut random).unwrap());
            let b = if function.is_unary() { a } else { b };
            numbers.push((circuit.apply(function, a.0, b.0), function.apply(a.1, b.1)));
        }
        let mut truths: Vec<_> = numbers.iter().map(|&(it, value)| circuit.is_nan(it).equals(value.is_nan())).collect();
        for _ in 0..24 {
            let [a, b] = [(); 2].map(|()| *numbers.choose(&mut random).unwrap());
            let (compared, value) = if random.random_bool(0.2) { (circuit.number(a.1), a.1) } else { b };
            truths.push(circuit.less(a.0, compared).equals(a.1 < value));
            truths.push(circuit.less(compared, a.0).equals(value < a.1));
        }
        let mut solver = Solver::new(circuit, u64::MAX);
        assert!(solver.is_possible(&truths).unwrap(), "round {round}: {numbers:?}");
        let last = truths.iter_mut().rfind(|truth| **truth != Bit::TRUE);
        last.into_iter().for_each(|truth| *truth = !*truth);
        refuted += usize::from(!solver.is_possible(&truths).unwrap());
    }
    assert!(refuted > 3000, "{refuted}");
}
