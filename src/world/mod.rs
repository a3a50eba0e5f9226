//! Runs a set's world.
//!
//! A world computes in real numbers, and takes each float that it is given, a constant or a command, for the decimal number that
//! it prints as. An infinity may be chosen and compared, as a laser's "nothing in sight" is. Arithmetic on one is undefined, as
//! is a division by zero, and NaN stands for that.
//!
//! Floats come close to the real numbers, which is enough to look for a crash. [`Interval`]s that are rounded outwards hold them
//! for sure, which it takes to say that a crash is real, or that a drive [cannot have come](Follower) from this world.

mod bounds;
mod follower;

pub(crate) use self::follower::{Follower, Mismatch};
use crate::engine::Manager;
use crate::policy::function::{Function, choose};
#[cfg(doc)]
use crate::policy::interval::Interval;
use crate::policy::term::Source;
use crate::policy::world::{Formula, Place, World};

/// Each value of the command that a manager has last released, as a claim reads it.
pub(crate) fn command_of(manager: &Manager) -> impl Fn(usize) -> f64 {
    |slot| manager.set().model().domain(Source::Output, slot as u32).read_output(manager.last_command()[slot])
}

/// What is known of a real number.
pub(crate) trait Quantity: Copy {
    fn constant(value: f64) -> Self;
    fn apply(function: Function, a: Self, b: Self) -> Self;
    fn choose(condition: Self, then: Self, otherwise: Self) -> Self;
}

/// Whether a function only compares its arguments or picks one, and so takes an infinity too.
pub(crate) fn is_exact(function: Function) -> bool {
    function.gives_truth() || matches!(function, Function::Min | Function::Max)
}

impl Quantity for f64 {
    fn constant(value: f64) -> Self {
        value
    }

    fn apply(function: Function, a: Self, b: Self) -> Self {
        let result = if function == Function::IsNan && a.is_nan() { a } else { function.apply(a, b) };
        if is_exact(function) || [a, b, result].iter().all(|it| it.is_finite()) { result } else { f64::NAN }
    }

    fn choose(condition: Self, then: Self, otherwise: Self) -> Self {
        choose(condition, then, otherwise)
    }
}

/// The value of each of a world's formulas. A tick is [`sense`](Self::sense) and then [`advance`](Self::advance).
#[derive(Debug, Clone, Default)]
pub(crate) struct Values<Q>(Vec<Q>);

impl<Q: Quantity> Values<Q> {
    pub fn new(world: &World, states: impl IntoIterator<Item = Q>) -> Self {
        let mut values = Self(Vec::new());
        values.put(world, states);
        values
    }

    /// Puts the world into these states, and works out its claims.
    pub fn put(&mut self, world: &World, states: impl IntoIterator<Item = Q>) {
        self.0.resize(world.formulas.len().max(self.0.len()), Q::constant(0.0));
        self.0.iter_mut().zip(states).for_each(|(value, state)| *value = state);
        self.work_out(world, 0..world.claims_end, |_| Q::constant(f64::NAN));
    }

    pub fn states(&self, world: &World) -> &[Q] {
        &self.0[..world.states.len()]
    }

    /// Works out what the sensors are to read.
    pub fn sense(&mut self, world: &World, choices: impl IntoIterator<Item = Q>) {
        self.0[world.choice_places()].iter_mut().zip(choices).for_each(|(value, choice)| *value = choice);
        self.work_out(world, world.claims_end..world.senses_end, |_| Q::constant(f64::NAN));
    }

    /// Moves to the next states, by each value of the released command.
    pub fn advance(&mut self, world: &World, command: impl Fn(usize) -> Q) {
        self.work_out(world, world.senses_end..world.formulas.len(), command);
        // All at once, so the next values wait behind the others until each has been read.
        let waiting = self.0.len();
        world.states.iter().for_each(|state| self.0.push(self.0[state.next]));
        self.0.copy_within(waiting.., 0);
        self.0.truncate(waiting);
        self.work_out(world, 0..world.claims_end, |_| Q::constant(f64::NAN));
    }

    fn work_out(&mut self, world: &World, places: std::ops::Range<Place>, command: impl Fn(usize) -> Q) {
        for place in places {
            self.0[place] = match world.formulas[place] {
                Formula::Given => continue,
                Formula::Constant(value) => Q::constant(value),
                Formula::Command(slot) => command(slot),
                Formula::Apply(function, a, b) => Q::apply(function, self.0[a], self.0[b]),
                Formula::If(condition, a, b) => Q::choose(self.0[condition], self.0[a], self.0[b]),
            };
        }
    }
}

impl<Q> std::ops::Index<Place> for Values<Q> {
    type Output = Q;

    fn index(&self, place: Place) -> &Q {
        &self.0[place]
    }
}
