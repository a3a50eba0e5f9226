//! The vehicle from above, tick by tick, for a set that has shapes.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::engine::{BoundManager, Channel, PolicySet};
use crate::policy::shape::Form;

/// For all frames. Past it, only every second tick keeps one, and so on.
const MAX_BYTES: usize = 24 << 20;
/// How many ticks keep theirs all the same, as the mode changes in them.
const MAX_CHANGES_BYTES: usize = MAX_BYTES / 2;
const MAX_GROUPS: usize = 8;
/// A distance is in millimetres. These stand for what is none, and the page knows them too.
const BROKEN: u16 = u16::MAX;
const CLEAR: u16 = u16::MAX - 1;

struct Frame {
    tick: usize,
    is_change: bool,
    /// Its place among the versions.
    version: usize,
    rings: Vec<Vec<u8>>,
    /// For each arc and each command: the shape's place, whose command it is, the speed and the turn.
    arcs: Vec<(usize, String, f64, f64)>,
}

impl Frame {
    fn bytes(&self) -> usize {
        64 * (1 + self.arcs.len()) + self.rings.iter().map(Vec::len).sum::<usize>()
    }
}

#[derive(Default)]
pub(super) struct Overhead {
    versions: Vec<PolicySet>,
    frames: Vec<Frame>,
    halvings: u32,
    bytes: usize,
    changes_bytes: usize,
}

fn millimetres(distance: f64) -> u16 {
    if distance.is_nan() { BROKEN } else { (1000.0 * distance).round().min(CLEAR.into()) as u16 }
}

impl Overhead {
    pub fn note_input(&mut self, set: &PolicySet, tick: usize, is_change: bool, input: &[f64]) {
        let (model, is_change) = (set.model(), is_change && self.changes_bytes < MAX_CHANGES_BYTES);
        if model.shapes.is_empty() || !(is_change || tick.is_multiple_of(1 << self.halvings)) {
            return;
        }
        if self.versions.last().is_none_or(|last| last.version() != set.version()) {
            self.versions.push(set.clone());
        }
        let rings = model.shapes.iter().filter_map(|shape| {
            let Form::Ring { input: name, .. } = &shape.form else { return None };
            let port = model.inputs.iter().find(|port| port.name == *name)?;
            Some(input[port.range()].iter().flat_map(|&it| millimetres(port.domain.read(it)).to_le_bytes()).collect())
        });
        let frame =
            Frame { tick, is_change, version: self.versions.len() - 1, rings: rings.collect(), arcs: Vec::new() };
        self.count(frame.bytes(), is_change);
        self.frames.push(frame);
    }

    pub fn note_release(&mut self, vehicle: &BoundManager, tick: usize, outputs: Option<&[impl AsRef<[f64]>]>) {
        let Some(frame) = self.frames.last_mut().filter(|frame| frame.tick == tick) else { return };
        let (layout, command, before) = (vehicle.layout(), vehicle.command(), frame.bytes());
        let slot =
            |name: &str| Channel::placed(&layout.outputs).find(|(it, _)| *it == name).map(|(_, slots)| slots.start);
        let proposals = layout.groups.iter().zip(outputs.unwrap_or_default()).take(MAX_GROUPS);
        let commands = proposals.map(|(group, output)| (format!("{group} proposed"), output.as_ref()));
        for (whose, values) in commands.chain([("released".to_owned(), &command[..])]) {
            for (place, shape) in vehicle.set().model().shapes.iter().enumerate() {
                let Form::Arc { speed, turn, .. } = &shape.form else { continue };
                let value = |name| values.get(slot(name)?).copied().filter(|value| value.is_finite());
                frame
                    .arcs
                    .extend(value(speed).zip(value(turn)).map(|(speed, turn)| (place, whose.clone(), speed, turn)));
            }
        }
        let (added, is_change) = (frame.bytes() - before, frame.is_change);
        self.count(added, is_change);
    }

    fn count(&mut self, bytes: usize, is_change: bool) {
        self.bytes += bytes;
        self.changes_bytes += if is_change { bytes } else { 0 };
        if self.bytes > MAX_BYTES {
            self.halvings += 1;
            self.frames.retain(|frame| frame.is_change || frame.tick.is_multiple_of(1 << self.halvings));
            self.bytes = self.frames.iter().map(Frame::bytes).sum();
        }
    }

    pub fn json(&self) -> Value {
        let frames = self.frames.iter().map(|Frame { tick, version, rings, arcs, .. }| {
            let rings: Vec<_> = rings.iter().map(|ring| STANDARD.encode(ring)).collect();
            json!({ "tick": tick, "version": version, "rings": rings, "arcs": arcs })
        });
        let shapes: Vec<_> = self.versions.iter().map(|set| &set.model().shapes).collect();
        json!({ "shapes": shapes, "frames": frames.collect::<Vec<_>>() })
    }
}
