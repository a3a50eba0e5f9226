//! Expressions and conditions. History is worked out anew from all past ticks, by its definition.

use super::{Condition, Expr, KNOTS, POLYGON, Place, Selection, Source};

#[derive(Debug, Clone)]
pub struct State {
    pub location: usize,
    pub clocks: Vec<u64>,
    pub variables: Vec<f64>,
}

pub struct Moment {
    pub input: Vec<f64>,
    pub last: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Scope<'a> {
    /// The last is the present.
    pub moments: &'a [Moment],
    pub output: &'a [f64],
    pub proposals: &'a [Vec<f64>],
    pub state: &'a State,
    pub index: usize,
    pub released: Option<usize>,
}

type Truth = Option<bool>;

fn any(truths: impl IntoIterator<Item = Truth>) -> Truth {
    let truths: Vec<_> = truths.into_iter().collect();
    if truths.contains(&Some(true)) { Some(true) } else { (!truths.contains(&None)).then_some(false) }
}

fn not(truth: Truth) -> Truth {
    truth.map(|truth| !truth)
}

fn all(truths: impl IntoIterator<Item = Truth>) -> Truth {
    not(any(truths.into_iter().map(not)))
}

impl Selection {
    fn contains(&self, test: &impl Fn(&Expr) -> bool) -> bool {
        self.2.as_ref().is_some_and(|filter| filter.contains(test))
    }
}

impl Expr {
    pub fn contains(&self, test: &impl Fn(&Expr) -> bool) -> bool {
        test(self)
            || match self {
                Expr::Let(_, a) | Expr::Negate(a) | Expr::Reduce(_, _, Some(a)) => a.contains(test),
                Expr::Call(_, arguments) | Expr::OfList(_, arguments) => arguments.iter().any(|it| it.contains(test)),
                Expr::Operator(_, a, b) => a.contains(test) || b.contains(test),
                Expr::If(condition, a, b) => condition.contains(test) || a.contains(test) || b.contains(test),
                Expr::Generate(_, element, selection) => element.contains(test) || selection.contains(test),
                Expr::Count(element, selection) => element.contains(test) || selection.contains(test),
                Expr::Interpolate(x, ys) => x.contains(test) || ys.iter().any(|it| it.contains(test)),
                _ => false,
            }
    }

    pub fn is_output(&self) -> bool {
        let (Expr::Read(place) | Expr::Reduce(_, place, _)) = self else { return false };
        matches!(place.0, Source::Output | Source::Proposal(_))
    }

    pub fn varies(&self) -> bool {
        use Expr::*;
        matches!(self, Read(_) | Reduce(..) | Clock(_) | Variable(_) | Ray | Prev(..) | OfWindow(..))
    }

    pub fn is_constant(&self) -> bool {
        !self.contains(&Expr::varies)
    }
}

impl Condition {
    /// Those of a guard. A call stands as a `count` with no range, which gives its truth as a number.
    pub fn operands(&self) -> Vec<Expr> {
        match self {
            Condition::Not(a) | Condition::Let(_, a) => a.operands(),
            Condition::And(a, b) | Condition::Or(a, b) | Condition::Implies(a, b) => {
                [a.operands(), b.operands()].concat()
            }
            Condition::Compare(_, a, b) => vec![a.clone(), b.clone()],
            Condition::Channel(place) => vec![Expr::Read(*place)],
            Condition::Constant(_) | Condition::IsNan(_) => vec![],
            call => vec![Expr::Count(call.clone().into(), Selection(0, 0, None))],
        }
    }

    pub fn contains(&self, test: &impl Fn(&Expr) -> bool) -> bool {
        match self {
            Condition::Constant(_) => false,
            Condition::Channel(place) => test(&Expr::Read(*place)),
            Condition::IsNan(a) => a.contains(test),
            Condition::Compare(_, a, b) | Condition::Inside(a, b) => a.contains(test) || b.contains(test),
            Condition::Not(a) | Condition::Let(_, a) => a.contains(test),
            Condition::And(a, b) | Condition::Or(a, b) | Condition::Implies(a, b) => {
                a.contains(test) || b.contains(test)
            }
            Condition::Quantify(_, element, selection) => element.contains(test) || selection.contains(test),
            // Like a ray, these vary and read no output.
            Condition::Prev(..) | Condition::Past(..) | Condition::Released(_) => test(&Expr::Ray),
        }
    }

    pub fn kleene(&self, scope: Scope<'_>, is_known: &dyn Fn(&Condition) -> bool) -> Truth {
        let of = |it: &Condition| it.kleene(scope, is_known);
        match self {
            Condition::Let(_, a) => of(a),
            Condition::Not(a) => not(of(a)),
            Condition::And(a, b) => all([of(a), of(b)]),
            Condition::Or(a, b) => any([of(a), of(b)]),
            Condition::Implies(a, b) => any([not(of(a)), of(b)]),
            atom => is_known(atom).then(|| scope.atom(atom))?,
        }
    }
}

impl<'a> Scope<'a> {
    fn now(self) -> usize {
        self.moments.len() - 1
    }

    fn at(self, tick: usize) -> Self {
        Self { moments: &self.moments[..=tick], ..self }
    }

    /// Each index with its filter.
    fn over(self, Selection(from, to, filter): &'a Selection) -> impl Iterator<Item = (Self, Truth)> {
        (*from..*to)
            .map(move |index| Self { index, ..self })
            .map(move |it| (it, filter.as_ref().map_or(Some(true), |c| it.truth(c))))
    }

    fn read(self, place @ Place(source, channel, from, to): Place) -> &'a [f64] {
        let start: usize = place.channels()[..channel].iter().map(|channel| channel.1).sum();
        let values = match source {
            Source::Input => &self.moments[self.now()].input,
            Source::Output => self.output,
            Source::Last => &self.moments[self.now()].last,
            Source::Proposal(group) => &self.proposals[group],
        };
        &values[start + from..start + to]
    }

    pub fn truth(self, condition: &Condition) -> Truth {
        condition.kleene(self, &|_| true)
    }

    fn atom(self, atom: &Condition) -> Truth {
        let number = |expr| Some(self.value(expr)).filter(|value| !value.is_nan());
        match atom {
            Condition::Constant(truth) => Some(*truth),
            Condition::Channel(place) => Some(self.read(*place)[0]).filter(|it| !it.is_nan()).map(|it| it == 1.0),
            Condition::IsNan(a) => Some(number(a).is_none()),
            Condition::Compare(symbol, a, b) => {
                let (a, b) = (number(a)?, number(b)?);
                let by_equality = if *symbol == "!=" { a != b } else { symbol.contains('=') && a == b };
                Some((symbol.contains('<') && a < b) || (symbol.contains('>') && a > b) || by_equality)
            }
            Condition::Quantify("any", p, selection) => any(self.over(selection).map(|(it, c)| all([c, it.truth(p)]))),
            Condition::Quantify(_, p, selection) => all(self.over(selection).map(|(it, c)| any([not(c), it.truth(p)]))),
            Condition::Inside(x, y) => {
                let (x, y, [xs, ys]) = (number(x)?, number(y)?, POLYGON);
                let crosses = |&(i, j): &(usize, usize)| {
                    (ys[i] > y) != (ys[j] > y) && x < xs[i] + (y - ys[i]) * (xs[j] - xs[i]) / (ys[j] - ys[i])
                };
                Some((0..5).map(|i| (i, (i + 1) % 5)).filter(crosses).count() % 2 == 1)
            }
            Condition::Prev(p, first) => self.now().checked_sub(1).map_or(*first, |tick| self.at(tick).truth(p)),
            Condition::Past(name, conditions, bounds) => self.past(name, conditions, bounds),
            Condition::Released(group) => Some(self.released == *group),
            _ => unreachable!("{atom:?}"),
        }
    }

    fn past(self, name: &str, conditions: &[Condition], bounds: &[f64]) -> Truth {
        let (low, high) = match *bounds {
            [low, high] => (low, high),
            [high] => (0.0, high),
            _ => (0.0, f64::INFINITY),
        };
        let now = self.now();
        let trace = |condition| (0..=now).map(|tick| self.at(tick).truth(condition)).collect::<Vec<_>>();
        let traces: Vec<_> = conditions.iter().map(trace).collect();
        let ticks = (0..=now).filter(|tick| (low..=high).contains(&((now - tick) as f64)));
        let after = |trace: usize, tick: usize| traces[trace][tick + 1..].iter().copied();
        match name {
            "once" => any(ticks.map(|tick| traces[0][tick])),
            "historically" => all(ticks.map(|tick| traces[0][tick])),
            "since" => any(ticks.map(|tick| all(after(0, tick).chain([traces[1][tick]])))),
            _ => any(ticks.map(|tick| all(after(1, tick).map(not).chain([traces[0][tick]])))),
        }
    }

    pub fn value(self, expr: &Expr) -> f64 {
        let number = |truth: Truth| truth.map_or(f64::NAN, f64::from);
        match expr {
            Expr::Number(value) => *value,
            Expr::Read(place) => self.read(*place)[0],
            Expr::Index => self.index as f64,
            Expr::Ray => self.read(Place(Source::Input, 4, 0, 4))[self.index],
            Expr::Clock(clock) => self.state.clocks[*clock] as f64 + 1.0,
            Expr::Variable(variable) => self.state.variables[*variable],
            Expr::Let(_, value) => self.value(value),
            Expr::Negate(a) => -self.value(a),
            Expr::Operator("??", a, b) if self.value(a).is_nan() => self.value(b),
            Expr::Operator(symbol, a, b) => match (*symbol, self.value(a), self.value(b)) {
                ("+", a, b) => a + b,
                ("-", a, b) => a - b,
                ("*", a, b) => a * b,
                ("/", a, b) => a / b,
                (_, a, _) => a,
            },
            Expr::If(condition, ..) if condition.operands().iter().any(|it| self.value(it).is_nan()) => f64::NAN,
            Expr::If(condition, a, b) => self.value(if self.truth(condition).unwrap() { a } else { b }),
            Expr::Reduce(name, place, threshold) => {
                reduce(name, self.read(*place).iter().copied(), threshold.as_ref().map(|it| self.value(it)))
            }
            Expr::OfList(name, elements) => reduce(name, elements.iter().map(|it| self.value(it)), None) + zero(name),
            Expr::OfWindow(name, a, length) => {
                let ticks = (self.now() + 1).saturating_sub(*length)..=self.now();
                reduce(name, ticks.map(|tick| self.at(tick).value(a)), None)
            }
            Expr::Call(name, arguments) => call(name, &arguments.iter().map(|it| self.value(it)).collect::<Vec<_>>()),
            Expr::Count(call, Selection(0, 0, None)) => number(self.truth(call)),
            Expr::Count(p, selection) => self.generate("sum", selection, |it| number(it.truth(p))),
            Expr::Generate(name, element, selection) => self.generate(name, selection, |it| it.value(element)),
            Expr::Interpolate(x, ys) => {
                interpolate(self.value(x), &ys.iter().map(|it| self.value(it)).collect::<Vec<_>>())
            }
            Expr::Prev(a, first) => {
                self.now().checked_sub(1).map_or(first.unwrap_or(f64::NAN), |it| self.at(it).value(a))
            }
        }
    }

    fn generate(self, name: &str, selection: &'a Selection, element: impl Fn(Self) -> f64) -> f64 {
        let selected = self.over(selection).filter(|(_, filter)| *filter != Some(false));
        let values: Vec<_> = selected.map(|(it, filter)| filter.map_or(f64::NAN, |_| element(it))).collect();
        let sum = values.iter().fold(0.0, |sum, value| sum + value);
        match name {
            "sum" => sum,
            "mean" => sum / values.len() as f64,
            _ => call(name, &[&[if name == "min" { f64::INFINITY } else { f64::NEG_INFINITY }], &values[..]].concat()),
        }
    }
}

/// A sum that is written out starts from 0, and so is never -0. Adding -0 changes nothing.
fn zero(reduction: &str) -> f64 {
    if ["sum", "mean"].contains(&reduction) { 0.0 } else { -0.0 }
}

fn reduce(name: &str, values: impl Iterator<Item = f64>, threshold: Option<f64>) -> f64 {
    let values: Vec<f64> = values.filter(|value| !value.is_nan()).collect();
    let sum = values.iter().copied().reduce(|a, b| a + b);
    match (name, threshold) {
        _ if values.is_empty() => f64::NAN,
        (_, Some(threshold)) if threshold.is_nan() => f64::NAN,
        (_, Some(threshold)) => values.iter().filter(|&&value| value < threshold).count() as f64,
        ("sum", _) => sum.unwrap(),
        ("mean", _) => sum.unwrap() / values.len() as f64,
        _ => call(name, &values),
    }
}

fn interpolate(x: f64, ys: &[f64]) -> f64 {
    match KNOTS.iter().position(|&knot| x < knot) {
        _ if x.is_nan() || ys.iter().any(|y| y.is_nan()) => f64::NAN,
        Some(0) => ys[0],
        Some(to) => ys[to - 1] + (x - KNOTS[to - 1]) * (ys[to] - ys[to - 1]) / (KNOTS[to] - KNOTS[to - 1]),
        None => ys[2],
    }
}

fn call(name: &str, values: &[f64]) -> f64 {
    match (name, values) {
        _ if values.iter().any(|value| value.is_nan()) => f64::NAN,
        ("min", _) => values.iter().copied().reduce(|a, b| if b < a { b } else { a }).unwrap(),
        ("max", _) => values.iter().copied().reduce(|a, b| if b > a { b } else { a }).unwrap(),
        ("clamp", &[x, low, high]) => call("min", &[call("max", &[x, low]), high]),
        ("blend", &[p, q]) => p * 2.0 - q,
        ("atan2", &[y, x]) => y.atan2(x),
        ("hypot", &[x, y]) => x.hypot(y),
        ("pow", &[x, y]) => x.powf(y),
        ("abs", &[x]) => x.abs(),
        ("sqrt", &[x]) => x.sqrt(),
        ("floor", &[x]) => x.floor(),
        ("ceil", &[x]) => x.ceil(),
        ("exp", &[x]) => x.exp(),
        ("ln", &[x]) => x.ln(),
        ("sin", &[x]) => x.sin(),
        ("cos", &[x]) => x.cos(),
        ("tan", &[x]) => x.tan(),
        _ => unreachable!("{name}"),
    }
}
