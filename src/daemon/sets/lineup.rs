//! The versions of one set that sessions may run now.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use arc_swap::ArcSwap;

use crate::daemon::observe::set_metrics::SetMetrics;
use crate::daemon::rollout::stage::Stage;
use crate::daemon::rollout::trial::Trial;
use crate::engine::{Layout, PolicySet};
use crate::proto::CandidateInfo;

pub struct Version {
    pub set: PolicySet,
    /// Shared by the sessions that use the set's own layout. A candidate has that of its stable version.
    pub layout: Arc<Layout>,
    pub metrics: Arc<SetMetrics>,
    /// Each session that it drives holds a clone.
    pub drivers: Arc<()>,
    pub(super) loaded_at: SystemTime,
}

#[derive(Clone)]
pub struct Candidate {
    pub version: Arc<Version>,
    pub file: PathBuf,
    pub stage: Arc<Stage>,
    pub trial: Arc<Trial>,
    pub withdrawal: Option<String>,
}

pub struct Lineup {
    pub stable: Arc<Version>,
    pub candidate: Option<Candidate>,
}

/// Where the sessions of one set find its lineup.
pub type Slot = Arc<ArcSwap<Lineup>>;

impl Lineup {
    /// The version that a vehicle is to run.
    pub fn version_for(&self, vehicle_id: &str) -> &Arc<Version> {
        let candidate =
            self.candidate.as_ref().filter(|it| self.has_staged_candidate() && it.stage.includes(vehicle_id));
        candidate.map_or(&self.stable, |candidate| &candidate.version)
    }

    /// A broken claim counts at once, before a review has made a withdrawal of it.
    pub fn has_staged_candidate(&self) -> bool {
        self.candidate.as_ref().is_some_and(|it| it.withdrawal.is_none() && it.trial.breach(&it.stage).is_none())
    }

    pub fn is_candidate(&self, version: &Arc<Version>) -> bool {
        self.candidate.as_ref().is_some_and(|candidate| Arc::ptr_eq(&candidate.version, version))
    }
}

impl Candidate {
    pub fn sessions(&self) -> usize {
        Arc::strong_count(&self.version.drivers) - 1
    }

    pub fn describe(&self) -> CandidateInfo {
        CandidateInfo {
            policy_version: self.version.set.version().to_owned(),
            file: self.file.display().to_string(),
            percent: self.stage.percent,
            always: self.stage.always.len() as u32,
            never: self.stage.never.len() as u32,
            sessions: self.sessions() as u64,
            withdrawal: self.withdrawal.clone().unwrap_or_default(),
            ..self.trial.describe()
        }
    }
}
