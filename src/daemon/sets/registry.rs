//! The sets being served. A reload swaps one pointer, which each session reads between its ticks.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::SystemTime;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tonic::Status;
use tracing::info;

use crate::daemon::observe::metrics::Metrics;
use crate::daemon::observe::set_metrics::SetMetrics;
use crate::engine::{Layout, PolicySet};
use crate::proto::{ListSetsResponse, LoadError, SetInfo};

/// How many replaced versions of a set are kept though no session runs them.
const MAX_UNUSED_VERSIONS: usize = 8;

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
    /// For sessions that waited on one and lost their stream. The one that was last in use comes last.
    earlier: Vec<(PolicySet, Weak<Version>)>,
}

impl Entry {
    fn forget_unused(&mut self) {
        self.earlier.sort_by_cached_key(|(_, version)| version.strong_count() > 0);
        let unused = self.earlier.iter().take_while(|(_, version)| version.strong_count() == 0).count();
        self.earlier.drain(..unused.saturating_sub(MAX_UNUSED_VERSIONS));
    }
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
        if let Some(entry) = self.sets.lock().get_mut(name) {
            entry.file.clone_from(&file);
            if !entry.deleted && entry.slot.load().set.version() == set.version() {
                return false;
            }
        }
        let version = self.version_of(set);
        info!(set = name, version = set.version(), ?file, "policy set loaded");
        let mut sets = self.sets.lock();
        if let Some(entry) = sets.get_mut(name) {
            let replaced = entry.slot.swap(version);
            self.forget_version(&replaced.set);
            entry.earlier.push((replaced.set.clone(), Arc::downgrade(&replaced)));
            entry.deleted = false;
        } else {
            sets.insert(
                name.to_owned(),
                Entry { slot: Arc::new(ArcSwap::new(version)), file, deleted: false, earlier: Vec::new() },
            );
        }
        self.metrics.policy_info.with_label_values(&[name, set.version()]).set(1);
        true
    }

    fn version_of(&self, set: &PolicySet) -> Arc<Version> {
        let (layout, metrics) = (Arc::new(Layout::of(set)), self.metrics.sets.for_set(set));
        Arc::new(Version { set: set.clone(), layout, metrics, loaded_at: SystemTime::now() })
    }

    /// A version that was served before.
    pub fn earlier(&self, name: &str, version: &str) -> Option<Arc<Version>> {
        let mut sets = self.sets.lock();
        let (set, in_use) = sets.get_mut(name)?.earlier.iter_mut().rfind(|(set, _)| set.version() == version)?;
        let version = in_use.upgrade().unwrap_or_else(|| self.version_of(set));
        *in_use = Arc::downgrade(&version);
        Some(version)
    }

    /// Refuses new sessions of every set that `is_present` denies.
    pub fn withdraw_unless(&self, is_present: impl Fn(&str, &Path) -> bool) {
        self.sets.lock().retain(|name, entry| {
            entry.forget_unused();
            if !is_present(name, &entry.file) && !std::mem::replace(&mut entry.deleted, true) {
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
