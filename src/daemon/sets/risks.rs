//! Logs the claims that an edit puts at risk, as `rid diff` does. A thread works that out, so that no reload waits for it.

use std::sync::mpsc::{self, SyncSender};

use tracing::warn;

use super::proofs::spawn_prover;
use crate::engine::PolicySet;
use crate::verify::{self, Prover, Risk};

const MAX_WAITING: usize = 64;

/// Its thread ends when this is dropped.
pub struct RiskLog(SyncSender<[PolicySet; 2]>);

impl Default for RiskLog {
    fn default() -> Self {
        let (sender, edits) = mpsc::sync_channel(MAX_WAITING);
        // Without the thread, each edit is logged as not examined.
        let _ = spawn_prover(move || edits.iter().for_each(|[old, new]: [PolicySet; 2]| log(&old, &new)));
        Self(sender)
    }
}

impl RiskLog {
    pub fn examine(&self, old: &PolicySet, new: &PolicySet) {
        if !new.model().claims.is_empty() && self.0.try_send([old.clone(), new.clone()]).is_err() {
            warn!(set = new.name(), version = new.version(), "claims not examined for risks, as too many edits wait");
        }
    }
}

fn log(old: &PolicySet, new: &PolicySet) {
    for Risk { claim, reason, .. } in verify::risks([old, new], &Prover::new(new).claims()) {
        warn!(set = new.name(), from = old.version(), version = new.version(), claim, cause = reason, "claim at risk");
    }
}
