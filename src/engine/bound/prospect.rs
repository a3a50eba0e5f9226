//! What the input alone says of a group whose output is not to be had.

use crate::engine::manager::Manager;
use crate::engine::verdict::Verdict;
use crate::policy::function::Function;
use crate::policy::term::{Reads, Term, TermId};

/// How many parts of its rules are looked at.
const MAX_TERMS: u32 = 256;

impl Manager {
    /// In a tick: false if no output could make a running group eligible.
    pub(in crate::engine) fn could_accept(&self, index: usize) -> bool {
        let (program, mut budget) = (self.set.program(), MAX_TERMS);
        let at = &program.locations[self.groups[index].location as usize];
        let decided = at.moves.get(program.decisions.decide(at.step_without_output, &self.registers));
        let mut requirements = self.set.model().groups[index].requirements.iter();
        decided.is_none_or(|taken| taken.verdict == Verdict::Eligible)
            && !requirements.any(|rule| self.is_surely(rule.condition, Outlook::NotTrue, &mut budget))
    }

    fn is_surely(&self, term: TermId, outlook: Outlook, budget: &mut u32) -> bool {
        let terms = &self.set.model().terms;
        if !terms.reads(term).any(Reads::GROUP) {
            return self.value(term).is_nan() || (outlook == Outlook::NotTrue && self.value(term) == 0.0);
        }
        let Some(left) = budget.checked_sub(1) else { return false };
        *budget = left;
        let mut is = |term, outlook| self.is_surely(term, outlook, budget);
        match terms[term] {
            Term::Apply(Function::KleeneAnd, a, b) if outlook == Outlook::NotTrue => is(a, outlook) || is(b, outlook),
            Term::Apply(Function::KleeneAnd | Function::KleeneOr | Function::OrElse, a, b) => {
                let outlook =
                    if matches!(terms[term], Term::Apply(Function::KleeneOr, ..)) { outlook } else { Outlook::Nan };
                is(a, outlook) && is(b, outlook)
            }
            Term::Apply(Function::IsNan, ..) => false,
            Term::Apply(_, a, b) => is(a, Outlook::Nan) || is(b, Outlook::Nan),
            Term::If(condition, ..) => is(condition, Outlook::Nan),
            _ => false,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Outlook {
    Nan,
    NotTrue,
}
