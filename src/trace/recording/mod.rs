//! Recordings: MCAP files of the messages in `proto/rid/recording/v1/recording.proto`.

mod archive;
mod chunk;
mod drive;
mod reader;
mod repair;
mod summary;
mod writer;

pub(crate) use archive::{Archive, files_in};
pub(crate) use drive::Drive;
pub(crate) use reader::{Event, Reader, is_recording};
pub(crate) use writer::Entry;

/// The MCAP metadata record that holds the format's version.
const METADATA: &str = "rid";
const VERSION_KEY: &str = "format_version";
const FORMAT_VERSION: &str = "1";

const POLICIES: &str = "/policies";
const SESSIONS: &str = "/sessions";
const TICKS: &str = "/ticks";
const GAPS: &str = "/gaps";

/// A record kind of our own, which other readers skip. It covers bytes that were damaged.
const LOST: u8 = 0x80;
