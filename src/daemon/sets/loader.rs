//! Keeps the registry equal to the policy directory.
//!
//! It compares the files' contents rather than trusting events or timestamps, which bind mounts, network file
//! systems and symlink swaps do not deliver faithfully.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail};
use tracing::error;

use super::registry::Registry;
use crate::daemon::observe::metrics::Metrics;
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
}

pub struct Loader {
    directory: PathBuf,
    require_proved: bool,
    files: BTreeMap<PathBuf, File>,
    /// The errors that have been logged and counted.
    reported: BTreeMap<PathBuf, String>,
    registry: Arc<Registry>,
    metrics: Arc<Metrics>,
}

impl Loader {
    /// Loads the directory for the first time. Any error is fatal, as there is no good version to go on with.
    pub fn start(
        directory: &Path,
        require_proved: bool,
        registry: Arc<Registry>,
        metrics: Arc<Metrics>,
    ) -> Result<Self> {
        let (files, reported) = (BTreeMap::new(), BTreeMap::new());
        let mut loader = Self { directory: directory.to_owned(), require_proved, files, reported, registry, metrics };
        let (_, errors) = loader.load(Urgency::Now);
        if !errors.is_empty() {
            bail!("the policies do not load:\n{}", errors.into_values().collect::<Vec<_>>().join("\n\n"));
        }
        if loader.files.is_empty() {
            bail!("there is no .vdta file in {}", directory.display());
        }
        Ok(loader)
    }

    pub fn refresh(&mut self, urgency: Urgency) {
        let (published, errors) = self.load(urgency);
        self.registry.set_errors(errors.clone());
        self.metrics.reloads.success.inc_by(published);
        for (file, diagnostic) in errors.iter().filter(|&(file, error)| self.reported.get(file) != Some(error)) {
            error!(?file, "policy file refused; the last good version keeps serving\n{diagnostic}");
            self.metrics.reloads.failure.inc();
        }
        self.reported = errors;
    }

    /// Gives the number of new versions, and what is wrong now.
    fn load(&mut self, urgency: Urgency) -> (u64, BTreeMap<PathBuf, String>) {
        let mut errors = BTreeMap::new();
        match files::list(&self.directory) {
            Ok(present) => self.look_at(&present, urgency),
            Err(error) => _ = errors.insert(self.directory.clone(), format!("{}: {error}", self.directory.display())),
        }
        let mut claims = BTreeMap::<&str, Vec<(&PathBuf, &PolicySet)>>::new();
        for (path, file) in &self.files {
            errors.extend(file.error.clone().map(|error| (path.clone(), error)));
            if let Some(set) = &file.last_good {
                claims.entry(set.name()).or_default().push((path, set));
            }
        }
        self.registry.withdraw_unless(|name| claims.contains_key(name));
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
        (published, errors)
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
                match compile(path, &content, self.require_proved) {
                    Ok(set) => *file = File { last_good: Some(set), ..File::default() },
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

fn compile(path: &Path, content: &Content, require_proved: bool) -> Result<PolicySet, String> {
    let name = path.display().to_string();
    let set = match content {
        Content::Bytes(bytes) => PolicySet::compile(bytes).map_err(|errors| errors.render(&name))?,
        Content::Unreadable(error) => return Err(format!("{name}: {error}")),
        Content::Absent => return Err(format!("{name}: gone")),
    };
    match require_proved.then(|| Prover::new(&set).shortcoming()).flatten() {
        None => Ok(set),
        Some(shortcoming) => Err(format!("{name}: `require_proved` is set, but {shortcoming}")),
    }
}
