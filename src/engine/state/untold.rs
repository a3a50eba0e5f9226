//! Ticks that a vehicle has had since its checkpoint, and that no manager has heard of. They travel around that
//! checkpoint, as one of format 3.
//!
//! Each input keeps its own runs of equal values, and when there are too many it loses the oldest. So a button's every
//! press lasts through a long outage, beside a scan of which only the last few are left. What is lost reads as NaN.

use std::collections::{HashMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::checkpoint::{WITH_UNTOLD_TICKS, seal, start, unseal};
use super::saved::put;
use crate::engine::channel::Channel;
use crate::engine::manager::Manager;

/// The values that the inputs of a vehicle, or of all the rows of a batch, keep together.
const SHARED_VALUES: usize = 1 << 14;
/// What each input keeps at least.
const FEWEST_VALUES: usize = 64;
/// With more ticks than this, the longest stretches of equal ones are cut short.
const MAX_REPLAYED_TICKS: u64 = 4096;

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Track {
    name: String,
    length: u32,
    /// Oldest first, each with its number of ticks. The last one ends with the last tick.
    runs: VecDeque<(u64, Vec<f64>)>,
}

/// The body of a checkpoint of format 3, in this order of fields.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Untold {
    vehicle_id: String,
    set_name: String,
    /// Of any format, or empty if the session had just begun.
    checkpoint: Vec<u8>,
    pub(in crate::engine) ticks: u64,
    tracks: Vec<Track>,
}

impl Untold {
    /// For a vehicle with these inputs. It goes on from the untold ticks that `checkpoint` has already.
    pub fn after(checkpoint: &[u8], vehicle_id: &str, set_name: &str, inputs: &[Channel]) -> Self {
        let track = |it: &Channel| Track { name: it.name().into(), length: it.length() as u32, runs: VecDeque::new() };
        let tracks: Vec<_> = inputs.iter().map(track).collect();
        let shape = |track: &Track| (track.name.clone(), track.length);
        let known = if let Ok((WITH_UNTOLD_TICKS, body)) = unseal(checkpoint) { Self::read(body) } else { None };
        let known = known.filter(|it| it.tracks.iter().map(shape).eq(tracks.iter().map(shape)));
        known.unwrap_or_else(|| Self {
            vehicle_id: vehicle_id.to_owned(),
            set_name: set_name.to_owned(),
            checkpoint: checkpoint.to_vec(),
            ticks: 0,
            tracks,
        })
    }

    pub(in crate::engine) fn read(body: &[u8]) -> Option<Self> {
        let (untold, []) = postcard::take_from_bytes::<Self>(body).ok()? else { return None };
        let is_whole = |track: &Track| track.runs.iter().all(|(_, values)| values.len() == track.length as usize);
        untold.tracks.iter().all(is_whole).then_some(untold)
    }

    /// Adds `count` ticks with these values, or with none if they are lost. The vehicle is one of `rows`.
    pub fn push(&mut self, mut values: &[f64], count: u64, rows: usize) {
        self.ticks = self.ticks.saturating_add(count);
        let room = (SHARED_VALUES / (rows * self.tracks.len()).max(1)).max(FEWEST_VALUES);
        for Track { length, runs, .. } in self.tracks.iter_mut().filter(|_| count > 0) {
            let (length, given) = (*length as usize, values.split_off(..*length as usize));
            if length > room || (given.is_none() && runs.is_empty()) {
                runs.clear();
                continue;
            }
            let given = given.map_or_else(|| vec![f64::NAN; length], <[_]>::to_vec);
            let is_same = |last: &[f64]| last.iter().zip(&given).all(|(a, b)| a.to_bits() == b.to_bits());
            match runs.back_mut() {
                Some((ticks, last)) if is_same(last) => *ticks = ticks.saturating_add(count),
                _ => runs.push_back((count, given)),
            }
            runs.drain(..runs.len().saturating_sub(room / length.max(1)));
        }
    }

    /// The vehicle starts afresh.
    pub fn restart(&mut self) {
        (self.checkpoint, self.ticks) = (Vec::new(), 0);
        self.tracks.iter_mut().for_each(|track| track.runs.clear());
    }

    pub fn is_empty(&self) -> bool {
        self.ticks == 0
    }

    /// With no ticks, this is the checkpoint as it was.
    pub fn encode(&self) -> Vec<u8> {
        if self.is_empty() {
            return self.checkpoint.clone();
        }
        let mut bytes = Vec::new();
        start(&mut bytes, WITH_UNTOLD_TICKS);
        put(&mut bytes, self);
        seal(&mut bytes);
        bytes
    }

    /// Runs the ticks, as ones without outputs. `parts` is the number of such lists in the checkpoint.
    pub(in crate::engine) fn replay(&self, manager: &mut Manager, parts: usize) {
        let set = manager.set().clone();
        let places: HashMap<_, _> = set.model().inputs.iter().map(|port| (&*port.name, port)).collect();
        let mut changes = Vec::new();
        for track in &self.tracks {
            let Some(port) = places.get(&*track.name).filter(|port| port.length == track.length) else { continue };
            let mut first = self.ticks;
            for (ticks, values) in track.runs.iter().rev() {
                first = first.saturating_sub(*ticks);
                changes.push((first, port.range(), values));
            }
        }
        changes.reverse();
        changes.sort_by_key(|&(first, ..)| first);
        // Whatever a client has made up, the work stays bounded. The values that this passes over read as lost.
        let most = (MAX_REPLAYED_TICKS / parts as u64).max(1);
        changes.drain(..changes.len().saturating_sub(4 * most as usize));
        let longest = if self.ticks <= most { most } else { (most / (changes.len() as u64 + 1)).max(1) };

        let (mut input, mut tick) = (vec![f64::NAN; set.program().input_width], 0);
        let mut run_until = |end: u64, input: &[f64]| {
            for _ in 0..(end - std::mem::replace(&mut tick, end)).min(longest) {
                // The input has the set's own width, and each tick is ended.
                let _ = manager.input(input);
                let _ = manager.skip();
            }
        };
        for (first, place, values) in changes {
            run_until(first, &input);
            input[place].copy_from_slice(values);
        }
        run_until(self.ticks, &input);
    }
}
