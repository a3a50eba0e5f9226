//! Functions over arrays, written in terms of simpler ones.

use super::function::{Fold, Function, Reduction};
use super::term::{Term, TermId, Terms};

pub(super) fn interpolate(terms: &mut Terms, x: TermId, xs: &[TermId], ys: &[TermId]) -> TermId {
    let mut pieces = vec![ys[0]];
    pieces.extend((1..xs.len()).map(|to| line(terms, x, [xs[to - 1], ys[to - 1]], [xs[to], ys[to]])));
    pieces.push(ys[ys.len() - 1]);
    let value = piecewise(terms, x, xs, &pieces);
    unless_nan(terms, value, ys)
}

pub(super) fn inside(terms: &mut Terms, x: TermId, y: TermId, xs: &[TermId], ys: &[TermId]) -> TermId {
    let crossing = |from: usize| {
        let to = (from + 1) % xs.len();
        let [from_above, to_above] = [from, to].map(|corner| terms.apply(Function::Less, y, ys[corner]));
        let on_one_side = terms.apply(Function::Equal, from_above, to_above);
        let (straddles, edge) = (terms.not(on_one_side), line(terms, y, [ys[from], xs[from]], [ys[to], xs[to]]));
        let is_before = terms.apply(Function::Less, x, edge);
        terms.apply(Function::KleeneAnd, straddles, is_before)
    };
    let crossings: Vec<_> = (0..xs.len()).map(crossing).collect();
    let (count, two) = (terms.fold(Fold::Count, &crossings), terms.number(2.0));
    let half = terms.apply(Function::Divide, count, two);
    let pairs = terms.apply(Function::Floor, half, half);
    let is_odd = terms.apply(Function::Less, pairs, half);
    unless_nan(terms, is_odd, &[&[x, y], xs, ys].concat())
}

/// `y0 + (x - x0) * (y1 - y0) / (x1 - x0)`.
fn line(terms: &mut Terms, x: TermId, [x0, y0]: [TermId; 2], [x1, y1]: [TermId; 2]) -> TermId {
    let [offset, rise, run] = [(x, x0), (y1, y0), (x1, x0)].map(|(a, b)| terms.apply(Function::Subtract, a, b));
    let product = terms.apply(Function::Multiply, offset, rise);
    let share = terms.apply(Function::Divide, product, run);
    terms.apply(Function::Add, y0, share)
}

/// The first of `pieces` below the first of `knots`, and so on, as a shallow tree.
fn piecewise(terms: &mut Terms, x: TermId, knots: &[TermId], pieces: &[TermId]) -> TermId {
    let middle = knots.len() / 2;
    let Some(&knot) = knots.get(middle) else { return pieces[0] };
    let is_below = terms.apply(Function::Less, x, knot);
    let below = piecewise(terms, x, &knots[..middle], &pieces[..=middle]);
    let above = piecewise(terms, x, &knots[middle + 1..], &pieces[middle + 1..]);
    terms.add(Term::If(is_below, below, above))
}

/// `value`, or NaN if one of `arguments` is. As an `if`, it is also a single atom to a guard.
fn unless_nan(terms: &mut Terms, value: TermId, arguments: &[TermId]) -> TermId {
    let mut tests: Vec<_> =
        arguments.iter().map(|&argument| terms.apply(Function::IsNan, argument, argument)).collect();
    tests.retain(|&test| terms.constant(test) != Some(0.0));
    if tests.is_empty() {
        return value;
    }
    let (is_broken, nan) = (terms.fold(Fold::Any, &tests), terms.number(f64::NAN));
    terms.add(Term::If(is_broken, nan, value))
}

/// A reduction as generators. It skips NaN all the same.
pub(crate) fn reduce_list(terms: &mut Terms, reduction: Reduction, elements: &[TermId], threshold: TermId) -> TermId {
    let fold = match reduction {
        Reduction::Min => Fold::Min,
        Reduction::Max => Fold::Max,
        Reduction::Sum | Reduction::Mean => Fold::Sum,
        Reduction::CountBelow => Fold::Count,
    };
    let (neutral, nan) = (terms.number(fold.neutral()), terms.number(f64::NAN));
    let (present, values): (Vec<_>, Vec<_>) = elements
        .iter()
        .map(|&element| {
            let is_missing = terms.apply(Function::IsNan, element, element);
            let value = if fold == Fold::Count { terms.apply(Function::Less, element, threshold) } else { element };
            (terms.not(is_missing), terms.add(Term::If(is_missing, neutral, value)))
        })
        .unzip();
    let result = terms.fold(fold, &values);
    if reduction == Reduction::Mean {
        let count = terms.fold(Fold::Count, &present);
        return terms.apply(Function::Divide, result, count);
    }
    let has_any = terms.fold(Fold::Any, &present);
    terms.add(Term::If(has_any, result, nan))
}
