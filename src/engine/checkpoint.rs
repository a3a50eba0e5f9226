//! A session's state as bytes: a magic number, the format version, a postcard body and a CRC-32 of all before it.

use serde::Deserialize;

use super::manager::{Manager, TickError};
use super::saved::{Saved, put};
use super::set::PolicySet;
use super::snapshot::MigrationError;

const MAGIC: [u8; 3] = *b"RID";
/// A set without history writes the first format, so that replicas of every release can take its sessions.
const WITHOUT_HISTORY: u8 = 1;
const WITH_HISTORY: u8 = 2;

/// Why bytes are not a checkpoint.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CheckpointError {
    /// It is cut off or altered, or never was a checkpoint.
    #[error("the checkpoint is damaged: expected the bytes of a Release's checkpoint, unchanged")]
    Damaged,
    /// A later release wrote it.
    #[error("the checkpoint has format version {0}, and this release reads up to version {WITH_HISTORY}")]
    UnknownVersion(u8),
}

#[derive(Debug, Deserialize)]
struct Body<'a> {
    vehicle_id: &'a str,
    set_name: &'a str,
    last_tick: Option<u64>,
    #[serde(borrow)]
    state: Saved<'a>,
}

/// A manager's state between two ticks, read from the bytes of [`Manager::checkpoint`].
#[derive(Debug)]
pub struct Checkpoint<'a>(Body<'a>);

impl Manager {
    /// The state after the last release, with the vehicle and the number of that tick, if there was one.
    pub fn checkpoint(&self, vehicle_id: &str, last_tick: Option<u64>) -> Result<Vec<u8>, TickError> {
        if self.in_tick {
            return Err(TickError::TickUnderWay);
        }
        let mut bytes = Vec::with_capacity(256);
        self.write_checkpoint(vehicle_id, last_tick, &mut bytes);
        Ok(bytes)
    }

    /// Replaces `bytes`. Call it between ticks.
    pub(crate) fn write_checkpoint(&self, vehicle_id: &str, last_tick: Option<u64>, bytes: &mut Vec<u8>) {
        let has_history = !self.set.model().remembering.is_empty();
        bytes.clear();
        bytes.extend(MAGIC);
        put(bytes, (if has_history { WITH_HISTORY } else { WITHOUT_HISTORY }, vehicle_id, self.set.name(), last_tick));
        self.save(bytes);
        if has_history {
            self.save_history(bytes);
        }
        bytes.extend(crc32fast::hash(bytes).to_le_bytes());
    }
}

impl<'a> Checkpoint<'a> {
    /// Checks and reads a checkpoint.
    pub fn decode(bytes: &'a [u8]) -> Result<Self, CheckpointError> {
        let (content, checksum) = bytes.split_last_chunk().ok_or(CheckpointError::Damaged)?;
        let intact = crc32fast::hash(content) == u32::from_le_bytes(*checksum);
        let read = match content.strip_prefix(&MAGIC).filter(|_| intact) {
            Some([WITHOUT_HISTORY, body @ ..]) => postcard::take_from_bytes::<Body<'_>>(body),
            Some([WITH_HISTORY, body @ ..]) => postcard::take_from_bytes::<(Body<'_>, _)>(body)
                .map(|((body, history), rest)| (Body { state: Saved { history, ..body.state }, ..body }, rest)),
            Some(&[version, ..]) => return Err(CheckpointError::UnknownVersion(version)),
            _ => return Err(CheckpointError::Damaged),
        };
        match read {
            Ok((body, [])) if body.state.is_plausible() => Ok(Self(body)),
            _ => Err(CheckpointError::Damaged),
        }
    }

    /// The vehicle whose state this is.
    pub fn vehicle_id(&self) -> &'a str {
        self.0.vehicle_id
    }

    /// The name of the set that the vehicle ran.
    pub fn set_name(&self) -> &'a str {
        self.0.set_name
    }

    /// The number of the last released tick.
    pub fn last_tick(&self) -> Option<u64> {
        self.0.last_tick
    }

    /// A retired group that would start afresh under `set`, as it has no locations there.
    pub(crate) fn group_revived_by(&self, set: &PolicySet) -> Option<&str> {
        let is_unwritten = |name: &str| {
            set.model().vehicle_groups().any(|(_, group)| *group.name == *name && !group.automaton.is_written())
        };
        self.0.state.groups.iter().filter(|group| group.is_retired()).map(|it| &*it.name).find(|it| is_unwritten(it))
    }

    /// A manager that continues from here under `set`, by the rules of [`Manager::migrate`]. The caller checks
    /// that the vehicle and the set's name are the right ones.
    pub fn resume(&self, set: &PolicySet) -> Result<Manager, MigrationError> {
        self.0.state.restore(set)
    }
}
