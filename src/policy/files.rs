//! Which files hold policy sets.

use std::io;
use std::path::{Path, PathBuf};

use super::{Limits, text};

const MAX_FILES: usize = 1024;

/// The `.vdta` files directly in a directory, in order, without hidden files and editors' leftovers. A path that is
/// no directory stands for itself.
pub(crate) fn list(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !path.metadata()?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    ending_with(path, ".vdta")
}

/// Likewise the candidates: each is named as a set's file, with `.next` behind it.
pub(crate) fn list_candidates(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !path.metadata()?.is_dir() {
        return Ok(Vec::from_iter(Some(path.with_added_extension("next")).filter(|next| next.exists())));
    }
    ending_with(path, ".vdta.next")
}

fn ending_with(directory: &Path, ending: &str) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in directory.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        if name.ends_with(ending) && !name.starts_with(['.', '#', '~']) && !entry.path().is_dir() {
            files.push(entry.path());
        }
        if files.len() > MAX_FILES {
            return Err(io::Error::other(format!("more than the limit of {MAX_FILES} policy files")));
        }
    }
    files.sort();
    Ok(files)
}

pub(crate) fn read(path: &Path) -> io::Result<Vec<u8>> {
    // UTF-16 takes two bytes for each of a text's.
    text::read_limited(path, 2 * u64::from(Limits::default().text_bytes) + 2)
}
