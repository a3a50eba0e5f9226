//! Warnings about a set that loads.

mod automata;

use super::prover::Prover;
use crate::policy::Diagnostic;

const MAX_WARNINGS: usize = 200;

pub(crate) fn warnings(prover: &Prover<'_>) -> Vec<Diagnostic> {
    let mut remarks = prover.set.model().warnings.clone();
    remarks.extend(automata::remarks(prover));
    remarks.sort();
    remarks.into_iter().take(MAX_WARNINGS).map(|remark| Diagnostic::warning(remark, prover.set.text())).collect()
}
