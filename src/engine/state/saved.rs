//! A manager's state by name, as plain data.
//!
//! These types are the body of a checkpoint, in this order of fields and variants. A change needs a new format
//! version. What a replica of format 1 may safely ignore goes into a list of names instead, under one that starts with
//! `@`, which no channel or clock can have.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

/// Among the inputs, followed by the session's period in nanoseconds.
pub const PERIOD_MARK: &str = "@tick ";
/// Among the inputs, followed by the version that wrote it. Such a checkpoint has a mark for each of its holds too.
pub const VERSION_MARK: &str = "@version ";
/// Among the inputs, with the ticks that are left of a pause as its length.
pub const PAUSE_MARK: &str = "@pause";
/// Among the clocks of a group that is retired.
pub const RETIRED_MARK: &str = "@retired";

/// Appends a value as postcard has it. A `usize` is also how it starts a list of that length.
#[inline(always)]
pub fn put(bytes: &mut Vec<u8>, value: impl Serialize) {
    postcard::to_io(&value, bytes).expect("plain data always fits a vector");
}

#[derive(Debug, Deserialize)]
pub struct Saved<'a> {
    pub inputs: Vec<(&'a str, u32)>,
    #[serde(borrow)]
    pub outputs: Vec<(&'a str, u32)>,
    pub command: Vec<f64>,
    /// `None` before the first tick, and empty for the fallback.
    pub mode: Option<&'a str>,
    /// Those that have locations.
    pub groups: Vec<SavedGroup<'a>>,
    /// Format 2 has it behind all the rest.
    #[serde(skip)]
    pub history: Vec<SavedLet<'a>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SavedGroup<'a> {
    pub name: Cow<'a, str>,
    pub location: Cow<'a, str>,
    pub clocks: Vec<(Cow<'a, str>, u64)>,
    pub variables: Vec<(Cow<'a, str>, f64)>,
}

#[derive(Debug, Deserialize)]
pub struct SavedLet<'a> {
    pub name: &'a str,
    pub memories: Vec<SavedMemory>,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum SavedMemory {
    Prev(f64),
    /// Oldest first.
    Window(Vec<f64>),
    Once(SavedSince),
    Historically(SavedSince),
    Since(SavedSince),
    Latched(SavedSince),
}

/// Each pair is for undefined arguments taken as false, and then as true.
#[derive(Debug, Serialize, Deserialize)]
pub struct SavedSince {
    pub ages: [Option<u64>; 2],
    pub runs: [u64; 2],
    /// For each tick within the lower bound, oldest first: 0 for false, 1 for true, 2 for undefined.
    pub delayed: Vec<u8>,
}

impl<'a> Saved<'a> {
    pub fn input_names(&self) -> impl Iterator<Item = &'a str> {
        self.inputs.iter().map(|&(name, _)| name).filter(|name| !name.starts_with('@'))
    }

    pub fn version(&self) -> Option<&'a str> {
        self.inputs.iter().find_map(|(name, _)| name.strip_prefix(VERSION_MARK))
    }

    pub fn pause(&self) -> u32 {
        self.inputs.iter().find(|(name, _)| *name == PAUSE_MARK).map_or(0, |&(_, ticks)| ticks)
    }

    /// Whether a manager could have been in this state. One that came as bytes is checked before it is restored.
    pub fn is_plausible(&self) -> bool {
        let width: u64 = self.outputs.iter().map(|&(_, length)| u64::from(length)).sum();
        let mut variables = self.groups.iter().flat_map(|group| &group.variables);
        width == self.command.len() as u64
            && self.command.iter().all(|value| value.is_finite())
            && variables.all(|(_, value)| !value.is_nan())
    }
}

impl SavedGroup<'_> {
    pub fn is_retired(&self) -> bool {
        self.clocks.iter().any(|(name, _)| name == RETIRED_MARK)
    }

    pub fn to_static(&self) -> SavedGroup<'static> {
        let owned = |name: &str| Cow::Owned(name.to_owned());
        SavedGroup {
            name: owned(&self.name),
            location: owned(&self.location),
            clocks: self.clocks.iter().map(|(name, ticks)| (owned(name), *ticks)).collect(),
            variables: self.variables.iter().map(|(name, value)| (owned(name), *value)).collect(),
        }
    }
}
