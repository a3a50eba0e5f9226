//! Closes, in place, a file that a crash, a power cut or a full disk left open. Every whole chunk stays.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Result, ensure};
use mcap::MAGIC;
use mcap::records::{Record, op};
use tracing::{info, warn};

use super::LOST;
use super::chunk::{self, MAX_RECORD_BYTES, RECORD_HEADER};
use super::summary::Summary;

/// The body of a footer, and the magic behind it.
const TAIL: usize = 20 + MAGIC.len();

/// A file without a whole chunk is removed. One whose ending does not fit on the disk is left cut off.
pub(super) fn repair(path: &Path) -> Result<()> {
    let (file, mut tail) = (File::open(path)?, [0; TAIL]);
    let length = file.metadata()?.len();
    if length >= TAIL as u64 {
        file.read_exact_at(&mut tail, length - TAIL as u64)?;
        let has_summary = tail[..8] != [0; 8];
        if has_summary && tail.ends_with(MAGIC) {
            return Ok(());
        }
    }
    ensure!(length <= MAX_RECORD_BYTES as u64, "it is larger than any file that the daemon writes");
    let (bytes, file) = (fs::read(path)?, File::options().write(true).open(path)?);
    // All before `kept` is sound. Past damage, every byte may be where the next chunk starts.
    let (mut summary, mut kept, mut at) = (Summary::default(), MAGIC.len(), MAGIC.len());
    let mut whole_until = 0;
    let mut patches = Vec::new();
    while at < bytes.len() {
        let record = chunk::record_at(&bytes, at)
            .filter(|&(opcode, _)| opcode == op::CHUNK || (at == kept && [op::HEADER, op::METADATA].contains(&opcode)))
            .and_then(|(opcode, body)| Some((at..body.end, mcap::parse_record(opcode, &bytes[body]).ok()?)));
        at = match record {
            Some((place, Record::Chunk { header, data }))
                if header.uncompressed_crc != 0
                    && let Ok(records) = chunk::unpack(&header, &data) =>
            {
                if let Some(lost) = at.checked_sub(kept + RECORD_HEADER) {
                    patches.push((kept, [&[LOST][..], &(lost as u64).to_le_bytes()].concat()));
                }
                let indexes = summary.add_chunk(place.clone(), header, &records)?;
                (whole_until, kept) = (place.end, place.end + indexes.len());
                patches.push((place.end, indexes));
                kept
            }
            Some((place, Record::Header(header))) => {
                ensure!(header.library.starts_with("rid "), "another tool has rewritten it");
                kept = place.end;
                kept
            }
            Some((place, Record::Metadata(metadata))) => {
                kept = place.end;
                summary.add_metadata(place, metadata.name);
                kept
            }
            _ => at + 1,
        };
    }
    if summary.is_empty() {
        warn!(?path, "removing a recording that has no whole chunk");
        return Ok(fs::remove_file(path)?);
    }
    info!(?path, "closing a recording that was left open");
    patches.retain(|(at, patch)| *at >= whole_until || bytes.get(*at..at + patch.len()) != Some(patch));
    patches.push((kept, summary.ending(kept)?));
    file.set_len(whole_until as u64)?;
    let written = patches.iter().try_for_each(|(at, patch)| file.write_all_at(patch, *at as u64));
    Ok(written.and_then(|()| file.sync_data()).inspect_err(|_| drop(file.set_len(whole_until as u64)))?)
}
