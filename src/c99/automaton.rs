//! A group's locations and transitions, as a `switch`.

use std::collections::HashMap;

use super::code::{Code, Kind};
use super::grid::Grid;
use super::groups::{define, give, give_when};
use super::library::Section;
use super::plan::Stage;
use super::state::Type;
use super::text::{braced, initialiser, literal, string};
use super::writer::{Site, Writer};
use crate::policy::automaton::{Location, Transition};
use crate::policy::model::Group;
use crate::policy::term::{Guard, Reads, TermId};

/// The names of an automaton's functions.
pub struct Machine {
    /// Gives the verdict after the input.
    pub admit: String,
    /// Takes a transition on a well-formed output, and gives the verdict.
    pub step: String,
    /// Takes the transition that the input alone decides on, if there is one.
    pub coast: String,
    /// An expression for the name of the present location.
    pub location_name: String,
}

struct Automaton<'a> {
    group: &'a Group,
    /// The field that has the location, and the enumerator for each.
    field: String,
    locations: Vec<String>,
    /// For each location, whether it is live, or `None` if that depends on the clocks.
    live: Vec<Option<bool>>,
}

pub fn write(writer: &mut Writer<'_>, group: &Group) -> Machine {
    let automaton = Automaton::declare(writer, group);
    let body = automaton.switch(writer, Stage::Admission, |writer, at| automaton.admit(writer, at));
    let about = "suspended if, after this input, it could never accept again";
    let admit = define(writer, group, "admit", about, ("$name_verdict ", None), &body);

    let body = automaton.switch(writer, Stage::Admission, |writer, at| automaton.coast(writer, at));
    let about = "without an output, it takes only a transition that the input decides on";
    let coast = define(writer, group, "coast", about, ("void ", None), &body);

    let body = automaton.switch(writer, Stage::Judgement, |writer, at| automaton.step(writer, at, &coast));
    let signature = ("$name_verdict ", Some("const $name_output *output"));
    let step = define(writer, group, "step", "its transitions", signature, &body);

    let names = group.automaton.locations.iter().map(|location| string(&location.name));
    let names = writer.table(&format!("locations_{}", group.name), "char *const", names);
    Machine { admit, step, coast, location_name: format!("{names}[{}]", automaton.field) }
}

impl<'a> Automaton<'a> {
    fn declare(writer: &mut Writer<'_>, group: &'a Group) -> Self {
        let automaton = &group.automaton;
        let locations =
            automaton.locations.iter().map(|it| writer.names.fresh(&format!("at_{}_{}", group.name, it.name)));
        let locations: Vec<_> = locations.collect();
        writer.library.add(
            Section::Groups,
            locations.iter().map(String::as_str),
            format!("enum {};", initialiser(&locations)),
        );

        // A clock holds its value plus one, which is what guards see. At 2^53 it stops by itself.
        let clocks = automaton.clocks.iter().map(|clock| ("clock", clock, 1.0));
        for (role, cell, first) in clocks.chain(automaton.variables.iter().map(|it| ("var", it, it.initial))) {
            let field = writer.field(&format!("{role}_{}_{}", group.name, cell.name), Type::Double, None, "");
            writer.initial.push(format!("{field} = {};", literal(first)));
            writer.storage.cells.insert(cell.term, field);
        }
        let field = writer.field(&format!("location_{}", group.name), Type::Index, None, "");
        Self { group, field, locations, live: group.liveness.by_location() }
    }

    /// `write` ends each case with a `return`. Cases that come out the same are written once.
    fn switch(&self, writer: &mut Writer<'_>, stage: Stage, write: impl Fn(&mut Writer<'_>, &Location)) -> Vec<String> {
        let (mut cases, mut places) = (Vec::<(Vec<String>, Vec<String>)>::new(), HashMap::new());
        for (location, name) in self.group.automaton.locations.iter().zip(&self.locations) {
            let body = writer.body(Site::at(stage), |writer| write(writer, location));
            let place = *places.entry(body.clone()).or_insert(cases.len());
            if place == cases.len() {
                cases.push((Vec::new(), body));
            }
            cases[place].0.push(format!("case {name}:"));
        }
        if let [(_, body)] = &cases[..] {
            return body.clone();
        }
        cases.last_mut().into_iter().for_each(|(labels, _)| labels.push("default:".to_owned()));
        let cases: Vec<_> = cases.iter().map(|(labels, body)| braced(&labels.join("\n"), body)).collect();
        vec![format!("switch ({}) {{\n{}\n}}", self.field, cases.join("\n"))]
    }

    /// The group runs if some output could lead to a live state. The first guard that holds whatever the output ends
    /// the search.
    fn admit(&self, writer: &mut Writer<'_>, at: &Location) {
        let is_undefined = is_any_undefined(writer, at, false);
        if give_when(writer, &is_undefined, "BAD_INPUT") {
            return;
        }
        let is_total = at.transitions.last().is_some_and(|last| writer.plan.terms.constant(last.guard) == Some(1.0));
        let last_runs =
            is_total && at.transitions.last().is_some_and(|last| self.live[last.target as usize] == Some(true));
        // What ends as the last case does needs no test.
        let tested = at.transitions.iter().rposition(|to| self.live[to.target as usize] != Some(last_runs));
        for transition in &at.transitions[..tested.map_or(0, |last| last + 1)] {
            quote(writer, transition);
            let is_live = self.leads_to_live(writer, transition);
            let runs = is_live.clone().and(guard(writer, transition.guard, true, Some(true)));
            if give_when(writer, &runs, "NO_OUTPUT") {
                return;
            }
            let is_trapped = is_live.is(false).and(guard(writer, transition.guard, true, Some(false)));
            if give_when(writer, &is_trapped, "SUSPENDED") {
                return;
            }
        }
        give(writer, if last_runs { "NO_OUTPUT" } else { "SUSPENDED" });
    }

    fn leads_to_live(&self, writer: &mut Writer<'_>, transition: &Transition) -> Code {
        let (liveness, target) = (&self.group.liveness, transition.target as usize);
        if let Some(is_live) = self.live[target] {
            return Code::flag(is_live);
        }
        let (mut digits, mut stride) = (Vec::new(), 1);
        for (clock, ceiling) in liveness.axes() {
            if !transition.resets.contains(&(clock as u32)) {
                let field = &writer.storage.cells[&self.group.automaton.clocks[clock].term];
                digits.push(format!("{stride} * digit({field}, {ceiling})"));
            }
            stride *= ceiling + 1;
        }
        let live = liveness.by_valuation(target);
        if digits.is_empty() {
            return Code::flag(live[0]);
        }
        let flips = (0..live.len()).filter(|&valuation| live[valuation] != (valuation > 0 && live[valuation - 1]));
        let flips: Vec<_> = flips.map(|valuation| valuation.to_string()).collect();
        let (count, table) = (flips.len(), writer.table("live_from", "int32_t", flips));
        writer.simplified(Code::call(Kind::Flag, "is_live", &[&table, &count, &digits.join(" + ")]))
    }

    fn coast(&self, writer: &mut Writer<'_>, at: &Location) {
        let leave = |writer: &mut Writer<'_>| writer.line("return;");
        for transition in &at.transitions {
            quote(writer, transition);
            let can_be_taken = !transition.assigned_values().any(|value| reads_output(writer, value));
            let holds = guard(writer, transition.guard, true, Some(false));
            let take = |writer: &mut Writer<'_>| self.take(writer, transition, "return;", "return;");
            if can_be_taken && writer.when(&holds, take) {
                return;
            }
            if !can_be_taken || reads_output(writer, transition.guard) {
                let may_hold = guard(writer, transition.guard, true, Some(true));
                if writer.when(&may_hold, leave) {
                    return;
                }
            }
        }
        leave(writer);
    }

    fn step(&self, writer: &mut Writer<'_>, at: &Location, coast: &str) {
        let is_undefined = is_any_undefined(writer, at, true);
        let give_up = |writer: &mut Writer<'_>| {
            writer.line(format!("{coast}(m);"));
            give(writer, "BAD_OUTPUT");
        };
        if writer.when(&is_undefined, give_up) {
            return;
        }
        let blocked = writer.public.fill("return $NAME_BLOCKED;");
        for transition in &at.transitions {
            quote(writer, transition);
            let is_accepting = self.group.automaton.locations[transition.target as usize].accepting;
            let taken =
                writer.public.fill(if is_accepting { "return $NAME_ELIGIBLE;" } else { "return $NAME_REJECTED;" });
            let holds = guard(writer, transition.guard, true, None);
            if writer.when(&holds, |writer| self.take(writer, transition, &taken, &blocked)) {
                return;
            }
        }
        writer.line(blocked);
    }

    /// Ends with the statement `taken`, or changes nothing and ends with `blocked` if a new value is NaN.
    fn take(&self, writer: &mut Writer<'_>, transition: &Transition, taken: &str, blocked: &str) {
        let automaton = &self.group.automaton;
        let (mut assignments, mut is_undefined) = (Vec::new(), Code::flag(false));
        for &(variable, value) in &transition.assignments {
            // A copy, as one new value may be another variable's old one.
            let (value, may_be_nan) = (writer.number(&Grid::one(value)), writer.may_be_nan(&Grid::one(value)));
            let name = writer.variable("new");
            let value = writer.declare(&name, "", value);
            assignments
                .push(format!("{} = {value};", writer.storage.cells[&automaton.variables[variable as usize].term]));
            is_undefined = if may_be_nan { is_undefined.or(value.lacks_value()) } else { is_undefined };
        }
        writer.when(&is_undefined, |writer| writer.line(blocked));
        assignments.into_iter().for_each(|assignment| writer.line(assignment));
        for (index, clock) in (0..).zip(&automaton.clocks) {
            let operator = if transition.resets.contains(&index) { "=" } else { "+=" };
            writer.line(format!("{} {operator} 1.0;", writer.storage.cells[&clock.term]));
        }
        writer.line(format!("{} = {};", self.field, self.locations[transition.target as usize]));
        writer.line(taken);
    }
}

fn quote(writer: &mut Writer<'_>, transition: &Transition) {
    writer.quote(transition.guard_span, &transition.words(writer.plan.set.text()));
}

fn reads_output(writer: &Writer<'_>, term: TermId) -> bool {
    writer.plan.terms.reads(term).any(Reads::ANY_OUTPUT)
}

/// Of the operands of a location's guards that read an output, or of the others.
fn is_any_undefined(writer: &mut Writer<'_>, at: &Location, of_output: bool) -> Code {
    at.operands.iter().fold(Code::flag(false), |any, &operand| {
        let lanes = Grid::one(operand);
        if reads_output(writer, operand) != of_output || !writer.may_be_nan(&lanes) {
            return any;
        }
        let any = any.or(writer.remembered(&lanes).lacks_value());
        writer.shortened(any)
    })
}

/// Whether a guard, none of whose operands is NaN, is `wanted`. Before there is an output, that is `assumed` of each
/// comparison that reads one: `true` asks whether the guard may be so, and `false` whether it must.
fn guard(writer: &mut Writer<'_>, term: TermId, wanted: bool, assumed: Option<bool>) -> Code {
    if !writer.spend(1) {
        return Code::flag(false);
    }
    let (a, b, needs_both) = match (writer.plan.terms.guard(term), assumed) {
        (Guard::And(a, b), _) => (a, b, wanted),
        (Guard::Or(a, b), _) => (a, b, !wanted),
        (Guard::Not(a), _) => return guard(writer, a, !wanted, assumed),
        (Guard::Atom, Some(assumed)) if reads_output(writer, term) => return Code::flag(assumed),
        (Guard::Atom, _) => return writer.test(&Grid::one(term), wanted),
    };
    let (a, b) = (guard(writer, a, wanted, assumed), guard(writer, b, wanted, assumed));
    writer.shortened(if needs_both { a.and(b) } else { a.or(b) })
}
