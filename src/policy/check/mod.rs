//! Resolves names and checks types, item by item, building the [`Model`].

mod alternatives;
mod array;
mod automaton;
mod call;
mod channel;
mod expression;
mod generator;
mod geometry;
mod group;
mod history;
mod scope;
mod value;
mod wording;
mod world;

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::time::Duration;

use self::history::Remembered;
use self::scope::Scope;
use self::value::{Elements, Value};
use self::wording::Notes;
use self::world::LetsAsInputs;
use super::hazard::Allowance;
use super::limits::{MAX_ERRORS, MAX_LOCAL_NAMES};
use super::model::{Alternative, Defined, Definition, Model, Part};
use super::parser::Parser;
use super::syntax::{Expr, Item, Name};
use super::term::Source;
use super::{Diagnostics, Limits, Remark, Span};

const LONGEST_TICK: Duration = Duration::from_secs(3600);

/// Checks a set's text, which has `\n` for line ends.
///
/// The `lets` become inputs, which stand before the others. Each comes with whether it is a truth value.
pub(crate) fn check(text: &str, limits: Limits, lets: &[(&str, bool)]) -> Result<Model, Diagnostics> {
    if text.len() > limits.text_bytes as usize {
        let message = format!("the text is larger than the limit of {} bytes", limits.text_bytes);
        return Err(Diagnostics::new(vec![Remark::new(Span::default(), message, "split it into several sets")], ""));
    }
    let mut parser = Parser::new(text).map_err(|error| Diagnostics::new(vec![error], text))?;
    let mut checker = Checker { text, limits, ..Checker::default() };
    lets.iter().for_each(|&(name, is_truth)| checker.declare_as_input(name, is_truth));
    if let Err(error) = checker.set(&mut parser) {
        checker.errors.push(error);
    }
    checker.errors.append(&mut parser.slips);
    if !checker.errors.is_empty() {
        return Err(Diagnostics::new(checker.errors, text));
    }
    checker.model.terms.seal();
    Ok(checker.model)
}

struct UserFunction<'a> {
    parameters: Vec<Name<'a>>,
    body: Expr<'a>,
}

#[derive(Clone, Copy)]
struct GroupName {
    index: u32,
    is_computed: bool,
}

#[derive(Default)]
struct Checker<'a> {
    text: &'a str,
    limits: Limits,
    model: Model,
    errors: Vec<Remark>,
    /// Set once a limit is passed: all further work is skipped.
    gave_up: bool,

    values: Scope<'a, Value>,
    /// `None` for one whose body has errors, which calls need not repeat.
    functions: Scope<'a, Option<Rc<UserFunction<'a>>>>,
    /// The clocks and variables of the group, the parameters of the function, or the names of the world, being checked.
    locals: Scope<'a, Value>,
    /// The indices of the generators being written out, innermost last.
    indices: Vec<(&'a str, Value)>,
    /// How many of them belong to the callers of the `fn` being written out.
    hidden_indices: usize,
    /// All of them from the start, as `g.o` may come before `g`. It lacks those behind a syntax error.
    group_names: HashMap<&'a str, GroupName>,
    has_syntax_error: bool,
    /// Places among the model's outputs.
    output_names: HashMap<&'a str, usize>,
    outputs_with_fallback: HashSet<&'a str>,
    claim_names: HashSet<&'a str>,
    has_selection: bool,
    is_in_world: bool,
    lets_as_inputs: LetsAsInputs,

    /// Set while a body is checked without the values that it will be given.
    is_dry_run: bool,
    remembered: Remembered,
    notes: Notes<'a>,
    /// The parts that explain each `let` that is a truth value.
    explanations: HashMap<&'a str, Box<[Part]>>,
    alternatives_of_lets: HashMap<&'a str, Vec<Alternative>>,

    nesting: usize,
    groups_seen: u32,
    operations: u64,
    guard_size: u64,
    tick_work: u64,
    liveness_steps: u64,
}

impl<'a> Checker<'a> {
    fn set(&mut self, parser: &mut Parser<'a>) -> Result<(), Remark> {
        let name = parser.header()?;
        self.model.name = name.text.to_owned();
        let mut syntax = Ok(());
        let items = std::iter::from_fn(|| parser.item().map_err(|error| syntax = Err(error)).ok()?);
        let items: Vec<_> = items.collect();
        self.has_syntax_error = syntax.is_err();
        let groups = items.iter().filter_map(|item| if let Item::Group(group) = item { Some(group) } else { None });
        for (index, group) in (0..).zip(groups) {
            let is_computed = !group.emissions.is_empty();
            self.group_names.entry(group.name.text).or_insert(GroupName { index, is_computed });
        }
        for item in items {
            self.item(item);
            if self.gave_up {
                return Ok(());
            }
        }
        syntax?;
        if self.model.outputs.is_empty() {
            self.error(name.span, "the set has no output", "declare one: `output accel: float`");
        }
        if self.group_names.is_empty() {
            self.error(name.span, "the set has no group", "declare one: `group NAME { require CONDITION }`");
        }
        self.complete_fallback();
        self.model.warnings.extend(self.values.unused().chain(self.functions.unused()));
        Ok(())
    }

    fn item(&mut self, item: Item<'a>) {
        match item {
            Item::Input(channel) => self.channel(Source::Input, &channel),
            Item::Output(channel) => self.channel(Source::Output, &channel),
            Item::Const(name, expr) => {
                let value = self.value(&expr);
                let value = if self.is_constant(value, expr.span) { value } else { Value::Unknown };
                self.define(name, expr.span, value);
            }
            Item::Let(name, _) if self.lets_as_inputs.contains_key(name.text) => {
                self.declare(name, self.lets_as_inputs[name.text]);
            }
            Item::Let(name, expr) => {
                let check = |checker: &mut Self, expr: &Expr<'a>| (checker.value(expr), checker.alternatives(expr));
                let ((value, alternatives), wording) = self.remembering_as(name, |it| it.worded(&expr, check));
                if let Value::Truth(_) = value {
                    self.alternatives_of_lets.insert(name.text, alternatives);
                    self.explanations.insert(name.text, wording.parts);
                }
                self.define(name, expr.span, value);
            }
            Item::Fn(name, parameters, body) => self.function(name, UserFunction { parameters, body }),
            Item::Fallback(fallbacks) => fallbacks.iter().for_each(|fallback| self.fallback(fallback)),
            Item::Select(selection, span) => {
                if std::mem::replace(&mut self.has_selection, true) {
                    self.error(span, "a second `select`", "keep one");
                }
                self.model.selection = selection;
            }
            Item::Group(group) => self.group(&group),
            Item::Shape(name, form) => self.shape(name, &form),
            Item::World(span, facts) => self.world(span, &facts),
            Item::AllowFallback => self.model.allows_fallback = true,
            Item::AllowHazard(kind, group, reason) => {
                let allowance = self.group_named(group).map(|group| Allowance { kind, group, reason: reason.into() });
                self.model.allowances.extend(allowance);
            }
            Item::Tick(period, span) => self.tick(period, span),
            Item::Ensure(name, condition) => self.claim(name, &condition),
        }
    }

    fn tick(&mut self, period: Duration, span: Span) {
        if self.model.tick.is_some() {
            self.error(span, "a second `tick`", "keep one");
        } else if period.is_zero() || period > LONGEST_TICK {
            self.error(span, "a tick is longer than nothing, and at most 60min", "give the control loop's period");
        }
        self.model.tick = Some(period.max(Duration::from_nanos(1)));
    }

    fn define(&mut self, name: Name<'a>, body: Span, value: Value) {
        self.declare(name, value);
        let value = match value {
            Value::Number(term) => Defined::Number(term),
            Value::Truth(term) => Defined::Truth(term),
            Value::Array(Elements::List(list)) => Defined::List(list),
            _ => Defined::Other,
        };
        self.model.definitions.push(Definition { name: name.text.into(), span: name.span.to(body), value });
    }

    fn declare(&mut self, name: Name<'a>, value: Value) {
        if !self.values.declare(name, value) {
            self.declared_twice(name);
        }
    }

    fn function(&mut self, name: Name<'a>, function: UserFunction<'a>) {
        if function.parameters.len() > MAX_LOCAL_NAMES {
            return self.give_up(
                name.span,
                format!("more than the limit of {MAX_LOCAL_NAMES} parameters"),
                "pass fewer",
            );
        }
        // A dry run finds the mistakes that do not depend on the arguments, even if nothing calls the function.
        for &parameter in &function.parameters {
            if !self.locals.declare(parameter, Value::Unknown) {
                self.declared_twice(parameter);
            }
        }
        let errors_before = self.errors.len();
        self.dry_run(|checker| checker.value(&function.body));
        self.close_locals();
        let body = function.body.span;
        let sound = (self.errors.len() == errors_before).then(|| Rc::new(function));
        if call::is_reserved(name.text) {
            self.error(name.span, format!("`{}` is a built-in function", name.text), "choose another name");
        } else if !self.functions.declare_after(body, name, sound) {
            self.declared_twice(name);
        }
    }

    fn dry_run<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.is_dry_run, true);
        let result = check(self);
        self.is_dry_run = outer;
        result
    }

    fn close_locals(&mut self) {
        self.model.warnings.extend(std::mem::take(&mut self.locals).unused());
    }

    fn declared_twice(&mut self, name: Name<'a>) {
        self.error(name.span, format!("`{}` is declared twice", name.text), "rename one of the two");
    }

    fn error(&mut self, span: Span, message: impl Into<String>, hint: impl Into<String>) {
        self.report(Remark::new(span, message, hint));
    }

    fn report(&mut self, mut error: Remark) {
        if !self.gave_up {
            error.message += &self.current_indices();
            self.errors.push(error);
            self.gave_up = self.errors.len() == MAX_ERRORS;
        }
    }

    fn give_up(&mut self, span: Span, message: String, hint: &str) {
        self.error(span, message, hint);
        self.gave_up = true;
    }

    /// Counts operations against the set's size.
    fn spend(&mut self, operations: usize, span: Span) -> Option<()> {
        self.operations = self.operations.saturating_add(operations as u64);
        if self.operations > self.limits.expanded_size {
            let message = format!("the set expands past the limit of {} operations", self.limits.expanded_size);
            let hint = "each call of a `fn` and each element of a generator counts; a `let` counts only once";
            self.give_up(span, message, hint);
        }
        (!self.gave_up).then_some(())
    }

    /// Counts work that the text does not show: long reductions, and a `let` that each group computes for itself.
    fn spend_in_tick(&mut self, operations: u64, span: Span) {
        let limit = self.limits.expanded_size.saturating_mul(4);
        self.tick_work = self.tick_work.saturating_add(operations);
        if self.tick_work > limit {
            let message = format!("a tick would take more than the limit of {limit} operations");
            self.give_up(span, message, "what reads an output is computed for each group and location; use it less");
        }
    }
}
