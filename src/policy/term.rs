//! Checked expressions. Equal ones are stored once, and each stands after its arguments.

use std::collections::{HashMap, HashSet};
use std::ops::{BitOr, Index, Range};
use std::sync::Arc;

use super::function::{Fold, Function, Reduction, choose};
use super::sweep::{Motion, Sweep};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct TermId(pub u32);

/// A sequence of terms.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ListId(u32);

/// Every term has a number as its value. A truth value is 0 or 1, or NaN once a comparison in it has met NaN.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Term {
    /// The bits of an `f64`.
    Constant(u64),
    /// One value, by its place among all the values of its source.
    Read(Source, u32),
    Clock,
    Variable,
    /// The last argument is the threshold of `count_below`, and a dummy otherwise.
    Reduce(Reduction, Array, TermId),
    /// A function of one argument has it twice.
    Apply(Function, TermId, TermId),
    If(TermId, TermId, TermId),
    /// A generator, with a term for each element.
    Fold(Fold, ListId),
    /// A call of `sweep`, by the place of its constant part. The list has its motion, and then its ranges.
    Sweep(u32, ListId),
    /// A history function, by its place among the set's. One of one argument has it twice.
    Recall(u32, TermId, TermId),
    /// Whether this group was released, or for `None` the fallback.
    Released(Option<u32>),
}

impl Term {
    /// The values that the term itself reads.
    pub fn array(self) -> Option<Array> {
        match self {
            Self::Read(source, start) => Some(Array { source, start, length: 1 }),
            Self::Reduce(_, array, _) => Some(array),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Source {
    Input,
    Output,
    /// The previous released command.
    Last,
    /// What this group proposed.
    Proposal(u32),
    /// What this history function, a `window`, holds.
    Window(u32),
}

/// A run of values within one channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Array {
    pub source: Source,
    pub start: u32,
    pub length: u32,
}

impl Array {
    pub fn range(self) -> Range<usize> {
        self.start as usize..(self.start + self.length) as usize
    }
}

/// What a term's value depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Reads(u8);

impl Reads {
    pub const NOTHING: Self = Self(0);
    pub const INPUT: Self = Self(1);
    pub const OUTPUT: Self = Self(2);
    pub const LAST: Self = Self(4);
    pub const VARIABLE: Self = Self(8);
    pub const CLOCK: Self = Self(16);
    pub const HISTORY: Self = Self(32);
    pub const PROPOSAL: Self = Self(64);
    pub const RELEASE: Self = Self(128);
    /// All that is unknown in the input phase.
    pub const ANY_OUTPUT: Self = Self::OUTPUT.with(Self::PROPOSAL);
    /// All that keeps a term from being computed once for all groups, as soon as the input has come.
    pub const GROUP: Self = Self::ANY_OUTPUT.with(Self::VARIABLE).with(Self::CLOCK).with(Self::RELEASE);

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }

    pub fn only(self, of: Self) -> bool {
        self.0 & !of.0 == 0
    }
}

impl BitOr for Reads {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.with(other)
    }
}

/// The outermost layer of a guard.
pub(crate) enum Guard {
    And(TermId, TermId),
    Or(TermId, TermId),
    Not(TermId),
    Atom,
}

#[derive(Debug, Clone)]
struct Entry {
    term: Term,
    reads: Reads,
    /// How deep `and`, `or` and `not` nest here. Guards are walked by recursion, so the checker bounds it.
    logic_depth: u16,
    /// The number of those and of their atoms, if nothing were shared.
    logic_size: u32,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Terms {
    entries: Vec<Entry>,
    lists: Vec<Arc<[TermId]>>,
    sweeps: Vec<Arc<Sweep>>,
    /// The term of each history function.
    recalls: Vec<TermId>,
    known: HashMap<Term, TermId>,
    known_lists: HashMap<Arc<[TermId]>, ListId>,
    known_conditions: HashMap<TermId, TermId>,
}

impl Index<TermId> for Terms {
    type Output = Term;

    fn index(&self, id: TermId) -> &Term {
        &self.entry(id).term
    }
}

impl Index<ListId> for Terms {
    type Output = [TermId];

    fn index(&self, id: ListId) -> &[TermId] {
        &self.lists[id.0 as usize]
    }
}

impl Terms {
    fn entry(&self, id: TermId) -> &Entry {
        &self.entries[id.0 as usize]
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = TermId> + use<> {
        (0..self.entries.len() as u32).map(TermId)
    }

    pub fn reads(&self, id: TermId) -> Reads {
        self.entry(id).reads
    }

    pub fn arguments(&self, id: TermId) -> impl Iterator<Item = TermId> {
        self.parts(self[id])
    }

    fn parts(&self, term: Term) -> impl Iterator<Item = TermId> {
        let (few, many) = match term {
            Term::Constant(_) | Term::Read(..) | Term::Clock | Term::Variable | Term::Released(_) => ([None; 3], None),
            Term::Reduce(_, _, threshold) => ([Some(threshold), None, None], None),
            Term::Apply(function, a, b) => ([Some(a), (!function.is_unary()).then_some(b), None], None),
            Term::If(condition, a, b) => ([Some(condition), Some(a), Some(b)], None),
            Term::Recall(_, a, b) => ([Some(a), Some(b), None], None),
            Term::Fold(_, list) | Term::Sweep(_, list) => ([None; 3], Some(&self[list])),
        };
        few.into_iter().flatten().chain(many.into_iter().flatten().copied())
    }

    /// What computing the term costs once its arguments are there, in operations.
    pub fn cost(&self, id: TermId) -> u64 {
        match self[id] {
            Term::Reduce(_, array, _) => u64::from(array.length).div_ceil(64),
            Term::Fold(_, list) => self[list].len() as u64,
            Term::Sweep(sweep, _) => self.sweeps[sweep as usize].cost(),
            _ => 1,
        }
    }

    pub fn logic_size(&self, id: TermId) -> u64 {
        self.entry(id).logic_size.into()
    }

    pub fn logic_depth(&self, id: TermId) -> usize {
        self.entry(id).logic_depth.into()
    }

    pub fn constant(&self, id: TermId) -> Option<f64> {
        match self[id] {
            Term::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn number(&mut self, value: f64) -> TermId {
        self.add(Term::Constant(value.to_bits()))
    }

    pub fn apply(&mut self, function: Function, a: TermId, b: TermId) -> TermId {
        self.add(Term::Apply(function, a, b))
    }

    pub fn not(&mut self, truth: TermId) -> TermId {
        self.apply(Function::Not, truth, truth)
    }

    pub fn list(&mut self, elements: &[TermId]) -> ListId {
        if let Some(&id) = self.known_lists.get(elements) {
            return id;
        }
        let (id, elements) = (ListId(self.lists.len() as u32), Arc::<[TermId]>::from(elements));
        self.lists.push(elements.clone());
        self.known_lists.insert(elements, id);
        id
    }

    pub fn fold(&mut self, fold: Fold, elements: &[TermId]) -> TermId {
        let list = self.list(elements);
        self.add(Term::Fold(fold, list))
    }

    pub fn sweep(&mut self, sweep: Arc<Sweep>, motion: Motion<TermId>, ranges: &[TermId]) -> TermId {
        let place = self.sweeps.iter().position(|known| *known == sweep).unwrap_or_else(|| {
            self.sweeps.push(sweep);
            self.sweeps.len() - 1
        });
        let list = self.list(&[&motion, ranges].concat());
        self.add(Term::Sweep(place as u32, list))
    }

    /// What [`sweep`](Self::sweep) was given for a [`Term::Sweep`].
    pub fn swept(&self, sweep: u32, list: ListId) -> (&Arc<Sweep>, Motion<TermId>, &[TermId]) {
        (&self.sweeps[sweep as usize], std::array::from_fn(|place| self[list][place]), &self[list][4..])
    }

    /// Adds a term, or finds its equal. One over constants alone becomes its value. No operand is ever dropped:
    /// `false and x < 1` must still notice that `x` is NaN.
    pub fn add(&mut self, term: Term) -> TermId {
        let term = match term {
            Term::Apply(Function::And | Function::Or, a, b) if a == b => return a,
            _ => self.compute(term, |id| self.constant(id)).map_or(term, |value| Term::Constant(value.to_bits())),
        };
        if let Some(&id) = self.known.get(&term) {
            return id;
        }
        let id = TermId(self.entries.len() as u32);
        self.entries.push(self.measure(term));
        match term {
            Term::Clock | Term::Variable => {}
            Term::Recall(..) => self.recalls.push(id),
            _ => _ = self.known.insert(term, id),
        }
        id
    }

    /// A truth value as a condition: with its `and` and `or` in Kleene's logic.
    pub fn condition(&mut self, truth: TermId) -> TermId {
        let (function, a, b) = match self.guard(truth) {
            Guard::Atom => return truth,
            Guard::And(a, b) => (Function::KleeneAnd, a, b),
            Guard::Or(a, b) => (Function::KleeneOr, a, b),
            Guard::Not(a) => (Function::Not, a, a),
        };
        if let Some(&condition) = self.known_conditions.get(&truth) {
            return condition;
        }
        let (a, b) = (self.condition(a), self.condition(b));
        let condition = self.apply(function, a, b);
        self.known_conditions.insert(truth, condition);
        condition
    }

    /// Frees what only adding needs.
    pub fn seal(&mut self) {
        (self.known, self.known_lists, self.known_conditions) = Default::default();
    }

    /// A copy to which terms can be added again.
    pub fn reopened(&self) -> Self {
        Self {
            known: self.ids().map(|id| (self[id], id)).collect(),
            known_lists: self.lists.iter().cloned().zip((0..).map(ListId)).collect(),
            ..self.clone()
        }
    }

    /// The value of a term that depends on nothing but its arguments, if `value` knows them all.
    pub fn compute(&self, term: Term, value: impl Fn(TermId) -> Option<f64>) -> Option<f64> {
        match term {
            Term::Constant(bits) => Some(f64::from_bits(bits)),
            Term::Apply(function, a, b) => Some(function.apply(value(a)?, value(b)?)),
            Term::If(condition, a, b) => Some(choose(value(condition)?, value(a)?, value(b)?)),
            Term::Fold(fold, list) => {
                self[list].iter().try_fold(fold.neutral(), |a, &b| Some(fold.function().apply(a, value(b)?)))
            }
            Term::Sweep(sweep, list) => {
                let values = self[list].iter().map(|&it| value(it)).collect::<Option<Vec<_>>>()?;
                let (&motion, ranges) = values.split_first_chunk()?;
                Some(self.sweeps[sweep as usize].share(ranges, motion))
            }
            _ => None,
        }
    }

    fn measure(&self, term: Term) -> Entry {
        let reads = match term {
            Term::Read(source, _) | Term::Reduce(_, Array { source, .. }, _) => match source {
                Source::Input => Reads::INPUT,
                Source::Output => Reads::OUTPUT,
                Source::Last => Reads::LAST,
                Source::Proposal(_) => Reads::PROPOSAL,
                Source::Window(history) => self.reads(self.recalls[history as usize]),
            },
            Term::Clock => Reads::CLOCK,
            Term::Variable => Reads::VARIABLE,
            Term::Recall(..) => Reads::HISTORY,
            Term::Released(_) => Reads::RELEASE,
            Term::Constant(_) | Term::Apply(..) | Term::If(..) | Term::Fold(..) | Term::Sweep(..) => Reads::NOTHING,
        };
        let is_logic = matches!(term, Term::Apply(Function::And | Function::Or | Function::Not, ..));
        let mut entry = Entry { term, reads, logic_depth: 0, logic_size: 1 };
        for argument in self.parts(term).map(|id| self.entry(id)) {
            entry.reads = entry.reads | argument.reads;
            if is_logic {
                entry.logic_depth = entry.logic_depth.max(argument.logic_depth.saturating_add(1));
                entry.logic_size = entry.logic_size.saturating_add(argument.logic_size);
            }
        }
        entry
    }

    /// The `roots` and all that they are made of, arguments first, leaving out what `keep` refuses and its parts.
    pub fn closure(&self, roots: impl IntoIterator<Item = TermId>, keep: impl Fn(TermId) -> bool) -> Vec<TermId> {
        let mut pending: Vec<_> = roots.into_iter().collect();
        let mut found = HashSet::new();
        while let Some(id) = pending.pop() {
            if keep(id) && found.insert(id) {
                pending.extend(self.arguments(id));
            }
        }
        let mut found: Vec<_> = found.into_iter().collect();
        found.sort_unstable();
        found
    }

    /// The runs of the input that these terms read, in order and apart.
    pub fn input_slots(&self, roots: impl IntoIterator<Item = TermId>) -> Box<[Range<u32>]> {
        let (mut pending, mut found, mut runs) = (Vec::from_iter(roots), HashSet::new(), Vec::new());
        while let Some(id) = pending.pop() {
            if self.reads(id).any(Reads::INPUT) && found.insert(id) {
                pending.extend(self.arguments(id));
                match self[id].array() {
                    Some(Array { source: Source::Input, start, length }) => runs.push(start..start + length),
                    Some(Array { source: Source::Window(history), .. }) => pending.push(self.recalls[history as usize]),
                    _ => {}
                }
            }
        }
        runs.sort_unstable_by_key(|run| run.start);
        runs.dedup_by(|run, kept| (run.start <= kept.end).then(|| kept.end = kept.end.max(run.end)).is_some());
        runs.into()
    }

    pub fn guard(&self, id: TermId) -> Guard {
        match self[id] {
            Term::Apply(Function::And, a, b) => Guard::And(a, b),
            Term::Apply(Function::Or, a, b) => Guard::Or(a, b),
            Term::Apply(Function::Not, a, _) => Guard::Not(a),
            _ => Guard::Atom,
        }
    }

    pub fn for_each_atom(&self, guard: TermId, visit: &mut impl FnMut(TermId)) {
        match self.guard(guard) {
            Guard::Atom => visit(guard),
            _ => self.arguments(guard).for_each(|part| self.for_each_atom(part, visit)),
        }
    }

    /// A comparison's two sides, or a `bool` channel or a call itself.
    pub fn operands(&self, atom: TermId) -> impl Iterator<Item = TermId> + use<> {
        let operands = match self[atom] {
            Term::Apply(Function::Less | Function::AtMost | Function::Equal, a, b) => [Some(a), Some(b)],
            Term::Constant(_) | Term::Apply(Function::IsNan, ..) => [None; 2],
            _ => [Some(atom), None],
        };
        operands.into_iter().flatten()
    }

    /// Evaluates a guard in three-valued logic, `None` being unknown.
    pub fn kleene(&self, guard: TermId, atom: &impl Fn(TermId) -> Option<bool>) -> Option<bool> {
        let (a, b, decisive) = match self.guard(guard) {
            Guard::Atom => return atom(guard),
            Guard::Not(a) => return self.kleene(a, atom).map(|truth| !truth),
            Guard::And(a, b) => (a, b, false),
            Guard::Or(a, b) => (a, b, true),
        };
        match (self.kleene(a, atom), self.kleene(b, atom)) {
            (a, b) if a == Some(decisive) || b == Some(decisive) => Some(decisive),
            (Some(_), Some(_)) => Some(!decisive),
            _ => None,
        }
    }
}
