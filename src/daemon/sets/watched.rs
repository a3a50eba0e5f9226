//! Policy files, and the last good set that each has held.
//!
//! It compares the files' contents rather than trusting events or timestamps, which bind mounts, network file
//! systems and symlink swaps do not deliver faithfully.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::proofs::{Proof, Provers};
use crate::engine::PolicySet;
use crate::policy::files;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    /// A file that is broken or gone may be in the middle of being saved: believe it at the second look.
    Routine,
    Now,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Content {
    #[default]
    Absent,
    Unreadable(String),
    Bytes(Vec<u8>),
}

#[derive(Default)]
pub struct File {
    pub content: Content,
    /// What is wrong with `content`, until a second look confirms it.
    suspicion: Option<String>,
    pub error: Option<String>,
    pub last_good: Option<PolicySet>,
    /// Of `content`, which is served once it is over.
    pub proof: Option<Proof>,
}

pub type Files = BTreeMap<PathBuf, File>;

/// With `require_proved`.
#[derive(Clone, Copy)]
pub struct Proving<'a> {
    pub provers: &'a Provers,
    /// These need no second proof, so that a promoted candidate serves without a gap.
    pub proved: &'a [PolicySet],
}

/// Reads the files that are present. It gives those that have just been found broken.
pub fn look_at(files: &mut Files, present: &[PathBuf], urgency: Urgency, proving: Option<Proving<'_>>) -> Vec<PathBuf> {
    files.retain(|path, file| {
        present.binary_search(path).is_ok()
            || (std::mem::take(&mut file.content) != Content::Absent && urgency == Urgency::Routine)
    });
    let needs_proof =
        |set: &PolicySet| proving.is_some_and(|it| it.proved.iter().all(|it| it.version() != set.version()));
    let mut broken = Vec::new();
    for path in present {
        let content = files::read(path).map_or_else(|error| Content::Unreadable(error.to_string()), Content::Bytes);
        let file = files.entry(path.clone()).or_default();
        let changed = content != file.content;
        if changed {
            (file.suspicion, file.proof) = (None, None);
            match compile(path, &content) {
                Ok(set) if needs_proof(&set) => file.proof = Some(Proof::new(set)),
                Ok(set) => file.accept(set),
                Err(error) => file.suspicion = Some(error),
            }
            file.content = content;
        }
        if let Some(error) = file.suspicion.take_if(|_| !changed || urgency == Urgency::Now) {
            file.error = Some(error);
            broken.push(path.clone());
        }
    }
    broken
}

pub fn conclude_proofs(files: &mut Files, provers: Option<&Provers>) {
    files.iter_mut().for_each(|(path, file)| file.conclude_proof(path, provers));
}

pub fn is_proving(files: &Files) -> bool {
    files.values().any(|file| file.proof.is_some())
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
