//! Runs recorded or written ticks through a set again.

mod overhead;
mod pace;
mod recording;
mod report;
mod table;
mod timeline;

pub(crate) use recording::Playback;
pub(crate) use report::Report;
pub(crate) use table::{replay_rows, write_counterexample};
pub(crate) use timeline::Timeline;
