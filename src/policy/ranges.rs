//! All that each term can ever be.
//!
//! Terms stand after their arguments, so one pass bounds them all. An argument's range holds its every value, and
//! [`Interval`] gives all that a function makes of those, so by induction each range holds too. History keeps only values of
//! its own arguments, which read nothing later than itself. Clocks and variables are never NaN, and are otherwise left open.

use super::channel::{Domain, Port, ValueType};
use super::function::Function;
use super::history::Memory;
use super::interval::{Interval, Orders};
use super::model::Model;
use super::term::{Array, Source, Term, TermId, Terms};

/// What the sensors and the controllers may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Health {
    /// Inputs are finite and in range, and the vehicle's outputs are well formed.
    Sound,
    Any,
    /// As `Any`, but in this tick the input that starts at this place is NaN throughout.
    Dead(u32),
    /// As `Any`, but history may hold what another version put there. So may `last(o)`, unless that had the same outputs.
    Moving {
        has_same_outputs: bool,
    },
}

pub fn in_range(domain: Domain) -> Interval {
    Interval::new(domain.low, domain.high)
}

impl Health {
    /// What one of the values of a channel reads as.
    pub fn element(self, model: &Model, source: Source, slot: u32) -> Interval {
        let port = model.port(source, slot);
        match (source, self) {
            (Source::Input, Self::Dead(start)) if start == port.start => Interval::NAN,
            (Source::Input, Self::Sound) => in_range(port.domain),
            // A whole number that is out of range or infinite reads as NaN. A `float` keeps the infinities.
            (Source::Input, _) if port.domain.is_whole() => in_range(port.domain).or_nan(true),
            (Source::Input, _) => Interval::ANYTHING,
            (Source::Last, Self::Moving { has_same_outputs: false }) => Interval::new(f64::MIN, f64::MAX),
            // A proposal is NaN while its group is suspended.
            (Source::Proposal(group), Self::Sound) if !model.groups[group as usize].is_computed() => {
                in_range(port.domain).or_nan(true)
            }
            (Source::Proposal(_), _) if port.domain.value_type == ValueType::Bool => {
                Interval::truth(true, true).or_nan(true)
            }
            (Source::Proposal(_), _) => Interval::new(f64::MIN, f64::MAX).or_nan(true),
            // Only a well-formed output is judged or released, and it reads as the nearest value in range.
            _ => in_range(port.domain),
        }
    }

    /// Whether the ticks before this one had the same inputs to choose from, and the same version.
    pub fn is_lasting(self) -> bool {
        matches!(self, Self::Sound | Self::Any)
    }
}

/// `terms` are the model's, perhaps with more behind them.
pub fn ranges(model: &Model, terms: &Terms, health: Health) -> Vec<Interval> {
    // An input that is dead now was not always.
    let earlier = matches!(health, Health::Dead(_)).then(|| ranges(model, &model.terms, Health::Any));
    bound(model, terms, health, earlier.as_deref(), |_| None)
}

/// The ranges in a tick in which more is known of some inputs. `always` are those under [`Health::Any`].
pub fn ranges_given(
    model: &Model,
    terms: &Terms,
    always: &[Interval],
    known: impl Fn(&Port) -> Option<Interval>,
) -> Vec<Interval> {
    bound(model, terms, Health::Any, Some(always), known)
}

/// History takes its ranges from `earlier`, if the ticks before this one were less limited.
fn bound(
    model: &Model,
    terms: &Terms,
    health: Health,
    earlier: Option<&[Interval]>,
    known: impl Fn(&Port) -> Option<Interval>,
) -> Vec<Interval> {
    let mut all: Vec<Interval> = Vec::with_capacity(terms.len());
    for term in terms.ids() {
        let of = |term: TermId| all[term.0 as usize];
        let element = |Array { source, start, .. }| match source {
            Source::Window(history) => of(model.histories[history as usize].term),
            Source::Input => known(model.port(source, start)).unwrap_or_else(|| health.element(model, source, start)),
            _ => health.element(model, source, start),
        };
        all.push(match (terms[term], earlier) {
            (Term::Constant(bits), _) => Interval::exactly(f64::from_bits(bits)),
            (Term::Clock | Term::Variable, _) => Interval::NUMBERS,
            (Term::Released(_), _) => Interval::truth(true, true),
            (Term::Read(source, start), _) => element(Array { source, start, length: 1 }),
            (Term::Reduce(reduction, array, threshold), _) => {
                Interval::reduce(reduction, element(array), array.length, of(threshold))
            }
            (Term::Apply(Function::Multiply, a, b), _) if a == b => of(a).squared(),
            (Term::Apply(function, a, b), _) => {
                Interval::apply_with(function, of(a), of(b), || Orders::between(of(a), of(b)))
            }
            (Term::If(condition, a, b), _) => choose(of(condition), of(a), of(b)),
            (Term::Fold(fold, list), _) => Interval::fold(fold, terms[list].iter().map(|&element| of(element))),
            (Term::Sweep(sweep, list), _) => {
                let (_, motion, ranges) = terms.swept(sweep, list);
                Interval::sweep(ranges.iter().map(|&range| of(range)), motion.map(of))
            }
            (Term::Recall(..), Some(earlier)) => earlier[term.0 as usize],
            (Term::Recall(history, ..), None) if !health.is_lasting() => match model.histories[history as usize].memory
            {
                Memory::Previous { is_truth: false, .. } | Memory::Window { .. } => Interval::ANYTHING,
                Memory::Previous { .. } | Memory::Since { .. } => Interval::truth(true, true).or_nan(true),
            },
            (Term::Recall(history, p, q), None) => match model.histories[history as usize].memory {
                Memory::Previous { first, .. } => of(p).join(Interval::exactly(first)),
                Memory::Window { .. } => of(p).or_nan(true),
                Memory::Since { .. } => Interval::truth(true, true).or_nan(of(p).nan || of(q).nan),
            },
        });
    }
    all
}

pub fn choose(condition: Interval, then: Interval, otherwise: Interval) -> Interval {
    let branch = |truth, value| if condition.contains(truth) { value } else { Interval::NOTHING };
    branch(1.0, then).join(branch(0.0, otherwise)).or_nan(condition.nan)
}
