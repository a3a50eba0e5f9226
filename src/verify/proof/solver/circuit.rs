//! Formulas over floats. Equal ones are stored once, and each stands after its parts.
//!
//! A [`Num`] is an `f64` exactly as the engine computes it, NaN and the sign of zero included, and every
//! simplification here keeps that value. Whether it is NaN is a [`Bit`] like any other, so that the SAT solver does
//! all the reasoning about broken values.

use std::collections::HashMap;
use std::ops::Not;

use crate::policy::function::Function;
use crate::policy::interval::Interval;

/// A comparison is moved into choices that nest up to this deep, where it needs no arithmetic.
const MAX_DISTRIBUTED_DEPTH: u32 = 160;
const MAX_DISTRIBUTED_NODES: usize = 300_000;

/// A node, or with the lowest bit set its negation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Bit(u32);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Num(u32);

impl Bit {
    pub const FALSE: Self = Self(0);
    pub const TRUE: Self = Self(1);

    pub fn of(node: usize) -> Self {
        Self(2 * node as u32)
    }

    pub fn node(self) -> usize {
        self.0 as usize / 2
    }

    pub fn is_negated(self) -> bool {
        self.0 % 2 == 1
    }

    /// This bit if `value` is true, and otherwise its negation.
    pub fn equals(self, value: bool) -> Self {
        Self(self.0 ^ u32::from(!value))
    }
}

impl From<bool> for Bit {
    fn from(value: bool) -> Self {
        Self(value.into())
    }
}

impl Not for Bit {
    type Output = Self;

    fn not(self) -> Self {
        self.equals(false)
    }
}

impl Num {
    pub fn of(node: usize) -> Self {
        Self(node as u32)
    }

    pub fn node(self) -> usize {
        self.0 as usize
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Node {
    False,
    FreeBit,
    And(Bit, Bit),
    /// False if either is NaN.
    Less(Num, Num),
    Constant(u64),
    /// Any number in its range, and never NaN.
    FreeNum,
    /// Arithmetic, in which NaN in is NaN out. A function of one argument has it twice.
    Apply(Function, Num, Num),
    Choose(Bit, Num, Num),
}

impl Node {
    pub fn parts(self) -> impl Iterator<Item = usize> {
        let parts = match self {
            Self::False | Self::FreeBit | Self::Constant(_) | Self::FreeNum => [None; 3],
            Self::And(a, b) => [Some(a.node()), Some(b.node()), None],
            Self::Less(a, b) | Self::Apply(_, a, b) => [Some(a.node()), Some(b.node()), None],
            Self::Choose(condition, a, b) => [Some(condition.node()), Some(a.node()), Some(b.node())],
        };
        parts.into_iter().flatten()
    }
}

#[derive(Debug, Clone, Copy)]
struct Entry {
    node: Node,
    range: Interval,
    nan: Bit,
    /// Whether it is a whole number wherever it is finite.
    is_whole: bool,
    /// How deep choices nest at its top.
    depth: u32,
}

impl Entry {
    fn gate(node: Node) -> Self {
        Self { node, range: Interval::NOTHING, nan: Bit::FALSE, is_whole: false, depth: 0 }
    }
}

#[derive(Debug, Clone)]
pub struct Circuit {
    entries: Vec<Entry>,
    known: HashMap<Node, u32>,
    comparisons: HashMap<(Num, Num), Bit>,
}

impl Circuit {
    pub fn new() -> Self {
        Self { entries: vec![Entry::gate(Node::False)], known: HashMap::new(), comparisons: HashMap::new() }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn node(&self, index: usize) -> Node {
        self.entries[index].node
    }

    pub fn range(&self, of: Num) -> Interval {
        self.entries[of.node()].range
    }

    pub fn is_whole(&self, of: Num) -> bool {
        self.entries[of.node()].is_whole
    }

    pub fn is_nan(&self, of: Num) -> Bit {
        self.entries[of.node()].nan
    }

    pub fn constant(&self, of: Num) -> Option<f64> {
        if let Node::Constant(bits) = self.node(of.node()) { Some(f64::from_bits(bits)) } else { None }
    }

    fn push(&mut self, entry: Entry) -> u32 {
        self.entries.push(entry);
        self.entries.len() as u32 - 1
    }

    fn intern(&mut self, node: Node, entry: impl FnOnce(&mut Self) -> Entry) -> u32 {
        if let Some(&index) = self.known.get(&node) {
            return index;
        }
        let entry = entry(self);
        let index = self.push(entry);
        self.known.insert(node, index);
        index
    }

    fn gate(&mut self, node: Node) -> Bit {
        Bit::of(self.intern(node, |_| Entry::gate(node)) as usize)
    }

    pub fn free_bit(&mut self) -> Bit {
        Bit::of(self.push(Entry::gate(Node::FreeBit)) as usize)
    }

    /// Anything in `range`, which may include NaN.
    pub fn free(&mut self, range: Interval, is_whole: bool) -> Num {
        if range.has_numbers() && !range.nan {
            return Num(self.push(Entry { range, is_whole, ..Entry::gate(Node::FreeNum) }));
        }
        let nan = self.number(f64::NAN);
        if !range.has_numbers() {
            return nan;
        }
        let (is_nan, number) = (self.free_bit(), self.free(range.numbers(), is_whole));
        self.choose(is_nan, nan, number)
    }

    pub fn number(&mut self, value: f64) -> Num {
        let node = Node::Constant(if value.is_nan() { f64::NAN } else { value }.to_bits());
        let (range, is_whole) = (Interval::exactly(value), value.is_nan() || value.floor() == value);
        Num(self.intern(node, |_| Entry { node, range, nan: value.is_nan().into(), is_whole, depth: 0 }))
    }

    pub fn and(&mut self, a: Bit, b: Bit) -> Bit {
        match (a.min(b), a.max(b)) {
            (Bit::TRUE, other) => other,
            (a, b) if a == Bit::FALSE || a == !b => Bit::FALSE,
            (a, b) if a == b => a,
            (a, b) => self.gate(Node::And(a, b)),
        }
    }

    pub fn or(&mut self, a: Bit, b: Bit) -> Bit {
        !self.and(!a, !b)
    }

    pub fn all(&mut self, bits: impl IntoIterator<Item = Bit>) -> Bit {
        bits.into_iter().fold(Bit::TRUE, |all, bit| self.and(all, bit))
    }

    pub fn any(&mut self, bits: impl IntoIterator<Item = Bit>) -> Bit {
        !self.all(bits.into_iter().map(Not::not))
    }

    pub fn choose_bit(&mut self, condition: Bit, then: Bit, otherwise: Bit) -> Bit {
        if then == otherwise {
            return then;
        }
        let cases = [self.and(condition, then), self.and(!condition, otherwise)];
        self.any(cases)
    }

    pub fn choose(&mut self, condition: Bit, then: Num, otherwise: Num) -> Num {
        if condition.is_negated() {
            return self.choose(!condition, otherwise, then);
        }
        if condition == Bit::FALSE || then == otherwise {
            return otherwise;
        }
        let (node, a, b) =
            (Node::Choose(condition, then, otherwise), self.entries[then.node()], self.entries[otherwise.node()]);
        Num(self.intern(node, |circuit| Entry {
            node,
            range: a.range.join(b.range),
            nan: circuit.choose_bit(condition, a.nan, b.nan),
            is_whole: a.is_whole && b.is_whole,
            depth: a.depth.max(b.depth) + 1,
        }))
    }

    /// `function` is arithmetic: no comparison, logic or `??`.
    pub fn apply(&mut self, function: Function, a: Num, b: Num) -> Num {
        use Function::*;
        if let Some((a, b)) = self.constant(a).zip(self.constant(b)) {
            return self.number(function.apply(a, b));
        }
        let (a, b) = if matches!(function, Add | Multiply) { (a.min(b), a.max(b)) } else { (a, b) };
        let (node, x, y) = (Node::Apply(function, a, b), self.entries[a.node()], self.entries[b.node()]);
        Num(self.intern(node, |circuit| {
            let image = |x: Interval, y| {
                if function == Multiply && a == b { x.squared() } else { Interval::apply(function, x, y) }
            };
            let may_fail =
                x.range.has_numbers() && y.range.has_numbers() && image(x.range.numbers(), y.range.numbers()).nan;
            let fails = if may_fail { circuit.fails(function, a, b) } else { Bit::FALSE };
            let keeps_whole = matches!(function, Add | Subtract | Multiply | Min | Max | Negate | Abs);
            Entry {
                node,
                range: image(x.range, y.range),
                nan: circuit.any([x.nan, y.nan, fails]),
                is_whole: matches!(function, Floor | Ceil) || (keeps_whole && x.is_whole && y.is_whole),
                depth: if matches!(function, Min | Max | Negate | Abs) { x.depth.max(y.depth) + 1 } else { 0 },
            }
        }))
    }

    /// Whether a function makes NaN of two arguments that are not.
    fn fails(&mut self, function: Function, a: Num, b: Num) -> Bit {
        let [zero, lowest, highest] = [0.0, f64::MIN, f64::MAX].map(|value| self.number(value));
        let [(a_low, a_high), (b_low, b_high)] = [a, b].map(|it| (self.less(it, lowest), self.less(highest, it)));
        let (a_infinite, b_infinite) = (self.or(a_low, a_high), self.or(b_low, b_high));
        let pairs = match function {
            Function::Add => [(a_low, b_high), (a_high, b_low)],
            Function::Subtract => [(a_low, b_low), (a_high, b_high)],
            Function::Multiply => [(self.equal(a, zero), b_infinite), (self.equal(b, zero), a_infinite)],
            Function::Divide => [(self.equal(a, zero), self.equal(b, zero)), (a_infinite, b_infinite)],
            Function::Sqrt | Function::Ln => return self.less(a, zero),
            Function::Sin | Function::Cos | Function::Tan => return a_infinite,
            Function::Pow => {
                let causes = [self.less(a, zero), !a_low, self.is_fractional(b)];
                return self.all(causes);
            }
            _ => return Bit::FALSE,
        };
        let cases = pairs.map(|(a, b)| self.and(a, b));
        self.any(cases)
    }

    pub fn is_fractional(&mut self, value: Num) -> Bit {
        if self.is_whole(value) {
            return Bit::FALSE;
        }
        let floor = self.apply(Function::Floor, value, value);
        self.less(floor, value)
    }

    /// False if either is NaN, as are `at_most` and `equal`.
    pub fn less(&mut self, a: Num, b: Num) -> Bit {
        let (x, y) = (self.entries[a.node()], self.entries[b.node()]);
        if a == b || x.range.low >= y.range.high {
            return Bit::FALSE;
        }
        if x.range.high < y.range.low {
            return self.and(!x.nan, !y.nan);
        }
        if let Some(&known) = self.comparisons.get(&(a, b)) {
            return known;
        }
        let is_affordable = x.depth + y.depth <= MAX_DISTRIBUTED_DEPTH && self.len() < MAX_DISTRIBUTED_NODES;
        let less =
            is_affordable.then(|| self.distributed(a, b)).flatten().unwrap_or_else(|| self.gate(Node::Less(a, b)));
        self.comparisons.insert((a, b), less);
        less
    }

    /// `a < b` in terms of what one of them chooses from.
    fn distributed(&mut self, a: Num, b: Num) -> Option<Bit> {
        // The later one first, as it may be made of the other.
        let (first, second) = ((a.max(b), a > b), (a.min(b), a < b));
        [first, second].into_iter().find_map(|(side, is_left)| {
            let other = if is_left { b } else { a };
            let compare =
                |circuit: &mut Self, part| if is_left { circuit.less(part, other) } else { circuit.less(other, part) };
            let (is_least, x, y) = match self.node(side.node()) {
                Node::Choose(condition, x, y) => {
                    let (then, otherwise) = (compare(self, x), compare(self, y));
                    return Some(self.choose_bit(condition, then, otherwise));
                }
                Node::Apply(Function::Negate, x, _) => {
                    let mirrored = self.constant(other).map(|other| self.number(-other))?;
                    return Some(if is_left { self.less(mirrored, x) } else { self.less(x, mirrored) });
                }
                Node::Apply(Function::Abs, x, _) => (false, x, self.apply(Function::Negate, x, x)),
                Node::Apply(function @ (Function::Min | Function::Max), x, y) => (function == Function::Min, x, y),
                _ => return None,
            };
            let parts = [compare(self, x), compare(self, y)];
            let holds = if is_least == is_left { self.any(parts) } else { self.all(parts) };
            Some(self.and(holds, !self.is_nan(side)))
        })
    }

    pub fn at_most(&mut self, a: Num, b: Num) -> Bit {
        let obstacles = [self.is_nan(a), self.is_nan(b), self.less(b, a)];
        !self.any(obstacles)
    }

    pub fn equal(&mut self, a: Num, b: Num) -> Bit {
        let (below, above) = (self.at_most(a, b), self.at_most(b, a));
        self.and(below, above)
    }

    /// For a number that is one of two others wherever it is not NaN: the condition, and its value with and without.
    pub(super) fn cases(&mut self, of: Num) -> Option<(Bit, Num, Num)> {
        match self.node(of.node()) {
            Node::Choose(condition, a, b) => Some((condition, a, b)),
            Node::Apply(Function::Min, a, b) => Some((self.less(b, a), b, a)),
            Node::Apply(Function::Max, a, b) => Some((self.less(a, b), b, a)),
            // Adding zero turns -0 into 0.
            Node::Apply(Function::Abs, a, _) => {
                let zero = self.number(0.0);
                Some((self.less(a, zero), self.apply(Function::Negate, a, a), self.apply(Function::Add, a, zero)))
            }
            _ => None,
        }
    }

    /// These nodes and all that they are made of, in order.
    pub fn cone(&self, roots: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let (mut pending, mut is_in) = (Vec::from_iter(roots), vec![false; self.len()]);
        while let Some(index) = pending.pop() {
            if !std::mem::replace(&mut is_in[index], true) {
                pending.extend(self.node(index).parts());
            }
        }
        (0..self.len()).filter(|&index| is_in[index]).collect()
    }
}
