//! One spelling for terms that have the same value, to the bit and for NaN too, so that two versions come to share them.

use crate::policy::function::Fold;
use crate::policy::function::Function::{self, *};
use crate::policy::term::{Term, TermId, Terms};

pub fn apply(terms: &mut Terms, function: Function, a: TermId, b: TermId) -> TermId {
    let negated = |terms: &mut Terms, term| terms.apply(Negate, term, term);
    let is_count = |term| matches!(terms[term], Term::Fold(Fold::Count, _));
    let whole = |term| terms.constant(term).filter(|value| value.fract() == 0.0 && value.abs() < 1e15);
    // A clock must stay a whole side of its comparison, or nothing would say how far it has to be followed.
    let is_movable = |term| terms.constant(term).is_none() && terms[term] != Term::Clock;
    match (function, terms[a], terms[b]) {
        // Either form is NaN if a side is.
        (Not, Term::Apply(Less, x, y), _) => apply(terms, AtMost, y, x),
        (Not, Term::Apply(AtMost, x, y), _) => apply(terms, Less, y, x),
        (AtMost, ..) if let Some(least) = whole(a).filter(|_| is_count(b)) => {
            let below = terms.number(least - 1.0);
            terms.apply(Less, below, b)
        }
        (AtMost, ..) if let Some(most) = whole(b).filter(|_| is_count(a)) => {
            let above = terms.number(most + 1.0);
            terms.apply(Less, a, above)
        }
        (Less | AtMost, Term::Apply(Negate, x, _), _) if b < x && is_movable(b) => {
            let mirrored = negated(terms, b);
            terms.apply(function, mirrored, x)
        }
        (Less | AtMost, _, Term::Apply(Negate, y, _)) if a < y && is_movable(a) => {
            let mirrored = negated(terms, a);
            terms.apply(function, y, mirrored)
        }
        // Rounding is the same on both sides of zero.
        (Abs, Term::Apply(Subtract, x, y), _) => {
            let gap = terms.apply(Subtract, x.min(y), x.max(y));
            terms.apply(Abs, gap, gap)
        }
        // The reciprocal is exact, so both round the same real number.
        (Divide, _, Term::Constant(bits)) if is_power_of_two(f64::from_bits(bits)) => {
            let reciprocal = terms.number(f64::from_bits(bits).recip());
            apply(terms, Multiply, a, reciprocal)
        }
        (Multiply, Term::Apply(Negate, x, _), Term::Constant(bits))
        | (Multiply, Term::Constant(bits), Term::Apply(Negate, x, _)) => {
            let factor = terms.number(-f64::from_bits(bits));
            terms.apply(Multiply, x.min(factor), x.max(factor))
        }
        (Add | Multiply | Equal | KleeneAnd | KleeneOr, ..) => terms.apply(function, a.min(b), a.max(b)),
        _ => terms.apply(function, a, b),
    }
}

fn is_power_of_two(value: f64) -> bool {
    value.is_normal() && value.recip().is_normal() && value.to_bits().trailing_zeros() >= f64::MANTISSA_DIGITS - 1
}
