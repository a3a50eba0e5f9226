//! Lowers a checked set to its [`Program`].

mod branching;
mod deferral;
mod plan;
mod shared;
mod shortcut;
mod vectorise;

use std::collections::BTreeSet;
use std::sync::Arc;

use self::branching::Brancher;
use self::deferral::Deferral;
use self::plan::{Plan, reading};
use self::vectorise::fuse;
use super::program::{
    Assignment, Block, Decision, Decisions, Instruction, Location, Move, Operation, Program, Register, Rules,
};
use super::verdict::Verdict;
use crate::policy::automaton::{Automaton, Transition};
use crate::policy::channel::width;
use crate::policy::function::Function;
use crate::policy::model::{Group, Model, Rule};
use crate::policy::term::{Reads, Source, Term, TermId};

/// How far ahead a loop looks for others to take in, and how large it may grow by that.
const MAX_FUSED_DISTANCE: usize = 64;
const MAX_FUSED_COLUMNS: usize = 128;

pub(super) fn compile(model: &Model) -> Program {
    let mut compiler = Compiler::new(model);
    compiler.own_terms(model.histories.iter().map(|history| history.term));
    let (mut locations, mut first_locations) = (Vec::new(), Vec::new());
    for (index, group) in (0..).zip(&model.groups) {
        let site = Site {
            automaton: &group.automaton,
            index,
            first_location: locations.len() as u32,
            live: group.liveness.by_location(),
            rules: compiler.rules(group, index),
        };
        first_locations.push(site.first_location);
        locations.extend((0..site.automaton.locations.len()).map(|location| compiler.location(&site, location)));
    }
    let on_proposals = std::mem::take(&mut compiler.on_proposals);
    Program {
        on_proposals: compiler.code(on_proposals).into(),
        shared: compiler.shared(),
        input_width: width(&model.inputs),
        output_domains: model.outputs.iter().flat_map(|port| port.range().map(|_| port.domain)).collect(),
        locations: locations.into(),
        first_locations: first_locations.into(),
        vehicle_groups: model.vehicle_groups().count(),
        decisions: compiler.decisions,
        initial_registers: compiler.plan.registers.into(),
        places: compiler.plan.places,
        reads_last: compiler.plan.reads_last,
        stores: compiler.plan.stores.into(),
        proposals: (0..).zip(compiler.plan.proposals).filter_map(|(group, first)| Some((group, first?))).collect(),
    }
}

/// For each term, whether it reads what the vehicle's groups propose, and nothing that differs from group to group.
fn of_proposals(model: &Model) -> Vec<bool> {
    let (terms, mut is_of_proposals) = (&model.terms, Vec::<bool>::new());
    for term in terms.ids() {
        let is_ready = |part: TermId| is_of_proposals[part.0 as usize] || !terms.reads(part).any(Reads::GROUP);
        let is_given = match terms[term].array().map(|array| array.source) {
            Some(Source::Proposal(group)) => !model.groups[group as usize].is_computed(),
            source => source != Some(Source::Output),
        };
        is_of_proposals.push(terms.reads(term).any(Reads::PROPOSAL) && is_given && terms.arguments(term).all(is_ready));
    }
    is_of_proposals
}

/// When a term can be computed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Once a tick, for all groups.
    Shared,
    /// In the group's input phase.
    Own,
    /// Once the groups have given their outputs.
    Output,
}

/// The group being compiled.
struct Site<'a> {
    automaton: &'a Automaton,
    index: u32,
    first_location: u32,
    live: Vec<Option<bool>>,
    rules: Option<Arc<Rules>>,
}

struct Compiler<'a> {
    model: &'a Model,
    plan: Plan<'a>,
    zero: Register,
    /// For each term, whether the shared code must compute it.
    is_shared: Vec<bool>,
    /// Those of them that a group or the history reads itself.
    wanted: Vec<TermId>,
    is_of_proposals: Vec<bool>,
    /// Those of them that a group needs.
    on_proposals: BTreeSet<TermId>,
    sentinels: BTreeSet<TermId>,
    deferral: Deferral,
    decisions: Decisions,
}

impl<'a> Compiler<'a> {
    fn new(model: &'a Model) -> Self {
        let (mut plan, deferral) = (Plan::new(model), Deferral::new(model));
        Self {
            model,
            zero: plan.allocate(&[0.0]),
            plan,
            is_shared: vec![false; model.terms.len()],
            sentinels: deferral.sentinels.iter().copied().collect(),
            wanted: Vec::new(),
            is_of_proposals: of_proposals(model),
            on_proposals: BTreeSet::new(),
            deferral,
            decisions: Decisions::default(),
        }
    }

    fn register(&self, term: TermId) -> Register {
        self.plan.places.of(term)
    }

    fn registers(&self, terms: impl IntoIterator<Item = TermId>) -> Box<[Register]> {
        terms.into_iter().map(|term| self.register(term)).collect()
    }

    fn brancher(&mut self) -> Brancher<'_> {
        Brancher {
            terms: &self.model.terms,
            places: &self.plan.places,
            zero: self.zero,
            decisions: &mut self.decisions,
        }
    }

    fn phase(&self, term: TermId) -> Phase {
        match self.model.terms.reads(term) {
            reads if reads.any(Reads::ANY_OUTPUT) => Phase::Output,
            reads if reads.any(Reads::GROUP) => Phase::Own,
            _ => Phase::Shared,
        }
    }

    /// `None` for a term that is in its register already.
    fn instruction(&mut self, term: TermId) -> Option<Instruction> {
        let at = |term| self.register(term);
        let operation = match self.model.terms[term] {
            Term::Constant(_) | Term::Clock | Term::Variable | Term::Read(..) | Term::Released(_) => return None,
            Term::Apply(Function::Add, a, b) => Operation::Add(at(a), at(b)),
            Term::Apply(Function::Subtract, a, b) => Operation::Subtract(at(a), at(b)),
            Term::Apply(Function::Multiply | Function::And, a, b) => Operation::Multiply(at(a), at(b)),
            Term::Apply(Function::Divide, a, b) => Operation::Divide(at(a), at(b)),
            Term::Apply(Function::Less, a, b) => Operation::Less(at(a), at(b)),
            Term::Apply(Function::AtMost, a, b) => Operation::AtMost(at(a), at(b)),
            Term::Apply(function, a, b) => Operation::Apply(function, at(a), at(b)),
            Term::If(condition, a, b) => Operation::If(at(condition), at(a), at(b)),
            Term::Recall(history, a, b) => Operation::Recall(history, at(a), at(b)),
            Term::Fold(..) | Term::Sweep(..) => Operation::Fold(self.plan.loop_of(term)?),
            Term::Reduce(..) if reading(self.model, term).is_some() => return None,
            Term::Reduce(reduction, array, threshold) => {
                let (threshold, first) = (at(threshold), self.plan.first_of(array.source, array.start));
                Operation::Reduce(reduction, first..first + array.length, threshold)
            }
        };
        Some(Instruction { result: self.register(term), operation })
    }

    fn code(&mut self, terms: impl IntoIterator<Item = TermId>) -> Vec<Instruction> {
        self.code_with(terms.into_iter().collect(), |_, _| None)
    }

    /// `answer` gives the instruction for a term that need not be computed.
    fn code_with(
        &mut self,
        terms: Vec<TermId>,
        answer: impl Fn(&mut Self, TermId) -> Option<Instruction>,
    ) -> Vec<Instruction> {
        let mut code = Vec::new();
        let mut fused = BTreeSet::new();
        for (place, &term) in terms.iter().enumerate() {
            let instruction = answer(self, term).or_else(|| self.instruction(term));
            let Some(mut instruction) = instruction.filter(|_| !fused.contains(&term)) else { continue };
            if let Operation::Fold(generators) = &mut instruction.operation {
                for &later in terms[place + 1..].iter().take(MAX_FUSED_DISTANCE) {
                    let Some(other) = self.plan.loop_of(later) else { continue };
                    if other.length == generators.length
                        && other.columns.len() + generators.columns.len() <= MAX_FUSED_COLUMNS
                        && self.is_ready_before(later, term)
                        && fused.insert(later)
                    {
                        fuse(Arc::make_mut(generators), &other);
                    }
                }
            }
            code.push(instruction);
        }
        code
    }

    /// Whether all that `term` needs is in its registers by the time that `moment` is computed.
    fn is_ready_before(&self, term: TermId, moment: TermId) -> bool {
        let is_given = |need| matches!(self.model.terms[need], Term::Constant(_) | Term::Read(..));
        self.plan.needs(term).into_iter().all(|need| need < moment || is_given(need))
    }

    /// The terms that a group must compute itself to have `roots`, in order. The rest is computed once for all.
    fn own_terms(&mut self, roots: impl IntoIterator<Item = TermId>) -> Vec<TermId> {
        let (mut pending, mut own): (Vec<_>, _) = (roots.into_iter().collect(), BTreeSet::new());
        let mut shared = Vec::new();
        while let Some(term) = pending.pop() {
            let home = if self.is_of_proposals[term.0 as usize] { &mut self.on_proposals } else { &mut own };
            if !self.model.terms.reads(term).any(Reads::GROUP) {
                shared.push(term);
            } else if home.insert(term) {
                pending.extend(self.plan.needs(term));
            }
        }
        self.wanted.extend(&shared);
        while let Some(term) = shared.pop() {
            if !std::mem::replace(&mut self.is_shared[term.0 as usize], true) {
                shared.extend(self.plan.needs(term));
            }
        }
        own.into_iter().collect()
    }

    fn block(&mut self, needed: impl IntoIterator<Item = TermId>, operands: impl IntoIterator<Item = TermId>) -> Block {
        let own = self.own_terms(needed);
        Block { code: self.code(own).into(), operands: self.registers(operands) }
    }

    fn rules(&mut self, group: &'a Group, index: u32) -> Option<Arc<Rules>> {
        group.rule_terms().next()?;
        let conditions = |rules: &'a [Rule]| rules.iter().map(|rule| rule.condition);
        let terms = |rules: &'a [Rule]| rules.iter().flat_map(Rule::terms);
        let emission = group.is_computed().then(|| {
            let block = self.block(group.emissions.iter().flat_map(|emission| emission.terms()), group.emitted());
            (block, self.plan.first_of(Source::Proposal(index), 0))
        });
        Some(Arc::new(Rules {
            suspensions: self.block(terms(&group.suspensions), conditions(&group.suspensions)).operands,
            requirements: self.block(terms(&group.requirements), conditions(&group.requirements)),
            emission,
        }))
    }

    fn location(&mut self, site: &Site<'_>, index: usize) -> Location {
        let (location, terms) = (&site.automaton.locations[index], &self.model.terms);
        let nan_tests =
            location.atoms(terms).into_iter().filter(|&atom| matches!(terms[atom], Term::Apply(Function::IsNan, ..)));
        let computed = self.own_terms(location.operands.iter().copied().chain(nan_tests));
        let (output_terms, own_terms): (Vec<_>, Vec<_>) =
            computed.iter().partition(|&&it| self.phase(it) == Phase::Output);
        let (output_code, mut own_code) = (self.code(output_terms), self.code(own_terms));
        // State and checked outputs are never NaN.
        let can_be_nan = |&term: &TermId| {
            !matches!(terms[term], Term::Clock | Term::Variable | Term::Read(Source::Output | Source::Last, _))
        };
        let [shared, own, output] = [Phase::Shared, Phase::Own, Phase::Output].map(|phase| -> Vec<TermId> {
            location.operands.iter().copied().filter(can_be_nan).filter(|&term| self.phase(term) == phase).collect()
        });
        self.sentinels.extend(shared.iter().filter(|&&term| !self.deferral.includes(term)));
        self.decisions.start_location();
        Location {
            rules: site.rules.clone(),
            operands: self.registers(location.operands.iter().copied()),
            shared_operands: self.registers(shared),
            needs_deferred: location.operands.iter().any(|&term| self.deferral.includes(term)),
            runs: self.runs(site, index, &mut own_code),
            on_input: Block::unless_empty(own_code, self.registers(own)),
            on_output: Block::unless_empty(output_code, self.registers(output)),
            step: self.brancher().step(location),
            step_without_output: self.brancher().step_without_output(location),
            moves: location.transitions.iter().map(|transition| self.transition(site, transition, &computed)).collect(),
        }
    }

    fn runs(&mut self, site: &Site<'_>, location: usize, code: &mut Vec<Instruction>) -> Decision {
        let (run, suspend) = (Decision::answer(0), Decision::NONE);
        let transitions = site.automaton.locations[location].transitions.iter().enumerate();
        transitions.rfold(suspend, |later, (index, transition)| {
            let (if_true, if_unknown) = match site.live[transition.target as usize] {
                Some(true) => (run, run),
                Some(false) => (suspend, later),
                None => {
                    let result = self.plan.allocate(&[0.0]);
                    let operation = Operation::LeadsToLive([site.index, location as u32, index as u32]);
                    code.push(Instruction { result, operation });
                    let mut if_live = |otherwise| self.decisions.less(self.zero, result, run, otherwise);
                    (if_live(suspend), if_live(later))
                }
            };
            self.brancher().by_input(transition.guard, if_true, if_unknown, later)
        })
    }

    fn transition(&mut self, site: &Site<'_>, transition: &Transition, computed: &[TermId]) -> Move {
        let clocks = (0..).zip(&site.automaton.clocks);
        let clocks =
            clocks.map(|(index, clock)| (self.register(clock.term), (!transition.resets.contains(&index)).into()));
        let is_accepting = site.automaton.locations[transition.target as usize].accepting;
        Move {
            target: site.first_location + transition.target,
            verdict: if is_accepting { Verdict::Eligible } else { Verdict::Rejected },
            clocks: clocks.collect(),
            assignment: (!transition.assignments.is_empty())
                .then(|| Box::new(self.assignment(site.automaton, transition, computed))),
        }
    }

    fn assignment(&mut self, automaton: &Automaton, transition: &Transition, computed: &[TermId]) -> Assignment {
        let needed = self.own_terms(transition.assigned_values());
        let mut code = self.code(needed.into_iter().filter(|term| computed.binary_search(term).is_err()));
        let mut operands = Vec::new();
        for value in transition.assigned_values() {
            let result = self.plan.allocate(&[0.0]);
            code.push(Instruction { result, operation: Operation::Copy(self.register(value)) });
            operands.push(result);
        }
        let variables = transition.assignments.iter().map(|&(variable, _)| automaton.variables[variable as usize].term);
        Assignment {
            reads_output: transition.assigned_values().any(|value| self.phase(value) == Phase::Output),
            values: Block { code: code.into(), operands: operands.into() },
            variables: self.registers(variables),
        }
    }
}
