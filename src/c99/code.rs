//! C expressions, with their types and how tightly they bind.

use std::fmt;

use super::text::literal;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    /// A truth value that is never undefined.
    Flag,
    /// `NO`, `UNDEFINED` or `YES`.
    Truth,
}

impl Kind {
    pub fn c_type(self) -> &'static str {
        match self {
            Self::Number => "double",
            Self::Flag => "bool",
            Self::Truth => "truth",
        }
    }
}

/// From the loosest to the tightest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Binding {
    Choice,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Unary,
    Call,
    Name,
}

/// An expression that has no side effect.
#[derive(Debug, Clone)]
pub struct Code {
    pub kind: Kind,
    text: String,
    binding: Binding,
    constant: Option<f64>,
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Code {
    fn new(kind: Kind, binding: Binding, text: String) -> Self {
        Self { kind, text, binding, constant: None }
    }

    /// A variable, a field or an element.
    pub fn name(kind: Kind, text: impl Into<String>) -> Self {
        Self::new(kind, Binding::Name, text.into())
    }

    pub fn number(value: f64) -> Self {
        Self::literal(Kind::Number, value)
    }

    pub fn flag(value: bool) -> Self {
        Self::literal(Kind::Flag, value.into())
    }

    pub fn named_number(name: &str, value: f64) -> Self {
        Self { constant: Some(value), ..Self::name(Kind::Number, name) }
    }

    fn literal(kind: Kind, value: f64) -> Self {
        let text = match kind {
            Kind::Number => literal(value),
            Kind::Flag => (value == 1.0).to_string(),
            Kind::Truth if value.is_nan() => "UNDEFINED".to_owned(),
            Kind::Truth => if value == 1.0 { "YES" } else { "NO" }.to_owned(),
        };
        let binding = if text.starts_with('-') { Binding::Unary } else { Binding::Name };
        Self { kind, text, binding, constant: Some(value) }
    }

    pub fn call(kind: Kind, function: &str, arguments: &[&dyn fmt::Display]) -> Self {
        let arguments: Vec<_> = arguments.iter().map(ToString::to_string).collect();
        Self::new(kind, Binding::Call, format!("{function}({})", arguments.join(", ")))
    }

    /// `integer` as a number.
    pub fn whole(integer: &str) -> Self {
        let text = if integer.contains(' ') { format!("(double)({integer})") } else { format!("(double){integer}") };
        Self::new(Kind::Number, Binding::Unary, text)
    }

    pub fn len(&self) -> usize {
        self.text.len()
    }

    /// Whether it costs nothing to write again.
    pub fn is_simple(&self) -> bool {
        self.binding == Binding::Name || self.constant.is_some()
    }

    pub fn constant(&self) -> Option<f64> {
        self.constant
    }

    pub fn is_nan(&self) -> bool {
        self.constant.is_some_and(f64::is_nan)
    }

    pub fn is_constant(&self, value: bool) -> bool {
        self.constant == Some(value.into())
    }

    /// Its text where an operand must bind more tightly than `than`.
    fn tighter(&self, than: Binding) -> String {
        if self.binding > than { self.text.clone() } else { format!("({self})") }
    }

    /// `+`, `-`, `*` or `/`. Brackets on the right always stay, as rounding is not associative.
    pub fn arithmetic(&self, operator: char, right: &Self) -> Self {
        let binding = if matches!(operator, '+' | '-') { Binding::Sum } else { Binding::Product };
        let left = if self.binding == binding { self.text.clone() } else { self.tighter(binding) };
        Self::new(Kind::Number, binding, format!("{left} {operator} {}", right.tighter(binding)))
    }

    pub fn negated(&self) -> Self {
        Self::new(Kind::Number, Binding::Unary, format!("-{}", self.tighter(Binding::Unary)))
    }

    pub fn compared(&self, operator: &str, right: &Self) -> Self {
        let [left, right] = [self, right].map(|side| side.tighter(Binding::Comparison));
        Self::new(Kind::Flag, Binding::Comparison, format!("{left} {operator} {right}"))
    }

    pub fn and(self, other: Self) -> Self {
        self.joined(Binding::And, other)
    }

    pub fn or(self, other: Self) -> Self {
        self.joined(Binding::Or, other)
    }

    fn joined(self, binding: Binding, other: Self) -> Self {
        let (operator, neutral) = if binding == Binding::And { ("&&", true) } else { ("||", false) };
        if self.is_constant(neutral) || other.is_constant(!neutral) {
            return other;
        }
        if other.is_constant(neutral) || self.is_constant(!neutral) {
            return self;
        }
        // Compilers warn of `&&` within `||` that has no brackets.
        let side = |side: Self| if side.binding == binding { side.text } else { side.tighter(Binding::And) };
        Self::new(Kind::Flag, binding, format!("{} {operator} {}", side(self), side(other)))
    }

    /// This flag picks one of two values.
    pub fn choose(&self, then: Self, otherwise: Self) -> Self {
        let kind = Self::common_kind([&then, &otherwise]);
        let (condition, then) = (self.tighter(Binding::Choice), then.to(kind).tighter(Binding::Choice));
        Self::new(kind, Binding::Choice, format!("{condition} ? {then} : {}", otherwise.to(kind)))
    }

    /// This flag as 1 or 0.
    pub fn choose_integer(&self) -> String {
        format!("{} ? 1 : 0", self.tighter(Binding::Choice))
    }

    /// The narrowest that holds them all.
    pub fn common_kind<'a>(values: impl IntoIterator<Item = &'a Self>) -> Kind {
        let kinds: Vec<_> = values.into_iter().map(|value| value.kind).collect();
        [Kind::Number, Kind::Truth].into_iter().find(|kind| kinds.contains(kind)).unwrap_or(Kind::Flag)
    }

    /// Whether this truth value is defined, and is `wanted`.
    pub fn is(self, wanted: bool) -> Self {
        match self.kind {
            _ if self.constant.is_some() => Self::flag(self.is_constant(wanted)),
            Kind::Flag if wanted => self,
            Kind::Flag => Self::new(Kind::Flag, Binding::Unary, format!("!{}", self.tighter(Binding::Unary))),
            Kind::Truth => Self::call(Kind::Flag, if wanted { "is_true" } else { "is_false" }, &[&self]),
            Kind::Number => self.compared("==", &Self::number(wanted.into())),
        }
    }

    pub fn lacks_value(self) -> Self {
        match self.kind {
            _ if self.constant.is_some() => Self::flag(self.is_nan()),
            Kind::Flag => Self::flag(false),
            Kind::Truth => Self::call(Kind::Flag, "is_undefined", &[&self]),
            Kind::Number => Self::call(Kind::Flag, "is_nan", &[&self]),
        }
    }

    /// The same value as another type. As a number, a truth value is 0, 1 or NaN.
    pub fn to(self, kind: Kind) -> Self {
        match (self.kind, kind, self.constant) {
            (from, to, _) if from == to => self,
            (_, _, Some(value)) => Self::literal(kind, value),
            (_, Kind::Flag, _) => self.is(true),
            (Kind::Flag, Kind::Number, _) => {
                Self::new(kind, Binding::Unary, format!("(double){}", self.tighter(Binding::Product)))
            }
            (Kind::Flag, ..) => Self::call(kind, "truth_of", &[&self]),
            (Kind::Truth, ..) => Self::call(kind, "number_of", &[&self]),
            (Kind::Number, ..) => Self::call(kind, "truth_of_number", &[&self]),
        }
    }
}
