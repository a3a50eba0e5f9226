//! The world of a test that runs in it. Its sensors read exactly, unless the test gives them a value.

use crate::engine::Manager;
use crate::policy::world::{Place, Target, World};
use crate::verify::listed;
use crate::world::{Values, command_of};

pub(super) struct Surroundings<'a> {
    world: &'a World,
    /// The states and the choices, where they are known.
    given: Vec<Option<f64>>,
    values: Values<f64>,
}

impl<'a> Surroundings<'a> {
    pub fn new(world: &'a World) -> Self {
        let ranges = world.states.iter().map(|state| state.start).chain(world.choices.iter().map(|it| it.range));
        let given = ranges.map(|[low, high]| (low == high).then_some(low)).collect();
        Self { world, given, values: Values::new(world, []) }
    }

    pub fn set(&mut self, place: Place, value: f64) {
        self.given[place] = Some(value);
    }

    pub fn value(&self, place: Place) -> f64 {
        self.given[place].unwrap_or(f64::NAN)
    }

    pub fn sensed_slots(&self) -> impl Iterator<Item = (usize, Place)> + use<'a> {
        self.world.senses.iter().filter_map(|sense| match sense.target {
            Target::Input(slot) => Some((slot as usize, sense.value)),
            Target::Let { .. } => None,
        })
    }

    /// The name of a state or a choice that has a range, and no value yet.
    pub fn first_missing(&self) -> Option<&'a str> {
        self.world.given_names().zip(&self.given).find(|(_, value)| value.is_none()).map(|(name, _)| name)
    }

    /// Fills in the sensed inputs that have no value.
    pub fn sense(&mut self, input: &mut [Option<f64>]) {
        let mut given = self.given.iter().flatten().copied();
        self.values.put(self.world, given.by_ref().take(self.world.states.len()));
        self.values.sense(self.world, given);
        self.sensed_slots().for_each(|(slot, value)| _ = input[slot].get_or_insert(self.values[value]));
    }

    /// Applies the command that was released, and says what is wrong then.
    pub fn advance(&mut self, manager: &Manager) -> Option<String> {
        self.values.advance(self.world, command_of(manager));
        let states = self.values.states(self.world);
        self.given.iter_mut().zip(states).for_each(|(given, &state)| *given = Some(state));
        let named = || self.world.given_names().zip(states.iter().copied());
        if let Some((name, _)) = named().find(|(_, state)| !state.is_finite()) {
            return Some(format!("the world divides by zero, or the like, in the `next` of `{name}`"));
        }
        let broken = self.world.claims.iter().find(|claim| claim.parts.iter().any(|&part| self.values[part] != 1.0))?;
        Some(format!("the world's claim `{}` is broken, as {}", broken.name, listed(named())))
    }
}
