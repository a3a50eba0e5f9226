//! What the connections and sessions of one daemon share.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use tokio::sync::Semaphore;

use super::access::credentials::CredentialStore;
use super::net::drain::Drain;
use super::observe::metrics::Metrics;
use super::observe::mode_changes::ModeChanges;
use super::observe::recorder::Recorder;
use super::session::lobby::Lobby;
use super::session::roster::Roster;
use super::sets::loader::{BUILT_IN, Loader};
use super::sets::registry::Registry;
use super::settings::Settings;
use crate::engine::PolicySet;

pub struct Context {
    pub settings: Settings,
    pub metrics: Arc<Metrics>,
    pub registry: Arc<Registry>,
    pub credentials: Arc<CredentialStore>,
    pub roster: Roster,
    /// Counted apart from sessions, so that a takeover gets through on a full replica.
    pub lobby: Lobby,
    /// A permit for each batch that may still open.
    pub batches: Arc<Semaphore>,
    pub mode_changes: Arc<ModeChanges>,
    pub drain: Drain,
    pub recorder: Option<Recorder>,
}

impl Context {
    pub fn new(settings: Settings, metrics: Arc<Metrics>) -> Result<Self> {
        let budget_bytes = u64::from(settings.record_budget_mb.get()) << 20;
        let recorder =
            settings.record.as_ref().map(|directory| Recorder::start(directory, budget_bytes, metrics.clone()));
        Ok(Self {
            registry: Arc::new(Registry::new(metrics.clone())),
            credentials: Arc::new(CredentialStore::load(&settings, metrics.clone())?),
            roster: Roster::new(settings.max_sessions),
            lobby: Lobby::new(settings.max_sessions.max(64)),
            batches: Arc::new(Semaphore::new(settings.max_batches.min(Semaphore::MAX_PERMITS))),
            mode_changes: Arc::default(),
            drain: Drain::default(),
            recorder: recorder.transpose()?,
            metrics,
            settings,
        })
    }

    pub fn load_policies(&self) -> Result<Option<Loader>> {
        let Some(directory) = &self.settings.policies else {
            self.registry.publish(&PolicySet::compile(BUILT_IN)?, PathBuf::new());
            return Ok(None);
        };
        Loader::start(directory, &self.settings, self.registry.clone(), self.metrics.clone()).map(Some)
    }
}
