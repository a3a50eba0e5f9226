//! Keeps the registry equal to the policy directory.
//!
//! It compares the files' contents rather than trusting events or timestamps, which bind mounts, network file
//! systems and symlink swaps do not deliver faithfully.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use tracing::error;

use super::last_good::LastGood;
use super::proofs::{Proof, Provers};
use super::registry::Registry;
use crate::daemon::observe::metrics::Metrics;
use crate::daemon::settings::Settings;
use crate::engine::PolicySet;
use crate::policy::files;
use crate::verify::Prover;

pub const BUILT_IN: &str = include_str!("../../../policies/f110.vdta");

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    /// A file that is broken or gone may be in the middle of being saved: believe it at the second look.
    Routine,
    Now,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
enum Content {
    #[default]
    Absent,
    Unreadable(String),
    Bytes(Vec<u8>),
}

#[derive(Default)]
struct File {
    content: Content,
    /// What is wrong with `content`, until a second look confirms it.
    suspicion: Option<String>,
    error: Option<String>,
    last_good: Option<PolicySet>,
    /// Of `content`, which is served once it is over.
    proof: Option<Proof>,
}

pub struct Loader {
    directory: PathBuf,
    /// With `require_proved`.
    provers: Option<Provers>,
    copies: Option<LastGood>,
    files: BTreeMap<PathBuf, File>,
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
        let mut loader = Self {
            directory: directory.to_owned(),
            provers: settings.require_proved.then(Provers::default),
            copies: settings.last_good.as_deref().map(LastGood::open).transpose()?,
            files: BTreeMap::new(),
            reported: BTreeMap::new(),
            registry,
            metrics,
        };
        let mut errors = loader.look(Urgency::Now);
        while loader.is_proving() {
            std::thread::sleep(Duration::from_millis(20));
            errors = loader.look(Urgency::Now);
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
        self.files.values().any(|file| file.proof.is_some())
    }

    pub fn refresh(&mut self, urgency: Urgency) {
        let mut errors = self.look(urgency);
        let published = self.publish(&mut errors);
        self.registry.set_errors(errors.clone());
        self.metrics.reloads.success.inc_by(published);
        for (file, diagnostic) in errors.iter().filter(|&(file, error)| self.reported.get(file) != Some(error)) {
            error!(?file, "policy file refused; the last good version keeps serving\n{diagnostic}");
            self.metrics.reloads.failure.inc();
        }
        self.reported = errors;
        self.copies.iter_mut().for_each(|copies| copies.keep(&self.registry.served()));
    }

    /// Reads the files, and gives what is wrong with the directory itself.
    fn look(&mut self, urgency: Urgency) -> BTreeMap<PathBuf, String> {
        let mut errors = BTreeMap::new();
        match files::list(&self.directory) {
            Ok(present) => self.look_at(&present, urgency),
            Err(error) => _ = errors.insert(self.directory.clone(), format!("{}: {error}", self.directory.display())),
        }
        self.files.iter_mut().for_each(|(path, file)| file.conclude_proof(path, self.provers.as_ref()));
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

    fn look_at(&mut self, present: &[PathBuf], urgency: Urgency) {
        self.files.retain(|path, file| {
            present.binary_search(path).is_ok()
                || (std::mem::take(&mut file.content) != Content::Absent && urgency == Urgency::Routine)
        });
        for path in present {
            let content = files::read(path).map_or_else(|error| Content::Unreadable(error.to_string()), Content::Bytes);
            let file = self.files.entry(path.clone()).or_default();
            let changed = content != file.content;
            if changed {
                (file.suspicion, file.proof) = (None, None);
                match compile(path, &content) {
                    Ok(set) if self.provers.is_some() => file.proof = Some(Proof::new(set)),
                    Ok(set) => file.accept(set),
                    Err(error) => file.suspicion = Some(error),
                }
                file.content = content;
            }
            if let Some(error) = file.suspicion.take_if(|_| !changed || urgency == Urgency::Now) {
                file.error = Some(error);
                // Another broken content is another failure, even with the same diagnostic.
                self.reported.remove(path);
            }
        }
    }
}

impl File {
    fn accept(&mut self, set: PolicySet) {
        (self.last_good, self.error) = (Some(set), None);
    }

    fn conclude_proof(&mut self, path: &Path, provers: Option<&Provers>) {
        let Some(outcome) = self.proof.as_mut().zip(provers).and_then(|(proof, provers)| proof.poll(provers)) else {
            return;
        };
        match (outcome, self.proof.take()) {
            (Err(lack), _) => self.error = Some(format!("{}: `require_proved` is set, but {lack}", path.display())),
            (Ok(()), proof) => proof.into_iter().for_each(|proof| self.accept(proof.set)),
        }
    }
}

fn compile(path: &Path, content: &Content) -> Result<PolicySet, String> {
    let name = path.display().to_string();
    match content {
        Content::Bytes(bytes) => PolicySet::compile(bytes).map_err(|errors| errors.render(&name)),
        Content::Unreadable(error) => Err(format!("{name}: {error}")),
        Content::Absent => Err(format!("{name}: gone")),
    }
}
