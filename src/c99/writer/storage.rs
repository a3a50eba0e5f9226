//! What one part of a tick finds in the manager, where an earlier part has put it. Asking for it is what has it computed.

use std::collections::{BTreeMap, HashMap};

use super::{Lanes, Writer};
use crate::c99::code::{Code, Kind};
use crate::c99::grid::Grid;
use crate::c99::history;
use crate::c99::names::Names;
use crate::c99::plan::{Operation, Place, Plan, Stage, is_scan};
use crate::c99::state::{State, Type};
use crate::c99::text::comment;
use crate::policy::history::Memory;
use crate::policy::term::{Source, TermId};

/// Of the words of a term that its field is named after.
const LONGEST_NAME: usize = 32;

/// The fields of the manager that have been asked for.
#[derive(Default)]
pub struct Storage {
    /// By their places in the plan.
    pub lets: BTreeMap<usize, String>,
    pub banks: Vec<String>,
    /// Terms without a name that a later stage reads.
    pub kept: BTreeMap<TermId, String>,
    /// By the channel's place.
    pub inputs: BTreeMap<usize, String>,
    /// By the group's place.
    pub proposals: BTreeMap<usize, String>,
    /// Clocks and variables.
    pub cells: HashMap<TermId, String>,
    /// The first `let` that is just this term.
    single_lets: HashMap<TermId, usize>,
    /// The `let`s that have this term as an element, and its first place in each.
    array_lets: HashMap<TermId, BTreeMap<usize, usize>>,
    /// The variable for each `let` that a group computes for itself.
    own_lets: HashMap<usize, String>,
    /// By how many loops are open.
    scratch: HashMap<usize, String>,
}

impl Storage {
    pub fn new(plan: &Plan<'_>, names: &mut Names, state: &mut State) -> Self {
        let mut storage = Self::default();
        storage.banks.extend(plan.banks.iter().map(|bank| history::declare(plan, bank, names, state)));
        for (index, it) in plan.lets.iter().enumerate() {
            for (place, &term) in it.terms.iter().enumerate() {
                if it.is_array {
                    storage.array_lets.entry(term).or_default().entry(index).or_insert(place);
                } else {
                    storage.single_lets.entry(term).or_insert(index);
                }
            }
        }
        storage
    }
}

impl Writer<'_> {
    /// Adds a field to the manager, and gives the way to it.
    pub fn field(&mut self, wish: &str, of: Type, length: Option<usize>, about: &str) -> String {
        let name = self.names.fresh(wish);
        self.state.add(&name, of, length, about);
        format!("m->{name}")
    }

    fn is_computed_by_now(&self, index: usize) -> bool {
        let it = &self.plan.lets[index];
        it.stage != Stage::Judgement && (it.stage, it.definition) < (self.site.stage, self.site.definition)
    }

    fn single_let(&self, term: TermId) -> Option<usize> {
        self.storage.single_lets.get(&term).copied().filter(|&index| self.is_computed_by_now(index))
    }

    /// Whether a `let` that is just this term has been computed.
    pub(super) fn is_named(&self, term: TermId) -> bool {
        self.single_let(term).is_some()
    }

    /// The computed arrays that have this element, each with its place there.
    fn array_lets(&self, term: TermId) -> impl Iterator<Item = (usize, usize)> {
        let homes = self.storage.array_lets.get(&term).into_iter().flatten();
        homes.map(|(&index, &place)| (index, place)).filter(|&(index, _)| self.is_computed_by_now(index))
    }

    pub fn let_kind(&self, index: usize) -> Kind {
        let it = &self.plan.lets[index];
        if it.is_array { Kind::Number } else { self.plan.kind(it.terms.iter().copied()) }
    }

    fn let_field(&mut self, index: usize) -> String {
        if !self.storage.lets.contains_key(&index) {
            let it = &self.plan.lets[index];
            let wish = format!("let_{}", self.plan.model.definitions[it.definition].name);
            let field = self.field(&wish, self.let_kind(index).into(), it.is_array.then_some(it.terms.len()), "");
            self.storage.lets.insert(index, field);
        }
        self.storage.lets[&index].clone()
    }

    /// `None` if these lanes are to be computed here.
    pub(super) fn stored(&mut self, lanes: &Lanes) -> Option<Code> {
        let Some(computed) = lanes.values().find(|&term| !self.plan.is_given(term)) else {
            // This spares a copy of the whole array.
            let element = lanes.single().filter(|&term| self.plan.is_element_of_input(term));
            return element.filter(|_| self.site.stage > Stage::Input).map(|term| self.kept(term));
        };
        if let Some(index) = lanes.single().and_then(|term| self.single_let(term)) {
            return Some(Code::name(self.let_kind(index), self.let_field(index)));
        }
        let places_in = |index| lanes.try_map(|term| self.storage.array_lets.get(&term)?.get(&index).copied());
        let home = self.array_lets(computed).find_map(|(index, _)| Some((index, places_in(index)?)));
        if let Some((index, places)) = home {
            let (array, place) = (self.let_field(index), self.index(&places, self.plan.lets[index].terms.len()));
            return Some(Code::name(Kind::Number, format!("{array}[{place}]")));
        }
        // A comparison costs no more than reading its result would, and is easier to follow where it is used.
        let is_logic = matches!(self.plan.operation(computed), Operation::Apply(function) if function.gives_truth());
        let is_kept = lanes.len() == 1 && !is_logic && self.plan.is_worth_keeping(computed);
        (is_kept && self.plan.stage(computed) < self.site.stage).then(|| self.kept(computed))
    }

    fn kept(&mut self, term: TermId) -> Code {
        let kind = self.plan.kind([term]);
        if !self.storage.kept.contains_key(&term) {
            let words = self.plan.model.spellings.get(&term).map(|&span| self.plan.words(span)).unwrap_or_default();
            let words = words.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
            let mut wish = ["kept"].into_iter().chain(words).collect::<Vec<_>>().join("_");
            wish.truncate(LONGEST_NAME);
            let field = self.field(wish.trim_end_matches('_'), kind.into(), None, "");
            self.storage.kept.insert(term, field);
        }
        Code::name(kind, &self.storage.kept[&term])
    }

    /// A variable named after the `let`, if this is one that a group computes for itself.
    pub(super) fn under_its_name(&mut self, lanes: &Lanes, code: Code) -> Code {
        let index = lanes.single().and_then(|term| self.storage.single_lets.get(&term).copied());
        let Some(index) = index.filter(|&index| self.plan.lets[index].stage == Stage::Judgement) else { return code };
        let definition = &self.plan.model.definitions[self.plan.lets[index].definition];
        let name = self.storage.own_lets.entry(index);
        let name = name.or_insert_with(|| self.names.fresh(&format!("let_{}", definition.name))).clone();
        let origin = comment(&self.plan.cite(definition.span, &format!("let {}", self.plan.words(definition.span))));
        self.declare(&name, &format!("{origin}\n"), code)
    }

    pub(super) fn cell(&self, term: TermId) -> Code {
        Code::name(Kind::Number, &self.storage.cells[&term])
    }

    /// A pointer to just these values, if they lie side by side.
    pub(super) fn stored_array(&mut self, terms: &[TermId]) -> Option<String> {
        let (plan, &first) = (self.plan, terms.first()?);
        let home = self.array_lets(first).find(|&(index, start)| plan.lets[index].terms[start..].starts_with(terms));
        let (array, start) = match (home, plan.operation(first)) {
            (Some((index, start)), _) => (self.let_field(index), start),
            (None, read @ Operation::Read(Place::Channel(Source::Input, port))) => {
                let start = plan.place(first).1;
                let mut in_order = terms.iter().zip(start..);
                in_order
                    .all(|(&term, place)| plan.operation(term) == read && plan.place(term).1 == place)
                    .then_some(())?;
                plan.model.inputs[port].is_array.then_some(())?;
                (self.input_field(port), start)
            }
            _ => return None,
        };
        Some(if start == 0 { array } else { format!("&{array}[{start}]") })
    }

    /// An array of at least this length. Loops within the open one get other ones.
    pub(super) fn scratch(&mut self, length: usize) -> String {
        let loops = self.open_loops();
        if !self.storage.scratch.contains_key(&loops) {
            let field = self.field("scratch", Type::Double, Some(length), "the ranges of a `sweep`");
            self.storage.scratch.insert(loops, field);
        }
        let field = &self.storage.scratch[&loops];
        self.state.lengthen(field.trim_start_matches("m->"), length);
        field.clone()
    }

    fn input_field(&mut self, port: usize) -> String {
        if !self.storage.inputs.contains_key(&port) {
            let input = &self.plan.model.inputs[port];
            let length = input.is_array.then_some(input.length as usize);
            let field = self.field(&format!("input_{}", input.name), Type::Double, length, "");
            self.storage.inputs.insert(port, field);
        }
        self.storage.inputs[&port].clone()
    }

    fn proposal_field(&mut self, group: usize) -> String {
        if !self.storage.proposals.contains_key(&group) {
            let field = self.field(&format!("proposal_{}", self.plan.model.groups[group].name), Type::Output, None, "");
            self.storage.proposals.insert(group, field);
        }
        self.storage.proposals[&group].clone()
    }

    /// What the values at these places of a channel or of a bank read as.
    pub(super) fn read(&mut self, place: Place, indices: &Grid<usize>) -> Code {
        let (source, port) = match place {
            Place::Channel(source, port) => (source, port),
            Place::Bank(index) => {
                let bank = &self.plan.banks[index];
                let kind = if matches!(bank.memory, Memory::Since { .. }) { Kind::Truth } else { Kind::Number };
                let place = self.index(indices, bank.histories.len() * bank.values_each());
                return Code::name(kind, format!("m->{}[{place}]", self.storage.banks[index]));
            }
        };
        let channel = &self.plan.model.ports(source)[port];
        let index = self.index(indices, channel.length as usize);
        let at = |array: String| {
            Code::name(Kind::Number, if channel.is_array { format!("{array}[{index}]") } else { array })
        };
        match source {
            Source::Input if self.site.stage == Stage::Input && channel.is_array => {
                let raw = at(format!("input->{}", self.public.inputs[port]));
                if self.site.is_plain && is_scan(channel) { raw } else { self.channels.read_input(port, &raw) }
            }
            Source::Input => at(self.input_field(port)),
            Source::Output => self.channels.nearest(port, at(format!("output->{}", self.public.outputs[port]))),
            Source::Last => self.channels.nearest(port, at(format!("m->last.{}", self.public.outputs[port]))),
            Source::Proposal(group) => {
                let proposal = self.proposal_field(group as usize);
                at(format!("{proposal}.{}", self.public.outputs[port]))
            }
            Source::Window(_) => unreachable!("a window lies in a bank"),
        }
    }
}
