use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::engine::PolicySet;

use super::modern::Context;
use super::{Channel, Condition, Expr, Group, INPUTS, Location, OUTPUTS, Place, Rules, Set, Source, Transition};

pub const NUMBERS: [f64; 9] = [-2.0, -1.0, 0.0, 0.5, 1.0, 2.0, 2.5, 3.0, 4.0];

#[derive(Clone, Copy, PartialEq)]
pub enum Wildness {
    /// Finite and in range.
    Sound,
    /// With NaN, infinities, values out of range, and missing or misshapen outputs.
    Broken,
}

pub struct Generator {
    random: Pcg64,
    /// `None` for sets of automata alone.
    pub(super) context: Option<Context>,
    pub(super) lets: Vec<Expr>,
    /// Conditions that several groups use, which is what makes one take over where another leaves off.
    pub(super) shared: Vec<Condition>,
    pub(super) clocks: usize,
    pub(super) variables: usize,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Pcg64::seed_from_u64(seed),
            context: None,
            lets: Vec::new(),
            shared: Vec::new(),
            clocks: 0,
            variables: 0,
        }
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.random.random_range(0..bound)
    }

    pub(super) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.random).unwrap().clone()
    }

    /// A set that loads, with expressions up to `depth` deep.
    pub fn set(&mut self, name: &str, depth: usize) -> (Set, PolicySet) {
        loop {
            (self.lets, self.shared, self.clocks, self.variables) = (Vec::new(), Vec::new(), 0, 0);
            let set = if self.context.is_some() { self.modern_set(name, depth) } else { self.automata(name, depth) };
            match PolicySet::compile(set.to_string()) {
                Ok(compiled) => return (set, compiled),
                Err(errors) => {
                    assert!(errors.errors().iter().all(|error| error.message().contains("NaN")), "{errors}\n{set}")
                }
            }
        }
    }

    fn automata(&mut self, name: &str, depth: usize) -> Set {
        self.lets = vec![self.expr(depth), self.expr(depth)];
        self.shared = vec![self.atom(depth), self.atom(0), Condition::IsNan(self.expr(depth))];
        let groups = (0..=self.below(3)).map(|_| self.group(depth)).collect();
        let (pasts, step, claims) = Default::default();
        Set { name: name.to_owned(), sticky: self.below(3) == 0, lets: self.lets.clone(), groups, pasts, step, claims }
    }

    pub(super) fn group(&mut self, depth: usize) -> Group {
        (self.clocks, self.variables) = (self.below(3), self.below(3));
        let count = 1 + self.below(4);
        let variables = (0..self.variables).map(|_| self.pick(&NUMBERS)).collect();
        let mut location = |_| {
            let mut guards: Vec<_> = (0..self.below(3)).map(|_| self.guard(depth, 2)).collect();
            guards.extend((self.below(5) > 0).then_some(Condition::Constant(true)));
            let transitions = guards.into_iter().map(|guard| self.transition(guard, count, depth)).collect();
            Location { accepting: self.below(5) < 3, transitions }
        };
        let locations = (0..count).map(&mut location).collect();
        Group { clocks: self.clocks, variables, locations, rules: Rules::default() }
    }

    fn transition(&mut self, guard: Condition, locations: usize, depth: usize) -> Transition {
        let resets = (0..self.clocks).filter(|_| self.below(3) == 0).collect();
        let assigned: Vec<_> = (0..self.variables).filter(|_| self.below(3) == 0).collect();
        let assignments = assigned.into_iter().map(|variable| (variable, self.expr(depth)));
        Transition { guard, resets, assignments: assignments.collect(), target: self.below(locations) }
    }

    pub(super) fn guard(&mut self, depth: usize, nesting: usize) -> Condition {
        match self.below(10) {
            0 if nesting > 0 => Condition::Not(self.guard(depth, nesting - 1).into()),
            1 if nesting > 0 => {
                Condition::And(self.guard(depth, nesting - 1).into(), self.guard(depth, nesting - 1).into())
            }
            2 if nesting > 0 => {
                Condition::Or(self.guard(depth, nesting - 1).into(), self.guard(depth, nesting - 1).into())
            }
            3..=5 if self.clocks > 0 => {
                let other = Some(self.expr(0)).filter(|other| !other.is_constant() && self.below(4) == 0);
                let (clock, other) =
                    (Expr::Clock(self.below(self.clocks)), other.unwrap_or(Expr::Number(self.pick(&NUMBERS))));
                let (a, b) = if self.below(2) == 0 { (clock, other) } else { (other, clock) };
                Condition::Compare(self.comparison(), a, b)
            }
            6 | 7 if !self.shared.is_empty() => self.pick(&self.shared.clone()),
            _ => self.atom(depth),
        }
    }

    pub(super) fn comparison(&mut self) -> &'static str {
        self.pick(&["<", "<=", "==", "!=", ">=", ">"])
    }

    fn atom(&mut self, depth: usize) -> Condition {
        if let Some(atom) = self.modern_atom(depth) {
            return atom;
        }
        match self.below(16) {
            0 => Condition::Constant(self.below(2) == 0),
            1 => Condition::Channel(Place(Source::Input, 3, 0, 1)),
            2 => Condition::Channel(Place(self.output_source(&[Source::Output, Source::Last]), 2, 0, 1)),
            3 => Condition::IsNan(self.expr(depth)),
            4..=7 => Condition::Compare(self.comparison(), self.expr(depth), self.expr(depth)),
            _ => Condition::Compare(self.comparison(), self.expr(depth), Expr::Number(self.pick(&NUMBERS))),
        }
    }

    pub(super) fn expr(&mut self, depth: usize) -> Expr {
        if let Some(expr) = self.modern_expr(depth) {
            return expr;
        }
        let Some(inner) = depth.checked_sub(1).filter(|_| self.below(3) > 0) else { return self.leaf() };
        let mut call = |name, count| Expr::Call(name, (0..count).map(|_| self.expr(inner)).collect());
        let candidates = [("min", 3), ("max", 2), ("clamp", 3), ("blend", 2), ("atan2", 2), ("hypot", 2), ("pow", 2)];
        let calls = candidates.map(|(name, count)| call(name, count));
        match self.below(12) {
            0 | 1 => self.pick(&calls),
            2..=4 => Expr::Call(
                self.pick(&["abs", "sqrt", "floor", "ceil", "exp", "ln", "sin", "cos", "tan"]),
                vec![self.expr(inner)],
            ),
            5 => Expr::Negate(self.expr(inner).into()),
            6 => {
                let a = self.shared.choose(&mut self.random).cloned().unwrap_or_else(|| self.atom(inner));
                let (a, b) = (Box::new(a), Box::new(self.atom(inner)));
                let condition = self.pick(&[
                    *a.clone(),
                    Condition::Not(a.clone()),
                    Condition::And(a.clone(), b.clone()),
                    Condition::Or(a, b),
                ]);
                Expr::If(condition.into(), self.expr(inner).into(), self.expr(inner).into())
            }
            7 => Expr::Reduce("count_below", self.slice(), Some(self.expr(inner).into())),
            _ => {
                Expr::Operator(self.pick(&["+", "-", "*", "/", "??"]), self.expr(inner).into(), self.expr(inner).into())
            }
        }
    }

    fn output_source(&mut self, choices: &[Source]) -> Source {
        if self.pick(choices) == Source::Output { self.readable_output() } else { Source::Last }
    }

    fn slice(&mut self) -> Place {
        let (source, channel, length) =
            self.pick(&[(Source::Input, 4, 4), (Source::Input, 4, 4), (Source::Output, 1, 2), (Source::Last, 1, 2)]);
        let from = self.below(length);
        let source = if source == Source::Output { self.readable_output() } else { source };
        Place(source, channel, from, from + 1 + self.below(length - from))
    }

    fn leaf(&mut self) -> Expr {
        match self.below(12) {
            0 | 1 if self.variables > 0 => Expr::Variable(self.below(self.variables)),
            2 if !self.lets.is_empty() => {
                let index = self.below(self.lets.len());
                Expr::Let(index, self.lets[index].clone().into())
            }
            3 => Expr::Number(self.pick(&NUMBERS)),
            4 => Expr::Reduce(self.pick(&["min", "max", "sum", "mean"]), self.slice(), None),
            5 => {
                let Place(source, channel, from, _) = self.slice();
                Expr::Read(Place(source, channel, from, from + 1))
            }
            6 | 7 => Expr::Read(Place(self.output_source(&[Source::Output, Source::Output, Source::Last]), 0, 0, 1)),
            _ => Expr::Read(Place(Source::Input, self.below(3), 0, 1)),
        }
    }

    fn values(&mut self, channels: &[Channel], wildness: Wildness) -> Vec<f64> {
        let value = |&(_, _, value_type, low, high): &Channel| {
            let value = match self.below(30) {
                0 if wildness == Wildness::Broken => {
                    return self.pick(&[f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 77.0, 0.5]);
                }
                1 => self.pick(&[f64::MAX, f64::MIN, 1e200, -0.0, 1e-300]),
                2..=5 => self.random.random_range(-6.0..10.0),
                _ => self.pick(&NUMBERS),
            };
            (if value_type == "float" { value } else { value.floor() }).clamp(low, high)
        };
        channels.iter().flat_map(|channel| std::iter::repeat_n(channel, channel.1)).map(value).collect()
    }

    /// An input, and each group's output.
    pub fn tick(&mut self, set: &Set, wildness: Wildness) -> (Vec<f64>, Vec<Vec<f64>>) {
        let mut output = |_| match self.below(20) {
            0 | 1 if wildness == Wildness::Broken => Vec::new(),
            2 if wildness == Wildness::Broken => vec![0.0; self.pick(&[3, 5])],
            _ => self.values(&OUTPUTS, wildness),
        };
        let outputs = set.vehicle_groups().map(&mut output).collect();
        (self.values(&INPUTS, wildness), outputs)
    }

    pub fn input(&mut self, wildness: Wildness) -> Vec<f64> {
        self.values(&INPUTS, wildness)
    }
}
