//! The sets being served. A reload swaps one pointer, which each session reads between its ticks.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Instant, SystemTime};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tonic::Status;
use tracing::{error, info};

use super::lineup::{Candidate, Lineup, Slot, Version};
use super::risks::RiskLog;
use crate::daemon::observe::metrics::Metrics;
use crate::daemon::rollout::stage::Stage;
use crate::engine::{Layout, PolicySet};
use crate::proto::{ListSetsResponse, LoadError, SetInfo};

/// How many replaced versions of a set are kept though no session runs them.
const MAX_UNUSED_VERSIONS: usize = 8;

struct Entry {
    slot: Slot,
    file: PathBuf,
    /// Kept for the sessions that still run it, which follow the set if its file comes back.
    deleted: bool,
    /// For sessions that waited on one and lost their stream. The one that was last in use comes last.
    earlier: Vec<(PolicySet, Weak<Version>)>,
}

impl Entry {
    fn set_candidate(&self, candidate: Option<Candidate>) {
        self.slot.store(Arc::new(Lineup { stable: self.slot.load().stable.clone(), candidate }));
    }

    fn remember(&mut self, replaced: &Arc<Version>) {
        self.earlier.push((replaced.set.clone(), Arc::downgrade(replaced)));
    }

    fn forget_unused(&mut self) {
        self.earlier.sort_by_cached_key(|(_, version)| version.strong_count() > 0);
        let unused = self.earlier.iter().take_while(|(_, version)| version.strong_count() == 0).count();
        self.earlier.drain(..unused.saturating_sub(MAX_UNUSED_VERSIONS));
    }
}

/// A candidate as its files have it.
#[derive(Clone, Copy)]
pub struct Offer<'a> {
    pub set: &'a PolicySet,
    pub file: &'a Path,
    /// `None` if that is not known. A candidate then keeps the stage that it has, and a new one gets no vehicle.
    pub stage: Option<&'a Arc<Stage>>,
}

pub struct Registry {
    sets: Mutex<BTreeMap<String, Entry>>,
    errors: Mutex<BTreeMap<PathBuf, String>>,
    /// The cause by the version. It outlasts a set whose file is gone for a moment. Taken after `sets`.
    withdrawals: Mutex<BTreeMap<String, String>>,
    risks: RiskLog,
    metrics: Arc<Metrics>,
}

impl Registry {
    pub fn new(metrics: Arc<Metrics>) -> Self {
        Self {
            sets: Mutex::default(),
            errors: Mutex::default(),
            withdrawals: Mutex::default(),
            risks: RiskLog::default(),
            metrics,
        }
    }

    /// An empty name asks for the only set.
    pub fn find(&self, name: &str) -> Result<Slot, Status> {
        let sets = self.sets.lock();
        let served = || sets.iter().filter(|(_, entry)| !entry.deleted);
        let entry = match name {
            "" => served().next().map(|(_, entry)| entry).filter(|_| served().nth(1).is_none()),
            _ => sets.get(name).filter(|entry| !entry.deleted),
        };
        entry.map(|entry| entry.slot.clone()).ok_or_else(|| {
            let names = served().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ");
            let problem = match name {
                "" => "Open.policy_set is empty, but the daemon does not serve exactly one set".to_owned(),
                _ => format!("there is no policy set {name:?}"),
            };
            Status::not_found(format!("{problem}; the sets are: {}", if names.is_empty() { "none" } else { &names }))
        })
    }

    /// Serves `set` from now on. False if that very version was being served.
    pub fn publish(&self, set: &PolicySet, file: PathBuf) -> bool {
        let name = set.name();
        if let Some(entry) = self.sets.lock().get_mut(name) {
            entry.file.clone_from(&file);
            if !entry.deleted && entry.slot.load().stable.set.version() == set.version() {
                return false;
            }
        }
        let stable = self.version_of(set, None);
        stable.metrics.allows_fallback.set(set.model().allows_fallback.into());
        info!(set = name, version = set.version(), ?file, "policy set loaded");
        let mut sets = self.sets.lock();
        if let Some(entry) = sets.get_mut(name) {
            let replaced = entry.slot.load_full();
            let mut candidate = replaced.candidate.clone().map(|it| Candidate { trial: Arc::default(), ..it });
            if let Some(promoted) = candidate.take_if(|it| it.version.set.version() == set.version()) {
                self.forget_candidate(&promoted);
                info!(set = name, version = set.version(), "candidate promoted");
            }
            entry.slot.store(Arc::new(Lineup { stable, candidate }));
            self.risks.examine(&replaced.stable.set, set);
            self.forget_version(&replaced.stable.set);
            entry.remember(&replaced.stable);
            entry.deleted = false;
        } else {
            let slot = Arc::new(ArcSwap::from_pointee(Lineup { stable, candidate: None }));
            sets.insert(name.to_owned(), Entry { slot, file, deleted: false, earlier: Vec::new() });
        }
        self.metrics.policy_info.with_label_values(&[name, set.version()]).set(1);
        true
    }

    fn version_of(&self, set: &PolicySet, layout: Option<Arc<Layout>>) -> Arc<Version> {
        set.prepare();
        Arc::new(Version {
            set: set.clone(),
            layout: layout.unwrap_or_else(|| Arc::new(Layout::of(set))),
            metrics: self.metrics.sets.for_set(set),
            drivers: Arc::default(),
            loaded_at: SystemTime::now(),
        })
    }

    /// Gives each set the candidate that is offered under its name, or none. Gives the number of new ones.
    pub fn propose(&self, offers: &BTreeMap<&str, Offer<'_>>) -> u64 {
        let mut loaded = 0;
        offers.values().for_each(|offer| offer.set.prepare());
        for (name, entry) in self.sets.lock().iter_mut() {
            let (lineup, offer) = (entry.slot.load_full(), offers.get(name.as_str()));
            let offer = offer.filter(|offer| offer.set.version() != lineup.stable.set.version());
            let mut kept = lineup.candidate.clone();
            if let Some(gone) =
                kept.take_if(|it| offer.is_none_or(|offer| offer.set.version() != it.version.set.version()))
            {
                self.forget_candidate(&gone);
                entry.remember(&gone.version);
                info!(set = name, version = gone.version.set.version(), "candidate removed");
            }
            let is_kept = kept.is_some();
            let candidate = offer.map(|&Offer { set, file, stage }| {
                let candidate = kept.unwrap_or_else(|| {
                    info!(set = name, version = set.version(), ?file, "candidate loaded");
                    self.metrics.candidate_info.with_label_values(&[name, set.version()]).set(1);
                    self.risks.examine(&lineup.stable.set, set);
                    loaded += 1;
                    let (version, file) = (self.version_of(set, Some(lineup.stable.layout.clone())), file.to_owned());
                    let withdrawal = self.withdrawals.lock().get(set.version()).cloned();
                    Candidate { version, file, stage: Arc::default(), trial: Arc::default(), withdrawal }
                });
                Candidate { stage: stage.cloned().unwrap_or(candidate.stage), ..candidate }
            });
            let stages = [&lineup.candidate, &candidate].map(|it| it.as_ref().map(|candidate| &candidate.stage));
            if stages[0] != stages[1] || (offer.is_some() && !is_kept) {
                stages[1].inspect(|stage| info!(set = name, percent = stage.percent, "candidate staged"));
                entry.set_candidate(candidate);
            }
        }
        loaded
    }

    /// The cause by the version.
    pub fn withdrawals(&self) -> BTreeMap<String, String> {
        self.withdrawals.lock().clone()
    }

    /// For a version that is about to be offered.
    pub fn note_withdrawal(&self, version: &str, cause: String) {
        self.withdrawals.lock().entry(version.to_owned()).or_insert(cause);
    }

    /// Forgets that the versions were withdrawn which no candidate's file holds any more.
    pub fn pardon_unless(&self, is_held: impl Fn(&str) -> bool) {
        self.withdrawals.lock().retain(|version, _| is_held(version));
    }

    fn forget_candidate(&self, Candidate { version, .. }: &Candidate) {
        let _ = self.metrics.candidate_info.remove_label_values(&[version.set.name(), version.set.version()]);
    }

    /// Withdraws the candidates that strand vehicles or break claims, and brings their gauges up to date.
    pub fn review_candidates(&self, now: Instant) {
        for (name, entry) in self.sets.lock().iter() {
            let lineup = entry.slot.load_full();
            let (metrics, mut candidate) = (&lineup.stable.metrics, lineup.candidate.clone());
            if let Some(it) = &mut candidate
                && let Some(cause) = it.trial.review(&it.stage, now).filter(|_| it.withdrawal.is_none())
            {
                error!(set = name, version = it.version.set.version(), cause, "candidate withdrawn");
                metrics.rollout.withdrawals.inc();
                self.withdrawals.lock().insert(it.version.set.version().to_owned(), cause.clone());
                it.withdrawal = Some(cause);
                entry.set_candidate(Some(it.clone()));
            }
            let is_withdrawn = candidate.as_ref().is_some_and(|it| it.withdrawal.is_some());
            let driven = candidate.as_ref().map_or(0, Candidate::sessions) as i64;
            metrics.rollout.withdrawn.set(is_withdrawn.into());
            metrics.rollout.percent.set(candidate.filter(|_| !is_withdrawn).map_or(0.0, |it| it.stage.percent));
            metrics.rollout.sessions[0].set((metrics.sessions.get() - driven).max(0));
            metrics.rollout.sessions[1].set(driven);
        }
    }

    /// A version that was served before.
    pub fn earlier(&self, name: &str, version: &str) -> Option<Arc<Version>> {
        let mut sets = self.sets.lock();
        let (set, in_use) = sets.get_mut(name)?.earlier.iter_mut().rfind(|(set, _)| set.version() == version)?;
        let version = in_use.upgrade().unwrap_or_else(|| self.version_of(set, None));
        *in_use = Arc::downgrade(&version);
        Some(version)
    }

    /// Refuses new sessions of every set that `is_present` denies.
    pub fn withdraw_unless(&self, is_present: impl Fn(&str, &Path) -> bool) {
        self.sets.lock().retain(|name, entry| {
            entry.forget_unused();
            if !is_present(name, &entry.file) && !std::mem::replace(&mut entry.deleted, true) {
                self.forget_version(&entry.slot.load().stable.set);
                info!(set = name, "policy set deleted; its running sessions go on");
            }
            !entry.deleted || Arc::strong_count(&entry.slot) > 1
        });
    }

    fn forget_version(&self, set: &PolicySet) {
        // It is gone already if the set was deleted before.
        let _ = self.metrics.policy_info.remove_label_values(&[set.name(), set.version()]);
    }

    /// The sets that new sessions get, by their files.
    pub fn served(&self) -> BTreeMap<PathBuf, PolicySet> {
        let sets = self.sets.lock();
        sets.values()
            .filter(|entry| !entry.deleted)
            .map(|entry| (entry.file.clone(), entry.slot.load().stable.set.clone()))
            .collect()
    }

    pub fn set_errors(&self, errors: BTreeMap<PathBuf, String>) {
        self.metrics.load_errors.set(errors.len() as i64);
        *self.errors.lock() = errors;
    }

    pub fn describe(&self) -> ListSetsResponse {
        let errors = self.errors.lock().clone();
        let describe = |(name, entry): (&String, &Entry)| {
            let lineup = entry.slot.load();
            let version = &lineup.stable;
            SetInfo {
                candidate: lineup.candidate.as_ref().map(Candidate::describe),
                name: name.clone(),
                policy_version: version.set.version().to_owned(),
                file: entry.file.display().to_string(),
                loaded_at: Some(version.loaded_at.into()),
                sessions: version.metrics.sessions.get() as u64,
                waiting_sessions: version.metrics.waiting_sessions.get() as u64,
                deleted: entry.deleted,
                load_error: errors.get(&entry.file).cloned().unwrap_or_default(),
            }
        };
        let sets = self.sets.lock().iter().map(describe).collect();
        let errors = errors.into_iter().map(|(file, message)| LoadError { file: file.display().to_string(), message });
        ListSetsResponse { sets, errors: errors.collect() }
    }
}
