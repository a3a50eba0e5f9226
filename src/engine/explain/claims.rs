//! Tries claims on the tick that a manager has just ended.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};

use super::grounds::explain_rule;
use crate::engine::manager::Manager;
use crate::engine::set::PolicySet;
use crate::policy::function::Fold;
use crate::policy::interval::{Interval, Orders};
use crate::policy::model::Model;
use crate::policy::term::{Array, Reads, Source, Term, TermId};
use crate::policy::world::{Sense, Target};

thread_local! {
    /// A value for each term. The thread's sessions share it, so that their memory does not grow with their claims.
    static VALUES: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

/// The release that claims speak of.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Released<'a> {
    pub command: &'a [f64],
    /// `None` also for a group of another version's.
    pub group: Option<usize>,
    pub is_fallback: bool,
}

impl<'a> Released<'a> {
    pub fn by(manager: &'a Manager) -> Self {
        let group = manager.released_group();
        Self { command: manager.last_command(), group, is_fallback: group.is_none() }
    }
}

fn read_input(model: &Model, input: &[f64], slot: u32) -> f64 {
    input.get(slot as usize).map_or(f64::NAN, |&value| model.domain(Source::Input, slot).read(value))
}

/// How to get the values of some terms after a tick.
struct Recipe {
    /// The terms that the tick has computed already, and then those that it has not, in order.
    computed: Vec<TermId>,
    remaining: Vec<TermId>,
    /// Those that were known beforehand.
    settled: Vec<(TermId, f64)>,
}

/// The truth values among the parts of `wanted` that never vary while every input is finite and in range. A careful claim spends
/// most of its work on asking whether a scan is broken.
fn settled_if_sound(model: &Model, wanted: &[TermId]) -> BTreeMap<TermId, f64> {
    let (terms, mut ranges, mut settled) = (&model.terms, HashMap::new(), BTreeMap::new());
    let in_range = |slot| Interval::new(model.domain(Source::Input, slot).low, model.domain(Source::Input, slot).high);
    for term in terms.closure(wanted.iter().copied(), |_| true) {
        let of = |term: TermId| ranges[&term];
        let range = match terms[term] {
            Term::Constant(bits) => Interval::exactly(f64::from_bits(bits)),
            Term::Read(Source::Input, slot) => in_range(slot),
            Term::Reduce(reduction, Array { source: Source::Input, start, length }, threshold) => {
                Interval::reduce(reduction, in_range(start), length, of(threshold))
            }
            Term::Apply(function, a, b) => {
                Interval::apply_with(function, of(a), of(b), || Orders::between(of(a), of(b)))
            }
            Term::Fold(fold, list) => Interval::fold(fold, terms[list].iter().map(|&element| of(element))),
            _ => Interval::ANYTHING,
        };
        let is_truth = matches!(terms[term], Term::Apply(function, ..) if function.gives_truth())
            || matches!(terms[term], Term::Fold(Fold::Any | Fold::All, _));
        settled.extend(range.point().filter(|_| is_truth && !range.nan).map(|truth| (term, truth.abs())));
        ranges.insert(term, range);
    }
    settled
}

impl Recipe {
    fn new(set: &PolicySet, wanted: &[TermId]) -> Self {
        Self::given(set, wanted, &BTreeMap::new())
    }

    fn given(set: &PolicySet, wanted: &[TermId], settled: &BTreeMap<TermId, f64>) -> Self {
        let (terms, program) = (&set.model().terms, set.program());
        let is_computed = |term: TermId| {
            program.places.get(term).is_some()
                && !terms.reads(term).any(Reads::GROUP)
                && program.shared.uncertain_terms.binary_search(&term).is_err()
        };
        let remaining =
            terms.closure(wanted.iter().copied(), |term| !is_computed(term) && !settled.contains_key(&term));
        let needed = remaining.iter().flat_map(|&term| terms.arguments(term)).chain(wanted.iter().copied());
        let needed: Vec<_> = needed.collect();
        let computed = needed.iter().copied().filter(|&term| is_computed(term)).collect();
        Self {
            computed,
            remaining,
            settled: needed.iter().filter_map(|term| Some((*term, *settled.get(term)?))).collect(),
        }
    }

    /// `input` is that of the tick.
    fn follow(&self, manager: &Manager, input: &[f64], released: Released<'_>, values: &mut [f64]) {
        let (model, stores) = (manager.set.model(), &manager.set.program().stores);
        let read = |source, slot: u32| match source {
            Source::Input => read_input(model, input, slot),
            Source::Output => model.domain(source, slot).read_output(released.command[slot as usize]),
            Source::Last => manager.registers[model.fallback.len() + slot as usize],
            Source::Window(history) => manager.registers[(stores[history as usize].first + slot) as usize],
            Source::Proposal(_) => f64::NAN,
        };
        self.computed.iter().for_each(|&term| values[term.0 as usize] = manager.value(term));
        self.settled.iter().for_each(|&(term, value)| values[term.0 as usize] = value);
        for &term in &self.remaining {
            let value = |term: TermId| values[term.0 as usize];
            values[term.0 as usize] = match model.terms[term] {
                Term::Read(source, slot) => read(source, slot),
                Term::Reduce(reduction, array, threshold) => {
                    reduction.apply(array.range().map(|slot| read(array.source, slot as u32)), value(threshold))
                }
                Term::Released(None) => released.is_fallback.into(),
                Term::Released(Some(group)) => (released.group == Some(group as usize)).into(),
                other => model.terms.compute(other, |argument| Some(value(argument))).unwrap_or(f64::NAN),
            };
        }
    }
}

/// All the claims of a set, to be tried in every tick, and what its world senses.
pub(in crate::engine) struct Watch {
    recipe: Recipe,
    recipe_if_sound: Recipe,
    sensed_lets: Recipe,
    /// Whether it needs more of the input than the tick has left in its registers.
    pub reads_input: bool,
}

impl Watch {
    pub fn new(set: &PolicySet) -> Self {
        let model = set.model();
        let claims = Vec::from_iter(model.claims.iter().map(|claim| claim.rule.condition));
        let (recipe, recipe_if_sound) =
            (Recipe::new(set, &claims), Recipe::given(set, &claims, &settled_if_sound(model, &claims)));
        let is_input = |&term: &TermId| model.terms[term].array().is_some_and(|it| it.source == Source::Input);
        let senses = model.world.iter().flat_map(|world| &world.senses);
        let lets = senses.filter_map(|it| if let Target::Let { term, .. } = it.target { Some(term) } else { None });
        let reads_input = model.world.is_some() || recipe.remaining.iter().any(is_input);
        Self { recipe, recipe_if_sound, sensed_lets: Recipe::new(set, &Vec::from_iter(lets)), reads_input }
    }

    /// Gives each of the world's senses with what it read as, until `heed` fails.
    pub fn for_each_reading<E>(
        &self,
        manager: &Manager,
        input: &[f64],
        mut heed: impl FnMut(&Sense, f64) -> Result<(), E>,
    ) -> Result<(), E> {
        let model = manager.set.model();
        VALUES.with_borrow_mut(|values| {
            values.resize(values.len().max(model.terms.len()), 0.0);
            self.sensed_lets.follow(manager, input, Released::by(manager), values);
            model.world.iter().flat_map(|world| &world.senses).try_for_each(|sense| match sense.target {
                Target::Input(slot) => heed(sense, read_input(model, input, slot)),
                Target::Let { term, .. } => heed(sense, values[term.0 as usize]),
            })
        })
    }

    /// The places of those that are not true. The input comes with whether all of it is finite and in range.
    pub fn broken(&self, manager: &Manager, (input, is_sound): (&[f64], bool), released: Released<'_>) -> Vec<usize> {
        let model = manager.set.model();
        if model.claims.is_empty() {
            return Vec::new();
        }
        VALUES.with_borrow_mut(|values| {
            values.resize(values.len().max(model.terms.len()), 0.0);
            let recipe = if is_sound { &self.recipe_if_sound } else { &self.recipe };
            recipe.follow(manager, input, released, values);
            (0..model.claims.len()).filter(|&it| values[model.claims[it].rule.condition.0 as usize] != 1.0).collect()
        })
    }
}

/// Reads terms after a tick. They read no clock, no variable and no `GROUP.o`, and an output means the released command.
pub(crate) struct Probe {
    recipe: Recipe,
    values: Vec<f64>,
}

impl Probe {
    pub fn new(set: &PolicySet, terms: &[TermId]) -> Self {
        Self { recipe: Recipe::new(set, terms), values: vec![0.0; set.model().terms.len()] }
    }

    /// `input` is that of the tick.
    pub fn read(&mut self, manager: &Manager, input: &[f64]) -> impl Fn(TermId) -> f64 + use<'_> {
        self.recipe.follow(manager, input, Released::by(manager), &mut self.values);
        |term| self.values[term.0 as usize]
    }
}

/// Who drove in the tick with this input, and the values in a claim that it broke.
pub(crate) fn explain_claim(manager: &Manager, input: &[f64], claim: usize) -> String {
    let rule = &manager.set.model().claims[claim].rule;
    let mut probe = Probe::new(&manager.set, &Vec::from_iter(rule.terms()));
    let value = probe.read(manager, input);
    let group = manager.mode_name().filter(|name| !name.is_empty());
    let mode = group.map_or("the fallback".into(), |name| format!("`{name}`"));
    let truth = if value(rule.condition).is_nan() { "undefined" } else { "false" };
    let claim = explain_rule(&manager.set, "", &rule.wording, input, |term| Some(value(term)));
    format!("{mode} is released and this is {truth}: {claim}")
}
