//! Inputs, outputs and the fallback.

use super::Checker;
use super::scope::unknown;
use super::value::{Elements, Value};
use crate::policy::channel::{Domain, Port, ValueType, width};
use crate::policy::limits::MAX_VALUES;
use crate::policy::syntax::{Channel, Expr, Fallback, FallbackValue, Name};
use crate::policy::term::{Array, Source, Term, Terms};
use crate::policy::{Remark, Span};

impl<'a> Checker<'a> {
    pub(super) fn channel(&mut self, source: Source, channel: &Channel<'a>) {
        let name = channel.name;
        let domain = self.domain(channel);
        let declared_length = channel.length.as_ref().map_or(Some(1), |length| self.length(length));
        let (start, length) = (width(self.model.ports(source)) as u32, declared_length.unwrap_or(1));
        if (start + length) as usize > MAX_VALUES {
            let message = format!("the channels hold more than the limit of {MAX_VALUES} values");
            return self.give_up(name.span, message, "send the set a summary of the data");
        }
        let is_array = channel.length.is_some();
        let port = Port { name: name.text.to_owned(), span: name.span, start, length, is_array, domain };
        let value = declared_length.map_or(Value::Unknown, |_| read(&mut self.model.terms, source, &port));
        self.declare(name, value);
        if source == Source::Input {
            return self.model.inputs.push(port);
        }
        if let Some(group) = self.model.groups.iter().find(|group| group.is_computed()) {
            let message = format!("the `emit` of `{}` leaves out `{}`", group.name, name.text);
            self.error(name.span, message, "declare every output before a computed group, and give it there");
        }
        self.output_names.insert(name.text, self.model.outputs.len());
        self.model.fallback.resize(port.range().end, 0.0);
        self.model.outputs.push(port);
    }

    /// The place among the outputs of the one with this name. `None` too if its declaration has an error.
    pub(super) fn output_named(&mut self, name: Name<'a>) -> Option<usize> {
        let Some(&output) = self.output_names.get(name.text) else {
            let known = self.output_names.keys().copied();
            self.report(unknown("output", name, known, "declare the output before its first use"));
            return None;
        };
        self.values.resolve(name).filter(|value| !matches!(value, Value::Unknown)).map(|_| output)
    }

    pub(super) fn proposal(&mut self, group: Name<'a>, output: Name<'a>) -> Option<Value> {
        let (group, output) = (self.group_named(group), self.output_named(output));
        Some(read(&mut self.model.terms, Source::Proposal(group?), &self.model.outputs[output?]))
    }

    fn length(&mut self, expr: &Expr<'a>) -> Option<u32> {
        let length = self.whole_number(expr)?;
        if (1.0..=MAX_VALUES as f64).contains(&length) {
            return Some(length as u32);
        }
        let message = format!("an array's length is at least 1 and at most the limit of {MAX_VALUES}");
        self.error(expr.span, message, "give the number of values that the vehicle sends");
        None
    }

    fn domain(&mut self, channel: &Channel<'a>) -> Domain {
        let unbounded = Domain::new(channel.value_type, f64::MIN, f64::MAX);
        let Some((low, high)) = &channel.range else { return unbounded };
        let span = low.span.to(high.span);
        let (Some(low), Some(high)) = (self.constant_number(low), self.constant_number(high)) else { return unbounded };
        let domain = Domain::new(channel.value_type, low, high);
        if domain.low <= domain.high {
            return domain;
        }
        self.error(span, "this range holds no finite value of the channel's type", "write `in [LOW, HIGH]`");
        unbounded
    }

    pub(super) fn fallback(&mut self, Fallback { output: name, value, step }: &Fallback<'a>) {
        let is_first = !self.output_names.contains_key(name.text) || self.outputs_with_fallback.insert(name.text);
        let Some(output) = self.output_named(*name) else { return };
        if !is_first {
            return self.error(name.span, format!("`{}` has a fallback already", name.text), "keep one");
        }
        let (slots, domain) = (self.model.outputs[output].range(), self.model.outputs[output].domain);
        let given = match value {
            FallbackValue::List(list) => self.arguments(list),
            FallbackValue::Fill(expr) => match self.value(expr) {
                Value::Array(array) => {
                    let Some(elements) = self.elements(array, expr.span) else { return };
                    elements.into_iter().map(|element| (Value::Number(element), expr.span)).collect()
                }
                value => vec![(value, expr.span); slots.len()],
            },
        };
        if given.len() != slots.len() {
            let message = format!("`{}` holds {} values, but its fallback has {}", name.text, slots.len(), given.len());
            let error = Remark::new(name.span, message, "give one for each element, or one number to fill them all");
            return self.report(error.suspecting_decimal_comma(self.text));
        }
        let values: Option<Vec<_>> = given.iter().map(|&(it, span)| self.fallback_value(it, span, domain)).collect();
        values.inspect(|values| self.model.fallback[slots.clone()].copy_from_slice(values));
        if let Some(step) = step.as_ref().and_then(|step| self.fallback_step(step, domain)) {
            let steps = &mut self.model.fallback_steps;
            steps.resize(steps.len().max(slots.end), f64::INFINITY);
            steps[slots].fill(step);
        }
    }

    fn fallback_step(&mut self, expr: &Expr<'a>, domain: Domain) -> Option<f64> {
        let step = if domain.is_whole() { self.whole_number(expr) } else { self.constant_number(expr) }?;
        if step < 0.0 {
            self.error(expr.span, "a step is at least 0", "give the most that the value may change in a tick");
        }
        Some(step)
    }

    fn fallback_value(&mut self, value: Value, span: Span, domain: Domain) -> Option<f64> {
        let term = match value {
            Value::Truth(term) if domain.value_type == ValueType::Bool => term,
            other => self.as_number(other, span)?,
        };
        let value = self.constant_term(term, span)?;
        if !domain.contains(value) {
            let hint = match domain.value_type {
                ValueType::Float => "give a finite number inside the output's range",
                ValueType::Int => "give a whole number inside the output's range",
                ValueType::Bool => "give `true` or `false`",
            };
            self.error(span, format!("the fallback {value} is outside the output's range or type"), hint);
            return None;
        }
        Some(value)
    }

    pub(super) fn complete_fallback(&mut self) {
        if !self.model.fallback_steps.is_empty() {
            self.model.fallback_steps.resize(self.model.fallback.len(), f64::INFINITY);
        }
        let missing = self.model.outputs.iter().filter(|port| !self.outputs_with_fallback.contains(port.name.as_str()));
        self.errors.extend(missing.map(|Port { name, span, .. }| {
            let hint = format!("add `fallback {name} = VALUE`: what is safe when no group may drive");
            Remark::new(*span, format!("output `{name}` has no fallback"), hint)
        }));
    }
}

/// A whole channel, as `source` has it.
fn read(terms: &mut Terms, source: Source, port: &Port) -> Value {
    match port.domain.value_type {
        _ if port.is_array => Value::Array(Elements::Run(Array { source, start: port.start, length: port.length })),
        ValueType::Bool => Value::Truth(terms.add(Term::Read(source, port.start))),
        ValueType::Float | ValueType::Int => Value::Number(terms.add(Term::Read(source, port.start))),
    }
}
