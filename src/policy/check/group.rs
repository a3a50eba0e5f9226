//! Groups and their rules, and claims.

use std::collections::HashSet;

use super::Checker;
use super::scope::unknown;
use super::value::Value;
use crate::policy::Span;
use crate::policy::channel::ValueType;
use crate::policy::limits::MAX_LOCAL_NAMES;
use crate::policy::liveness::Liveness;
use crate::policy::model::{Claim, Emission, Group, Rule};
use crate::policy::syntax::{self, Expr, Name};
use crate::policy::term::{Reads, Source, TermId};

/// What some place may not read, with the error and its cure.
type Ban = (Reads, &'static str, &'static str);

const NO_STATE: Ban = (
    Reads::CLOCK.with(Reads::VARIABLE),
    "a rule reads no clock and no variable",
    "compare it in a guard; or time the condition in a `let`, as in `once(c, 2s)` or `historically(c, 2s)`",
);
const NO_OUTPUT: Ban = (
    Reads::ANY_OUTPUT,
    "`suspend when` reads no output",
    "it decides before the controllers run; judge an output with `require`, or read `last(o)`",
);
const NO_OWN_OUTPUT: Ban = (
    Reads::OUTPUT,
    "`emit` cannot read the output that it gives",
    "read another group's as `GROUP.o`, or the previous command as `last(o)`",
);
const NO_PROPOSAL: Ban =
    (Reads::PROPOSAL, "a claim reads no `GROUP.o`", "in a claim, an output's plain name means the released command");
const NO_RELEASE: Ban =
    (Reads::RELEASE, "`released` stands only in a claim", "a group cannot know who will drive; use it in `ensure`");

impl<'a> Checker<'a> {
    pub(super) fn group(&mut self, written: &syntax::Group<'a>) {
        let Name { text: name, span } = written.name;
        if self.group_names[name].index != self.groups_seen {
            self.declared_twice(written.name);
        }
        if self.groups_seen as usize == self.limits.groups {
            return self.give_up(
                span,
                format!("more than the limit of {} groups", self.limits.groups),
                "split the set",
            );
        }
        if written.clocks.len() + written.variables.len() > MAX_LOCAL_NAMES {
            let message = format!("more than the limit of {MAX_LOCAL_NAMES} clocks and variables");
            return self.give_up(span, message, "reuse some of them");
        }
        let automaton = self.automaton(written);
        let suspensions = self.rules(&written.suspensions, &[NO_STATE, NO_OUTPUT]);
        let requirements = self.rules(&written.requirements, &[NO_STATE]);
        let emissions = self.emissions(written);
        self.close_locals();
        self.groups_seen += 1;
        let Some(automaton) = automaton else { return };
        let liveness =
            if self.errors.is_empty() { self.liveness(written.name, &automaton) } else { Liveness::default() };
        self.model.groups.push(Group {
            name: name.into(),
            span,
            automaton,
            liveness,
            suspensions,
            requirements,
            emissions,
        });
    }

    pub(super) fn group_named(&mut self, name: Name<'a>) -> Option<u32> {
        let group = self.group_names.get(name.text).map(|group| group.index);
        if group.is_none() && !self.has_syntax_error {
            let known = self.group_names.keys().copied();
            self.report(unknown("group", name, known, "name one of the set's groups"));
        }
        group
    }

    pub(super) fn claim(&mut self, name: Name<'a>, expr: &Expr<'a>) {
        if !self.claim_names.insert(name.text) {
            self.declared_twice(name);
        }
        let check = |checker: &mut Self, expr: &Expr<'a>| (checker.condition(expr), checker.alternatives(expr));
        let ((Some(condition), mut alternatives), wording) = self.worded(expr, check) else { return };
        alternatives.iter_mut().for_each(|it| it.condition = self.model.terms.condition(it.condition));
        let rule = Rule { condition, wording };
        if self.enforce(&[NO_PROPOSAL], rule.terms(), expr.span).is_some() {
            self.model.claims.push(Claim { name: name.text.into(), rule, alternatives: alternatives.into() });
        }
    }

    fn rules(&mut self, conditions: &[Expr<'a>], bans: &[Ban]) -> Box<[Rule]> {
        let rule = |condition: &Expr<'a>| {
            self.rule(condition, bans).inspect(|rule| self.use_in_group(rule.terms(), condition.span))
        };
        conditions.iter().filter_map(rule).collect()
    }

    fn rule(&mut self, expr: &Expr<'a>, bans: &[Ban]) -> Option<Rule> {
        let (condition, wording) = self.worded(expr, Self::condition);
        let rule = Rule { condition: condition?, wording };
        self.enforce(bans, rule.terms(), expr.span).map(|()| rule)
    }

    fn enforce(&mut self, bans: &[Ban], terms: impl IntoIterator<Item = TermId>, span: Span) -> Option<()> {
        let reads = terms.into_iter().fold(Reads::NOTHING, |reads, term| reads | self.model.terms.reads(term));
        let Some(&(_, message, hint)) = bans.iter().find(|(banned, ..)| reads.any(*banned)) else { return Some(()) };
        self.error(span, message, hint);
        None
    }

    /// Checks and counts what the group being checked computes for itself.
    pub(super) fn use_in_group(&mut self, roots: impl IntoIterator<Item = TermId>, span: Span) {
        let terms = &self.model.terms;
        let own = terms.closure(roots, |term| terms.reads(term).any(Reads::GROUP));
        let work = own.iter().map(|&term| terms.cost(term)).sum();
        let proposers = own.iter().filter_map(|&term| match terms[term].array()?.source {
            Source::Proposal(group) => Some(group),
            _ => None,
        });
        let later: HashSet<_> = proposers.filter(|&group| group >= self.groups_seen).collect();
        let not_yet_computed = self.group_names.iter().filter(|(_, it)| it.is_computed && later.contains(&it.index));
        if let Some(name) = (!later.is_empty()).then(|| not_yet_computed.map(|(name, _)| *name).min()).flatten() {
            let message = format!("this reads an output of `{name}`, which is not computed yet");
            self.error(
                span,
                message,
                "only the groups below a computed group can read it; its own rules use `o` alone",
            );
        }
        self.enforce(&[NO_RELEASE], own, span);
        self.spend_in_tick(work, span);
    }

    fn emissions(&mut self, group: &syntax::Group<'a>) -> Box<[Emission]> {
        if group.emissions.is_empty() {
            return Box::default();
        }
        // The inner `None` stands for one whose error is reported.
        let mut by_output: Vec<Option<Option<Emission>>> = self.model.outputs.iter().map(|_| None).collect();
        let mut knows_every_name = true;
        for (name, expr) in &group.emissions {
            let Some(output) = self.output_named(*name) else {
                knows_every_name = false;
                continue;
            };
            if by_output[output].replace(self.emission(output, expr)).is_some() {
                self.error(name.span, format!("`{}` is emitted twice", name.text), "keep one");
            }
        }
        if let Some(output) = by_output.iter().position(Option::is_none).filter(|_| knows_every_name) {
            let name = &self.model.outputs[output].name;
            let hint = format!("a computed group gives every output: add `{name} = VALUE`, or `{name} = GROUP.{name}`");
            self.error(group.name.span, format!("the `emit` of `{}` leaves out `{name}`", group.name.text), hint);
        }
        by_output.into_iter().flatten().flatten().collect()
    }

    fn emission(&mut self, output: usize, expr: &Expr<'a>) -> Option<Emission> {
        let (value, wording) = self.worded(expr, Self::value);
        let port = &self.model.outputs[output];
        let (length, is_array) = (port.length as usize, port.is_array);
        let values = match value {
            Value::Truth(truth) if port.domain.value_type == ValueType::Bool => vec![self.model.terms.condition(truth)],
            Value::Array(array) if is_array => self.elements(array, expr.span)?,
            other => {
                self.spend(length, expr.span)?;
                vec![self.as_number(other, expr.span)?; length]
            }
        };
        if values.len() != length {
            let message = format!("the output holds {length} values, but this array has {}", values.len());
            self.error(expr.span, message, "give one for each element, or one number to fill them all");
            return None;
        }
        let emission = Emission { values: values.into(), wording };
        self.enforce(&[NO_STATE, NO_OWN_OUTPUT], emission.terms(), expr.span)?;
        self.use_in_group(emission.terms(), expr.span);
        Some(emission)
    }
}
