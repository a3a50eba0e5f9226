//! Finds the shared terms that need not be computed until a group that runs needs them.
//!
//! A term that is only compared with outputs decides nothing in the input phase, unless it is NaN. If intervals show
//! that it cannot be NaN while the values that it reads are ordinary, checking those few values does instead.

use crate::engine::program::ORDINARY;
use crate::policy::automaton::Transition;
use crate::policy::interval::Interval;
use crate::policy::model::{Group, Model};
use crate::policy::term::{Reads, Term, TermId};

pub(super) struct Deferral {
    /// For each term.
    is_deferred: Vec<bool>,
    /// The values that must be ordinary.
    pub sentinels: Vec<TermId>,
}

impl Deferral {
    pub fn new(model: &Model) -> Self {
        let terms = &model.terms;
        let is_read = |term: &TermId| is_read(terms[*term]);
        let is_shared = |term: TermId| !terms.reads(term).any(Reads::GROUP);
        let ranges = ranges(model);

        let mut urgent: Vec<_> =
            terms.ids().filter(is_read).chain(model.groups.iter().flat_map(Group::rule_terms)).collect();
        let mut patient = Vec::new();
        for location in model.groups.iter().flat_map(|group| &group.automaton.locations) {
            urgent.extend(location.transitions.iter().flat_map(Transition::assigned_values));
            for atom in location.atoms(terms) {
                let is_output_comparison =
                    terms.reads(atom).any(Reads::ANY_OUTPUT) && terms.operands(atom).count() == 2;
                if !is_output_comparison {
                    urgent.push(atom);
                    continue;
                }
                for part in terms.arguments(atom) {
                    let can_wait = is_shared(part) && !ranges[part.0 as usize].nan;
                    if can_wait { &mut patient } else { &mut urgent }.push(part);
                }
            }
        }

        let mut is_deferred = vec![false; terms.len()];
        let needed = terms.closure(patient, |_| true);
        needed.iter().for_each(|term| is_deferred[term.0 as usize] = terms.constant(*term).is_none());
        terms.closure(urgent, |_| true).iter().for_each(|term| is_deferred[term.0 as usize] = false);
        let deferred = needed.into_iter().filter(|term| is_deferred[term.0 as usize]);
        let computed = terms.closure(deferred, |term| !is_read(&term));
        let sentinels = computed.into_iter().flat_map(|term| terms.arguments(term)).filter(is_read).collect();
        Self { is_deferred, sentinels }
    }

    pub fn includes(&self, term: TermId) -> bool {
        self.is_deferred[term.0 as usize]
    }
}

/// Whether a term is taken as it comes, without a look at its parts.
fn is_read(term: Term) -> bool {
    matches!(term, Term::Read(..) | Term::Reduce(..) | Term::Fold(..) | Term::Sweep(..) | Term::Recall(..))
}

/// What each term can be while all that it reads is ordinary.
fn ranges(model: &Model) -> Vec<Interval> {
    let mut ranges: Vec<Interval> = Vec::with_capacity(model.terms.len());
    for term in model.terms.ids() {
        let of = |term: TermId| ranges[term.0 as usize];
        ranges.push(match model.terms[term] {
            Term::Constant(bits) => Interval::exactly(f64::from_bits(bits)),
            Term::Read(..) | Term::Reduce(..) | Term::Fold(..) | Term::Sweep(..) | Term::Recall(..) => {
                Interval::new(-ORDINARY, ORDINARY)
            }
            Term::Clock | Term::Variable | Term::Released(_) => Interval::NUMBERS,
            Term::Apply(function, a, b) => Interval::apply(function, of(a), of(b)),
            Term::If(condition, a, b) => of(a).join(of(b)).or_nan(of(condition).nan),
        });
    }
    ranges
}
