//! The format of a state file, which `docs/clients.md` describes and the Python client shares.
//!
//! It is a journal of lines, each a CRC-32 and a JSON object. The first says whose state it is. Each later one is a
//! checkpoint or a run of ticks that the vehicle answered by itself. A line that a power cut has torn fails its CRC and
//! is passed over, and the ticks that it held then read as lost.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_STANDARD, Engine};
use prost::Message;
use serde::{Deserialize, Serialize};

use crate::client::lapse::{Lapse, fold_into};
use crate::engine::Checkpoint;
use crate::proto::packed::{doubles, packed};
use crate::proto::{Channel, Open, Row, Rows};

const FORMAT: &str = "rid-state";
const VERSION: u64 = 1;
/// Enough for rules about the last seconds to forget what they knew, and few enough to catch up with at once.
const MAX_TICKS_DOWN: f64 = 1024.0;
const DAMAGED: &str = "it is damaged, or no state file";

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Head {
    format: String,
    version: u64,
    /// Empty for a batch, whose checkpoints are encoded `Rows`.
    vehicle_id: String,
    inputs: Vec<(String, u32)>,
    /// The set's `tick`, in seconds.
    period: Option<f64>,
    /// Vehicles that an earlier run of a batch had, and that this one has not asked for yet.
    pub kept: Vec<Kept>,
}

/// One vehicle's state when its program stopped.
#[derive(Clone, Serialize, Deserialize)]
pub struct Kept {
    pub vehicle_id: String,
    checkpoint: String,
    policy_version: String,
    /// In seconds since the epoch.
    time: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Record {
    Checkpoint {
        time: f64,
        checkpoint: String,
        policy_version: String,
    },
    Missed {
        time: f64,
        tick: u64,
        count: u64,
        values: String,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        skip: Vec<u32>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        reset: Vec<u32>,
    },
}

fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

/// The line end comes first, so that a torn line does not spoil the next.
fn line(record: &impl Serialize) -> Vec<u8> {
    let text = serde_json::to_vec(record).expect("plain data always makes JSON");
    [format!("\n{:08x} ", crc32fast::hash(&text)).as_bytes(), &text].concat()
}

fn intact(line: &[u8]) -> Option<&[u8]> {
    let (checksum, text) = line.trim_ascii().split_at_checked(9)?;
    (checksum == format!("{:08x} ", crc32fast::hash(text)).as_bytes()).then_some(text)
}

pub fn checkpoint_line(open: &Open) -> Vec<u8> {
    let (checkpoint, policy_version) = (BASE64_STANDARD.encode(&open.resume_from), open.resume_version.clone());
    line(&Record::Checkpoint { time: now(), checkpoint, policy_version })
}

pub fn missed_line(Lapse { tick, count, values, skip, reset }: Lapse) -> Vec<u8> {
    line(&Record::Missed { time: now(), tick, count, values: BASE64_STANDARD.encode(packed(&values)), skip, reset })
}

impl Head {
    pub fn new(vehicle_id: &str, inputs: &[Channel], period: Option<prost_types::Duration>, kept: Vec<Kept>) -> Self {
        Self {
            format: FORMAT.to_owned(),
            version: VERSION,
            vehicle_id: vehicle_id.to_owned(),
            inputs: inputs.iter().map(|it| (it.name.clone(), it.width() as u32)).collect(),
            period: period.map(|it| it.seconds as f64 + f64::from(it.nanos) / 1e9),
            kept,
        }
    }

    pub fn line(&self) -> Vec<u8> {
        line(self).split_off(1)
    }

    fn channels(&self) -> Vec<Channel> {
        self.inputs.iter().map(|(name, length)| Channel { name: name.clone(), length: *length }).collect()
    }

    /// A vehicle that is kept, with the time since its program stopped as ticks of broken inputs.
    pub fn resume(&self, kept: &Kept) -> Row {
        let Kept { vehicle_id, checkpoint, policy_version, time } = kept.clone();
        // What cannot be decoded is then refused as a checkpoint, and does not pass for a fresh start.
        let checkpoint = BASE64_STANDARD.decode(&checkpoint).unwrap_or_else(|_| checkpoint.into_bytes());
        // A clock that has gone back, as one without a battery does, says nothing about how long it was.
        let seconds = Some(now() - time).filter(|&seconds| seconds >= 0.0).unwrap_or(f64::INFINITY);
        let ticks = self.period.map_or(1.0, |period| (seconds / period).ceil().clamp(1.0, MAX_TICKS_DOWN)) as u64;
        let mut rows = [Row { vehicle_id, checkpoint, policy_version, ..Row::default() }];
        fold_into(&mut rows, "", &self.channels(), [Lapse::lost(ticks.max(1))].into_iter());
        let [row] = rows;
        row
    }

    /// All the vehicles of a file are among those that it gives as kept. `vehicle_id` is empty for a batch.
    pub fn parse(bytes: &[u8], vehicle_id: &str) -> Result<Self, String> {
        let mut lines = bytes.split(|&byte| byte == b'\n').map(intact);
        let head = lines.next().flatten().and_then(|text| serde_json::from_slice::<Self>(text).ok());
        let mut head = head.filter(|head| head.format == FORMAT).ok_or(DAMAGED)?;
        if head.version != VERSION {
            return Err(format!("it has format version {}, and this program reads version {VERSION}", head.version));
        }
        if head.vehicle_id != vehicle_id {
            let whose = |id: &str| if id.is_empty() { "a batch".to_owned() } else { format!("{id:?}") };
            return Err(format!("it holds the state of {}, and not of {}", whose(&head.vehicle_id), whose(vehicle_id)));
        }
        let (mut last, mut lapses, mut last_time) = (None, Vec::new(), 0.0);
        for text in lines.flatten() {
            match serde_json::from_slice(text).map_err(|_| DAMAGED)? {
                Record::Checkpoint { time, checkpoint, policy_version } => {
                    (last, last_time) = (Some((checkpoint, policy_version)), time);
                }
                Record::Missed { time, tick, count, values, skip, reset } => {
                    let values = doubles(&BASE64_STANDARD.decode(values).map_err(|_| DAMAGED)?).collect();
                    lapses.push(Lapse { tick, count, values, skip, reset });
                    last_time = time;
                }
            }
        }
        // Every file is written with one, if only an empty one.
        let (checkpoint, policy_version) = last.ok_or(DAMAGED)?;
        let checkpoint = BASE64_STANDARD.decode(checkpoint).map_err(|_| DAMAGED)?;
        let Rows { mut rows, next_tick, .. } = match vehicle_id {
            "" => Rows::decode(&*checkpoint).map_err(|_| DAMAGED)?,
            _ => {
                let last_tick = Checkpoint::decode(&checkpoint).ok().and_then(|it| it.last_tick());
                let row = Row { vehicle_id: vehicle_id.to_owned(), checkpoint, policy_version, ..Row::default() };
                Rows { rows: vec![row], next_tick: last_tick.map_or(0, |it| it.saturating_add(1)), ..Rows::default() }
            }
        };
        fold_into(&mut rows, "", &head.channels(), from_tick(next_tick, lapses));
        let kept = rows.into_iter().map(|Row { vehicle_id, checkpoint, policy_version, .. }| Kept {
            vehicle_id,
            checkpoint: BASE64_STANDARD.encode(checkpoint),
            policy_version,
            time: last_time,
        });
        head.kept.extend(kept);
        Ok(head)
    }
}

/// Every tick from this one to the last that is known.
fn from_tick(mut tick: u64, lapses: Vec<Lapse>) -> impl Iterator<Item = Lapse> {
    let parts = lapses.into_iter().flat_map(move |lapse| {
        let (start, end) = (tick.max(lapse.tick), lapse.tick.saturating_add(lapse.count));
        let gap = Lapse::lost(start - std::mem::replace(&mut tick, start.max(end)));
        [gap, Lapse { count: end.saturating_sub(start), ..lapse }]
    });
    parts.filter(|lapse| lapse.count > 0)
}
