//! Ticks in files: CSV, JSON Lines and MCAP recordings.

mod csv;
pub(crate) mod jsonl;
mod lines;
pub(crate) mod recording;

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

pub(crate) use self::csv::Choice;
use crate::engine::PolicySet;

/// How much of a file is looked at to tell its format, its header and its decimal mark.
const HEAD_BYTES: u64 = 4 << 20;

/// One tick of a trace, in the set's own layout.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Row {
    pub input: Vec<f64>,
    /// `None` in a log of inputs alone.
    pub outputs: Option<Vec<Vec<f64>>>,
    /// The tick closed without outputs, so that not even a computed group has one.
    pub is_skipped: bool,
    /// In seconds, if the file says.
    pub time: Option<f64>,
    pub world: Option<WorldTick>,
}

/// A world's states before and after a tick, and its choices in it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct WorldTick {
    pub before: BTreeMap<String, f64>,
    pub chosen: BTreeMap<String, f64>,
    pub after: BTreeMap<String, f64>,
}

/// How to read CSV.
pub(crate) struct Options {
    pub columns: Vec<Choice>,
    /// An empty cell keeps the value before it.
    pub hold: bool,
    pub warn: fn(&str),
}

pub(crate) const IS_A_BAG: &str = "this is a ROS bag: make a trace of it with `rid-ros trace WIRING BAG > trace.csv`";

pub(crate) type Rows<'a> = Box<dyn Iterator<Item = Result<Row>> + 'a>;

/// ROS 1, SQLite, or compressed as a whole with zstd. One in MCAP shows itself to the reader of recordings.
pub(crate) fn is_bag(start: &[u8]) -> bool {
    [&b"#ROSBAG"[..], b"SQLite format 3", b"\x28\xB5\x2F\xFD"].iter().any(|magic| start.starts_with(magic))
}

/// Streams the rows of a CSV or JSON Lines file, whichever its content shows it to be.
pub(crate) fn rows<'a>(file: impl Read + 'a, set: &'a PolicySet, options: &Options) -> Result<Rows<'a>> {
    let mut text = BufReader::new(lines::Lines::new(file)?);
    let mut head = Vec::new();
    text.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    text.read_until(b'\n', &mut head)?;
    let mut lines = head.split(|&byte| byte == b'\n');
    match lines.find(|line| !jsonl::is_blank_or_comment(line)).unwrap_or(&head).trim_ascii_start() {
        [] => bail!("the file is empty"),
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            bail!("this is a workbook or an archive: save it as CSV")
        }
        [0x1F, 0x8B, ..] => bail!("this file is compressed: unpack it first"),
        [b'[', rest @ ..] if matches!(rest.trim_ascii_start(), [] | [b'{', ..]) => {
            bail!("this is a JSON array: write JSON Lines, one object on each line")
        }
        [b'{', ..] if options.hold || !options.columns.is_empty() => bail!("--column and --hold apply to CSV only"),
        [b'{', ..] => Ok(Box::new(jsonl::rows(Cursor::new(head).chain(text), set))),
        _ => {
            let mut rows = csv::Rows::new(head, text, set, options)?;
            Ok(Box::new(std::iter::from_fn(move || rows.next_row().transpose())))
        }
    }
}
