//! Concrete inputs and outputs that are likely to tell a set's guards apart: its own constants, their neighbours,
//! the ends of ranges, and the boundaries found by bisection. They are the same on every run.

use std::cmp::{Ordering, Reverse};
use std::collections::HashMap;
use std::ops::Range;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::cases::Fact;
use crate::engine::{Manager, PolicySet};
use crate::policy::automaton::Transition;
use crate::policy::channel::Domain;
use crate::policy::model::Model;
use crate::policy::term::{Reads, Source, Term, TermId};

const MAX_POOL: usize = 512;
const MAX_INPUTS: usize = 1024;
/// How many inputs with the same truths are kept when their values matter too.
const VARIETY: usize = 24;
const RANDOM_OUTPUTS: usize = 24;
/// In values copied and terms computed.
const BUDGET: usize = 30_000_000;

/// A value, or a run of values, that some term reads.
struct Leaf {
    term: TermId,
    slots: Range<usize>,
    domain: Domain,
}

fn fit(domain: Domain, value: f64) -> f64 {
    (if domain.is_whole() { value.round() } else { value }).clamp(domain.low, domain.high)
}

/// Makes well-formed values for all the channels of one source.
pub struct Sampler {
    /// Longest first, so that a single element can differ from its array.
    leaves: Vec<Leaf>,
    neutral: Vec<f64>,
    pool: Vec<f64>,
    random: Pcg64Mcg,
}

impl Sampler {
    pub fn new(model: &Model, source: Source) -> Self {
        let is_wanted =
            |read: Source| !matches!(read, Source::Window(_)) && (read == Source::Input) == (source == Source::Input);
        let leaves = model.terms.ids().filter_map(|term| {
            let slots = match model.terms[term] {
                Term::Read(read, slot) if is_wanted(read) => slot as usize..slot as usize + 1,
                Term::Reduce(_, array, _) if is_wanted(array.source) => array.range(),
                _ => return None,
            };
            Some(Leaf { term, domain: model.domain(source, slots.start as u32), slots })
        });
        let mut leaves: Vec<_> = leaves.collect();
        leaves.sort_by_key(|leaf| Reverse(leaf.slots.len()));
        let neutral = model.ports(source).iter().flat_map(|port| port.range().map(|_| fit(port.domain, 0.0)));
        Self { leaves, neutral: neutral.collect(), pool: pool(model), random: Pcg64Mcg::seed_from_u64(0) }
    }

    pub fn uniform(&self, value: f64) -> Vec<f64> {
        let mut values = self.neutral.clone();
        self.leaves.iter().for_each(|leaf| values[leaf.slots.clone()].fill(fit(leaf.domain, value)));
        values
    }

    fn draw(&mut self) -> f64 {
        self.pool.choose(&mut self.random).copied().unwrap_or_default()
    }

    fn random(&mut self) -> Vec<f64> {
        let mut values = self.neutral.clone();
        let leaves = std::mem::take(&mut self.leaves);
        for Leaf { slots, domain, .. } in &leaves {
            let cut = if self.random.random_bool(0.5) { slots.end } else { self.random.random_range(slots.clone()) };
            values[slots.start..cut].fill(fit(*domain, self.draw()));
            values[cut..slots.end].fill(fit(*domain, self.draw()));
        }
        self.leaves = leaves;
        values
    }

    /// Random, but within what `facts` say of the values that terms read directly.
    fn obeying(&mut self, facts: &[Fact]) -> Vec<f64> {
        let mut values = self.random();
        for leaf in &self.leaves {
            for fact in facts {
                match *fact {
                    Fact::Within(term, bound) if term == leaf.term && bound.has_numbers() => {
                        for value in &mut values[leaf.slots.clone()] {
                            let domain = Domain::new(leaf.domain.value_type, bound.low, bound.high);
                            *value = fit(leaf.domain, value.max(domain.low).min(domain.high));
                        }
                    }
                    _ => {}
                }
            }
        }
        values
    }

    pub fn outputs(&mut self) -> Vec<Vec<f64>> {
        let mut outputs: Vec<_> = self.pool.iter().take(64).map(|&value| self.uniform(value)).collect();
        outputs.extend([f64::MIN, f64::MAX].map(|value| self.uniform(value)));
        outputs.extend((0..RANDOM_OUTPUTS).map(|_| self.random()));
        let mut seen = std::collections::HashSet::new();
        outputs.retain(|output| seen.insert(output.iter().map(|value| value.to_bits()).collect::<Vec<_>>()));
        outputs
    }
}

/// The plainest values come first, as the first sample of a kind is the one that a counterexample shows.
fn pool(model: &Model) -> Vec<f64> {
    let constants = model.terms.ids().filter_map(|term| model.terms.constant(term)).filter(|value| value.is_finite());
    let mut constants: Vec<f64> = constants.chain([0.0, 1.0]).take(MAX_POOL / 8).collect();
    constants.sort_by(f64::total_cmp);
    constants.dedup();
    let mut pool = constants.clone();
    pool.extend(constants.windows(2).map(|pair| pair[0].midpoint(pair[1])));
    pool.extend(
        constants.iter().flat_map(|&value| [-value, value + 1.0, value - 1.0, value.next_up(), value.next_down()]),
    );
    pool.extend([1e6, -1e6, f64::MAX, f64::MIN]);
    pool
}

/// Collects inputs that differ in what the guards make of them.
struct Alphabet {
    manager: Manager,
    /// The pairs of terms whose order tells inputs apart.
    probes: Vec<(TermId, Option<TermId>)>,
    variety: usize,
    kept: HashMap<Vec<Option<Ordering>>, usize>,
    inputs: Vec<Vec<f64>>,
}

impl Alphabet {
    fn new(set: &PolicySet) -> Self {
        let terms = &set.model().terms;
        let is_known = |term| matches!(terms.reads(term), Reads::INPUT | Reads::NOTHING);
        let (mut probes, mut values_matter) = (Vec::new(), false);
        for location in set.model().groups.iter().flat_map(|group| &group.automaton.locations) {
            let assigned = location.transitions.iter().flat_map(Transition::assigned_values);
            values_matter |= assigned.into_iter().any(|value| terms.reads(value).any(Reads::INPUT));
            for atom in location.atoms(terms) {
                match terms.operands(atom).collect::<Vec<_>>()[..] {
                    [a, b] if is_known(atom) => probes.push((a, Some(b))),
                    _ if is_known(atom) => probes.push((atom, None)),
                    ref operands => {
                        values_matter |= terms.reads(atom).any(Reads::INPUT);
                        probes.extend(operands.iter().filter(|&&term| is_known(term)).map(|&term| (term, None)));
                    }
                }
            }
        }
        for term in set.model().groups.iter().flat_map(|group| group.rule_terms()).filter(|&term| is_known(term)) {
            probes.push((term, None));
            values_matter = true;
        }
        probes.sort_unstable();
        probes.dedup();
        let variety = if values_matter { VARIETY } else { 1 };
        Self { manager: Manager::new(set), probes, variety, kept: HashMap::new(), inputs: Vec::new() }
    }

    fn signature(&mut self, input: &[f64]) -> Vec<Option<Ordering>> {
        self.manager.peek(input);
        let value = |term| self.manager.value(term);
        self.probes.iter().map(|&(a, b)| value(a).partial_cmp(&b.map_or(0.0, value))).collect()
    }

    fn offer(&mut self, input: Vec<f64>) {
        let signature = self.signature(&input);
        let kept = self.kept.entry(signature).or_default();
        if *kept < self.variety && !self.inputs.contains(&input) {
            *kept += 1;
            self.inputs.push(input);
        }
    }

    /// Moves one leaf towards `other` until two neighbouring floats get different truths, and offers both.
    fn bisect(&mut self, mut input: Vec<f64>, leaf: &Leaf, other: f64) {
        // Floats in the order of their values, as integers. The map is its own inverse.
        let flip = |bits: i64| bits ^ ((bits >> 63) as u64 >> 1) as i64;
        let rank = |value: f64| flip(value.to_bits() as i64);
        let (mut near, mut far) = (rank(input[leaf.slots.start]), rank(fit(leaf.domain, other)));
        let mut at = |rank: i64| {
            input[leaf.slots.clone()].fill(fit(leaf.domain, f64::from_bits(flip(rank) as u64)));
            input.clone()
        };
        let near_signature = self.signature(&at(near));
        if near_signature == self.signature(&at(far)) {
            return;
        }
        while near.abs_diff(far) > 1 {
            let middle = near.midpoint(far);
            *(if self.signature(&at(middle)) == near_signature { &mut near } else { &mut far }) = middle;
        }
        self.offer(at(near));
        self.offer(at(far));
    }
}

/// Sound inputs to try. `hints` has the facts under which a fallback was suspected, tick by tick.
pub fn inputs(set: &PolicySet, hints: &[Vec<Fact>]) -> Vec<Vec<f64>> {
    let (mut sampler, mut alphabet) = (Sampler::new(set.model(), Source::Input), Alphabet::new(set));
    let read_values: usize = sampler.leaves.iter().map(|leaf| leaf.slots.len()).sum();
    let tries = BUDGET / (64 + set.model().terms.len() + sampler.neutral.len() + 4 * read_values);
    let room = MAX_INPUTS.min((1 << 22) / (1 + sampler.neutral.len()));

    for &value in sampler.pool.iter().take(tries / 8) {
        alphabet.offer(sampler.uniform(value));
    }
    for facts in hints.iter().cycle().take((tries / 8).min(16 * hints.len()).min(room)) {
        alphabet.offer(sampler.obeying(facts));
    }
    for round in 0..(tries / 8).min(8000) {
        if alphabet.inputs.len() >= room {
            break;
        }
        let (input, other) = (sampler.random(), sampler.draw());
        if let Some(leaf) = sampler.leaves.choose(&mut sampler.random).filter(|_| round % 8 == 0) {
            alphabet.bisect(input.clone(), leaf, other);
        }
        alphabet.offer(input);
    }
    alphabet.inputs
}
