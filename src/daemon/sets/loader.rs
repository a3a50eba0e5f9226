//! Keeps the registry equal to the policy directory.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use tracing::error;

use super::candidates::Candidates;
use super::last_good::LastGood;
use super::proofs::Provers;
use super::registry::Registry;
use super::watched::{self, Content, Files, Proving, Urgency};
use super::withdrawals::Withdrawals;
use crate::daemon::observe::metrics::Metrics;
use crate::daemon::settings::Settings;
use crate::engine::PolicySet;
use crate::policy::files;
use crate::verify::Prover;

pub const BUILT_IN: &str = include_str!("../../../policies/f110.vdta");

pub struct Loader {
    directory: PathBuf,
    /// With `require_proved`.
    provers: Option<Provers>,
    copies: Option<LastGood>,
    files: Files,
    candidates: Candidates,
    withdrawals: Withdrawals,
    /// The errors that have been logged and counted.
    reported: BTreeMap<PathBuf, String>,
    registry: Arc<Registry>,
    metrics: Arc<Metrics>,
}

impl Loader {
    /// Loads the directory for the first time. Without `last_good` any error is fatal, as there is no good version
    /// to go on with.
    pub fn start(
        directory: &Path,
        settings: &Settings,
        registry: Arc<Registry>,
        metrics: Arc<Metrics>,
    ) -> Result<Self> {
        let beside = if directory.is_file() { directory.with_file_name(".") } else { directory.to_owned() };
        let mut loader = Self {
            withdrawals: Withdrawals::new(settings.last_good.as_deref().unwrap_or(&beside)),
            directory: directory.to_owned(),
            provers: settings.require_proved.then(Provers::default),
            copies: settings.last_good.as_deref().map(LastGood::open).transpose()?,
            files: Files::new(),
            candidates: Candidates::default(),
            reported: BTreeMap::new(),
            registry,
            metrics,
        };
        let mut errors = loader.look(Urgency::Now, &[]);
        while watched::is_proving(&loader.files) {
            std::thread::sleep(Duration::from_millis(20));
            watched::conclude_proofs(&mut loader.files, loader.provers.as_ref());
        }
        loader.restore_copies(errors.contains_key(directory));
        loader.publish(&mut errors);
        if !errors.is_empty() && (loader.copies.is_none() || loader.registry.served().is_empty()) {
            bail!("the policies do not load:\n{}", errors.into_values().collect::<Vec<_>>().join("\n\n"));
        }
        if loader.files.is_empty() {
            bail!("there is no .vdta file in {}", directory.display());
        }
        loader.refresh(Urgency::Now);
        Ok(loader)
    }

    /// Serves what a daemon that had kept running would: the copy of each file that is broken, cannot be seen, or
    /// holds the same set as another.
    fn restore_copies(&mut self, is_unreadable: bool) {
        let place = |(name, set): (PathBuf, PolicySet)| {
            let present = self.files.keys().find(|path| path.ends_with(&name)).cloned();
            Some((present.or(is_unreadable.then(|| self.directory.join(&name)))?, set))
        };
        let mut copies: Vec<_> = self.copies.iter().flat_map(LastGood::sets).filter_map(place).collect();
        // Those of broken files first, as each may make a rival of another file.
        copies.sort_by_key(|(path, _)| self.files.get(path).is_some_and(|file| file.last_good.is_some()));
        for (path, set) in copies {
            let is_sound = self.files.get(&path).is_some_and(|file| file.last_good.is_some()) && !self.has_rival(&path);
            if !is_sound && (self.provers.is_none() || Prover::new(&set).shortcoming().is_none()) {
                error!(file = ?path, set = set.name(), version = set.version(), "starting from the last good version");
                self.registry.publish(&set, path.clone());
                self.files.entry(path).or_default().last_good.get_or_insert(set);
            }
        }
    }

    /// Whether another file holds the same set.
    fn has_rival(&self, path: &Path) -> bool {
        let Some(own) = self.files.get(path).and_then(|file| file.last_good.as_ref()) else { return false };
        self.files.values().filter(|file| file.last_good.as_ref().is_some_and(|set| set.name() == own.name())).count()
            > 1
    }

    pub fn is_proving(&self) -> bool {
        watched::is_proving(&self.files) || self.candidates.is_proving()
    }

    pub fn refresh(&mut self, urgency: Urgency) {
        // Candidates first: one that is being renamed over its set is then seen at least once.
        let proved = self.candidates.sets();
        let proving = self.provers.as_ref().map(|provers| Proving { provers, proved: &[] });
        for broken in self.candidates.look(&self.directory, urgency, proving) {
            self.reported.remove(&broken);
        }
        let mut errors = self.look(urgency, &proved);
        self.withdrawals.recall(&self.candidates.sets(), &self.registry);
        let published = self.publish(&mut errors) + self.candidates.propose(&self.registry, &mut errors);
        self.registry.set_errors(errors.clone());
        self.metrics.reloads.success.inc_by(published);
        for (file, diagnostic) in errors.iter().filter(|&(file, error)| self.reported.get(file) != Some(error)) {
            error!(?file, "policy file refused; the last good version keeps serving\n{diagnostic}");
            self.metrics.reloads.failure.inc();
        }
        self.reported = errors;
        self.copies.iter_mut().for_each(|copies| copies.keep(&self.registry.served()));
    }

    pub fn store_withdrawals(&mut self) {
        self.withdrawals.store(&self.registry);
    }

    /// Reads the files, and gives what is wrong with the directory itself.
    fn look(&mut self, urgency: Urgency, proved: &[PolicySet]) -> BTreeMap<PathBuf, String> {
        let (mut errors, proving) = (BTreeMap::new(), self.provers.as_ref().map(|provers| Proving { provers, proved }));
        match files::list(&self.directory) {
            // Another broken content is another failure, even with the same diagnostic.
            Ok(present) => {
                let broken = watched::look_at(&mut self.files, &present, urgency, proving);
                self.reported.retain(|path, _| !broken.contains(path));
            }
            Err(error) => _ = errors.insert(self.directory.clone(), format!("{}: {error}", self.directory.display())),
        }
        watched::conclude_proofs(&mut self.files, self.provers.as_ref());
        errors
    }

    /// Gives the number of new versions, and adds what is wrong with the files.
    fn publish(&self, errors: &mut BTreeMap<PathBuf, String>) -> u64 {
        let mut claims = BTreeMap::<&str, Vec<(&PathBuf, &PolicySet)>>::new();
        for (path, file) in &self.files {
            errors.extend(file.error.clone().map(|error| (path.clone(), error)));
            if let Some(set) = &file.last_good {
                claims.entry(set.name()).or_default().push((path, set));
            }
        }
        // A set that is being proved may only have moved to another file.
        let proving: Vec<_> = self.files.values().filter_map(|file| Some(file.proof.as_ref()?.set.name())).collect();
        // A file that was overwritten with another's set is refused, and so keeps its own.
        self.registry
            .withdraw_unless(|name, file| claims.contains_key(name) || proving.contains(&name) || self.has_rival(file));
        let mut published = 0;
        for (name, mut claimants) in claims {
            // A file that seems gone holds its name against deletion, but not against the file it was renamed to.
            claimants.retain(|(path, _)| self.files[*path].content != Content::Absent);
            match claimants[..] {
                [] => {}
                [(path, set)] => published += u64::from(self.registry.publish(set, path.clone())),
                [(first, _), ref others @ ..] => errors.extend(others.iter().map(|&(path, _)| {
                    (path.clone(), format!("{} and {} both hold the set `{name}`", first.display(), path.display()))
                })),
            }
        }
        published
    }
}
