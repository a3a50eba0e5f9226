//! A drive as one page that needs nothing else: modes, commands, inputs, and the cause of each change.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::overhead::Overhead;
use crate::engine::{BoundManager, Channel, PolicySet};
use crate::trace::WorldTick;

/// In all series together. Past it, neighbouring ticks share a point that keeps their extremes.
const MAX_POINTS: usize = 4 << 20;
const MAX_SERIES: usize = 128;
/// A longer input is shown by its least element, and how many are broken.
const MAX_ELEMENTS: usize = 4;
/// For the causes of all changes. Later ones go without.
const MAX_CAUSE_BYTES: usize = 16 << 20;
const MAX_CHANGES: usize = 1 << 20;

struct Series {
    chart: String,
    name: String,
    /// The least and the greatest of each point. The first is NaN if any was.
    points: Vec<[f32; 2]>,
}

fn merge([low, high]: [f32; 2], [other_low, other_high]: [f32; 2]) -> [f32; 2] {
    [if low.is_nan() || other_low.is_nan() { f32::NAN } else { low.min(other_low) }, high.max(other_high)]
}

#[derive(Default)]
pub(crate) struct Timeline {
    set: String,
    ticks: usize,
    /// A point holds 2 to this power ticks.
    halvings: u32,
    first_time: Option<f64>,
    series: Vec<Series>,
    places: HashMap<(String, String), usize>,
    /// Each with its first tick and its cause.
    changes: Vec<(usize, String, String)>,
    cause_bytes: usize,
    overhead: Overhead,
}

impl Timeline {
    /// A tick of a trace without outputs.
    pub(super) fn note_input(
        &mut self,
        set: &PolicySet,
        time: Option<f64>,
        input: &[f64],
        mode: &str,
        cause: impl FnOnce() -> String,
    ) {
        if self.series.len() * (self.ticks >> self.halvings) > MAX_POINTS {
            self.halve();
        }
        let is_change = self.changes.last().is_none_or(|(_, last, _)| last != mode);
        self.overhead.note_input(set, self.ticks, is_change, input);
        if is_change && self.changes.len() < MAX_CHANGES {
            let cause = if self.cause_bytes < MAX_CAUSE_BYTES { cause() } else { String::new() };
            self.cause_bytes += cause.len();
            self.changes.push((self.ticks, mode.to_owned(), cause));
            set.name().clone_into(&mut self.set);
        }
        self.ticks += 1;
        if let Some(time) = time.or(set.tick().map(|period| period.as_secs_f64() * self.ticks as f64)) {
            let first = *self.first_time.get_or_insert(time);
            self.put("", "time", time - first);
        }
        for port in set.model().inputs.iter().take(MAX_SERIES / 2) {
            let (chart, read) =
                (format!("input {}", port.name), input[port.range()].iter().map(|&it| port.domain.read(it)));
            if read.len() <= MAX_ELEMENTS {
                port.range().zip(read).for_each(|(slot, value)| self.put(&chart, &port.element_name(slot), value));
            } else {
                self.put(&chart, "least", read.clone().fold(f64::NAN, f64::min));
                self.put(
                    &format!("{chart}: broken elements"),
                    "count",
                    read.filter(|value| value.is_nan()).count() as f64,
                );
            }
        }
    }

    /// The tick that `vehicle` has just ended.
    pub(super) fn note_release(
        &mut self,
        vehicle: &BoundManager,
        time: Option<f64>,
        outputs: Option<&[impl AsRef<[f64]>]>,
    ) {
        self.note_input(vehicle.set(), time, vehicle.last_input(), vehicle.mode().unwrap_or_default(), || {
            vehicle.cause()
        });
        self.overhead.note_release(vehicle, self.ticks - 1, outputs);
        let (layout, command) = (vehicle.layout(), vehicle.command());
        for (name, slots) in Channel::placed(&layout.outputs).take(MAX_SERIES / 8) {
            for slot in slots.clone().take(MAX_ELEMENTS) {
                let chart = if slots.len() == 1 {
                    format!("output {name}")
                } else {
                    format!("output {name}[{}]", slot - slots.start)
                };
                self.put(&chart, "released", command[slot]);
                for (place, group) in layout.groups.iter().enumerate().take(MAX_SERIES / 16) {
                    let proposed = outputs.and_then(|outputs| outputs[place].as_ref().get(slot).copied());
                    self.put(&chart, &format!("{group} proposed"), proposed.unwrap_or(f64::NAN));
                }
            }
        }
    }

    /// Call it after the tick has been noted.
    pub(super) fn note_world(&mut self, world: &WorldTick) {
        world.after.iter().for_each(|(name, &value)| self.put(&format!("state {name}"), "after the tick", value));
        world.chosen.iter().for_each(|(name, &value)| self.put(&format!("choice {name}"), "chosen", value));
    }

    fn put(&mut self, chart: &str, name: &str, value: f64) {
        let key = (chart.to_owned(), name.to_owned());
        if self.series.len() < MAX_SERIES && !self.places.contains_key(&key) {
            self.places.insert(key.clone(), self.series.len());
            self.series.push(Series { chart: key.0.clone(), name: key.1.clone(), points: Vec::new() });
        }
        let Some(&place) = self.places.get(&key) else { return };
        let (points, at, point) =
            (&mut self.series[place].points, (self.ticks - 1) >> self.halvings, [value as f32; 2]);
        match points.get_mut(at) {
            Some(shared) => *shared = merge(*shared, point),
            None => {
                points.resize(at, [f32::NAN; 2]);
                points.push(point);
            }
        }
    }

    fn halve(&mut self) {
        self.halvings += 1;
        for series in &mut self.series {
            series.points = series.points.chunks(2).filter_map(|pair| pair.iter().copied().reduce(merge)).collect();
        }
    }

    pub fn page(&self, source: &str) -> String {
        let packed = |points: &[[f32; 2]], end: usize| {
            STANDARD.encode(points.iter().flat_map(|it| it[end].to_le_bytes()).collect::<Vec<_>>())
        };
        let series = self.series.iter().map(|Series { chart, name, points }| {
            json!({ "chart": chart, "name": name, "low": packed(points, 0), "high": (self.halvings > 0).then(|| packed(points, 1)) })
        });
        let data = json!({
            "source": source, "set": self.set, "ticks": self.ticks, "stride": 1_u64 << self.halvings,
            "changes": self.changes, "is_cut": self.changes.len() == MAX_CHANGES, "series": series.collect::<Vec<_>>(),
            "overhead": self.overhead.json(),
        });
        let page = include_str!("timeline.html").replace("{{overhead}}", include_str!("overhead.js"));
        // No text in the data can end the script element that holds it.
        page.replace("{{data}}", &data.to_string().replace('<', "\\u003c"))
    }
}
