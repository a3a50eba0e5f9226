//! Bounds that a world's states keep whatever is commanded, such as that a speed is never negative. They spare the user claims.
//!
//! Each round moves the intervals by one tick with any choices and any command, and joins the result to them. When a round adds
//! nothing, no tick leaves them. An end that still moves after the longest chain of delays is given up.

use crate::policy::interval::Interval;
use crate::policy::model::Model;
use crate::policy::ranges::in_range;
use crate::policy::term::Source;
use crate::policy::world::World;
use crate::world::Values;

pub fn state_bounds(model: &Model, world: &World) -> Vec<Interval> {
    let between = |[low, high]: [f64; 2]| Interval::new(low, high);
    let mut states: Vec<_> = world.states.iter().map(|state| between(state.start)).collect();
    for round in 0.. {
        let mut values = Values::new(world, states.iter().copied());
        values.sense(world, world.choices.iter().map(|choice| between(choice.range)));
        values.advance(world, |slot| in_range(model.domain(Source::Output, slot as u32)));
        let grown = |(&known, next): (&Interval, &Interval)| match known.join(next.numbers()) {
            joined if round <= world.states.len() => joined,
            joined => Interval::new(
                if joined.low < known.low { f64::NEG_INFINITY } else { known.low },
                if joined.high > known.high { f64::INFINITY } else { known.high },
            ),
        };
        let wider: Vec<_> = states.iter().zip(values.states(world)).map(grown).collect();
        if std::mem::replace(&mut states, wider) == states {
            break;
        }
    }
    states
}
