//! Keeps the withdrawals of candidates on disk, so that a restart does not give a fleet the same one again.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;
use tracing::error;

use super::registry::Registry;
use crate::engine::PolicySet;
use crate::policy::text;

const MAX_CAUSE_BYTES: u64 = 4096;

pub struct Withdrawals {
    directory: PathBuf,
    /// For each version that a candidate's file holds, whether its withdrawal is on disk.
    is_stored: BTreeMap<String, bool>,
    is_failing: bool,
}

impl Withdrawals {
    pub fn new(directory: &Path) -> Self {
        Self { directory: directory.to_owned(), is_stored: BTreeMap::new(), is_failing: false }
    }

    fn file(&self, version: &str) -> PathBuf {
        self.directory.join(format!(".{version}.withdrawn"))
    }

    /// Tells the registry what is on disk of the candidates that are new, and forgets those that are gone.
    pub fn recall(&mut self, candidates: &[PolicySet], registry: &Registry) {
        let mut gone = std::mem::take(&mut self.is_stored);
        for version in candidates.iter().map(PolicySet::version) {
            let is_stored = gone.remove(version).unwrap_or_else(|| {
                let cause = match text::read_limited(&self.file(version), MAX_CAUSE_BYTES) {
                    Ok(bytes) => text::decode(&bytes).trim().to_owned(),
                    Err(error) if error.kind() == io::ErrorKind::NotFound => return false,
                    Err(error) => format!("the cause cannot be read: {error}"),
                };
                registry.note_withdrawal(version, format!("before this replica started: {cause}"));
                true
            });
            self.is_stored.insert(version.to_owned(), is_stored);
        }
        for (version, _) in gone.into_iter().filter(|&(_, is_stored)| is_stored) {
            let _ = std::fs::remove_file(self.file(&version));
        }
    }

    /// A failure is logged once, and the next call tries again.
    pub fn store(&mut self, registry: &Registry) {
        for (version, cause) in registry.withdrawals() {
            if self.is_stored.get(&version) != Some(&false) {
                continue;
            }
            let outcome = self.write(&version, &cause);
            if let (Err(error), false) = (&outcome, self.is_failing) {
                let cure = "set `last_good` to a directory that the daemon may write";
                error!(directory = ?self.directory, %error, cure, "a restart will forget that the candidate is withdrawn");
            }
            self.is_failing = outcome.is_err();
            self.is_stored.insert(version, outcome.is_ok());
        }
    }

    fn write(&self, version: &str, cause: &str) -> io::Result<()> {
        let mut draft = NamedTempFile::new_in(&self.directory)?;
        writeln!(draft, "{cause}")?;
        draft.persist(self.file(version))?.sync_data()?;
        std::fs::File::open(&self.directory)?.sync_all()
    }
}
