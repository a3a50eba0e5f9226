//! Numbers for people: with a few digits, and with more only where fewer would tell another story.

const USUAL_DIGITS: usize = 4;
/// With this many, every float reads back as itself.
const ALL_DIGITS: usize = 17;

fn rounded(value: f64, digits: usize) -> f64 {
    // A count or a tick number is of no use without its last digits.
    if value.fract() == 0.0 && value.abs() < 1e16 {
        return value;
    }
    let whole_digits = if value.abs() < 1e16 { value.abs().log10() as usize + 1 } else { 0 };
    format!("{value:.*e}", digits.max(whole_digits) - 1).parse().unwrap_or(value)
}

fn spelt(value: f64) -> String {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}

/// The shortest that `reads_true`.
pub(in crate::engine) fn shortest(value: f64, reads_true: impl Fn(f64) -> bool) -> String {
    spelt((USUAL_DIGITS..ALL_DIGITS).map(|digits| rounded(value, digits)).find(|&it| reads_true(it)).unwrap_or(value))
}

/// Values that are shown together, each with the constants that it is compared with. Every one of them keeps its order
/// to those and to the other values.
pub(in crate::engine) fn side_by_side(values: &[(f64, &[f64])]) -> Vec<String> {
    let mut shown: Vec<_> = values.iter().map(|&(value, _)| value).collect();
    for (place, &(value, thresholds)) in values.iter().enumerate() {
        let reads_true = |short: &f64| {
            let others = values.iter().zip(&shown).enumerate().filter(|&(other, _)| other != place);
            let mut pairs =
                others.map(|(_, (&(exact, _), &shown))| (exact, shown)).chain(thresholds.iter().map(|&it| (it, it)));
            // Equal values are rounded alike, one after the other.
            pairs.all(|(exact, shown)| value == exact || value.partial_cmp(&exact) == short.partial_cmp(&shown))
                && (*short == value || !thresholds.contains(&value))
        };
        let short = (USUAL_DIGITS..ALL_DIGITS).map(|digits| rounded(value, digits)).find(reads_true);
        shown[place] = short.unwrap_or(value);
    }
    shown.into_iter().map(spelt).collect()
}
