//! A channel as a vehicle sees it.

use std::ops::Range;

/// A named run of values in an input, an output or a command.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Channel {
    name: String,
    length: usize,
}

impl Channel {
    /// A channel of `length` values. A scalar has one.
    pub fn new(name: impl Into<String>, length: usize) -> Self {
        Self { name: name.into(), length }
    }

    /// The channel's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The number of its values.
    pub fn length(&self) -> usize {
        self.length
    }

    /// Each channel with its place among all their values, end to end.
    pub(crate) fn placed(channels: &[Self]) -> impl Iterator<Item = (&str, Range<usize>)> {
        channels.iter().scan(0, |end, channel| {
            *end += channel.length;
            Some((channel.name(), *end - channel.length..*end))
        })
    }
}
