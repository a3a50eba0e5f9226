//! Says in the policy's own words why a group got its verdict.

use std::collections::HashSet;
use std::fmt::Write;
use std::ops::Range;

use super::digits;
use crate::engine::set::PolicySet;
use crate::engine::verdict::Verdict;
use crate::policy::automaton::Location;
use crate::policy::model::{Model, Part, Wording};
use crate::policy::term::{Reads, Source, TermId};

/// The most operands, broken channels, and characters of a guard or an operand, that one explanation shows.
const MAX_OPERANDS: usize = 8;
const MAX_CHANNELS: usize = 3;
const MAX_CHARACTERS: usize = 160;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Reason {
    /// With the transition whose guard held, or a number past the last transition.
    Guards(usize),
    /// The output is well formed, but makes an operand NaN.
    UndefinedGuard,
    Suspension(usize),
    Requirement(usize),
    /// What a computed group gives for this output channel is NaN.
    Emission(usize),
    /// The output has this many values.
    Length(usize),
    /// The output has this value in this place.
    Value(usize, f64),
}

/// A verdict, with what decided it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Grounds {
    pub group: usize,
    /// Before the tick.
    pub location: usize,
    pub verdict: Verdict,
    pub reason: Reason,
}

impl Grounds {
    fn location(self, model: &Model) -> &Location {
        &model.groups[self.group].automaton.locations[self.location]
    }

    fn wording(self, model: &Model) -> Option<&Wording> {
        let group = &model.groups[self.group];
        match self.reason {
            Reason::Suspension(rule) => Some(&group.suspensions[rule].wording),
            Reason::Requirement(rule) => Some(&group.requirements[rule].wording),
            Reason::Emission(output) => Some(&group.emissions[output].wording),
            _ => None,
        }
    }

    /// The terms whose values the explanation may ask for.
    pub fn terms(self, model: &Model) -> impl Iterator<Item = TermId> {
        let by_guards = matches!(self.reason, Reason::Guards(_) | Reason::UndefinedGuard);
        let operands = if by_guards { &*self.location(model).operands } else { &[] };
        operands.iter().copied().chain(self.wording(model).into_iter().flat_map(Wording::terms))
    }

    /// For example ``normal: REJECTED in drive, `when front <= CLEAR -> warn reset x` with front = 1.1``.
    pub fn explain(self, set: &PolicySet, input: &[f64], value: impl Fn(TermId) -> Option<f64>) -> String {
        let (model, location) = (set.model(), self.location(set.model()));
        let group = &model.groups[self.group];
        let mut words = format!("{}: {}", group.name, self.verdict);
        if group.automaton.is_written() {
            words += &format!(" in {}", location.name);
        }
        let rule = |start: &str| self.wording(model).map(|it| explain_rule(set, start, it, input, &value));
        let details = match self.reason {
            Reason::Guards(_) | Reason::UndefinedGuard if !group.automaton.is_written() => None,
            Reason::Guards(transition) => return words + &self.explain_guards(set, transition, input, value),
            Reason::UndefinedGuard => return words + &self.explain_guards(set, usize::MAX, input, value),
            Reason::Suspension(_) => rule("suspend when "),
            Reason::Requirement(_) => rule("require "),
            Reason::Emission(output) => rule(&format!("emit {} = ", model.outputs[output].name)),
            Reason::Length(found) => Some(format!("expected {} values, got {found}", model.fallback.len())),
            Reason::Value(slot, value) => Some(objection(model, Source::Output, slot, value)),
        };
        details.into_iter().fold(words, |words, details| format!("{words}, {details}"))
    }

    fn explain_guards(
        self,
        set: &PolicySet,
        transition: usize,
        input: &[f64],
        value: impl Fn(TermId) -> Option<f64>,
    ) -> String {
        let (model, location) = (set.model(), self.location(set.model()));
        let (mut words, mut relevant) = (String::new(), HashSet::new());
        if let Some(transition) = location.transitions.get(transition) {
            let _ = write!(words, ", `{}`", shortened(transition.words(set.text())));
            model.terms.for_each_atom(transition.guard, &mut |atom| relevant.extend(model.terms.operands(atom)));
        }
        // An `else`, a gap or a NaN is explained by all the guards.
        let operands = location.operands.iter().filter(|operand| relevant.is_empty() || relevant.contains(*operand));
        let part = |term| Some(Part { span: *model.spellings.get(&term)?, term, is_truth: false });
        let values = operands.filter_map(|&operand| Some((part(operand)?, value(operand)?)));
        let is_about_nan = self.verdict == Verdict::BadInput || self.reason == Reason::UndefinedGuard;
        let telling = values.filter(|(_, value)| !is_about_nan || value.is_nan());
        words += &with_values(set, telling);
        if is_about_nan {
            let slots = location.inputs.get_or_init(|| model.terms.input_slots(location.operands.iter().copied()));
            words += &broken_inputs(model, slots, input, true).unwrap_or_default();
        }
        words
    }
}

/// A rule that starts with the words `start`, the values in it, and the broken inputs that it reads.
pub(crate) fn explain_rule(
    set: &PolicySet,
    start: &str,
    wording: &Wording,
    input: &[f64],
    value: impl Fn(TermId) -> Option<f64>,
) -> String {
    let model = set.model();
    let values = wording.parts.iter().filter_map(|&part| Some((part, value(part.term)?)));
    let undefined = || wording.terms().filter(|&term| value(term).is_some_and(f64::is_nan));
    let slots = wording.inputs.get_or_init(|| model.terms.input_slots(wording.terms()));
    // A group that has proposed nothing explains a NaN better than an infinity among the inputs does.
    let may_blame_infinity = undefined().any(|term| !model.terms.reads(term).any(Reads::PROPOSAL));
    let cause = broken_inputs(model, slots, input, may_blame_infinity).or_else(|| {
        let is_remembered = undefined().any(|term| model.terms.reads(term).any(Reads::HISTORY));
        is_remembered.then(|| " (an earlier reading was broken, or there was none)".to_owned())
    });
    let rule = shortened(wording.span.words(set.text()));
    format!("`{start}{rule}`{}{}", with_values(set, values), cause.unwrap_or_default())
}

fn with_values(set: &PolicySet, values: impl Iterator<Item = (Part, f64)>) -> String {
    let values: Vec<_> = values.take(MAX_OPERANDS).collect();
    let thresholds = |part: &Part| set.model().thresholds.get(&part.term).map_or(&[][..], Vec::as_slice);
    let numbers = digits::side_by_side(&Vec::from_iter(values.iter().map(|(part, value)| (*value, thresholds(part)))));
    let mut words = String::new();
    for ((part, value), number) in values.into_iter().zip(numbers) {
        let shown = match value {
            _ if !part.is_truth => number,
            truth if truth.is_nan() => "undefined".to_owned(),
            truth => (truth > 0.0).to_string(),
        };
        let joint = if words.is_empty() { " with" } else { "," };
        let _ = write!(words, "{joint} {} = {shown}", shortened(part.span.words(set.text())));
    }
    words
}

/// Names the first value of each channel that reads as NaN. Failing that, an infinity may explain a NaN.
fn broken_inputs(model: &Model, slots: &[Range<u32>], input: &[f64], has_nan: bool) -> Option<String> {
    let described = |is_wanted: &dyn Fn(f64) -> bool| {
        let values = slots.iter().flat_map(Range::clone).filter_map(|slot| Some((slot, *input.get(slot as usize)?)));
        let found: Vec<_> =
            values.filter(|&(slot, it)| is_wanted(model.domain(Source::Input, slot).read(it))).collect();
        let start = |slot| model.port(Source::Input, slot).start;
        let channels = found.chunk_by(|a, b| start(a.0) == start(b.0)).take(MAX_CHANNELS).map(|channel| {
            let first = objection(model, Source::Input, channel[0].0 as usize, channel[0].1);
            if channel.len() == 1 {
                first
            } else {
                format!("{first}, and so on for {} more of its values", channel.len() - 1)
            }
        });
        Some(channels.collect::<Vec<_>>())
            .filter(|channels| !channels.is_empty())
            .map(|it| format!(" ({})", it.join(", ")))
    };
    described(&f64::is_nan).or_else(|| {
        has_nan.then(|| described(&|value| value == f64::NEG_INFINITY).or_else(|| described(&f64::is_infinite)))?
    })
}

fn objection(model: &Model, source: Source, slot: usize, value: f64) -> String {
    let port = model.port(source, slot as u32);
    let objection = port.domain.objection(value);
    let reads_true =
        |short| port.domain.admits(short) == port.domain.admits(value) && port.domain.objection(short) == objection;
    format!("{} = {} {objection}", port.element_name(slot), digits::shortest(value, reads_true))
}

fn shortened(mut words: String) -> String {
    if words.len() > MAX_CHARACTERS {
        words.truncate(words.floor_char_boundary(MAX_CHARACTERS));
        words.push_str("...");
    }
    words
}
