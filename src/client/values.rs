use std::collections::BTreeMap;
use std::ops::Index;

use crate::proto::Channel;

/// Channels' values by name. A scalar is one value, and a `bool` is 0 or 1.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Values(BTreeMap<String, Vec<f64>>);

impl Values {
    /// No channels.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds or replaces a channel.
    #[must_use]
    pub fn with(mut self, name: impl Into<String>, values: impl Into<Vec<f64>>) -> Self {
        self.0.insert(name.into(), values.into());
        self
    }

    /// A channel's values.
    pub fn get(&self, name: &str) -> Option<&[f64]> {
        self.0.get(name).map(Vec::as_slice)
    }

    /// Every channel, in the order of their names.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[f64])> {
        self.0.iter().map(|(name, values)| (name.as_str(), values.as_slice()))
    }

    pub(super) fn unpack(channels: &[Channel], flat: &[f64]) -> Self {
        let mut flat = flat.iter().copied();
        Self(
            channels
                .iter()
                .map(|channel| (channel.name.clone(), flat.by_ref().take(channel.width()).collect()))
                .collect(),
        )
    }
}

/// Panics if there is no such channel, as a map does.
impl Index<&str> for Values {
    type Output = [f64];

    fn index(&self, name: &str) -> &[f64] {
        self.get(name).unwrap_or_else(|| panic!("there is no channel {name:?}"))
    }
}

/// The channels' values end to end, with NaN for each one that is missing or has another length.
pub(super) fn salvage(channels: &[Channel], source: &Values) -> Vec<f64> {
    let read = |channel: &Channel| {
        pack(std::slice::from_ref(channel), &[source]).unwrap_or_else(|_| vec![f64::NAN; channel.width()])
    };
    channels.iter().flat_map(read).collect()
}

/// The channels' values end to end, each from the one source that has it.
pub(super) fn pack(channels: &[Channel], sources: &[&Values]) -> Result<Vec<f64>, String> {
    let mut flat = Vec::new();
    for channel @ Channel { name, .. } in channels {
        let mut given = sources.iter().filter_map(|source| source.get(name));
        match (given.next(), given.next()) {
            (Some(values), None) if values.len() == channel.width() => flat.extend(values),
            (Some(values), None) => {
                return Err(format!("`{name}` has {} values, expected {}", values.len(), channel.width()));
            }
            (Some(_), Some(_)) => return Err(format!("`{name}` is given twice")),
            (None, _) => return Err(format!("`{name}` is missing")),
        }
    }
    Ok(flat)
}
