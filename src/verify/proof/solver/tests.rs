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

/// Each lemma is tried on every choice of edge values for the free numbers, by the engine's own arithmetic.
#[test]
fn no_floats_break_a_lemma_or_leave_the_range_of_a_formula() {
    let (mut random, mut lemmas, pool) = (Pcg64::seed_from_u64(2), 0, [&PLAIN[..], &EXTREME].concat());
    for round in 0..1500 {
        let (mut circuit, mut free) = (Circuit::new(), Vec::new());
        for _ in 0..2 {
            let [a, b] =
                [(); 2].map(|()| *if round % 2 == 0 { &pool[..] } else { &PLAIN }.choose(&mut random).unwrap());
            let (range, is_whole) = (Interval::new(a.min(b).min(0.0), a.max(b).max(1.0)), random.random_bool(0.2));
            let neighbours = pool.iter().flat_map(|it| [*it, it.next_up(), it.next_down()]);
            let values = neighbours.filter(|&it| range.contains(it) && (!is_whole || it.floor() == it));
            free.push((circuit.free(range, is_whole), Vec::from_iter(values)));
        }
        let mut numbers = vec![free[0].0, free[1].0];
        numbers.extend([(); 2].map(|()| circuit.number(*pool.choose(&mut random).unwrap())));
        for _ in 0..6 {
            let function = *FUNCTIONS[..if round % 3 == 0 { 24 } else { 14 }].choose(&mut random).unwrap();
            let [a, b] = [(); 2].map(|()| *numbers.choose(&mut random).unwrap());
            numbers.push(circuit.apply(function, a, if function.is_unary() { a } else { b }));
        }
        let mut solver = Solver::new(circuit, u64::MAX);
        for _ in 0..6 {
            let wishes = [(); 4].map(|()| {
                let [a, b] = [(); 2].map(|()| *numbers.choose(&mut random).unwrap());
                if random.random() { solver.circuit.less(a, b) } else { solver.circuit.at_most(a, b) }
            });
            solver.is_possible(&wishes).unwrap();
        }
        lemmas += solver.lemmas.len();
        let circuit = &solver.circuit;
        for (&x, &y) in free[0].1.iter().flat_map(|x| free[1].1.iter().map(move |y| (x, y))) {
            let values = circuit.evaluate(0..circuit.len(), |_| false, |it| if it == free[0].0 { x } else { y });
            let holds = |bit: Bit| (values[bit.node()] == 1.0) != bit.is_negated();
            assert!(solver.lemmas.iter().all(|lemma| !lemma.iter().copied().all(holds)), "round {round}: {x:e}, {y:e}");
            for &number in &numbers {
                let value = values[number.node()];
                assert!(circuit.range(number).contains(value) && holds(circuit.is_nan(number)) == value.is_nan());
                assert!(!circuit.is_whole(number) || value.is_nan() || value.floor() == value, "round {round}");
            }
        }
    }
    println!("{lemmas} lemmas");
    assert!(lemmas > 1000, "{lemmas}");
}
