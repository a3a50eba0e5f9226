//! A set as it is written, before names and types are checked.

use std::time::Duration;

use super::Span;
use super::channel::ValueType;
use super::function::Function;
use super::hazard::HazardKind;
use super::model::Selection;

#[derive(Debug, Clone, Copy)]
pub(super) struct Name<'a> {
    pub text: &'a str,
    pub span: Span,
}

pub(super) enum Item<'a> {
    Input(Channel<'a>),
    Output(Channel<'a>),
    Const(Name<'a>, Expr<'a>),
    Let(Name<'a>, Expr<'a>),
    Fn(Name<'a>, Vec<Name<'a>>, Expr<'a>),
    Fallback(Vec<Fallback<'a>>),
    Select(Selection, Span),
    Group(Group<'a>),
    Tick(Duration, Span),
    Ensure(Name<'a>, Expr<'a>),
    Shape(Name<'a>, Expr<'a>),
    World(Span, Vec<Fact<'a>>),
    AllowFallback,
    /// With the group and the reason.
    AllowHazard(HazardKind, Name<'a>, &'a str),
}

pub(super) struct Channel<'a> {
    pub name: Name<'a>,
    pub value_type: ValueType,
    pub length: Option<Expr<'a>>,
    pub range: Option<(Expr<'a>, Expr<'a>)>,
}

pub(super) struct Fallback<'a> {
    pub output: Name<'a>,
    pub value: FallbackValue<'a>,
    pub step: Option<Expr<'a>>,
}

pub(super) enum FallbackValue<'a> {
    Fill(Expr<'a>),
    List(Vec<Expr<'a>>),
}

pub(super) struct Group<'a> {
    pub name: Name<'a>,
    pub clocks: Vec<Name<'a>>,
    pub variables: Vec<(Name<'a>, Expr<'a>)>,
    pub suspensions: Vec<Expr<'a>>,
    pub requirements: Vec<Expr<'a>>,
    pub emissions: Vec<(Name<'a>, Expr<'a>)>,
    pub locations: Vec<Location<'a>>,
}

pub(super) struct Location<'a> {
    pub name: Name<'a>,
    pub accepting: bool,
    pub transitions: Vec<Transition<'a>>,
}

pub(super) struct Transition<'a> {
    /// `else` is the guard `true`.
    pub guard: Expr<'a>,
    pub target: Name<'a>,
    pub resets: Vec<Name<'a>>,
    pub assignments: Vec<(Name<'a>, Expr<'a>)>,
    /// From the target to the end of the transition.
    pub move_span: Span,
}

/// A line of a world.
pub(super) enum Fact<'a> {
    State(Name<'a>, Start<'a>),
    Choose(Name<'a>, (Expr<'a>, Expr<'a>)),
    Let(Name<'a>, Expr<'a>),
    Sense(Sense<'a>),
    Next(Name<'a>, Expr<'a>),
    Ensure(Name<'a>, Expr<'a>),
}

pub(super) enum Start<'a> {
    At(Expr<'a>),
    Within((Expr<'a>, Expr<'a>)),
}

/// `input[index] = value within error`.
pub(super) struct Sense<'a> {
    pub input: Name<'a>,
    pub index: Option<Expr<'a>>,
    pub value: Expr<'a>,
    pub error: Option<Expr<'a>>,
}

pub(super) struct Expr<'a> {
    pub kind: ExprKind<'a>,
    pub span: Span,
}

pub(super) enum ExprKind<'a> {
    Number(f64),
    Truth(bool),
    Duration(Duration),
    Name(Name<'a>),
    /// A group and one of the outputs.
    Proposal(Name<'a>, Name<'a>),
    Call(Name<'a>, Vec<Expr<'a>>),
    /// With the function that joins its elements, or else in square brackets.
    Generator(Option<Name<'a>>, Box<Generator<'a>>),
    List(Vec<Expr<'a>>),
    Index(Box<[Expr<'a>; 2]>),
    Slice(Box<[Expr<'a>; 3]>),
    Negate(Box<Expr<'a>>),
    Not(Box<Expr<'a>>),
    /// Operators of one precedence, kept as a list so that a long sum is not a deep tree.
    Arithmetic(Box<Expr<'a>>, Vec<(Function, Expr<'a>)>),
    /// `and` or `or` over two or more conditions.
    Logic(Function, Vec<Expr<'a>>),
    Implies(Box<[Expr<'a>; 2]>),
    Compare(Comparison, Box<[Expr<'a>; 2]>),
    If(Box<[Expr<'a>; 3]>),
}

/// `element for index in from:to if filter`.
pub(super) struct Generator<'a> {
    pub element: Expr<'a>,
    pub index: Name<'a>,
    pub from: Expr<'a>,
    pub to: Expr<'a>,
    pub filter: Option<Expr<'a>>,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Comparison {
    Less,
    AtMost,
    Equal,
    Unequal,
    AtLeast,
    Greater,
}
