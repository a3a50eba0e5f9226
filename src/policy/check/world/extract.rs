//! Copies the terms of a world into formulas, of which there are fewer kinds.

use std::collections::HashMap;

use super::Draft;
use crate::policy::function::Function;
use crate::policy::lowering;
use crate::policy::term::{Term, TermId, Terms};
use crate::policy::world::{Claim, Formula, Place, Sense, State, World};

/// A claim with more sides of `and` than this is not taken apart any further.
const MAX_PARTS: usize = 32;

pub(super) fn world(terms: &mut Terms, draft: Draft<'_>) -> World {
    let Draft { states, choices, senses, claims, .. } = draft;
    let mut copier = Copier { terms, world: World::default(), places: HashMap::new() };
    for term in states.iter().map(|state| state.term).chain(choices.iter().map(|&(_, term)| term)) {
        let place = copier.push(Formula::Given);
        copier.places.insert(term, place);
    }
    for (name, span, condition) in claims {
        let whole = copier.copy(condition);
        copier.world.claims.push(Claim { name: name.into(), span, parts: parts(&copier.world, whole) });
    }
    copier.world.claims_end = copier.world.formulas.len();
    let mut sensors = HashMap::new();
    for (name, target, terms) in senses {
        let [value, error] = terms.map(|term| copier.copy(term));
        let world = &mut copier.world;
        let sensor = *sensors.entry(name).or_insert_with(|| {
            world.sensors.push(name.into());
            world.sensors.len() - 1
        });
        world.senses.push(Sense { sensor, target, value, error, may_be_infinite: false });
    }
    copier.world.senses_end = copier.world.formulas.len();
    for state in states {
        let next = copier.copy(state.next.unwrap_or(state.term));
        copier.world.states.push(State { name: state.name.into(), start: state.start, next });
    }
    let mut world = World { choices: choices.into_iter().map(|(choice, _)| choice).collect(), ..copier.world };
    let infinite = possibly_infinite(&world.formulas);
    world.senses.iter_mut().for_each(|sense| sense.may_be_infinite = infinite[sense.value]);
    world
}

fn parts(world: &World, whole: Place) -> Vec<Place> {
    let (mut parts, mut pending) = (Vec::new(), vec![whole]);
    while let Some(place) = pending.pop() {
        match world.formulas[place] {
            Formula::Apply(Function::KleeneAnd, a, b) if parts.len() + pending.len() < MAX_PARTS => {
                pending.extend([b, a])
            }
            _ => parts.push(place),
        }
    }
    parts
}

/// For each formula, whether it is an infinite constant or can choose one.
fn possibly_infinite(formulas: &[Formula]) -> Vec<bool> {
    formulas.iter().fold(Vec::new(), |mut known, formula| {
        known.push(match *formula {
            Formula::Constant(value) => value.is_infinite(),
            Formula::If(_, a, b) | Formula::Apply(Function::Min | Function::Max, a, b) => known[a] || known[b],
            _ => false,
        });
        known
    })
}

struct Copier<'a> {
    terms: &'a mut Terms,
    world: World,
    places: HashMap<TermId, Place>,
}

impl Copier<'_> {
    fn copy(&mut self, root: TermId) -> Place {
        for term in self.terms.closure([root], |term| !self.places.contains_key(&term)) {
            // Copying a reduction may have copied this too.
            if !self.places.contains_key(&term) {
                let place = self.translate(term);
                self.places.insert(term, place);
            }
        }
        self.places[&root]
    }

    fn translate(&mut self, term: TermId) -> Place {
        match self.terms[term] {
            Term::Constant(bits) => self.push(Formula::Constant(f64::from_bits(bits))),
            Term::Read(_, slot) => self.push(Formula::Command(slot as usize)),
            Term::Apply(Function::OrElse, a, _) => self.places[&a],
            Term::Apply(function, a, b) => self.apply(function, self.places[&a], self.places[&b]),
            Term::If(condition, a, b) => match [condition, a, b].map(|term| self.places[&term]) {
                [condition, a, _] if self.world.formulas[condition] == Formula::Constant(1.0) => a,
                [condition, _, b] if self.world.formulas[condition] == Formula::Constant(0.0) => b,
                [condition, a, b] => self.push(Formula::If(condition, a, b)),
            },
            Term::Fold(fold, list) => {
                let elements: Vec<_> = self.terms[list].iter().map(|term| self.places[term]).collect();
                let joined = elements.into_iter().reduce(|a, b| self.apply(fold.function(), a, b));
                joined.unwrap_or_else(|| self.push(Formula::Constant(fold.neutral())))
            }
            Term::Reduce(reduction, array, threshold) => {
                let read = |slot: usize| self.terms.add(Term::Read(array.source, slot as u32));
                let elements: Vec<_> = array.range().map(read).collect();
                let lowered = lowering::reduce_list(self.terms, reduction, &elements, threshold);
                self.copy(lowered)
            }
            // The checker has refused these.
            Term::Clock | Term::Variable | Term::Sweep(..) | Term::Recall(..) | Term::Released(_) => {
                self.push(Formula::Constant(f64::NAN))
            }
        }
    }

    fn apply(&mut self, function: Function, a: Place, b: Place) -> Place {
        self.push(match (self.world.formulas[a], self.world.formulas[b]) {
            (Formula::Constant(a), Formula::Constant(b)) => Formula::Constant(function.apply(a, b)),
            _ => Formula::Apply(function, a, b),
        })
    }

    fn push(&mut self, formula: Formula) -> Place {
        self.world.formulas.push(formula);
        self.world.formulas.len() - 1
    }
}
