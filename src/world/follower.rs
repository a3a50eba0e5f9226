//! Follows a real drive through a world, and notices a reading that no run of the world could have given.
//!
//! It keeps an interval for each state, which holds that state in every run that fits the drive so far. At first that is any
//! number. A reading narrows the intervals, and a tick moves and widens them. Each step errs towards wider ones, so a drive that
//! the world could have made never meets an empty one.

use std::cell::RefCell;
use std::fmt;

use super::{Quantity, Values, command_of};
use crate::engine::BoundManager;
use crate::policy::function::Function;
use crate::policy::interval::Interval;
use crate::policy::model::Model;
use crate::policy::term::Source;
use crate::policy::world::{Formula, Place, Sense, Target, World};

/// How many operations may lie between a reading and a state that it is to tell something of.
const MAX_DEPTH: u32 = 6;
/// A share of each reading: it may have been through 32 bits, and a simulator rounds too.
const ROUNDING: f64 = 2e-7;
const LEAST_ERROR: f64 = 1e-9;
/// A `let` may be a small difference of large inputs, and has their rounding.
const LEAST_ERROR_OF_LET: f64 = 1e-4;

thread_local! {
    /// The thread's sessions share it, so that each needs room only for its states.
    static VALUES: RefCell<Values<Interval>> = const { RefCell::new(Values(Vec::new())) };
}

#[derive(Debug, Clone)]
pub(crate) struct Mismatch {
    /// Its place among the world's sensors.
    pub sensor: usize,
    /// With the element, for an array.
    pub input: String,
    pub reading: f64,
    pub possible: Interval,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { input, reading, possible: Interval { low, high, .. }, .. } = self;
        if reading.is_infinite() {
            return write!(f, "`{input}` read {reading}, which the world does not allow here");
        }
        // With as many digits as it takes to show that the reading lies outside.
        let outside_by = (low - reading).max(reading - high);
        let digits = (1.0 - outside_by.log10()).clamp(2.0, 12.0) as usize;
        write!(f, "`{input}` read {reading:.digits$}, where the world allows {low:.digits$} to {high:.digits$}")
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Follower {
    /// Empty while nothing is known.
    states: Vec<Interval>,
    next_tick: u64,
}

impl Follower {
    /// For whenever the vehicle may have done something else than it was told, or the world has changed.
    pub fn forget(&mut self) {
        self.states.clear();
    }

    /// Follows the tick that `vehicle` has just ended, in which it applied the released command.
    pub fn follow(&mut self, vehicle: &BoundManager, tick: u64) -> Option<Mismatch> {
        let model = vehicle.set().model();
        let world = model.world.as_ref()?;
        if std::mem::replace(&mut self.next_tick, tick.wrapping_add(1)) != tick {
            self.forget();
        }
        self.states.resize(world.states.len(), Interval::NUMBERS);
        let outcome = VALUES.with_borrow_mut(|values| {
            values.put(world, self.states.iter().copied());
            values.sense(world, world.choices.iter().map(|it| Interval::new(it.range[0], it.range[1])));
            vehicle.for_each_reading(|sense, reading| values.heed(model, world, sense, reading))?;
            // What follows from the narrower states and choices is narrower too.
            values.work_out(world, 0..world.senses_end, |_| Interval::NAN);
            let command = vehicle.manager().last_command();
            // The vehicle may have rounded it to 32 bits, or to the end of its range.
            values.advance(world, |slot| {
                let forms = [command[slot], f64::from(command[slot] as f32), command_of(vehicle.manager())(slot)];
                forms.into_iter().map(Interval::exactly).fold(Interval::NOTHING, Interval::join)
            });
            for (known, state) in self.states.iter_mut().zip(values.states(world)) {
                *known = if state.has_numbers() { state.numbers() } else { Interval::NUMBERS };
            }
            Ok(())
        });
        outcome.inspect_err(|_| self.forget()).err()
    }
}

impl Values<Interval> {
    fn heed(&mut self, model: &Model, world: &World, sense: &Sense, reading: f64) -> Result<(), Mismatch> {
        if reading.is_nan()
            || (reading.is_infinite() && sense.may_be_infinite && self.can_be(world, sense.value, reading, MAX_DEPTH))
        {
            return Ok(());
        }
        let value = self.refresh(world, sense.value, MAX_DEPTH);
        let least = if matches!(sense.target, Target::Let { .. }) { LEAST_ERROR_OF_LET } else { LEAST_ERROR };
        let error = self[sense.error].high.max(0.0) + reading.abs().min(f64::MAX) * ROUNDING + least;
        let told = Interval::new(reading - error, reading + error);
        if reading.is_finite() && (!value.has_numbers() || value.meet(told).has_numbers()) {
            self.narrow(world, sense.value, told, MAX_DEPTH);
            return Ok(());
        }
        let input = match sense.target {
            Target::Input(slot) => model.port(Source::Input, slot).element_name(slot as usize),
            Target::Let { .. } => world.sensors[sense.sensor].to_string(),
        };
        let possible = Interval::new(value.low - error, value.high + error);
        Err(Mismatch { sensor: sense.sensor, input, reading, possible })
    }

    /// An interval that ends at an infinity may stand for large numbers only, so this looks for the constant.
    fn can_be(&self, world: &World, place: Place, infinity: f64, depth: u32) -> bool {
        let can_be = |part: Place| depth == 0 || self.can_be(world, part, infinity, depth - 1);
        match world.formulas[place] {
            Formula::Constant(value) => value == infinity,
            Formula::If(condition, a, b) => [(1.0, a), (0.0, b)]
                .into_iter()
                .any(|(truth, branch)| self[condition].contains(truth) && can_be(branch)),
            Formula::Apply(Function::Min | Function::Max, a, b) => {
                self[place].contains(infinity) && (can_be(a) || can_be(b))
            }
            _ => false,
        }
    }

    /// Works a formula out again, as an earlier reading of this tick may have narrowed its parts.
    fn refresh(&mut self, world: &World, place: Place, depth: u32) -> Interval {
        if let (Formula::Apply(function, a, b), 1..) = (world.formulas[place], depth) {
            let [a, b] = [a, b].map(|part| self.refresh(world, part, depth - 1));
            self.keep_within(place, Quantity::apply(function, a, b));
        }
        self[place]
    }

    /// False if that tells nothing new. Neither does it if nothing would be left, which is for the caller to notice.
    fn keep_within(&mut self, place: Place, bounds: Interval) -> bool {
        let narrower = self[place].meet(bounds.or_nan(true));
        narrower.has_numbers() && std::mem::replace(&mut self.0[place], narrower) != narrower
    }

    /// Learns that a formula is within `bounds`, and what follows from that for its parts.
    fn narrow(&mut self, world: &World, place: Place, bounds: Interval, depth: u32) {
        use Function::*;
        if !self.keep_within(place, bounds) || depth == 0 {
            return;
        }
        let (whole, apply) = (self[place].numbers(), <Interval as Quantity>::apply);
        let parts = match world.formulas[place] {
            Formula::Apply(function, a, b) => {
                let (x, y) = (self[a], self[b]);
                // Nothing follows for one factor if the other may be 0.
                let cofactor =
                    |of: Interval| if of.contains(0.0) { Interval::NUMBERS } else { apply(Divide, whole, of) };
                let [of_a, of_b] = match function {
                    Add => [apply(Subtract, whole, y), apply(Subtract, whole, x)],
                    Subtract => [apply(Add, whole, y), apply(Subtract, x, whole)],
                    Multiply => [cofactor(y), cofactor(x)],
                    Divide => [apply(Multiply, whole, y), Interval::NUMBERS],
                    Negate => [apply(Negate, whole, whole); 2],
                    Abs | Hypot => [Interval::new(-whole.high, whole.high); 2],
                    Min => [(y, whole), (x, whole)].map(|(other, it)| picked(it, other.low > it.high, f64::INFINITY)),
                    Max => [(y, whole), (x, whole)].map(|(other, it)| picked(it, other.high < it.low, -f64::INFINITY)),
                    _ => return,
                };
                [Some((a, of_a)), Some((b, of_b))]
            }
            Formula::If(condition, a, b) => [(1.0, a, b), (0.0, b, a)].map(|(truth, taken, other)| {
                let is_taken = self[condition].point() == Some(truth) || !self[other].meet(whole).has_numbers();
                is_taken.then_some((taken, whole))
            }),
            Formula::Given | Formula::Constant(_) | Formula::Command(_) => return,
        };
        parts.into_iter().flatten().for_each(|(part, bounds)| self.narrow(world, part, bounds, depth - 1));
    }
}

/// An argument of a `min` or a `max` is its result if the other cannot be, and otherwise anything from there `towards` one end.
fn picked(result: Interval, is_sure: bool, towards: f64) -> Interval {
    if is_sure { result } else { result.join(Interval::exactly(towards)) }
}
