//! The `world` block. Its expressions are checked like any other, and then moved out of the set's terms.

mod extract;

use std::collections::{HashMap, HashSet};

use super::Checker;
use super::scope::unknown;
use super::value::Value;
use crate::policy::channel::{Domain, Port, ValueType, named, width};
use crate::policy::limits::{MAX_LOCAL_NAMES, MAX_WORLD_FORMULAS};
use crate::policy::syntax::{self, Expr, Fact, Name, Start};
use crate::policy::term::{Reads, Source, Term, TermId};
use crate::policy::world::{Choice, Target};
use crate::policy::{Remark, Span};

/// A world whose formulas are still terms.
#[derive(Default)]
struct Draft<'a> {
    states: Vec<State<'a>>,
    choices: Vec<(Choice, TermId)>,
    /// Each with the name of its input, its value and its error.
    senses: Vec<(&'a str, Target, [TermId; 2])>,
    sensed: HashSet<(&'a str, Target)>,
    claims: Vec<(&'a str, Span, TermId)>,
    /// The terms that a claim may not read.
    chosen: HashSet<TermId>,
}

struct State<'a> {
    name: &'a str,
    term: TermId,
    is_truth: bool,
    start: [f64; 2],
    next: Option<TermId>,
}

/// The `let`s that a set is checked with as if they were inputs. Their values come before those of the real inputs.
pub(super) type LetsAsInputs = HashMap<String, Value>;

impl<'a> Checker<'a> {
    pub(super) fn declare_as_input(&mut self, name: &str, is_truth: bool) {
        let (value_type, start) =
            (if is_truth { ValueType::Bool } else { ValueType::Float }, width(&self.model.inputs) as u32);
        let (domain, term) =
            (Domain::new(value_type, f64::MIN, f64::MAX), self.model.terms.add(Term::Read(Source::Input, start)));
        let port = Port { name: name.to_owned(), span: Span::default(), start, length: 1, is_array: false, domain };
        self.model.inputs.push(port);
        self.lets_as_inputs.insert(name.to_owned(), if is_truth { Value::Truth(term) } else { Value::Number(term) });
    }

    /// The set is left as it would be without the world, so that no tick and no proof about ticks can differ.
    pub(super) fn world(&mut self, span: Span, facts: &[Fact<'a>]) {
        if self.model.world.is_some() {
            return self.error(span, "a second `world`", "keep one; `rid check --world FILE` tries a set in another");
        }
        let model = &self.model;
        let kept = (model.terms.clone(), model.spellings.clone(), model.thresholds.clone(), self.tick_work);
        let mut draft = Draft::default();
        self.is_in_world = true;
        for fact in facts {
            self.fact(fact, &mut draft);
        }
        self.is_in_world = false;
        self.close_locals();
        self.warn_of_hidden_sensors(span, &draft);
        let world = extract::world(&mut self.model.terms, draft);
        if world.formulas.len() > MAX_WORLD_FORMULAS {
            let message = format!("the world takes more than the limit of {MAX_WORLD_FORMULAS} operations");
            self.give_up(span, message, "sense a `let` that sums up a scan, rather than each of its rays");
        }
        self.model.world = Some(world);
        (self.model.terms, self.model.spellings, self.model.thresholds, self.tick_work) = kept;
    }

    /// A `let` that is taken for an input no longer reads its own inputs, and may hide what it makes of a dead one.
    fn warn_of_hidden_sensors(&mut self, span: Span, draft: &Draft<'a>) {
        for &(name, target, _) in &draft.senses {
            let Target::Let { term, .. } = target else { continue };
            let slots = self.model.terms.input_slots([term]);
            let is_read = |target| matches!(target, Target::Input(slot) if slots.iter().any(|run| run.contains(&slot)));
            if let Some((input, ..)) = draft.senses.iter().find(|(_, target, _)| is_read(*target)) {
                let message = format!("`{name}` reads `{input}`, and both are sensed");
                let hint = format!(
                    "what `{name}` makes of a wrong or dead `{input}` is then not proved; sense only `{input}`"
                );
                self.model.warnings.push(Remark::new(span, message, hint));
            }
        }
    }

    fn fact(&mut self, fact: &Fact<'a>, draft: &mut Draft<'a>) {
        match fact {
            Fact::State(name, start) => {
                let (term, (start, is_truth)) = (self.given(*name, draft), self.start(start).unwrap_or_default());
                self.declare_in_world(*name, if is_truth { Value::Truth(term) } else { Value::Number(term) });
                draft.states.push(State { name: name.text, term, is_truth, start, next: None });
            }
            Fact::Choose(name, range) => {
                let (term, range) = (self.given(*name, draft), self.finite_range(range).unwrap_or_default());
                self.declare_in_world(*name, Value::Number(term));
                draft.chosen.insert(term);
                draft.choices.push((Choice { name: name.text.into(), range }, term));
            }
            Fact::Let(name, expr) => {
                let value = self.value(expr);
                self.declare_in_world(*name, value);
            }
            Fact::Sense(sense) => _ = self.sense(sense, draft),
            Fact::Next(name, expr) => _ = self.next(*name, expr, draft),
            Fact::Ensure(name, expr) => _ = self.claim_of_world(*name, expr, draft),
        }
    }

    fn given(&mut self, name: Name<'a>, draft: &Draft<'a>) -> TermId {
        if draft.states.len() + draft.choices.len() == MAX_LOCAL_NAMES {
            let message = format!("a world has more than the limit of {MAX_LOCAL_NAMES} states and choices");
            self.give_up(name.span, message, "describe less of the vehicle");
        }
        self.model.terms.add(Term::Variable)
    }

    fn declare_in_world(&mut self, name: Name<'a>, value: Value) {
        if self.values.contains(name.text) {
            let hint = "a state is what is really so, and an input what a sensor makes of it: give them two names";
            self.error(name.span, format!("the set has a `{}` already", name.text), hint);
        }
        if !self.locals.declare(name, value) {
            self.declared_twice(name);
        }
    }

    /// With whether the state is a truth value.
    fn start(&mut self, start: &Start<'a>) -> Option<([f64; 2], bool)> {
        match start {
            Start::Within(range) => Some((self.finite_range(range)?, false)),
            Start::At(expr) => match self.value(expr) {
                Value::Truth(term) => Some(([self.constant_term(term, expr.span)?; 2], true)),
                value => Some(([self.finite_constant(value, expr.span)?; 2], false)),
            },
        }
    }

    fn finite_constant(&mut self, value: Value, span: Span) -> Option<f64> {
        let number = self.as_number(value, span).and_then(|term| self.constant_term(term, span))?;
        if !number.is_finite() {
            self.error(span, "this must be finite", "give the most that can really be");
        }
        number.is_finite().then_some(number)
    }

    fn finite_range(&mut self, (low, high): &(Expr<'a>, Expr<'a>)) -> Option<[f64; 2]> {
        let ends = [low, high].map(|end| {
            let value = self.value(end);
            self.finite_constant(value, end.span)
        });
        if ends[0]? > ends[1]? {
            self.error(low.span.to(high.span), "this range holds no value", "write `in [LOW, HIGH]`");
        }
        Some([ends[0]?, ends[1]?])
    }

    /// Refuses what no part of a world may read.
    fn require_worldly(&mut self, terms: &[TermId], span: Span) -> Option<()> {
        let all = &self.model.terms;
        let reads = terms.iter().fold(Reads::NOTHING, |reads, &term| reads | all.reads(term));
        let is_sweep = |term: TermId| matches!(all[term], Term::Sweep(..));
        let (message, hint) = if reads.any(Reads::HISTORY | Reads::LAST) {
            ("a world reads no history and no `last(o)`", "keep what is past in a state: `next sent = v`")
        } else if reads.any(Reads::INPUT) {
            (
                "a world reads no input",
                "an input is what a sensor makes of the world. Declare a `state` or a `choose`, and `sense` that",
            )
        } else if reads.any(Reads::PROPOSAL | Reads::RELEASE) {
            ("a world knows nothing of groups", "in `next`, an output's plain name means the released command")
        } else if all.closure(terms.iter().copied(), |_| true).into_iter().any(is_sweep) {
            ("a world has no `sweep`", "write the distance as a formula of the states")
        } else {
            return Some(());
        };
        self.error(span, message, hint);
        None
    }

    fn next(&mut self, name: Name<'a>, expr: &Expr<'a>, draft: &mut Draft<'a>) -> Option<()> {
        let Some(place) = draft.states.iter().position(|state| state.name == name.text) else {
            let known = draft.states.iter().map(|state| state.name);
            self.report(unknown("state", name, known, "`next` moves a `state`; declare that above"));
            self.value(expr);
            return None;
        };
        let state = &mut draft.states[place];
        let next = if state.is_truth { self.condition(expr) } else { self.number(expr) }?;
        self.require_worldly(&[next], expr.span)?;
        if state.next.replace(next).is_some() {
            self.error(name.span, format!("`{}` has a `next` already", name.text), "keep one, and choose with `if`");
        }
        Some(())
    }

    fn claim_of_world(&mut self, name: Name<'a>, expr: &Expr<'a>, draft: &mut Draft<'a>) -> Option<()> {
        if !self.claim_names.insert(name.text) {
            self.declared_twice(name);
        }
        let condition = self.condition(expr)?;
        self.require_worldly(&[condition], expr.span)?;
        let terms = &self.model.terms;
        let reads_choice = terms.closure([condition], |_| true).iter().any(|term| draft.chosen.contains(term));
        if reads_choice || terms.reads(condition).any(Reads::OUTPUT) {
            let hint = "keep the value in a state with `next`; a claim about the command stands outside the world";
            self.error(expr.span, "a world's claim reads only states and constants", hint);
        }
        draft.claims.push((name.text, expr.span, condition));
        Some(())
    }

    fn sense(&mut self, sense: &syntax::Sense<'a>, draft: &mut Draft<'a>) -> Option<()> {
        let (name, span) = (sense.input, sense.value.span);
        let (targets, value) = (self.targets(sense), self.value(&sense.value));
        let error = match &sense.error {
            Some(error) => self.error_bound(error),
            None => Some(self.model.terms.number(0.0)),
        };
        let ((targets, is_truth), error) = (targets?, error?);
        let values = match value {
            Value::Truth(truth) if is_truth => vec![self.model.terms.condition(truth)],
            _ if is_truth => return self.wrong_type(value, span, "a truth value"),
            Value::Array(array) => self.elements(array, span)?,
            _ => self.spend(targets.len(), span).and(self.as_number(value, span)).map(|it| vec![it; targets.len()])?,
        };
        if values.len() != targets.len() {
            let message = format!("this senses {} values, but the array has {}", targets.len(), values.len());
            self.error(span, message, "give one for each element, or one number to fill them all");
            return None;
        }
        if let Some(error) = sense.error.as_ref().filter(|_| is_truth) {
            self.error(error.span, "a truth value has no error", "put a `choose` into its condition");
        }
        let terms = [&values[..], &[error]].concat();
        self.require_worldly(&terms, span)?;
        if terms.iter().any(|&term| self.model.terms.reads(term).any(Reads::OUTPUT)) {
            let hint = "a sensor is read before the command is known; keep the last one in a state: `next sent = v`";
            self.error(span, "`sense` reads no output", hint);
        }
        for (target, value) in targets.into_iter().zip(values) {
            if !draft.sensed.insert((name.text, target)) {
                self.error(name.span, format!("`{}` is sensed twice", name.text), "keep one");
                return None;
            }
            draft.senses.push((name.text, target, [value, error]));
        }
        Some(())
    }

    fn error_bound(&mut self, expr: &Expr<'a>) -> Option<TermId> {
        let error = self.number(expr)?;
        if self.model.terms.constant(error).is_some_and(|error| !(0.0..f64::INFINITY).contains(&error)) {
            self.error(expr.span, "an error is finite, and at least 0", "give the most that the reading is off by");
        }
        Some(error)
    }

    /// What a `sense` gives values to, and whether that is a truth value.
    fn targets(&mut self, syntax::Sense { input: name, index, .. }: &syntax::Sense<'a>) -> Option<(Vec<Target>, bool)> {
        let Some(value) = self.values.resolve(*name) else {
            let known = self.model.inputs.iter().map(|port| port.name.as_str());
            self.report(unknown("input", *name, known, "the input comes first: `sense INPUT = VALUE`"));
            return None;
        };
        let is_truth = matches!(value, Value::Truth(_));
        let Some(port) = named(&self.model.inputs, name.text).cloned() else {
            let term = self.sensed_let(*name, value, index.is_some())?;
            return Some((vec![Target::Let { term, is_truth }], is_truth));
        };
        let Some(index) = index else {
            return Some((port.range().map(|it| Target::Input(it as u32)).collect(), is_truth));
        };
        self.as_array(value, name.span)?;
        let at = self.whole_number(index)?;
        if !(0.0..f64::from(port.length)).contains(&at) {
            let hint = format!("the array has {} values, numbered 0 to {}", port.length, port.length - 1);
            self.error(index.span, format!("index {at} is out of bounds"), hint);
            return None;
        }
        Some((vec![Target::Input(port.start + at as u32)], false))
    }

    fn sensed_let(&mut self, name: Name<'a>, value: Value, has_index: bool) -> Option<TermId> {
        let hint = match value {
            Value::Unknown => return None,
            Value::Number(term) | Value::Truth(term) if self.model.terms.reads(term) == Reads::INPUT && !has_index => {
                return Some(term);
            }
            Value::Array(_) if named(&self.model.outputs, name.text).is_none() => {
                "sense the input that it is made of, or a `let` that is one number"
            }
            _ => "`sense` names an input, or a `let` that reads inputs alone and has no history",
        };
        self.error(name.span, format!("`{}` cannot be sensed", name.text), hint);
        None
    }
}
