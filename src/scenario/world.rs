//! The world of a test that runs in it. Its sensors read exactly, unless the test gives them a value.

use crate::engine::Manager;
use crate::policy::interval::Interval;
use crate::policy::model::Model;
use crate::policy::term::Source;
use crate::policy::world::{Place, Sense, Target, World};
use crate::verify::listed;
use crate::world::{Values, command_of};

/// Intervals that have grown wider than this tell less than the floats.
const MAX_DOUBT: f64 = 1e-6;

pub(super) struct Surroundings<'a> {
    world: &'a World,
    /// The states and the choices, where they are known.
    given: Vec<Option<f64>>,
    values: Values<f64>,
    /// The same in real numbers, so that no claim is broken by rounding alone.
    sure: Vec<Interval>,
}

impl<'a> Surroundings<'a> {
    pub fn new(world: &'a World) -> Self {
        let ranges = world.states.iter().map(|state| state.start).chain(world.choices.iter().map(|it| it.range));
        let given: Vec<_> = ranges.map(|[low, high]| (low == high).then_some(low)).collect();
        let sure = given.iter().map(|value| Interval::exactly(value.unwrap_or_default())).collect();
        Self { world, given, values: Values::new(world, []), sure }
    }

    pub fn set(&mut self, place: Place, value: f64) {
        (self.given[place], self.sure[place]) = (Some(value), Interval::exactly(value));
    }

    pub fn value(&self, place: Place) -> f64 {
        self.given[place].unwrap_or(f64::NAN)
    }

    pub fn sensed_slots(&self) -> impl Iterator<Item = (usize, &'a Sense)> + use<'a> {
        self.world.senses.iter().filter_map(|sense| match sense.target {
            Target::Input(slot) => Some((slot as usize, sense)),
            Target::Let { .. } => None,
        })
    }

    /// The name of a state or a choice that has a range, and no value yet.
    pub fn first_missing(&self) -> Option<&'a str> {
        self.world.given_names().zip(&self.given).find(|(_, value)| value.is_none()).map(|(name, _)| name)
    }

    /// Fills in the sensed inputs that have no value.
    pub fn sense(&mut self, model: &Model, input: &mut [Option<f64>]) {
        let mut given = self.given.iter().flatten().copied();
        self.values.put(self.world, given.by_ref().take(self.world.states.len()));
        self.values.sense(self.world, given);
        for (slot, sense) in self.sensed_slots() {
            let (value, error) = (self.values[sense.value], self.values[sense.error]);
            let rounds = model.domain(Source::Input, slot as u32).is_whole() && (value.round() - value).abs() <= error;
            input[slot].get_or_insert(if rounds { value.round() } else { value });
        }
    }

    /// Applies the command that was released, and says what is wrong then.
    pub fn advance(&mut self, manager: &Manager) -> Option<String> {
        self.values.advance(self.world, command_of(manager));
        let (mut sure, states) =
            (Values::new(self.world, self.sure[..self.world.states.len()].to_vec()), self.values.states(self.world));
        sure.sense(self.world, self.sure[self.world.choice_places()].to_vec());
        sure.advance(self.world, |slot| Interval::exactly(command_of(manager)(slot)));
        let is_narrow = sure.states(self.world).iter().all(|state| state.high - state.low < MAX_DOUBT);
        self.sure[..states.len()].copy_from_slice(sure.states(self.world));
        let is_broken = |&part: &Place| self.values[part] != 1.0 && !(is_narrow && sure[part].contains(1.0));
        self.given.iter_mut().zip(states).for_each(|(given, &state)| *given = Some(state));
        let named = || self.world.given_names().zip(states.iter().copied());
        if let Some((name, _)) = named().find(|(_, state)| !state.is_finite()) {
            return Some(format!("the world divides by zero, or the like, in the `next` of `{name}`"));
        }
        let broken = self.world.claims.iter().find(|claim| claim.parts.iter().any(is_broken))?;
        Some(format!("the world's claim `{}` is broken, as {}", broken.name, listed(named())))
    }
}
