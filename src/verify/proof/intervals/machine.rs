//! One policy's tick over intervals. It follows `docs/language.md` step by step, for any well-formed output.

use super::cases::{Cases, Inputs, Phase, Undecided, split};
use crate::engine::{Reason, Verdict};
use crate::policy::automaton::{Automaton, Location, Transition};
use crate::policy::function::Function;
use crate::policy::interval::Interval;
use crate::policy::model::{Group, Model, Rule};
use crate::policy::term::{Reads, Source, Term, TermId};

const SATURATED: f64 = (1_u64 << 53) as f64;
/// How far a clock is followed when it is compared with something that varies.
const MAX_VARYING_BOUND: f64 = 4096.0;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct State {
    pub location: usize,
    /// The clocks, as guards see them, and then the variables.
    pub cells: Box<[Interval]>,
}

impl State {
    /// Widens this state to include `other`, if that is in the same location.
    pub fn absorb(&mut self, other: &Self) -> bool {
        if self.location == other.location {
            self.cells.iter_mut().zip(&other.cells).for_each(|(own, &other)| *own = own.join(other));
        }
        self.location == other.location
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Outcome {
    pub verdict: Verdict,
    /// The location before the tick, and its transition whose guard held.
    pub from: usize,
    pub fired: Option<usize>,
    /// The rule that decided the verdict, if one did: a suspension or a requirement.
    pub rule: Option<usize>,
    pub next: State,
}

impl Outcome {
    pub fn reason(&self) -> Reason {
        match self.rule {
            Some(rule) if self.verdict.is_suspended() => Reason::Suspension(rule),
            Some(rule) => Reason::Requirement(rule),
            None => Reason::Guards(self.fired.unwrap_or(usize::MAX)),
        }
    }
}

/// What a state forgets, so that there are fewer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd)]
pub enum Forget {
    Nothing,
    Variables,
    ClocksAndVariables,
}

pub struct Machine<'a> {
    model: &'a Model,
    pub group: &'a Group,
    automaton: &'a Automaton,
    pub forget: Forget,
    /// Take transitions into traps too, as an author reads them, instead of suspending the group.
    pub enters_traps: bool,
    /// For each clock, the value from which on no guard is known to tell its values apart.
    pub clock_ceilings: Vec<f64>,
    /// A variable beyond this, in either direction, is only known to be beyond it.
    variable_ceiling: f64,
    live: Vec<Option<bool>>,
    /// For each location, the terms that it needs.
    terms: Vec<Vec<TermId>>,
    /// Those that the rules need: to suspend and to emit, and then to require.
    rule_terms: [Vec<TermId>; 2],
}

impl<'a> Machine<'a> {
    pub fn new(model: &'a Model, group: &'a Group, cases: &mut Cases<'_>) -> Self {
        let (terms, automaton) = (&model.terms, &group.automaton);
        let conditions = |rules: &'a [Rule]| rules.iter().map(|rule| rule.condition);
        let needed = |location: &Location| {
            let atoms = location.atoms(terms).into_iter().flat_map(|atom| match terms[atom] {
                Term::Apply(Function::Less | Function::AtMost | Function::Equal | Function::IsNan, a, b) => [a, b],
                _ => [atom; 2],
            });
            cases.needed_for(atoms.chain(location.transitions.iter().flat_map(Transition::assigned_values)))
        };
        let needed: Vec<_> = automaton.locations.iter().map(needed).collect();
        let constants = needed.iter().flatten().filter_map(|&term| terms.constant(term));
        let constants =
            constants.chain(automaton.variables.iter().map(|cell| cell.initial)).filter(|value| value.is_finite());
        let mut machine = Self {
            model,
            group,
            automaton,
            forget: Forget::Nothing,
            enters_traps: false,
            clock_ceilings: vec![1.0; automaton.clocks.len()],
            variable_ceiling: constants.map(f64::abs).fold(0.0, f64::max),
            live: group.liveness.by_location(),
            terms: needed,
            rule_terms: [
                cases.needed_for(conditions(&group.suspensions).chain(group.emitted())),
                cases.needed_for(conditions(&group.requirements)),
            ],
        };
        machine.find_clock_ceilings(cases);
        machine
    }

    fn find_clock_ceilings(&mut self, cases: &mut Cases<'_>) {
        let terms = &self.model.terms;
        for (location, needed) in self.automaton.locations.iter().zip(&self.terms) {
            let is_bounded = cases.evaluate(needed).is_ok();
            for atom in location.atoms(terms) {
                let Term::Apply(_, a, b) = terms[atom] else { continue };
                for (clock, other) in [(a, b), (b, a)] {
                    let Some(clock) = self.automaton.clock_index(clock) else { continue };
                    let bound = match (terms.constant(other), &cases.inputs) {
                        (Some(constant), _) if constant < SATURATED => constant,
                        (None, Inputs::Known(_)) => SATURATED,
                        (None, _) if is_bounded && cases.value(other).high <= MAX_VARYING_BOUND => {
                            cases.value(other).high
                        }
                        _ => 0.0,
                    };
                    self.clock_ceilings[clock] = self.clock_ceilings[clock].max(bound.ceil() + 1.0);
                }
            }
        }
    }

    pub fn initial(&self) -> State {
        let clocks = self.automaton.clocks.iter().map(|_| 1.0);
        let cells = clocks.chain(self.automaton.variables.iter().map(|cell| cell.initial));
        self.blurred(State { location: 0, cells: cells.map(Interval::exactly).collect() })
    }

    /// The state with no more detail than is kept, which is what makes their number finite. It only widens, so a
    /// ceiling that is too low costs precision and loses nothing.
    fn blurred(&self, mut state: State) -> State {
        let (clocks, variables) = state.cells.split_at_mut(self.automaton.clocks.len());
        for (clock, &ceiling) in clocks.iter_mut().zip(&self.clock_ceilings) {
            if self.forget == Forget::ClocksAndVariables {
                *clock = Interval::new(1.0, SATURATED);
            } else if clock.low >= ceiling || clock.point().is_none() {
                *clock = Interval::new(clock.low.min(ceiling), SATURATED);
            }
        }
        for variable in variables {
            *variable = match *variable {
                _ if self.forget >= Forget::Variables => Interval::NUMBERS,
                value if value.low > self.variable_ceiling => Interval::above(self.variable_ceiling),
                value if value.high < -self.variable_ceiling => Interval::below(-self.variable_ceiling),
                value => value,
            };
        }
        state
    }

    /// Everything that may happen under the facts about the input, of which it may ask for more.
    pub fn outcomes(&self, cases: &mut Cases<'_>, state: &State) -> Result<Vec<Outcome>, Undecided> {
        let mut outcomes = Vec::new();
        cases.explore(Reads::OUTPUT | Reads::VARIABLE | Reads::CLOCK, |cases| {
            cases.evaluate(&self.rule_terms[0])?;
            let (flaws, admitted) = self.possible_flaws(cases);
            let mut found = Vec::new();
            for flaw in flaws {
                // What is known of a well-formed output says nothing of a tick without one.
                cases.emitted = if flaw.is_none() { admitted.clone() } else { Vec::new() };
                let stepped = self.step(cases, state, flaw);
                cases.emitted.clear();
                match stepped {
                    Err(Undecided::Impossible) => {}
                    stepped => found.push(stepped?),
                }
            }
            for outcome in found {
                cases.spend(outcomes.len() + state.cells.len())?;
                if !outcomes.contains(&outcome) {
                    outcomes.push(outcome);
                }
            }
            Ok(())
        })?;
        if outcomes.is_empty() { Err(Undecided::Impossible) } else { Ok(outcomes) }
    }

    /// `None` for a well-formed output, and otherwise the verdict on it. With them come a computed output's values,
    /// as far as they are well formed.
    fn possible_flaws(&self, cases: &Cases<'_>) -> (Vec<Option<Verdict>>, Vec<Interval>) {
        let mut emitted = Vec::new();
        let (mut may_be_sound, mut may_be_missing, mut may_be_malformed) = (true, false, false);
        for (slot, term) in (0..).zip(self.group.emitted()) {
            let (value, domain) = (cases.value(term), self.model.domain(Source::Output, slot));
            let admitted = value.meet(Interval::new(domain.outer_low, domain.outer_high));
            let is_of_its_type =
                !domain.is_whole() || cases.is_whole(term) || value.point().is_some_and(|it| it.fract() == 0.0);
            may_be_sound &= if domain.is_whole() { admitted.whole_numbers() } else { admitted }.has_numbers();
            may_be_missing |= value.nan;
            may_be_malformed |= value.has_numbers() && (admitted != value.numbers() || !is_of_its_type);
            emitted.push(admitted);
        }
        may_be_malformed &= self.group.emitted().all(|term| cases.value(term).has_numbers());
        let flaws = [
            (may_be_sound, None),
            (may_be_missing, Some(Verdict::NoOutput)),
            (may_be_malformed, Some(Verdict::BadOutput)),
        ];
        (flaws.into_iter().filter_map(|(is_possible, flaw)| is_possible.then_some(flaw)).collect(), emitted)
    }

    fn step(&self, cases: &mut Cases<'_>, state: &State, flaw: Option<Verdict>) -> Result<Outcome, Undecided> {
        let staying =
            |verdict, fired| Outcome { verdict, from: state.location, fired, rule: None, next: state.clone() };
        let truths = self.group.suspensions.iter().map(|rule| cases.condition(rule.condition));
        let truths = truths.collect::<Result<Vec<_>, _>>()?;
        for (verdict, test) in
            [(Verdict::Suspended, (|truth| truth > 0.0) as fn(f64) -> bool), (Verdict::BadInput, f64::is_nan)]
        {
            if let rule @ Some(_) = truths.iter().copied().position(test) {
                return Ok(Outcome { rule, ..staying(verdict, None) });
            }
        }

        let location = &self.automaton.locations[state.location];
        for (cell, &value) in self.automaton.cells().zip(&state.cells) {
            cases.assign(cell.term, value)?;
        }
        cases.evaluate(&self.terms[state.location])?;
        let reads_output = |term: TermId| self.model.terms.reads(term).any(Reads::ANY_OUTPUT);
        let operands =
            |of_output| location.operands.iter().copied().filter(move |&term| reads_output(term) == of_output);
        if cases.any_nan(operands(false))? {
            return Ok(staying(Verdict::BadInput, None));
        }
        if !self.enters_traps && !self.runs(cases, location)? {
            return Ok(staying(Verdict::Suspended, first_true(cases, location, Phase::Input)?));
        }
        let has_bad_output = flaw.is_some() || cases.any_nan(operands(true))?;
        let fired = first_true(cases, location, if has_bad_output { Phase::Input } else { Phase::Output })?;
        let verdict_if_kept = if has_bad_output { flaw.unwrap_or(Verdict::BadOutput) } else { Verdict::Blocked };
        let Some(transition) = fired.map(|index| &location.transitions[index]) else {
            return Ok(staying(verdict_if_kept, None));
        };
        if (has_bad_output && transition.assigned_values().any(reads_output))
            || cases.any_nan(transition.assigned_values())?
        {
            return Ok(staying(verdict_if_kept, fired));
        }
        let next = self.after(cases, transition);
        let (verdict, rule) = match self.automaton.locations[transition.target as usize].accepting {
            _ if has_bad_output => (verdict_if_kept, None),
            false => (Verdict::Rejected, None),
            true => {
                self.unmet_requirement(cases)?.map_or((Verdict::Eligible, None), |it| (Verdict::Rejected, Some(it)))
            }
        };
        Ok(Outcome { verdict, from: state.location, fired, rule, next })
    }

    fn unmet_requirement(&self, cases: &mut Cases<'_>) -> Result<Option<usize>, Undecided> {
        cases.evaluate(&self.rule_terms[1])?;
        for (index, rule) in self.group.requirements.iter().enumerate() {
            if cases.condition(rule.condition)? != 1.0 {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    fn runs(&self, cases: &mut Cases<'_>, location: &Location) -> Result<bool, Undecided> {
        for transition in &location.transitions {
            let truth = cases.truth(transition.guard, Phase::Input)?;
            if truth != Some(false) && self.leads_to_live(cases, transition)? {
                return Ok(true);
            }
            if truth == Some(true) {
                break;
            }
        }
        Ok(false)
    }

    fn leads_to_live(&self, cases: &Cases<'_>, transition: &Transition) -> Result<bool, Undecided> {
        if let Some(live) = self.live[transition.target as usize] {
            return Ok(live);
        }
        for (clock, &ceiling) in self.automaton.clocks.iter().zip(&self.clock_ceilings) {
            let Interval { low, high, .. } = cases.value(clock.term);
            if low < high && low < ceiling {
                return Err(split(clock.term, Interval::exactly(low), Interval::above(low)));
            }
        }
        Ok(self.group.liveness.leads_to_live(transition, |clock| cases.value(self.automaton.clocks[clock].term).low))
    }

    fn after(&self, cases: &Cases<'_>, transition: &Transition) -> State {
        let one = Interval::exactly(1.0);
        let clocks =
            self.automaton.clocks.iter().map(|clock| Interval::apply(Function::Add, cases.value(clock.term), one));
        let mut cells: Box<[_]> =
            clocks.chain(self.automaton.variables.iter().map(|cell| cases.value(cell.term))).collect();
        for &clock in &transition.resets {
            cells[clock as usize] = one;
        }
        for &(variable, value) in &transition.assignments {
            cells[self.automaton.clocks.len() + variable as usize] = cases.value(value);
        }
        self.blurred(State { location: transition.target as usize, cells })
    }
}

/// The first transition whose guard is not false, if it is true.
fn first_true(cases: &mut Cases<'_>, location: &Location, phase: Phase) -> Result<Option<usize>, Undecided> {
    for (index, transition) in location.transitions.iter().enumerate() {
        match cases.truth(transition.guard, phase)? {
            Some(false) => {}
            truth => return Ok(truth.map(|_| index)),
        }
    }
    Ok(None)
}
