//! Generators. Each element is checked on its own, as its index is a constant; the engine makes a loop of them again.

use super::Checker;
use super::value::{Elements, Value};
use crate::policy::function::{Fold, Function};
use crate::policy::limits::MAX_VALUES;
use crate::policy::syntax::{Generator, Name};
use crate::policy::term::{Term, TermId};
use crate::policy::{Remark, Span};

/// What one index gives, unless its filter is false whatever the sensors say.
type Element = Option<Selected>;

struct Selected {
    filter: Option<TermId>,
    value: TermId,
}

impl<'a> Checker<'a> {
    pub(super) fn generator(&mut self, function: Name<'a>, generator: &Generator<'a>) -> Option<Value> {
        let fold = self.fold_of(function)?;
        let elements = self.generate(generator, fold)?;
        Some(self.join(fold, function.text == "mean", &elements))
    }

    /// `[element for index in from:to]`. Its elements are numbers, as those of a sum are.
    pub(super) fn generated_array(&mut self, generator: &Generator<'a>, span: Span) -> Option<Value> {
        let elements: Vec<_> = self.generate(generator, Fold::Sum)?.iter().map(|element| element.value).collect();
        if elements.is_empty() {
            self.error(span, "this array is empty", "`i in a:b` runs from `a` up to, but without, `b`");
            return None;
        }
        Some(Value::Array(Elements::List(self.model.terms.list(&elements))))
    }

    fn generate(&mut self, generator: &Generator<'a>, fold: Fold) -> Option<Vec<Selected>> {
        let (from, to) = (self.whole_number(&generator.from), self.whole_number(&generator.to));
        let span = generator.from.span.to(generator.to.span);
        // One dry run finds the mistakes of an element once, and those of a generator that has none.
        let errors_before = self.errors.len();
        self.dry_run(|checker| checker.element_at(generator, fold, Value::Unknown));
        let (from, to) = from.zip(to).filter(|_| !self.is_dry_run && self.errors.len() == errors_before)?;
        if to - from > MAX_VALUES as f64 {
            self.give_up(span, format!("a generator has more than the limit of {MAX_VALUES} elements"), "use fewer");
            return None;
        }
        if from > to && self.indices.is_empty() {
            let hint = "a generator counts upwards, so this one selects nothing";
            self.model.warnings.push(Remark::new(span, format!("the range {from}:{to} is empty"), hint));
        }
        let mut elements = Vec::new();
        for offset in 0..(to - from) as u32 {
            let index = Value::Number(self.model.terms.number(from + f64::from(offset)));
            elements.extend(self.element_at(generator, fold, index)?);
        }
        Some(elements)
    }

    fn fold_of(&mut self, function: Name<'a>) -> Option<Fold> {
        let is_hidden = self.functions.resolve(function).is_some();
        let hint = match function.text {
            _ if is_hidden => "it is this set's own `fn`; give that another name",
            "min" => return Some(Fold::Min),
            "max" => return Some(Fold::Max),
            "sum" | "mean" => return Some(Fold::Sum),
            "count" => return Some(Fold::Count),
            "any" => return Some(Fold::Any),
            "all" => return Some(Fold::All),
            _ => "`min`, `max`, `sum`, `mean`, `count`, `any` and `all` do",
        };
        self.error(function.span, format!("`{}` takes no generator", function.text), hint);
        None
    }

    fn element_at(&mut self, generator: &Generator<'a>, fold: Fold, index: Value) -> Option<Element> {
        self.indices.push((generator.index.text, index));
        let element = self.without_notes(|checker| {
            let filter = generator.filter.as_ref().map(|filter| checker.condition(filter));
            let constant = filter.flatten().and_then(|filter| checker.model.terms.constant(filter));
            if constant == Some(0.0) && !checker.is_dry_run {
                return Some(None);
            }
            let value = match fold {
                Fold::Min | Fold::Max | Fold::Sum => checker.number(&generator.element),
                Fold::Count | Fold::Any | Fold::All => checker.condition(&generator.element),
            };
            let filter = match filter {
                Some(filter) if constant != Some(1.0) => Some(filter?),
                _ => None,
            };
            Some(Some(Selected { filter, value: value? }))
        });
        self.indices.pop();
        element
    }

    fn join(&mut self, fold: Fold, is_mean: bool, elements: &[Selected]) -> Value {
        let terms = &mut self.model.terms;
        let (neutral, one) = (terms.number(fold.neutral()), terms.number(1.0));
        let filtered = |&Selected { filter, value }: &Selected| match (filter, fold) {
            (None, _) => value,
            (Some(filter), Fold::Any) => terms.apply(Function::KleeneAnd, filter, value),
            (Some(filter), Fold::All) => {
                let unless = terms.not(filter);
                terms.apply(Function::KleeneOr, unless, value)
            }
            (Some(filter), _) => terms.add(Term::If(filter, value, neutral)),
        };
        let values: Vec<_> = elements.iter().map(filtered).collect();
        let result = terms.fold(fold, &values);
        match fold {
            Fold::Any | Fold::All => Value::Truth(result),
            _ if is_mean => {
                let filters: Vec<_> = elements.iter().map(|element| element.filter.unwrap_or(one)).collect();
                let count = terms.fold(Fold::Count, &filters);
                Value::Number(terms.apply(Function::Divide, result, count))
            }
            _ => Value::Number(result),
        }
    }

    /// The end of an error message, such as `, where i is 7`.
    pub(super) fn current_indices(&self) -> String {
        let known = self.indices.iter().filter_map(|&(name, value)| match value {
            Value::Number(term) => Some(format!("{name} is {}", self.model.terms.constant(term)?)),
            _ => None,
        });
        let known = known.collect::<Vec<_>>().join(" and ");
        if known.is_empty() { known } else { format!(", where {known}") }
    }
}
