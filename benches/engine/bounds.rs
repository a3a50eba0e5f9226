//! Temporal formulas with long bounds, against the same with short ones.

use std::hint::black_box;

use runtime_interchange::engine::{Manager, PolicySet};

use crate::figures::Figures;
use crate::{ROUNDS, nanos_per_tick};

pub fn measure(figures: &mut Figures) {
    let inputs: Vec<_> = (0..4096).map(|tick| [f64::from(tick * 37 % 101)]).collect();
    let mut managers = [100_000, 10].map(|bound| {
        let text = format!(
            "policyset bounds {{
               input x: float  output u: float  fallback u = 0
               let recent = once(x > 99, {bound})
               let steady = historically(x >= 0, {bound})
               let delayed = since(x >= 0, x > 50, {half}, {bound})
               group go {{ require recent and steady and (delayed or x >= 0) }}
             }}",
            half = bound / 2
        );
        Manager::new(&PolicySet::compile(text).unwrap())
    });
    let round = |_| {
        let time = |manager: &mut Manager| {
            nanos_per_tick(&inputs, 2, |input| {
                black_box(manager.input(input).unwrap());
                black_box(manager.release(&[[1.0]]).unwrap().command());
            })
        };
        managers.each_mut().map(time).into()
    };
    figures.compare("long_bound_vs_short", "ns", Some(1.2), (0..ROUNDS).map(round));
}
