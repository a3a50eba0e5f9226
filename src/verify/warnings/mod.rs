//! Warnings about a set that loads.

mod automata;
mod vacuity;

use super::prover::{Answer, Prover};
use crate::policy::Diagnostic;

const MAX_WARNINGS: usize = 200;

/// `answers` are the prover's for the claims.
pub(crate) fn warnings(prover: &Prover<'_>, answers: &[Answer]) -> Vec<Diagnostic> {
    let mut remarks = prover.set.model().warnings.clone();
    remarks.extend(automata::remarks(prover));
    remarks.extend(vacuity::remarks(prover, answers));
    remarks.sort();
    remarks.into_iter().take(MAX_WARNINGS).map(|remark| Diagnostic::warning(remark, prover.set.text())).collect()
}
