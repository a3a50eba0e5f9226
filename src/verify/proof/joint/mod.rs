//! Two versions of a set as one model, in which what both compute is one term.
//!
//! The model has the groups of both. Each term is translated on its own, to one with the same value to the bit, so that equal
//! ones meet. An input whose range differs is taken raw, and each version's reading of it is written out as terms.

mod normal;

use std::collections::HashMap;
use std::rc::Rc;

use super::formulas::Side;
use crate::policy::automaton::{Automaton, Cell, Location, Transition};
use crate::policy::channel::{Domain, Port, ValueType, named, width};
use crate::policy::function::{Fold, Function, Reduction};
use crate::policy::history::History;
use crate::policy::lowering::reduce_list;
use crate::policy::model::{Emission, Group, Model, Rule};
use crate::policy::term::{Array, Source, Term, TermId, Terms};
use crate::verify::trace::{Scene, Trace};

pub struct Joint {
    pub model: Model,
    pub sides: [Side; 2],
    placements: [Placement; 2],
}

/// Where the joint model has each of one version's input values, output values and vehicle groups.
#[derive(Default)]
struct Placement {
    inputs: Vec<u32>,
    outputs: Vec<u32>,
    groups: Vec<usize>,
}

impl Placement {
    fn scene(&self, joint: &Scene) -> Scene {
        let gather = |places: &[u32], values: &[f64]| places.iter().map(|&place| values[place as usize]).collect();
        let output = |&group: &usize| match &joint.outputs[group] {
            whole if whole.len() == self.outputs.len() => gather(&self.outputs, whole),
            _ => Vec::new(),
        };
        let outputs = self.groups.iter().map(output).collect();
        Scene { input: gather(&self.inputs, &joint.input), outputs, is_skipped: joint.is_skipped, world: None }
    }
}

fn places(own: &[Port], joint: &[Port]) -> Vec<u32> {
    own.iter()
        .filter_map(|port| named(joint, &port.name))
        .flat_map(|port| port.start..port.start + port.length)
        .collect()
}

impl Joint {
    /// The versions have the same outputs, if in another order or range, and no input of two lengths.
    pub fn new(versions: [&Model; 2]) -> Self {
        let [old, new] = versions;
        let mut model = Model { outputs: old.outputs.clone(), fallback: old.fallback.clone(), ..Model::default() };
        for port in old.inputs.iter().chain(&new.inputs) {
            let start = width(&model.inputs) as u32;
            match model.inputs.iter_mut().find(|known| known.name == port.name) {
                // It is then taken raw, and each version reads it in its own way.
                Some(known) if known.domain != port.domain => {
                    known.domain = Domain::new(ValueType::Float, f64::MIN, f64::MAX)
                }
                Some(_) => {}
                None => model.inputs.push(Port { start, ..port.clone() }),
            }
        }
        for port in &mut model.outputs {
            let (own, other) = (port.domain, named(&new.outputs, &port.name).map_or(port.domain, |other| other.domain));
            let value_type = if own.value_type == other.value_type { own.value_type } else { ValueType::Float };
            port.domain = Domain::new(value_type, own.low.min(other.low), own.high.max(other.high));
        }
        let mut histories = HashMap::new();
        let [(old_side, old_placement), (new_side, new_placement)] = versions.map(|version| {
            let (inputs, outputs) = (places(&version.inputs, &model.inputs), places(&version.outputs, &model.outputs));
            let mut side = Side::of(version, model.groups.len());
            outputs
                .iter()
                .zip(&version.fallback_steps)
                .for_each(|(&place, &step)| side.fallback_steps[place as usize] = step);
            let (placement, first_group) =
                (Placement { inputs, outputs, groups: Vec::new() }, side.groups.start as u32);
            let (terms, own_histories) = Default::default();
            let mut translation = Translation { version, placement, first_group, terms, own_histories };
            version.terms.ids().for_each(|term| translation.add(term, &mut model, &mut histories));
            let groups: Vec<_> = version.groups.iter().map(|group| translation.group(group, &model.outputs)).collect();
            model.groups.extend(groups);
            let place =
                |(_, own): (usize, &Group)| model.vehicle_groups().position(|(_, group)| group.name == own.name);
            (side, Placement { groups: version.vehicle_groups().filter_map(place).collect(), ..translation.placement })
        });
        Self { model, sides: [old_side, new_side], placements: [old_placement, new_placement] }
    }

    /// The same ticks, in the layout of each version.
    pub fn apart(&self, trace: &Trace) -> [Trace; 2] {
        let scenes = |own: &Placement| trace.0.iter().map(|(it, ticks)| (Rc::new(own.scene(it)), *ticks)).collect();
        self.placements.each_ref().map(|own| Trace(scenes(own)))
    }
}

/// The place of each history function in the joint model, by what it keeps and of what.
type Histories = HashMap<(String, TermId, TermId), u32>;

struct Translation<'a> {
    version: &'a Model,
    placement: Placement,
    first_group: u32,
    /// For each of the version's.
    terms: Vec<TermId>,
    own_histories: HashMap<u32, u32>,
}

impl Translation<'_> {
    fn of(&self, term: TermId) -> TermId {
        self.terms[term.0 as usize]
    }

    fn array(&self, Array { source, start, length }: Array) -> Array {
        let (source, start) = match source {
            Source::Input => (source, self.placement.inputs[start as usize]),
            Source::Output | Source::Last => (source, self.placement.outputs[start as usize]),
            Source::Proposal(group) => {
                (Source::Proposal(self.first_group + group), self.placement.outputs[start as usize])
            }
            Source::Window(history) => (Source::Window(self.own_histories[&history]), start),
        };
        Array { source, start, length }
    }

    /// The values of an input that the joint model takes raw, as this version reads them.
    fn readings(&self, own: Array, joint: &mut Model) -> Option<Vec<TermId>> {
        let (array, domain) =
            (own.source == Source::Input).then(|| (self.array(own), self.version.domain(own.source, own.start)))?;
        let is_raw = joint.domain(Source::Input, array.start) != domain;
        is_raw.then(|| array.range().map(|slot| reading(&mut joint.terms, slot as u32, domain)).collect())
    }

    fn add(&mut self, id: TermId, joint: &mut Model, histories: &mut Histories) {
        let term = self.version.terms[id];
        let readings = term.array().and_then(|array| self.readings(array, joint));
        let terms = &mut joint.terms;
        let translated = match (term, readings) {
            (Term::Reduce(reduction, _, threshold), Some(values)) => {
                reduce_run(terms, reduction, &values, self.of(threshold))
            }
            (_, Some(values)) => values[0],
            (Term::Read(source, start), _) => {
                let Array { source, start, .. } = self.array(Array { source, start, length: 1 });
                terms.add(Term::Read(source, start))
            }
            (Term::Reduce(reduction, array, threshold), _) => {
                terms.add(Term::Reduce(reduction, self.array(array), self.of(threshold)))
            }
            (Term::Apply(function, a, b), _) => normal::apply(terms, function, self.of(a), self.of(b)),
            (Term::If(condition, a, b), _) => terms.add(Term::If(self.of(condition), self.of(a), self.of(b))),
            (Term::Fold(fold, list), _) => {
                terms.fold(fold, &Vec::from_iter(self.version.terms[list].iter().map(|&it| self.of(it))))
            }
            (Term::Sweep(sweep, list), _) => {
                let (sweep, motion, ranges) = self.version.terms.swept(sweep, list);
                let ranges = Vec::from_iter(ranges.iter().map(|&it| self.of(it)));
                terms.sweep(sweep.clone(), motion.map(|it| self.of(it)), &ranges)
            }
            (Term::Recall(own, p, q), _) => {
                let (History { function, memory, .. }, p, q) =
                    (&self.version.histories[own as usize], self.of(p), self.of(q));
                let place = *histories.entry((format!("{memory:?}"), p, q)).or_insert_with(|| {
                    let term = terms.add(Term::Recall(joint.histories.len() as u32, p, q));
                    joint.histories.push(History { function: *function, memory: *memory, term });
                    joint.histories.len() as u32 - 1
                });
                self.own_histories.insert(own, place);
                joint.histories[place as usize].term
            }
            (Term::Constant(_) | Term::Clock | Term::Variable | Term::Released(_), _) => terms.add(term),
        };
        self.terms.push(translated);
    }

    fn group(&self, group: &Group, outputs: &[Port]) -> Group {
        let all = |terms: &[TermId]| terms.iter().map(|&term| self.of(term)).collect();
        let cells = |cells: &[Cell]| {
            cells.iter().map(|it| Cell { name: it.name.clone(), term: self.of(it.term), ..*it }).collect()
        };
        let rules = |rules: &[Rule]| {
            rules.iter().map(|it| Rule { condition: self.of(it.condition), wording: Default::default() }).collect()
        };
        let transition = |it: &Transition| Transition {
            guard: self.of(it.guard),
            resets: it.resets.clone(),
            assignments: it.assignments.iter().map(|&(variable, value)| (variable, self.of(value))).collect(),
            ..*it
        };
        let location = |it: &Location| Location {
            name: it.name.clone(),
            transitions: it.transitions.iter().map(transition).collect(),
            operands: all(&it.operands),
            inputs: Default::default(),
            ..*it
        };
        let emission = |port: &Port| {
            let own = group.emissions.get(self.version.outputs.iter().position(|own| own.name == port.name)?)?;
            Some(Emission { values: all(&own.values), wording: Default::default() })
        };
        let Automaton { clocks, variables, locations } = &group.automaton;
        Group {
            name: group.name.clone(),
            span: group.span,
            automaton: Automaton {
                clocks: cells(clocks),
                variables: cells(variables),
                locations: locations.iter().map(location).collect(),
            },
            liveness: group.liveness.clone(),
            suspensions: rules(&group.suspensions),
            requirements: rules(&group.requirements),
            emissions: outputs.iter().filter_map(emission).collect(),
        }
    }
}

/// A reduction of a channel's values. Its sum starts from the first of them, and that of a list from 0, so the two differ
/// where all are -0.
fn reduce_run(terms: &mut Terms, reduction: Reduction, values: &[TermId], threshold: TermId) -> TermId {
    let as_list = reduce_list(terms, reduction, values, threshold);
    if !matches!(reduction, Reduction::Sum | Reduction::Mean) {
        return as_list;
    }
    let [zero, negative_zero, one, negative_one] = [0.0, -0.0, 1.0, -1.0].map(|it| terms.number(it));
    let is_negative = |&value: &TermId| {
        let present = terms.apply(Function::OrElse, value, negative_one);
        let reciprocal = terms.apply(Function::Divide, one, present);
        terms.apply(Function::Less, reciprocal, zero)
    };
    // Negative values add up to zero only if each is -0.
    let mut conditions: Vec<_> = values.iter().map(is_negative).collect();
    let total = reduce_list(terms, Reduction::Sum, values, threshold);
    conditions.push(terms.apply(Function::Equal, total, zero));
    let is_negative_zero = terms.fold(Fold::All, &conditions);
    terms.add(Term::If(is_negative_zero, negative_zero, as_list))
}

/// [`Domain::read`] of a raw value.
fn reading(terms: &mut Terms, slot: u32, domain: Domain) -> TermId {
    let raw = terms.add(Term::Read(Source::Input, slot));
    let [nan, low, high, outer_low, outer_high, greatest] =
        [f64::NAN, domain.low, domain.high, domain.outer_low, domain.outer_high, f64::MAX].map(|it| terms.number(it));
    let [floor, magnitude] = [Function::Floor, Function::Abs].map(|function| terms.apply(function, raw, raw));
    let mut if_less = |a, b, then, otherwise| {
        let condition = terms.apply(Function::Less, a, b);
        terms.add(Term::If(condition, then, otherwise))
    };
    let (inside, outside) = if domain.is_whole() {
        (if_less(floor, raw, nan, raw), nan)
    } else {
        (raw, if_less(greatest, magnitude, raw, nan))
    };
    let cases = [(raw, low, low), (high, raw, high), (raw, outer_low, outside), (outer_high, raw, outside)];
    cases.into_iter().fold(inside, |otherwise, (a, b, then)| if_less(a, b, then, otherwise))
}
