//! Formulas in SMT-LIB, over the reals. All names in them are numbered, so no text of the user's reaches the solver.

use std::collections::HashMap;
use std::fmt::{self, Write};
use std::rc::Rc;

/// A name or a constant. All else is given a name at once, so that a script grows only with the number of operations.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Smt(Rc<str>);

impl fmt::Display for Smt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<bool> for Smt {
    fn from(truth: bool) -> Self {
        Self(truth.to_string().into())
    }
}

impl Smt {
    /// The decimal number that a finite float prints as.
    pub fn number(value: f64) -> Self {
        let digits = value.abs().to_string();
        let point = if digits.contains('.') { "" } else { ".0" };
        Self(if value < 0.0 { format!("(- {digits}{point})") } else { format!("{digits}{point}") }.into())
    }

    pub fn is(&self, truth: bool) -> bool {
        &*self.0 == if truth { "true" } else { "false" }
    }

    fn is_number(&self) -> bool {
        self.0.starts_with(|first: char| first == '(' || first.is_ascii_digit())
    }
}

/// A real number, or an infinity, beside which `real` may be anything.
#[derive(Debug, Clone)]
pub struct Extended {
    pub real: Smt,
    /// Whether it is minus infinity, and whether it is infinity.
    pub infinite: [Smt; 2],
}

impl Extended {
    pub fn finite(real: Smt) -> Self {
        Self { real, infinite: [false.into(), false.into()] }
    }

    /// NaN becomes 0, so whoever uses it must know by other means that it is NaN.
    pub fn constant(value: f64) -> Self {
        let infinite = [f64::NEG_INFINITY, f64::INFINITY].map(|end| (value == end).into());
        Self { real: Smt::number(if value.is_finite() { value } else { 0.0 }), infinite }
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Sort {
    Bool,
    Real,
}

#[derive(Debug, Clone, Default)]
pub struct Script {
    unknowns: Vec<(Smt, Sort)>,
    definitions: Vec<(Smt, String)>,
    known: HashMap<String, Smt>,
    /// Each holds in every real tick, for the right values of the unknowns.
    facts: Vec<Smt>,
    /// Whether it multiplies or divides by an unknown.
    pub is_nonlinear: bool,
    /// In place of a product of two unknowns, it has one more, with no bounds but those that follow from `ranges`.
    avoids_products: bool,
    ranges: Vec<(Smt, [f64; 2])>,
}

impl Script {
    /// One that allows more, and is linear.
    pub fn without_products() -> Self {
        Self { avoids_products: true, ..Self::default() }
    }

    pub fn unknown_within(&mut self, range: [f64; 2]) -> Smt {
        let unknown = self.unknown(Sort::Real);
        let is_within = self.within(&unknown, range);
        self.state(&true.into(), &is_within);
        self.ranges.extend(range.iter().all(|end| end.is_finite()).then(|| (unknown.clone(), range)));
        unknown
    }

    pub fn len(&self) -> usize {
        self.definitions.len()
    }

    pub fn unknown(&mut self, sort: Sort) -> Smt {
        let name = Smt(format!("u{}", self.unknowns.len()).into());
        self.unknowns.push((name.clone(), sort));
        name
    }

    pub fn call(&mut self, function: &str, arguments: &[&Smt]) -> Smt {
        let text = format!("({function}{})", arguments.iter().map(|it| format!(" {it}")).collect::<String>());
        let name = self.known.entry(text).or_insert_with_key(|text| {
            let name = Smt(format!("d{}", self.definitions.len()).into());
            self.definitions.push((name.clone(), text.clone()));
            name
        });
        name.clone()
    }

    pub fn state(&mut self, premise: &Smt, fact: &Smt) {
        let implied = self.implies(premise, fact);
        self.facts.extend((!implied.is(true)).then_some(implied));
    }

    pub fn not(&mut self, truth: &Smt) -> Smt {
        if truth.is(true) || truth.is(false) { truth.is(false).into() } else { self.call("not", &[truth]) }
    }

    pub fn all<'a>(&mut self, truths: impl IntoIterator<Item = &'a Smt>) -> Smt {
        self.junction("and", false, truths)
    }

    pub fn any<'a>(&mut self, truths: impl IntoIterator<Item = &'a Smt>) -> Smt {
        self.junction("or", true, truths)
    }

    fn junction<'a>(&mut self, word: &str, decisive: bool, truths: impl IntoIterator<Item = &'a Smt>) -> Smt {
        match &truths.into_iter().filter(|truth| !truth.is(!decisive)).collect::<Vec<_>>()[..] {
            open if open.iter().any(|truth| truth.is(decisive)) => decisive.into(),
            [] => (!decisive).into(),
            [only] => (*only).clone(),
            open => self.call(word, open),
        }
    }

    pub fn implies(&mut self, premise: &Smt, conclusion: &Smt) -> Smt {
        let unless = self.not(premise);
        self.any([&unless, conclusion])
    }

    pub fn choose(&mut self, condition: &Smt, then: &Smt, otherwise: &Smt) -> Smt {
        match condition {
            _ if condition.is(true) || then == otherwise => then.clone(),
            _ if condition.is(false) => otherwise.clone(),
            _ => self.call("ite", &[condition, then, otherwise]),
        }
    }

    pub fn product(&mut self, a: &Smt, b: &Smt) -> Smt {
        let is_nonlinear = !a.is_number() && !b.is_number();
        if !is_nonlinear || !self.avoids_products {
            self.is_nonlinear |= is_nonlinear;
            return self.call("*", &[a, b]);
        }
        let product = self.unknown(Sort::Real);
        for (bounded, other) in [(a, b), (b, a)] {
            let Some(&(_, range)) = self.ranges.iter().find(|(name, _)| name == bounded) else { continue };
            let [low, high] = range.map(|end| self.call("*", &[&Smt::number(end), other]));
            let orders = [self.call("<=", &[&low, &product, &high]), self.call("<=", &[&high, &product, &low])];
            let is_between = self.any(&orders);
            self.state(&true.into(), &is_between);
        }
        product
    }

    /// Anything, if `b` is 0.
    pub fn quotient(&mut self, a: &Smt, b: &Smt) -> Smt {
        let zero = Smt::number(0.0);
        if b.is_number() && *b != zero {
            return self.call("/", &[a, b]);
        }
        let (quotient, is_defined) = (self.unknown(Sort::Real), self.call("distinct", &[b, &zero]));
        let product = self.product(&quotient, b);
        let undoes = self.call("=", &[&product, a]);
        self.state(&is_defined, &undoes);
        quotient
    }

    /// Anything, if `of` is negative.
    pub fn root(&mut self, of: &Smt) -> Smt {
        let (root, zero) = (self.unknown(Sort::Real), Smt::number(0.0));
        let (square, is_defined) = (self.product(&root, &root), self.at_most(&zero, of));
        let facts = [self.at_most(&zero, &root), self.call("=", &[&square, of])];
        facts.iter().for_each(|fact| self.state(&is_defined, fact));
        root
    }

    pub fn magnitude(&mut self, of: &Smt) -> Smt {
        let (is_negative, negated) = (self.call("<", &[of, &Smt::number(0.0)]), self.call("-", &[of]));
        self.choose(&is_negative, &negated, of)
    }

    pub fn at_most(&mut self, a: &Smt, b: &Smt) -> Smt {
        self.call("<=", &[a, b])
    }

    /// An end that is the greatest float, or infinite, is none.
    pub fn within(&mut self, value: &Smt, [low, high]: [f64; 2]) -> Smt {
        let above = if low > f64::MIN { self.at_most(&Smt::number(low), value) } else { true.into() };
        let below = if high < f64::MAX { self.at_most(value, &Smt::number(high)) } else { true.into() };
        self.all([&above, &below])
    }

    pub fn near(&mut self, a: &Smt, b: &Smt, distance: &Smt) -> Smt {
        let [low, high] = ["-", "+"].map(|sign| self.call(sign, &[b, distance]));
        let ends = [self.at_most(&low, a), self.at_most(a, &high)];
        self.all(&ends)
    }

    pub fn is_finite(&mut self, number: &Extended) -> Smt {
        let is_infinite = self.any(&number.infinite);
        self.not(&is_infinite)
    }

    pub fn choose_extended(&mut self, condition: &Smt, then: &Extended, otherwise: &Extended) -> Extended {
        // The real part of an infinity may be anything, and so the other's.
        let real = match [then, otherwise].map(|it| it.infinite.iter().any(|end| end.is(true))) {
            [true, _] => otherwise.real.clone(),
            [_, true] => then.real.clone(),
            _ => self.choose(condition, &then.real, &otherwise.real),
        };
        Extended {
            real,
            infinite: [0, 1].map(|end| self.choose(condition, &then.infinite[end], &otherwise.infinite[end])),
        }
    }

    /// `a < b`, given whether that holds of their real parts.
    pub fn less_given(&mut self, a: &Extended, b: &Extended, among_reals: &Smt) -> Smt {
        let ([a_lowest, a_highest], [b_lowest, b_highest]) = (&a.infinite, &b.infinite);
        let conditions = [self.not(a_highest), self.not(b_lowest), self.any([a_lowest, b_highest, among_reals])];
        self.all(&conditions)
    }

    pub fn less(&mut self, a: &Extended, b: &Extended) -> Smt {
        let among_reals = self.call("<", &[&a.real, &b.real]);
        self.less_given(a, b, &among_reals)
    }

    /// The lesser of the two, or else the greater.
    pub fn extreme(&mut self, is_least: bool, a: &Extended, b: &Extended) -> Extended {
        let takes_second = if is_least { self.less(b, a) } else { self.less(a, b) };
        let real = self.choose_extended(&takes_second, b, a).real;
        let [lowest, highest] = [0, 1].map(|end| [&a.infinite[end], &b.infinite[end]]);
        let infinite =
            if is_least { [self.any(lowest), self.all(highest)] } else { [self.all(lowest), self.any(highest)] };
        Extended { real, infinite }
    }

    /// Commands that assert the facts together with `goal`.
    pub fn assertion(&self, goal: &str) -> String {
        let declarations: String =
            self.unknowns.iter().map(|(name, sort)| format!("(declare-const {name} {sort:?})\n")).collect();
        format!("{declarations}(assert {})\n", self.defining(&format!("(and {} {goal})", self.facts())))
    }

    /// A Horn clause: whatever the unknowns are, the facts and `body` imply `head`.
    pub fn clause(&self, body: &str, head: &str) -> String {
        let unknowns: String = self.unknowns.iter().map(|(name, sort)| format!("({name} {sort:?})")).collect();
        format!(
            "(assert (forall ({unknowns}) (=> {} {head})))\n",
            self.defining(&format!("(and {} {body})", self.facts()))
        )
    }

    fn facts(&self) -> String {
        self.facts.iter().fold("true".to_owned(), |all, fact| all + " " + &fact.0)
    }

    fn defining(&self, formula: &str) -> String {
        let mut text = String::new();
        self.definitions.iter().for_each(|(name, value)| _ = writeln!(text, "(let (({name} {value}))"));
        text + formula + &")".repeat(self.definitions.len())
    }
}
