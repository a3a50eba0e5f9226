//! Copies on disk of the versions being served, to start from when a file is broken.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;
use tracing::error;

use crate::engine::PolicySet;
use crate::policy::files;

/// Added to the policy file's name. No other file in the directory is touched.
const EXTENSION: &str = "last-good";

pub struct LastGood {
    directory: PathBuf,
    /// The version in each copy, once that is known.
    written: Option<BTreeMap<PathBuf, String>>,
    is_failing: bool,
}

impl LastGood {
    pub fn open(directory: &Path) -> Result<Self> {
        fs::create_dir_all(directory).with_context(|| format!("`last_good`: cannot make {}", directory.display()))?;
        Ok(Self { directory: directory.to_owned(), written: None, is_failing: false })
    }

    fn copies(&self) -> io::Result<Vec<PathBuf>> {
        let mut copies = self.directory.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        copies.retain(|copy| copy.extension().is_some_and(|extension| extension == EXTENSION));
        Ok(copies)
    }

    /// Each copy that loads, with the name of the file that it is of.
    pub fn sets(&self) -> Vec<(PathBuf, PolicySet)> {
        let load = |copy: PathBuf| Some((copy.file_stem()?.into(), PolicySet::compile(files::read(&copy).ok()?).ok()?));
        self.copies().into_iter().flatten().filter_map(load).collect()
    }

    /// A failure is logged once, and the next call tries again.
    pub fn keep(&mut self, served: &BTreeMap<PathBuf, PolicySet>) {
        let outcome = self.write(served);
        if let (Err(error), false) = (&outcome, self.is_failing) {
            error!(directory = ?self.directory, %error, "cannot keep the last good versions");
        }
        self.is_failing = outcome.is_err();
    }

    fn write(&mut self, served: &BTreeMap<PathBuf, PolicySet>) -> io::Result<()> {
        let copy_of = |file: &Path| Some(self.directory.join(file.file_name()?).with_added_extension(EXTENSION));
        let sets: BTreeMap<_, _> = served.iter().filter_map(|(file, set)| Some((copy_of(file)?, set))).collect();
        let versions: BTreeMap<_, _> =
            sets.iter().map(|(copy, set)| (copy.clone(), set.version().to_owned())).collect();
        if self.written.as_ref() == Some(&versions) {
            return Ok(());
        }
        let written = self.written.take().unwrap_or_default();
        for (copy, set) in sets.iter().filter(|&(copy, _)| written.get(copy) != versions.get(copy)) {
            let mut file = NamedTempFile::new_in(&self.directory)?;
            file.write_all(set.text().as_bytes())?;
            file.as_file().sync_data()?;
            file.persist(copy)?;
        }
        self.copies()?.iter().filter(|copy| !sets.contains_key(*copy)).try_for_each(fs::remove_file)?;
        fs::File::open(&self.directory)?.sync_all()?;
        self.written = Some(versions);
        Ok(())
    }
}
