//! A second implementation of the language, as plain and slow as the text of `docs/language.md`, and random sets to
//! compare it with the engine on. It shares no code with the engine.

mod evaluate;
mod generate;
mod modern;
mod print;
mod value;

pub use evaluate::{Answer, Reference};
pub use generate::{Generator, Wildness};

/// The channels of every set, as `print` declares them: name, length, type and range.
pub type Channel = (&'static str, usize, &'static str, f64, f64);
pub const INPUTS: [Channel; 5] = [
    ("a", 1, "float", -4.0, 4.0),
    ("b", 1, "float", f64::NEG_INFINITY, f64::INFINITY),
    ("gear", 1, "int", 0.0, 3.0),
    ("flag", 1, "bool", 0.0, 1.0),
    ("scan", 4, "float", 0.0, 9.0),
];
pub const OUTPUTS: [Channel; 3] = [
    ("u", 1, "float", -5.0, 5.0),
    ("pair", 2, "float", f64::NEG_INFINITY, f64::INFINITY),
    ("lamp", 1, "bool", 0.0, 1.0),
];
pub const FALLBACK: [f64; 4] = [-1.0, 0.5, 2.0, 1.0];
const KNOTS: [f64; 3] = [-1.0, 0.5, 3.0];
const POLYGON: [[f64; 5]; 2] = [[-1.0, 3.0, 3.0, 1.0, -1.0], [-1.0, -1.0, 3.0, 0.5, 3.0]];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Input,
    Output,
    Last,
    Proposal(usize),
}

/// A source, one of its channels, and a run of that channel's values.
#[derive(Debug, Clone, Copy)]
pub struct Place(pub Source, pub usize, pub usize, pub usize);

#[derive(Debug, Clone)]
pub enum Expr {
    Number(f64),
    Read(Place),
    Clock(usize),
    Variable(usize),
    /// Printed by its name, `shared0` and so on.
    Let(usize, Box<Expr>),
    Reduce(&'static str, Place, Option<Box<Expr>>),
    /// A built-in function, or `blend`, which every set declares.
    Call(&'static str, Vec<Expr>),
    Negate(Box<Expr>),
    Operator(&'static str, Box<Expr>, Box<Expr>),
    If(Box<Condition>, Box<Expr>, Box<Expr>),
    /// The innermost generator's `i`, and `scan[i]`.
    Index,
    Ray,
    Generate(&'static str, Box<Expr>, Selection),
    Count(Box<Condition>, Selection),
    /// A reduction of an array that is written out.
    OfList(&'static str, Vec<Expr>),
    /// Over `KNOTS`.
    Interpolate(Box<Expr>, Vec<Expr>),
    Prev(Box<Expr>, Option<f64>),
    OfWindow(&'static str, Box<Expr>, usize),
}

#[derive(Debug, Clone)]
pub enum Condition {
    Constant(bool),
    Channel(Place),
    IsNan(Expr),
    Compare(&'static str, Expr, Expr),
    Not(Box<Condition>),
    And(Box<Condition>, Box<Condition>),
    Or(Box<Condition>, Box<Condition>),
    Implies(Box<Condition>, Box<Condition>),
    /// Printed by its name, `past0` and so on.
    Let(usize, Box<Condition>),
    /// `any` or `all`.
    Quantify(&'static str, Box<Condition>, Selection),
    /// Of `POLYGON`.
    Inside(Expr, Expr),
    Prev(Box<Condition>, Option<bool>),
    /// `once`, `historically`, `since` or `latched`, with its conditions and its bounds.
    Past(&'static str, Vec<Condition>, Vec<f64>),
    Released(Option<usize>),
}

/// A generator's range and filter.
#[derive(Debug, Clone)]
pub struct Selection(pub usize, pub usize, pub Option<Box<Condition>>);

#[derive(Debug, Clone, Default)]
pub struct Rules {
    pub suspensions: Vec<Condition>,
    pub requirements: Vec<Condition>,
    /// `u`, the two of `pair`, and `lamp`.
    pub emission: Option<([Expr; 3], Condition)>,
}

#[derive(Debug, Clone)]
pub struct Transition {
    pub guard: Condition,
    pub target: usize,
    pub resets: Vec<usize>,
    pub assignments: Vec<(usize, Expr)>,
}

#[derive(Debug, Clone)]
pub struct Location {
    pub accepting: bool,
    pub transitions: Vec<Transition>,
}

#[derive(Debug, Clone)]
pub struct Group {
    pub clocks: usize,
    pub variables: Vec<f64>,
    pub locations: Vec<Location>,
    pub rules: Rules,
}

#[derive(Debug, Clone)]
pub struct Set {
    pub name: String,
    pub sticky: bool,
    pub lets: Vec<Expr>,
    pub pasts: Vec<Condition>,
    /// How far the fallback moves `u` in a tick.
    pub step: Option<f64>,
    pub groups: Vec<Group>,
    pub claims: Vec<Condition>,
}

impl Set {
    pub fn vehicle_groups(&self) -> impl Iterator<Item = usize> {
        (0..self.groups.len()).filter(|&group| self.groups[group].rules.emission.is_none())
    }
}

impl Place {
    pub fn channels(self) -> &'static [Channel] {
        if self.0 == Source::Input { &INPUTS } else { &OUTPUTS }
    }
}
