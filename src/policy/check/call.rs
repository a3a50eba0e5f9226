//! Calls of the built-in functions and of the user's.

use super::scope::{Scope, unknown};
use super::value::{Argument, Elements, Value};
use super::{Checker, UserFunction};
use crate::policy::function::{Function, Reduction};
use crate::policy::history::HistoryFunction;
use crate::policy::syntax::{Expr, ExprKind, Name};
use crate::policy::term::{Array, Source, Term, TermId};
use crate::policy::{Remark, Span};

#[derive(Clone, Copy)]
enum BuiltIn {
    Plain(Function),
    Reduce(Reduction),
    /// Over one array, or over two or more numbers.
    Extreme(Reduction, Function),
    Clamp,
    Last,
    Length,
    Interpolate,
    Inside,
    Sweep,
    History(HistoryFunction),
    Released,
    GeneratorOnly,
}

/// No `fn` may have one of these names.
const RESERVED: [(&str, BuiltIn); 20] = [
    ("min", BuiltIn::Extreme(Reduction::Min, Function::Min)),
    ("max", BuiltIn::Extreme(Reduction::Max, Function::Max)),
    ("sum", BuiltIn::Reduce(Reduction::Sum)),
    ("mean", BuiltIn::Reduce(Reduction::Mean)),
    ("count_below", BuiltIn::Reduce(Reduction::CountBelow)),
    ("clamp", BuiltIn::Clamp),
    ("last", BuiltIn::Last),
    ("abs", BuiltIn::Plain(Function::Abs)),
    ("sqrt", BuiltIn::Plain(Function::Sqrt)),
    ("floor", BuiltIn::Plain(Function::Floor)),
    ("ceil", BuiltIn::Plain(Function::Ceil)),
    ("exp", BuiltIn::Plain(Function::Exp)),
    ("ln", BuiltIn::Plain(Function::Ln)),
    ("sin", BuiltIn::Plain(Function::Sin)),
    ("cos", BuiltIn::Plain(Function::Cos)),
    ("tan", BuiltIn::Plain(Function::Tan)),
    ("atan2", BuiltIn::Plain(Function::Atan2)),
    ("hypot", BuiltIn::Plain(Function::Hypot)),
    ("pow", BuiltIn::Plain(Function::Pow)),
    ("is_nan", BuiltIn::Plain(Function::IsNan)),
];

/// A `fn` hides these, so that a set that has one of the same name keeps its meaning.
const UNRESERVED: [(&str, BuiltIn); 14] = [
    ("len", BuiltIn::Length),
    ("interp", BuiltIn::Interpolate),
    ("inside", BuiltIn::Inside),
    ("sweep", BuiltIn::Sweep),
    ("prev", BuiltIn::History(HistoryFunction::Prev)),
    ("window", BuiltIn::History(HistoryFunction::Window)),
    ("once", BuiltIn::History(HistoryFunction::Once)),
    ("historically", BuiltIn::History(HistoryFunction::Historically)),
    ("since", BuiltIn::History(HistoryFunction::Since)),
    ("latched", BuiltIn::History(HistoryFunction::Latched)),
    ("released", BuiltIn::Released),
    ("count", BuiltIn::GeneratorOnly),
    ("any", BuiltIn::GeneratorOnly),
    ("all", BuiltIn::GeneratorOnly),
];

fn built_ins() -> impl Iterator<Item = (&'static str, BuiltIn)> {
    RESERVED.into_iter().chain(UNRESERVED)
}

pub(super) fn is_reserved(name: &str) -> bool {
    RESERVED.iter().any(|&(reserved, _)| reserved == name)
}

impl BuiltIn {
    /// The least and the most arguments.
    fn arity(self) -> (usize, usize) {
        match self {
            Self::Plain(function) if !function.is_unary() => (2, 2),
            Self::Reduce(Reduction::CountBelow) => (2, 2),
            Self::Plain(_) | Self::Reduce(_) | Self::Last | Self::Length | Self::Released => (1, 1),
            Self::Clamp | Self::Interpolate => (3, 3),
            Self::Inside => (4, 4),
            Self::Sweep => (8, 9),
            Self::History(function) => function.arity(),
            Self::Extreme(..) | Self::GeneratorOnly => (1, usize::MAX),
        }
    }
}

impl<'a> Checker<'a> {
    pub(super) fn call(&mut self, name: Name<'a>, arguments: &[Expr<'a>], span: Span) -> Option<Value> {
        if let Some(function) = self.functions.resolve(name) {
            let (arguments, function) = (self.arguments(arguments), function?);
            let count = function.parameters.len();
            self.require_arity(name, (count, count), arguments.len(), span)?;
            return self.expand(&function, &arguments);
        }
        let Some((_, built_in)) = built_ins().find(|&(known, _)| known == name.text) else {
            self.arguments(arguments);
            let known = self.functions.names().chain(built_ins().map(|(name, _)| name));
            let error = unknown("function", name, known, "declare it with `fn` before its first use");
            self.report(error);
            return None;
        };
        self.require_arity(name, built_in.arity(), arguments.len(), span)?;
        match built_in {
            BuiltIn::History(function) => self.history(function, name, arguments),
            BuiltIn::Released => self.released(&arguments[0]),
            BuiltIn::GeneratorOnly => {
                let hint = format!("write `{}(a[i] > 0 for i in 0:len(a))`", name.text);
                self.error(span, format!("`{}` takes a generator", name.text), hint);
                None
            }
            BuiltIn::Last => {
                let output = self.without_notes(|checker| checker.value(&arguments[0]));
                self.last(output, arguments[0].span)
            }
            _ => {
                let arguments = self.arguments(arguments);
                self.call_built_in(built_in, &arguments, span)
            }
        }
    }

    pub(super) fn arguments(&mut self, arguments: &[Expr<'a>]) -> Vec<Argument> {
        arguments.iter().map(|expr| (self.value(expr), expr.span)).collect()
    }

    fn require_arity(&mut self, name: Name<'a>, (least, most): (usize, usize), found: usize, span: Span) -> Option<()> {
        let expected = match (least, most) {
            _ if (least..=most).contains(&found) => return Some(()),
            (1, 1) => "1 argument".to_owned(),
            _ if least == most => format!("{least} arguments"),
            _ => format!("{least} to {most} arguments"),
        };
        let message = format!("`{}` takes {expected}, not {found}", name.text);
        self.report(Remark::new(span, message, "check the commas").suspecting_decimal_comma(self.text));
        None
    }

    /// Writes a function's body in place.
    fn expand(&mut self, function: &UserFunction<'a>, arguments: &[Argument]) -> Option<Value> {
        let mut parameters = Scope::default();
        for (&parameter, &(value, span)) in function.parameters.iter().zip(arguments) {
            let value = match value {
                Value::Clock(_) => value,
                _ => self.as_number(value, span).map_or(Value::Unknown, Value::Number),
            };
            parameters.declare(parameter, value);
        }
        let callers = std::mem::replace(&mut self.locals, parameters);
        // The caller's indices stay for the sake of error messages, but the body's names do not reach them.
        let hidden = std::mem::replace(&mut self.hidden_indices, self.indices.len());
        let value = self.without_notes(|checker| checker.value(&function.body));
        (self.locals, self.hidden_indices) = (callers, hidden);
        Some(value)
    }

    fn call_built_in(&mut self, built_in: BuiltIn, arguments: &[Argument], span: Span) -> Option<Value> {
        let term = match (built_in, arguments) {
            (BuiltIn::Length, &[(array, span)]) => {
                let length = self.as_array(array, span)?.length(&self.model.terms);
                self.model.terms.number(length.into())
            }
            (BuiltIn::Interpolate, &[x, xs, ys]) => self.interpolate(x, xs, ys)?,
            (BuiltIn::Sweep, _) => self.sweep(arguments, span)?,
            (BuiltIn::Inside, &[x, y, xs, ys]) => return self.inside([x, y], xs, ys, span).map(Value::Truth),
            (BuiltIn::Reduce(reduction), &[(array, span), ref threshold @ ..])
            | (BuiltIn::Extreme(reduction, _), &[(array, span), ref threshold @ ..])
                if threshold.is_empty() || reduction == Reduction::CountBelow =>
            {
                let (array, threshold) = (self.as_array(array, span), self.numbers(threshold));
                let threshold = threshold?.pop().unwrap_or_else(|| self.model.terms.number(0.0));
                self.reduce(reduction, array?, threshold, span)?
            }
            _ => match (built_in, self.numbers(arguments)?.as_slice()) {
                (BuiltIn::Plain(Function::IsNan), &[a]) => {
                    return Some(Value::Truth(self.apply(Function::IsNan, a, a)));
                }
                (BuiltIn::Plain(function), &[a]) => self.apply(function, a, a),
                (BuiltIn::Plain(function) | BuiltIn::Extreme(_, function), &[first, ref rest @ ..]) => {
                    rest.iter().fold(first, |a, &b| self.apply(function, a, b))
                }
                (BuiltIn::Clamp, &[value, low, high]) => {
                    let raised = self.apply(Function::Max, value, low);
                    self.apply(Function::Min, raised, high)
                }
                _ => return None,
            },
        };
        Some(Value::Number(term))
    }

    pub(super) fn numbers(&mut self, arguments: &[Argument]) -> Option<Vec<TermId>> {
        let checked: Vec<_> = arguments.iter().map(|&(value, span)| self.as_number(value, span)).collect();
        checked.into_iter().collect()
    }

    fn last(&mut self, value: Value, span: Span) -> Option<Value> {
        let terms = &mut self.model.terms;
        let mut previous = |term: TermId| match terms[term] {
            Term::Read(Source::Output, slot) => Some(terms.add(Term::Read(Source::Last, slot))),
            _ => None,
        };
        let previous = match value {
            Value::Unknown => return None,
            Value::Number(term) => previous(term).map(Value::Number),
            Value::Truth(term) => previous(term).map(Value::Truth),
            Value::Array(Elements::Run(array)) if array.source == Source::Output => {
                Some(Value::Array(Elements::Run(Array { source: Source::Last, ..array })))
            }
            Value::Array(_) | Value::Clock(_) | Value::Ticks(_) => None,
        };
        if previous.is_none() {
            self.error(span, "`last` takes an output", "to remember anything else, use `prev` in a `let`, or a `var`");
        }
        previous
    }

    fn released(&mut self, argument: &Expr<'a>) -> Option<Value> {
        let group = match argument.kind {
            ExprKind::Name(Name { text: "fallback", .. }) => None,
            ExprKind::Name(name) => Some(self.group_named(name)?),
            _ => {
                self.error(argument.span, "`released` takes a name", "write `released(GROUP)` or `released(fallback)`");
                return None;
            }
        };
        Some(Value::Truth(self.model.terms.add(Term::Released(group))))
    }
}
