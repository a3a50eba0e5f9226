//! Finds claims that say nothing, as `speed > 200 implies v == 0` does where no speed is above 20.

use crate::policy::Remark;
use crate::policy::model::{Alternative, Claim};
use crate::verify::prover::{Answer, Prover};
use crate::verify::search::Property;

pub fn remarks(prover: &Prover<'_>, answers: &[Answer]) -> Vec<Remark> {
    let remark = |(place, claim): (usize, &Claim)| {
        let is_vacuous =
            |&alternative: &usize| prover.is_surprisingly_true(Property::Vacuity { claim: place, alternative });
        let Alternative { span, is_premise, .. } =
            claim.alternatives[(0..claim.alternatives.len()).find(is_vacuous)?];
        let (name, part) = (&claim.name, span.words(prover.set.text()));
        let (fact, rest) =
            if is_premise { ("never holds", "what it implies") } else { ("is always true", "what stands beside it") };
        let hint = format!("so {rest} says nothing, and is not proved; check this part's thresholds and the ranges");
        Some(Remark::new(span, format!("in the claim `{name}`, `{part}` {fact}"), hint))
    };
    prover
        .set
        .model()
        .claims
        .iter()
        .enumerate()
        .filter(|&(place, _)| answers[place].is_proved())
        .filter_map(remark)
        .collect()
}
