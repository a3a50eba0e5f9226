//! Finds what a set does that its author is unlikely to have meant.
//!
//! Each kind is an experiment on the real engine: two runs that differ in one respect, and end differently. So a hazard
//! comes with its trace, and does not depend on how the set is spelt. A group is *stopped* when a later one or the
//! fallback drives in its place; when an earlier one takes over, it was only not needed.

mod blindness;
mod lab;
mod latches;
mod lockout;
mod standstill;

use self::lab::Lab;
use super::prover::Prover;
use super::trace::Trace;
use crate::policy::hazard::HazardKind;
use crate::policy::{Diagnostic, Remark};

#[derive(Debug)]
pub(crate) struct Hazard {
    pub kind: HazardKind,
    pub group: usize,
    /// The place, with the cause as the message and the cure as the hint.
    pub diagnostic: Diagnostic,
    pub trace: Trace,
    /// The author's reason for allowing it.
    pub allowed: Option<String>,
}

struct Suspicion {
    kind: HazardKind,
    group: usize,
    remark: Remark,
    trace: Trace,
}

pub(crate) fn hazards(prover: &Prover<'_>) -> Vec<Hazard> {
    let (set, mut lab) = (prover.set, Lab::new(prover.set, prover.sampler()));
    let experiments: [fn(&mut Lab<'_>) -> Option<()>; 7] = [
        blindness::broken_inputs,
        blindness::inputs_that_stay_broken,
        latches::lost_presses,
        latches::traps,
        latches::frozen_timeouts,
        lockout::lockouts,
        standstill::dead_bands,
    ];
    for experiment in experiments {
        lab.renew_budget();
        experiment(&mut lab);
    }
    let hazard = |Suspicion { kind, group, remark, trace }| {
        let allowance = set.model().allowances.iter().find(|it| it.kind == kind && it.group as usize == group);
        let allowed = allowance.map(|allowance| allowance.reason.to_string());
        Hazard { kind, group, diagnostic: Diagnostic::hazard(remark, set.text()), trace, allowed }
    };
    lab.found.into_iter().map(hazard).collect()
}
