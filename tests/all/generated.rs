//! The wire types are checked in, so that a build needs no proto compiler.

use std::fs;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::support::repository;

const CURE: &str = "run `cargo run --manifest-path proto/generator/Cargo.toml`";

fn files_under(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

#[test]
fn the_generated_code_is_that_of_the_present_protos() {
    let digests = fs::read_to_string(repository("src/proto/generated/SHA256SUMS")).unwrap();
    let files = [files_under(&repository("proto/rid")), files_under(&repository("src/proto/generated"))].concat();
    let files: Vec<_> = files.into_iter().filter(|path| !path.ends_with("SHA256SUMS")).collect();
    assert_eq!(files.len(), digests.lines().count(), "{CURE}");
    for path in files {
        let digest: String =
            Sha256::digest(fs::read(&path).unwrap()).iter().map(|byte| format!("{byte:02x}")).collect();
        let line = format!("{digest}  {}", path.strip_prefix(repository("")).unwrap().display());
        assert!(digests.lines().any(|it| it == line), "{} has changed: {CURE}", path.display());
    }
}
