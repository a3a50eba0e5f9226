//! A session's state as bytes: a magic number, the format version, a postcard body and a CRC-32 of all before it.

use serde::Deserialize;

use super::holds::{Cover, Hold};
use super::migration::MigrationError;
use super::reenact::reenactments;
use super::saved::{PAUSE_MARK, Saved, put};
use super::untold::Untold;
use crate::engine::manager::{Manager, TickError};
use crate::engine::set::PolicySet;

const MAGIC: [u8; 3] = *b"RID";
/// A set without history writes the first format, so that replicas of every release can take its sessions.
const WITHOUT_HISTORY: u8 = 1;
const WITH_HISTORY: u8 = 2;
pub(in crate::engine) const WITH_UNTOLD_TICKS: u8 = 3;
/// How deep those of format 3 may stand in each other. They do so only where the inputs have changed in between.
const MAX_DEPTH: usize = 64;

/// Why bytes are not a checkpoint.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CheckpointError {
    /// It is cut off or altered, or never was a checkpoint.
    #[error("the checkpoint is damaged: expected the bytes of a Release's checkpoint, unchanged")]
    Damaged,
    /// A later release wrote it.
    #[error("the checkpoint has format version {0}, and this program reads up to version {WITH_UNTOLD_TICKS}")]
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

/// A manager's state between two ticks, read from the bytes of [`Manager::checkpoint`] or of a client's checkpoint.
#[derive(Debug)]
pub struct Checkpoint<'a> {
    vehicle_id: &'a str,
    set_name: &'a str,
    last_tick: Option<u64>,
    /// `None` for a session that had just begun.
    state: Option<Saved<'a>>,
    /// The ticks since then, the earliest first.
    untold: Vec<Untold>,
}

pub(in crate::engine) fn start(bytes: &mut Vec<u8>, format: u8) {
    bytes.clear();
    bytes.extend(MAGIC);
    bytes.push(format);
}

pub(in crate::engine) fn seal(bytes: &mut Vec<u8>) {
    bytes.extend(crc32fast::hash(bytes).to_le_bytes());
}

/// The format and the body.
pub(in crate::engine) fn unseal(bytes: &[u8]) -> Result<(u8, &[u8]), CheckpointError> {
    let (content, checksum) = bytes.split_last_chunk().ok_or(CheckpointError::Damaged)?;
    match content.strip_prefix(&MAGIC).filter(|_| crc32fast::hash(content) == u32::from_le_bytes(*checksum)) {
        Some([format, body @ ..]) => Ok((*format, body)),
        _ => Err(CheckpointError::Damaged),
    }
}

impl Manager {
    /// The state after the last release, with the vehicle and the number of that tick, if there was one.
    pub fn checkpoint(&self, vehicle_id: &str, last_tick: Option<u64>) -> Result<Vec<u8>, TickError> {
        if self.in_tick {
            return Err(TickError::TickUnderWay);
        }
        let mut bytes = Vec::with_capacity(256);
        self.write_checkpoint(vehicle_id, last_tick, &[], &mut bytes);
        Ok(bytes)
    }

    /// A checkpoint that also names its version, its holds, and the ticks for which the session still has to `pause`.
    /// It replaces `bytes`. Call it between ticks.
    pub(crate) fn write_marked_checkpoint(&self, id: &str, last_tick: Option<u64>, pause: u32, bytes: &mut Vec<u8>) {
        let pause = (pause > 0).then_some((PAUSE_MARK, pause));
        let marks = Vec::from_iter(self.hold_marks().chain(pause).chain([(self.set.version_mark(), 0)]));
        self.write_checkpoint(id, last_tick, &marks, bytes);
    }

    fn write_checkpoint(&self, vehicle_id: &str, last_tick: Option<u64>, marks: &[(&str, u32)], bytes: &mut Vec<u8>) {
        let has_history = !self.set.model().remembering.is_empty();
        start(bytes, if has_history { WITH_HISTORY } else { WITHOUT_HISTORY });
        put(bytes, (vehicle_id, self.set.name(), last_tick));
        self.save(marks, bytes);
        if has_history {
            self.save_history(bytes);
        }
        seal(bytes);
    }
}

impl<'a> Checkpoint<'a> {
    /// Checks and reads a checkpoint.
    pub fn decode(bytes: &'a [u8]) -> Result<Self, CheckpointError> {
        Self::decode_at(bytes, 0)
    }

    fn decode_at(bytes: &'a [u8], depth: usize) -> Result<Self, CheckpointError> {
        let read = match unseal(bytes)? {
            (WITHOUT_HISTORY, body) => postcard::take_from_bytes::<Body<'_>>(body),
            (WITH_HISTORY, body) => postcard::take_from_bytes::<(Body<'_>, _)>(body)
                .map(|((body, history), rest)| (Body { state: Saved { history, ..body.state }, ..body }, rest)),
            (WITH_UNTOLD_TICKS, body) => return Self::decode_with_untold(body, depth),
            (version, _) => return Err(CheckpointError::UnknownVersion(version)),
        };
        match read {
            Ok((Body { vehicle_id, set_name, last_tick, state }, [])) if state.is_plausible() => {
                Ok(Self { vehicle_id, set_name, last_tick, state: Some(state), untold: Vec::new() })
            }
            _ => Err(CheckpointError::Damaged),
        }
    }

    fn decode_with_untold(body: &'a [u8], depth: usize) -> Result<Self, CheckpointError> {
        let untold = Untold::read(body).filter(|_| depth < MAX_DEPTH).ok_or(CheckpointError::Damaged)?;
        let ((vehicle_id, set_name, inner), _) =
            postcard::take_from_bytes::<(_, _, &[u8])>(body).map_err(|_| CheckpointError::Damaged)?;
        let mut checkpoint = match inner {
            [] => Self { vehicle_id, set_name, last_tick: None, state: None, untold: Vec::new() },
            _ => Self::decode_at(inner, depth + 1)?,
        };
        let next_tick = checkpoint.last_tick.map_or(0, |tick| tick.saturating_add(1)).saturating_add(untold.ticks);
        checkpoint.last_tick = next_tick.checked_sub(1);
        checkpoint.untold.push(untold);
        Ok(checkpoint)
    }

    /// The vehicle whose state this is.
    pub fn vehicle_id(&self) -> &'a str {
        self.vehicle_id
    }

    /// The name of the set that the vehicle ran.
    pub fn set_name(&self) -> &'a str {
        self.set_name
    }

    /// The number of the vehicle's last tick.
    pub fn last_tick(&self) -> Option<u64> {
        self.last_tick
    }

    /// That of the set which wrote it, if it says.
    pub(crate) fn version(&self) -> Option<&'a str> {
        self.state.as_ref()?.version()
    }

    pub(crate) fn has_untold_ticks(&self) -> bool {
        !self.untold.is_empty()
    }

    /// A manager that continues from here under `set`, by the rules of [`Manager::migrate`]. It has run the ticks that a
    /// client had not reported yet. The caller checks that the vehicle and the set's name are the right ones.
    pub fn resume(&self, set: &PolicySet) -> Result<Manager, MigrationError> {
        let Some(state) = &self.state else { return Ok(self.caught_up(Manager::new(set))) };
        Ok(self.caught_up(state.restore(set)?.by_name()?))
    }

    /// Like [`resume`](Self::resume), if that lifts no stop. A pause makes up for a hold that would pass by itself.
    pub(crate) fn resume_keeping_stops(&self, set: &PolicySet) -> Result<Resumed, MigrationError> {
        let exactly = |manager, pause| Resumed { manager: self.caught_up(manager), pause, is_makeshift: false };
        let Some(state) = &self.state else { return Ok(exactly(Manager::new(set), 0)) };
        let restored = state.restore(set)?;
        if state.version() == Some(set.version()) {
            return Ok(exactly(restored.manager, state.pause()));
        }
        restored.refuse_revival()?;
        let holds: Vec<_> = state.inputs.iter().copied().filter_map(Hold::from_mark).collect();
        let uncovered = |manager: &Manager| {
            let mut cover = Cover::new(manager, state.input_names());
            // A checkpoint names only the groups that are held. If nothing drove, any other may be one of them renamed.
            if state.mode == Some("") && holds.iter().any(|hold| set.groups().all(|group| group != hold.group)) {
                cover.mind_groups_beyond(holds.iter().map(|hold| hold.group));
            }
            Vec::from_iter(holds.iter().filter(|hold| !cover.covers(hold)))
        };
        let resume = |manager: Manager, is_reenacted: bool| {
            let uncovered = uncovered(&manager);
            restored.objection(&holds, uncovered.iter().copied().filter(|hold| hold.ticks_to_forget().is_none()))?;
            let forgotten = uncovered.into_iter().filter_map(Hold::ticks_to_forget).max();
            let pause = state.pause().max(forgotten.unwrap_or(0));
            Ok(Resumed { is_makeshift: is_reenacted || forgotten.is_some(), ..exactly(manager, pause) })
        };
        resume(restored.manager.clone(), false).or_else(|refusal| {
            let inputs = Vec::from_iter(state.input_names());
            let states = reenactments(&restored.manager, &uncovered(&restored.manager), &inputs);
            states.into_iter().find_map(|manager| resume(manager, true).ok()).ok_or(refusal)
        })
    }

    fn caught_up(&self, mut manager: Manager) -> Manager {
        self.untold.iter().for_each(|untold| untold.replay(&mut manager, self.untold.len()));
        manager
    }
}

pub(crate) struct Resumed {
    pub manager: Manager,
    /// The ticks for which the session must release nothing.
    pub pause: u32,
    /// Whether a hold did not carry over, so that the pause or a made-up tick stands in for it.
    pub is_makeshift: bool,
}
