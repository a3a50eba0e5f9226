//! JSON Lines: an object for each tick. JSON has no word for them, so non-finite numbers are the strings `"nan"`,
//! `"inf"` and `"-inf"`.

use std::fmt;
use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, anyhow, ensure};
use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize, Serializer};

use super::{Row, WorldTick};
use crate::engine::{BoundManager, PolicySet};
use crate::policy::channel::width;
use crate::policy::model::Group;
use crate::world::Mismatch;

const WORLD_START: &str = r#"{"world":{"before":"#;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Number(f64);

pub(crate) fn numbers(values: &[f64]) -> Vec<Number> {
    values.iter().copied().map(Number).collect()
}

fn values(numbers: Vec<Number>) -> Vec<f64> {
    numbers.into_iter().map(|Number(value)| value).collect()
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            f64::INFINITY => serializer.serialize_str("inf"),
            f64::NEG_INFINITY => serializer.serialize_str("-inf"),
            value if value.is_nan() => serializer.serialize_str("nan"),
            value => serializer.serialize_f64(value),
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberVisitor).map(Self)
    }
}

struct NumberVisitor;

impl Visitor<'_> for NumberVisitor {
    type Value = f64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"a number, true, false, "nan", "inf" or "-inf""#)
    }

    fn visit_f64<E>(self, value: f64) -> Result<f64, E> {
        Ok(value)
    }

    fn visit_i64<E>(self, value: i64) -> Result<f64, E> {
        Ok(value as f64)
    }

    fn visit_u64<E>(self, value: u64) -> Result<f64, E> {
        Ok(value as f64)
    }

    fn visit_bool<E>(self, value: bool) -> Result<f64, E> {
        Ok(value.into())
    }

    /// pandas writes NaN as `null`.
    fn visit_unit<E>(self) -> Result<f64, E> {
        Ok(f64::NAN)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<f64, E> {
        text.parse().map_err(|_| E::invalid_value(de::Unexpected::Str(&text[..text.floor_char_boundary(40)]), &self))
    }
}

#[derive(Deserialize)]
struct Given {
    input: Vec<Number>,
    outputs: Option<Vec<Vec<Number>>>,
    #[serde(default)]
    skipped: bool,
    /// Of any form, as a user's own log may have a key of this name.
    world: Option<serde_json::Value>,
}

/// Whether a file starts with a tick of a run in a world.
pub(crate) fn is_of_world(start: &[u8]) -> bool {
    let squeezed = start.iter().filter(|byte| byte.is_ascii_graphic());
    squeezed.copied().take(WORLD_START.len()).eq(WORLD_START.bytes())
}

pub(super) fn is_blank_or_comment(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [] | [b'#', ..] | [b'/', b'/', ..])
}

pub(super) fn rows(text: impl Read, set: &PolicySet) -> impl Iterator<Item = Result<Row>> {
    let lines = BufReader::new(text).split(b'\n').zip(1_u64..);
    let lines = lines.filter(|(line, _)| !line.as_ref().is_ok_and(|line| is_blank_or_comment(line)));
    let mut has_outputs = None;
    lines.map(move |(line, number)| {
        let checked = |row: Row| {
            let first = *has_outputs.get_or_insert(row.outputs.is_some());
            ensure!(first == row.outputs.is_some(), "`outputs` must be on every line or on none");
            Ok(row)
        };
        line.map_err(Into::into)
            .and_then(|line| row(&line, set))
            .and_then(checked)
            .with_context(|| format!("line {number}"))
    })
}

fn row(line: &[u8], set: &PolicySet) -> Result<Row> {
    let given: Given = serde_json::from_slice(line).or_else(|error| {
        serde_json::from_str(&with_quoted_words(line))
            .map_err(|_| anyhow!("{}", error.to_string().replace(" line 1 ", " ")))
    })?;
    let (expected, groups) = (width(&set.model().inputs), set.vehicle_groups().count());
    ensure!(given.input.len() == expected, "expected {expected} values in `input`, found {}", given.input.len());
    let found = given.outputs.as_ref().map_or(groups, Vec::len);
    ensure!(
        found == groups,
        "expected {groups} lists in `outputs`, one for each group that is not computed, found {found}"
    );
    Ok(Row {
        input: values(given.input),
        is_skipped: given.skipped,
        time: None,
        world: given.world.and_then(|world| serde_json::from_value(world).ok()),
        outputs: given
            .outputs
            .or((groups == 0).then(Vec::new))
            .map(|outputs| outputs.into_iter().map(values).collect()),
    })
}

/// Python's `json` module writes `NaN` and `Infinity` bare, which is not JSON.
fn with_quoted_words(line: &[u8]) -> String {
    let line = String::from_utf8_lossy(line);
    line.replace("NaN", r#""nan""#).replace("-Infinity", r#""-inf""#).replace("Infinity", r#""inf""#)
}

/// A tick with its answers. A `None`, written as `null`, depends on outputs that the trace lacks.
#[derive(Debug, Serialize)]
pub(crate) struct Line<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub world: Option<WorldTick>,
    pub input: Vec<Number>,
    pub outputs: Option<Vec<Vec<Number>>>,
    /// Set only where it makes a difference, which is beside computed groups.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub skipped: bool,
    pub suspended: Vec<Option<bool>>,
    pub verdicts: Vec<Option<&'static str>>,
    pub locations: Vec<Option<&'a str>>,
    /// Empty for the fallback.
    pub group: Option<&'a str>,
    pub command: Option<Vec<Number>>,
    pub mode_changed: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mismatch: Option<MismatchLine>,
}

#[derive(Debug, Serialize)]
pub(crate) struct MismatchLine {
    input: String,
    reading: Number,
    possible: [Number; 2],
}

impl From<Mismatch> for MismatchLine {
    fn from(Mismatch { input, reading, possible, .. }: Mismatch) -> Self {
        Self { input, reading: Number(reading), possible: [possible.low, possible.high].map(Number) }
    }
}

impl<'a> Line<'a> {
    /// The tick that `vehicle` has just ended.
    pub fn of(
        vehicle: &'a BoundManager,
        input: &[f64],
        outputs: Option<&[impl AsRef<[f64]>]>,
        mode_changed: bool,
    ) -> Self {
        // A vehicle's layout has no place for computed groups.
        let has_computed_groups = vehicle.set().model().groups.iter().any(Group::is_computed);
        let output = |group: usize| outputs.map(|outputs| numbers(outputs[group].as_ref())).unwrap_or_default();
        let statuses: Vec<_> = match has_computed_groups {
            true => vehicle.manager().verdicts().zip(vehicle.manager().locations()).collect(),
            false => vehicle.statuses().collect(),
        };
        Self {
            input: numbers(input),
            outputs: Some((0..vehicle.layout().groups.len()).map(output).collect()),
            skipped: outputs.is_none() && has_computed_groups,
            suspended: vehicle.statuses().map(|(verdict, _)| Some(verdict.is_suspended())).collect(),
            verdicts: statuses.iter().map(|(verdict, _)| Some(verdict.as_str())).collect(),
            locations: statuses.iter().map(|&(_, location)| Some(location)).collect(),
            group: Some(vehicle.group()),
            command: Some(numbers(&vehicle.command())),
            mode_changed: Some(mode_changed),
            world: None,
            mismatch: None,
        }
    }
}
