//! A policy set whose names and types are checked.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::OnceLock;
use std::time::Duration;

use super::automaton::Automaton;
use super::channel::{Domain, Port};
use super::hazard::Allowance;
use super::history::{History, HistoryFunction, Remembering};
use super::liveness::Liveness;
use super::shape::Shape;
use super::term::{ListId, Source, TermId, Terms};
use super::world::World;
use super::{Remark, Span};

#[derive(Debug, Default)]
pub(crate) struct Model {
    pub name: String,
    pub tick: Option<Duration>,
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
    pub fallback: Vec<f64>,
    /// How far the fallback moves each value in a tick. Empty if no output has a step, and otherwise `inf` for none.
    pub fallback_steps: Vec<f64>,
    /// Whether the author means the fallback as an ordinary way to stop, so that a gap in coverage is no fault.
    pub allows_fallback: bool,
    pub allowances: Vec<Allowance>,
    pub selection: Selection,
    pub groups: Vec<Group>,
    /// The `const`s and `let`s, in the order of the text.
    pub definitions: Vec<Definition>,
    /// Each stands after those that it reads.
    pub histories: Vec<History>,
    pub remembering: Vec<Remembering>,
    pub claims: Vec<Claim>,
    pub shapes: Vec<Shape>,
    pub world: Option<World>,
    pub terms: Terms,
    /// How the text first spells each operand, for explanations.
    pub spellings: HashMap<TermId, Span>,
    /// The constants that each operand is compared with, so that an explanation does not round it across one.
    pub thresholds: HashMap<TermId, Vec<f64>>,
    pub warnings: Vec<Remark>,
}

impl Model {
    /// The channels of a source other than a window.
    pub fn ports(&self, source: Source) -> &[Port] {
        if source == Source::Input { &self.inputs } else { &self.outputs }
    }

    /// The channel that has one place among all the values of `source`.
    pub fn port(&self, source: Source, slot: u32) -> &Port {
        let ports = self.ports(source);
        &ports[ports.partition_point(|port| port.range().end <= slot as usize)]
    }

    pub fn domain(&self, source: Source, slot: u32) -> Domain {
        self.port(source, slot).domain
    }

    /// The history functions of one of its `let`s.
    pub fn functions(&self, of: &Remembering) -> impl Iterator<Item = HistoryFunction> {
        of.histories.iter().map(|&index| self.histories[index as usize].function)
    }

    /// The `let` of another version that shares its history with this one in a reload.
    pub fn namesake<'a>(&self, of: &Remembering, other: &'a Self) -> Option<&'a Remembering> {
        other.remembering.iter().find(|it| it.name == of.name && other.functions(it).eq(self.functions(of)))
    }

    /// The groups whose controllers run in the vehicle, each with its place among all groups.
    pub fn vehicle_groups(&self) -> impl Iterator<Item = (usize, &Group)> {
        self.groups.iter().enumerate().filter(|(_, group)| !group.is_computed())
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Selection {
    #[default]
    Priority,
    Sticky,
}

/// A `const` or a `let`. Its uses have its terms in place of its name.
#[derive(Debug)]
pub(crate) struct Definition {
    pub name: Box<str>,
    /// From the name to the end of the expression.
    pub span: Span,
    pub value: Defined,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Defined {
    Number(TermId),
    /// With `and` and `or` as a guard takes them.
    Truth(TermId),
    List(ListId),
    /// A duration, or a part of a channel or of a window: nothing is computed for it.
    Other,
}

#[derive(Debug)]
pub(crate) struct Group {
    pub name: Box<str>,
    pub span: Span,
    pub automaton: Automaton,
    pub liveness: Liveness,
    pub suspensions: Box<[Rule]>,
    pub requirements: Box<[Rule]>,
    /// One for each output channel, or none for a group of the vehicle's.
    pub emissions: Box<[Emission]>,
}

impl Group {
    pub fn is_computed(&self) -> bool {
        !self.emissions.is_empty()
    }

    /// A computed group's output.
    pub fn emitted(&self) -> impl Iterator<Item = TermId> {
        self.emissions.iter().flat_map(|emission| emission.values.iter().copied())
    }

    /// All that its rules compute, to decide or to explain.
    pub fn rule_terms(&self) -> impl Iterator<Item = TermId> {
        let emissions = self.emissions.iter().flat_map(Emission::terms);
        self.suspensions.iter().chain(&self.requirements).flat_map(Rule::terms).chain(emissions)
    }

    /// All that its rules, guards and assignments compute.
    pub fn terms(&self) -> impl Iterator<Item = TermId> {
        let moves = self.automaton.transitions().flat_map(|to| to.assigned_values().chain([to.guard]));
        moves.chain(self.rule_terms())
    }
}

/// A piece of the text, and those of its parts whose values explain it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Wording {
    pub span: Span,
    pub parts: Box<[Part]>,
    /// The input values that the parts read, found when they are first needed.
    pub inputs: OnceLock<Box<[Range<u32>]>>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Part {
    pub span: Span,
    pub term: TermId,
    pub is_truth: bool,
}

impl Wording {
    pub fn terms(&self) -> impl Iterator<Item = TermId> {
        self.parts.iter().map(|part| part.term)
    }
}

#[derive(Debug)]
pub(crate) struct Rule {
    pub condition: TermId,
    pub wording: Wording,
}

impl Rule {
    pub fn terms(&self) -> impl Iterator<Item = TermId> {
        self.wording.terms().chain([self.condition])
    }
}

/// What a computed group gives for one output channel.
#[derive(Debug)]
pub(crate) struct Emission {
    pub values: Box<[TermId]>,
    pub wording: Wording,
}

impl Emission {
    pub fn terms(&self) -> impl Iterator<Item = TermId> {
        self.wording.terms().chain(self.values.iter().copied())
    }
}

/// An `ensure`.
#[derive(Debug)]
pub(crate) struct Claim {
    pub name: Box<str>,
    pub rule: Rule,
    pub alternatives: Box<[Alternative]>,
}

/// A part that makes a claim true by itself: a side of an `or`, a conclusion, or a premise that does not hold.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Alternative {
    pub span: Span,
    pub condition: TermId,
    pub is_premise: bool,
}
