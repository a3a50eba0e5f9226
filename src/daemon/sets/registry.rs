//! The sets being served. A reload swaps one pointer, which each session reads between its ticks.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tonic::Status;
use tracing::info;

use crate::daemon::observe::metrics::Metrics;
use crate::daemon::observe::set_metrics::SetMetrics;
use crate::engine::{Layout, PolicySet};
use crate::proto::{ListSetsResponse, LoadError, SetInfo};

pub struct Version {
    pub set: PolicySet,
    /// Shared by the sessions that use the set's own layout.
    pub layout: Arc<Layout>,
    pub metrics: Arc<SetMetrics>,
    loaded_at: SystemTime,
}

/// Where the sessions of one set find its current version.
pub type Slot = Arc<ArcSwap<Version>>;

struct Entry {
    slot: Slot,
    file: PathBuf,
    /// Kept for the sessions that still run it, which follow the set if its file comes back.
    deleted: bool,
}

pub struct Registry {
    sets: Mutex<BTreeMap<String, Entry>>,
    errors: Mutex<BTreeMap<PathBuf, String>>,
    metrics: Arc<Metrics>,
}

impl Registry {
    pub fn new(metrics: Arc<Metrics>) -> Self {
        Self { sets: Mutex::default(), errors: Mutex::default(), metrics }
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
        let mut known = self.sets.lock().get_mut(name).map(|entry| {
            entry.file.clone_from(&file);
            (entry.slot.clone(), entry.deleted)
        });
        if known.as_ref().is_some_and(|(slot, deleted)| !deleted && slot.load().set.version() == set.version()) {
            return false;
        }
        let version = Arc::new(Version {
            set: set.clone(),
            layout: Arc::new(Layout::of(set)),
            metrics: self.metrics.sets.for_set(set),
            loaded_at: SystemTime::now(),
        });
        let replaced = known.as_ref().map(|(slot, _)| slot.swap(version.clone()));
        let slot = known.take().map_or_else(|| Arc::new(ArcSwap::new(version)), |(slot, _)| slot);
        info!(set = name, version = set.version(), ?file, "policy set loaded");
        self.sets.lock().insert(name.to_owned(), Entry { slot, file, deleted: false });
        replaced.inspect(|replaced| self.forget_version(&replaced.set));
        self.metrics.policy_info.with_label_values(&[name, set.version()]).set(1);
        true
    }

    /// Refuses new sessions of every set that `is_present` denies.
    pub fn withdraw_unless(&self, is_present: impl Fn(&str) -> bool) {
        self.sets.lock().retain(|name, entry| {
            if !is_present(name) && !std::mem::replace(&mut entry.deleted, true) {
                self.forget_version(&entry.slot.load().set);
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
            .map(|entry| (entry.file.clone(), entry.slot.load().set.clone()))
            .collect()
    }

    pub fn set_errors(&self, errors: BTreeMap<PathBuf, String>) {
        self.metrics.load_errors.set(errors.len() as i64);
        *self.errors.lock() = errors;
    }

    pub fn describe(&self) -> ListSetsResponse {
        let errors = self.errors.lock().clone();
        let describe = |(name, entry): (&String, &Entry)| {
            let version = entry.slot.load();
            SetInfo {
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
