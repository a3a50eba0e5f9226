//! Turns guards into branches.

use crate::engine::program::{Decision, Decisions, Places, Register};
use crate::policy::automaton::Location;
use crate::policy::function::Function;
use crate::policy::term::{Guard, Reads, Term, TermId, Terms};

/// How an atom that reads an output is taken.
#[derive(Clone, Copy)]
enum OutputAtoms {
    Known,
    /// As if it had whichever value leads to this truth of the whole guard. With `true` that asks "is the guard
    /// not false in Kleene's logic?", and with `false` "is it true?".
    Favouring(bool),
}

pub struct Brancher<'a> {
    pub terms: &'a Terms,
    pub places: &'a Places,
    pub zero: Register,
    pub decisions: &'a mut Decisions,
}

impl Brancher<'_> {
    fn reads_output(&self, guard: TermId) -> bool {
        self.terms.reads(guard).any(Reads::ANY_OUTPUT)
    }

    pub fn step(&mut self, location: &Location) -> Decision {
        location.transitions.iter().enumerate().rfold(Decision::NONE, |later, (index, transition)| {
            self.branch(transition.guard, OutputAtoms::Known, Decision::answer(index), later)
        })
    }

    pub fn step_without_output(&mut self, location: &Location) -> Decision {
        location.transitions.iter().enumerate().rfold(Decision::NONE, |later, (index, transition)| {
            self.by_input(transition.guard, Decision::answer(index), Decision::NONE, later)
        })
    }

    /// Branches three ways on a guard's value in the input phase.
    pub fn by_input(&mut self, guard: TermId, if_true: Decision, if_unknown: Decision, if_false: Decision) -> Decision {
        if !self.reads_output(guard) {
            return self.branch(guard, OutputAtoms::Known, if_true, if_false);
        }
        let if_not_false = self.branch(guard, OutputAtoms::Favouring(false), if_true, if_unknown);
        self.branch(guard, OutputAtoms::Favouring(true), if_not_false, if_false)
    }

    fn branch(&mut self, guard: TermId, outputs: OutputAtoms, if_true: Decision, if_false: Decision) -> Decision {
        match (self.terms.guard(guard), outputs) {
            (Guard::And(a, b), _) => {
                let then_b = self.branch(b, outputs, if_true, if_false);
                self.branch(a, outputs, then_b, if_false)
            }
            (Guard::Or(a, b), _) => {
                let else_b = self.branch(b, outputs, if_true, if_false);
                self.branch(a, outputs, if_true, else_b)
            }
            (Guard::Not(a), OutputAtoms::Known) => self.branch(a, outputs, if_false, if_true),
            (Guard::Not(a), OutputAtoms::Favouring(truth)) => {
                self.branch(a, OutputAtoms::Favouring(!truth), if_false, if_true)
            }
            (Guard::Atom, OutputAtoms::Favouring(truth)) if self.reads_output(guard) => {
                if truth {
                    if_true
                } else {
                    if_false
                }
            }
            (Guard::Atom, _) => self.atom(guard, if_true, if_false),
        }
    }

    fn atom(&mut self, atom: TermId, if_true: Decision, if_false: Decision) -> Decision {
        let at = |term| self.places.of(term);
        match self.terms[atom] {
            Term::Constant(bits) if f64::from_bits(bits) > 0.0 => if_true,
            Term::Constant(_) => if_false,
            Term::Apply(Function::Less, a, b) => self.decisions.less(at(a), at(b), if_true, if_false),
            Term::Apply(Function::AtMost, a, b) => self.decisions.less(at(b), at(a), if_false, if_true),
            Term::Apply(Function::Equal, a, b) => {
                let unless_greater = self.decisions.less(at(b), at(a), if_false, if_true);
                self.decisions.less(at(a), at(b), if_false, unless_greater)
            }
            _ => self.decisions.less(self.zero, at(atom), if_true, if_false),
        }
    }
}
