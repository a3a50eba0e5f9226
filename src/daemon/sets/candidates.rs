//! Keeps the registry's candidates equal to the `.next` files and `rollout.toml`. Nothing here can stop a set.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::registry::{Offer, Registry};
use super::watched::{self, Content, Files, Proving, Urgency};
use crate::daemon::rollout::stage::{self, Stage};
use crate::engine::PolicySet;
use crate::policy::{files, text};

const STAGES_FILE: &str = "rollout.toml";
const MAX_STAGES_BYTES: u64 = 4 << 20;

#[derive(Default)]
pub struct Candidates {
    files: Files,
    /// Why the files cannot be listed.
    trouble: Option<String>,
    stages_file: PathBuf,
    /// Whether the daemon serves a whole directory, and so knows all the sets that it names.
    has_all_sets: bool,
    stages_content: Content,
    /// `None` while the file may be half written.
    stages: Option<Result<BTreeMap<String, Arc<Stage>>, String>>,
}

impl Candidates {
    pub fn sets(&self) -> Vec<PolicySet> {
        self.files.values().filter_map(|file| file.last_good.clone()).collect()
    }

    pub fn is_proving(&self) -> bool {
        watched::is_proving(&self.files)
    }

    /// Gives the files that have just been found broken.
    pub fn look(&mut self, policies: &Path, urgency: Urgency, proving: Option<Proving<'_>>) -> Vec<PathBuf> {
        let present = files::list_candidates(policies);
        self.trouble = present.as_ref().err().filter(|_| files::list(policies).is_ok()).map(ToString::to_string);
        let Ok(present) = present else { return Vec::new() };
        let broken = watched::look_at(&mut self.files, &present, urgency, proving);
        watched::conclude_proofs(&mut self.files, proving.map(|proving| proving.provers));
        // After the candidates, so that a new one never meets the stage of the one before.
        self.has_all_sets = policies.is_dir();
        self.stages_file =
            if self.has_all_sets { policies.join(STAGES_FILE) } else { policies.with_file_name(STAGES_FILE) };
        self.look_at_stages(urgency);
        broken
    }

    fn look_at_stages(&mut self, urgency: Urgency) {
        let content = match text::read_limited(&self.stages_file, MAX_STAGES_BYTES) {
            Ok(bytes) => Content::Bytes(bytes),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Content::Absent,
            Err(error) => Content::Unreadable(error.to_string()),
        };
        if content != self.stages_content {
            (self.stages_content, self.stages) = (content, None);
            // Half of this file is mostly valid too, so any change is believed only at the second look.
            if urgency == Urgency::Routine {
                return;
            }
        }
        self.stages.get_or_insert_with(|| match &self.stages_content {
            Content::Absent => Ok(BTreeMap::new()),
            Content::Unreadable(error) => Err(error.clone()),
            Content::Bytes(bytes) => match stage::parse(bytes) {
                Ok(stages) => Ok(stages.into_iter().map(|(set, stage)| (set, Arc::new(stage))).collect()),
                Err(error) => Err(format!("{error:#}")),
            },
        });
    }

    /// Gives the number of new candidates, and adds what is wrong with the files.
    pub fn propose(&self, registry: &Registry, errors: &mut BTreeMap<PathBuf, String>) -> u64 {
        let (served, unstaged, mut offers) = (registry.served(), Arc::default(), BTreeMap::new());
        let mut refuse = |path: &Path, why: &str| errors.insert(path.to_owned(), format!("{}: {why}", path.display()));
        let stages = self.stages.as_ref().and_then(|it| it.as_ref().map_err(|why| refuse(&self.stages_file, why)).ok());
        let is_unknown = |name: &&String| self.has_all_sets && served.values().all(|set| set.name() != *name);
        if let Some(name) = stages.into_iter().flat_map(BTreeMap::keys).find(is_unknown) {
            refuse(&self.stages_file, &format!("there is no set {name:?}; the other tables are in force"));
        }
        self.trouble.iter().for_each(|why| _ = refuse(&self.stages_file.with_file_name("*.vdta.next"), why));
        for (file, set) in self.files.iter().filter_map(|(path, file)| Some((path, file.last_good.as_ref()?))) {
            match served.get(&file.with_extension("")).map(PolicySet::name) {
                Some(name) if name == set.name() => {
                    let is_for_it = |stage: &&Arc<Stage>| stage.version.as_ref().is_none_or(|it| it == set.version());
                    let stage = stages.map(|stages| stages.get(name).filter(is_for_it).unwrap_or(&unstaged));
                    offers.insert(set.name(), Offer { set, file, stage });
                }
                Some(name) => {
                    _ = refuse(file, &format!("it holds the set `{}`, but is the candidate of `{name}`", set.name()))
                }
                None => _ = refuse(file, "a candidate needs its set beside it, under the same name without `.next`"),
            }
        }
        errors.extend(self.files.iter().filter_map(|(path, file)| Some((path.clone(), file.error.clone()?))));
        registry.pardon_unless(|version| self.sets().iter().any(|set| set.version() == version));
        registry.propose(&offers)
    }
}
