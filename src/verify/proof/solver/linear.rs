//! Linear relations between bounded quantities, by Fourier-Motzkin elimination.
//!
//! The rows are about real numbers. Each is loosened by far more than the engine's rounding, and than our own in
//! making it, so that the floats which the engine computes always satisfy it.
//!
//! The engine's `a + b` is the real sum times at most `1 + 2^-53`. So it becomes "`a + b`, give or take a slack", where the
//! slack is [`RELATIVE_SLACK`] of the most that `|a| + |b|` can be. Adding two rows rounds each weight and the constant
//! twice more, by the same share of the same sizes, which one more slack covers. From `x + y <= 1` and `y >= 2` thus comes
//! `x + 1 <= slack`, which a range of [0, 9] for `x` contradicts. Unbounded quantities have no slack, and so no rows.

use super::theory::{Inequality, Theory};
use super::{Exhausted, Fuel};
use crate::policy::function::Function;

/// A hundred times the error of one operation.
const RELATIVE_SLACK: f64 = 1e-14;
/// With no quantity above the largest magnitude, this is far more than underflow can lose.
const ABSOLUTE_SLACK: f64 = 1e-200;
/// The last test adds up to [`MAX_UNKNOWNS`] terms of one sign, which rounds by less than 1e-14 of their sum.
const MARGIN_OF_TEST: f64 = 1e-9;
const LARGEST: f64 = 1e100;
const MAX_UNKNOWNS: usize = 48;
const MAX_ROWS: usize = 400;

/// A quantity differs from `constant` plus the weighted unknowns by at most `slack`.
#[derive(Clone)]
struct Form {
    weights: Vec<f64>,
    constant: f64,
    slack: f64,
}

/// The largest magnitude of each unknown.
struct Unknowns(Vec<f64>);

impl Unknowns {
    fn constant(&self, constant: f64) -> Form {
        Form { weights: vec![0.0; self.0.len()], constant, slack: 0.0 }
    }

    fn reach(&self, form: &Form) -> f64 {
        form.weights.iter().zip(&self.0).map(|(weight, magnitude)| weight.abs() * magnitude).sum()
    }

    fn sum(&self, (p, a): (f64, &Form), (q, b): (f64, &Form)) -> Form {
        let size = |form: &Form| self.reach(form) + form.constant.abs() + form.slack;
        let error = RELATIVE_SLACK * (p.abs() * size(a) + q.abs() * size(b)) + ABSOLUTE_SLACK;
        Form {
            weights: a.weights.iter().zip(&b.weights).map(|(a, b)| p * a + q * b).collect(),
            constant: p * a.constant + q * b.constant,
            slack: p.abs() * a.slack + q.abs() * b.slack + error,
        }
    }
}

/// The quantity as `p * a + q * b`, if it is such a sum of bounded ones.
fn as_sum(theory: &Theory, index: usize) -> Option<[(f64, usize); 2]> {
    let (function, a, b) = theory.quantities[index].operation?;
    let (left, right) = (theory.range(a).point(), theory.range(b).point());
    let parts = match (function, left, right) {
        (Function::Add, ..) => [(1.0, a), (1.0, b)],
        (Function::Subtract, ..) => [(1.0, a), (-1.0, b)],
        (Function::Negate, ..) => [(-1.0, a), (0.0, a)],
        (Function::Multiply, _, Some(factor)) => [(factor, a), (0.0, a)],
        (Function::Multiply, Some(factor), _) => [(factor, b), (0.0, b)],
        (Function::Divide, _, Some(divisor)) => [(divisor.recip(), a), (0.0, a)],
        _ => return None,
    };
    parts.iter().all(|&(weight, part)| weight.abs() <= LARGEST && magnitude(theory, part).is_some()).then_some(parts)
}

fn magnitude(theory: &Theory, index: usize) -> Option<f64> {
    let range = theory.range(index);
    Some(range.low.abs().max(range.high.abs())).filter(|&magnitude| magnitude <= LARGEST)
}

/// False if the theory's inequalities and ranges cannot all hold.
pub fn is_feasible(theory: &Theory, fuel: &Fuel) -> Result<bool, Exhausted> {
    let all = || (0..theory.quantities.len()).filter(|&index| magnitude(theory, index).is_some());
    let sums: Vec<_> = (0..theory.quantities.len()).map(|index| as_sum(theory, index)).collect();
    let mut is_involved = vec![false; sums.len()];
    let varies = |index: usize| theory.range(index).point().is_none();
    let related = theory.inequalities.iter().filter(|it| varies(it.lesser) && varies(it.greater));
    let parts = all().filter_map(|index| sums[index]).flatten().map(|(_, part)| part);
    parts.chain(related.clone().flat_map(|it| [it.lesser, it.greater])).for_each(|index| is_involved[index] = true);
    let leaves: Vec<_> =
        all().filter(|&it| sums[it].is_none() && is_involved[it] && varies(it)).take(MAX_UNKNOWNS).collect();
    let unknowns = Unknowns(leaves.iter().filter_map(|&leaf| magnitude(theory, leaf)).collect());

    // Each row says that its form is at most zero.
    let (mut forms, mut rows) = (vec![None::<Form>; sums.len()], Vec::new());
    for index in all() {
        let range = theory.range(index);
        let form = match (sums[index], leaves.binary_search(&index), range.point()) {
            (Some([(p, a), (q, b)]), ..) => {
                forms[a].as_ref().zip(forms[b].as_ref()).map(|(a, b)| unknowns.sum((p, a), (q, b)))
            }
            (None, Ok(place), _) => {
                let mut form = unknowns.constant(0.0);
                form.weights[place] = 1.0;
                Some(form)
            }
            (None, _, point) => point.map(|point| unknowns.constant(point)),
        };
        if let Some(form) = &form {
            rows.push(unknowns.sum((1.0, form), (-1.0, &unknowns.constant(range.high))));
            rows.push(unknowns.sum((-1.0, form), (1.0, &unknowns.constant(range.low))));
        }
        forms[index] = form;
    }
    for &Inequality { lesser, greater, is_strict } in &theory.inequalities {
        if let Some((a, b)) = forms[lesser].as_ref().zip(forms[greater].as_ref()) {
            let are_whole = theory.quantities[lesser].is_whole && theory.quantities[greater].is_whole;
            // Two whole numbers that differ do so by at least 1. Of others, `<` is weakened to `<=`.
            let gap = unknowns.constant((is_strict && are_whole).into());
            rows.push(unknowns.sum((1.0, &unknowns.sum((1.0, a), (-1.0, b))), (1.0, &gap)));
        }
    }
    eliminate(&unknowns, rows, fuel)
}

fn eliminate(unknowns: &Unknowns, mut rows: Vec<Form>, fuel: &Fuel) -> Result<bool, Exhausted> {
    loop {
        fuel.burn(rows.len() * (8 + unknowns.0.len()))?;
        rows.retain(|row| row.slack.is_finite() && row.constant.is_finite());
        if rows.iter().any(|row| row.constant > (row.slack + unknowns.reach(row)) * (1.0 + MARGIN_OF_TEST)) {
            return Ok(false);
        }
        // Of parallel rows the tightest is enough, and any row may be dropped.
        let tightness = |row: &Form| row.constant - row.slack;
        rows.sort_by(|a, b| {
            a.weights
                .iter()
                .zip(&b.weights)
                .map(|(a, b)| (a + 0.0).total_cmp(&(b + 0.0)))
                .find(|order| order.is_ne())
                .unwrap_or(tightness(b).total_cmp(&tightness(a)))
        });
        rows.dedup_by(|row, kept| row.weights == kept.weights);
        if rows.len() > MAX_ROWS {
            rows.sort_by_key(|row| row.weights.iter().filter(|&&weight| weight != 0.0).count());
            rows.truncate(MAX_ROWS);
        }

        let count = |place: usize, sign: f64| rows.iter().filter(|row| row.weights[place] * sign > 0.0).count();
        let present = (0..unknowns.0.len())
            .map(|place| (count(place, 1.0), count(place, -1.0), place))
            .filter(|it| it.0 + it.1 > 0);
        let Some((.., place)) = present.min_by_key(|&(up, down, _)| up * down) else { return Ok(true) };
        let (with, without): (Vec<_>, Vec<_>) = rows.into_iter().partition(|row| row.weights[place] != 0.0);
        rows = without;
        for up in with.iter().filter(|row| row.weights[place] > 0.0) {
            for down in with.iter().filter(|row| row.weights[place] < 0.0) {
                let mut row = unknowns.sum((up.weights[place].recip(), up), (-down.weights[place].recip(), down));
                // The two shares were 1 and -1, each within two roundings. So at most 5e-16 of this unknown is dropped,
                // and `sum` has just added 2e-14 of it to the slack.
                row.weights[place] = 0.0;
                rows.push(row);
            }
        }
    }
}
