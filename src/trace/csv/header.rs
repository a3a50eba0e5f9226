//! Finds the header row, the delimiter, and the columns of each channel.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use csv::ByteRecord;

use super::cell::{self, DecimalMark};
use super::choice::{Choice, Place};
use super::titles::{Channel, Columns, Matcher, resolve};
use super::{is_blank, reader};
use crate::engine::PolicySet;
use crate::policy::channel::Port;

/// Among equals the first wins. A file of one column has no delimiter, and its commas are decimal marks.
const DELIMITERS: [u8; 4] = [b';', b',', b'\t', b'|'];
/// How many lines of titles and comments may stand above the header.
const MAX_TITLE_LINES: usize = 100;
const MAX_COLUMNS: usize = 1 << 17;
const TIME_TITLES: [&str; 6] = ["time", "__time", "%time", "t", "stamp", "timestamp"];

pub struct Field {
    pub channel: Channel,
    pub columns: Columns,
}

pub struct Header {
    pub delimiter: u8,
    /// Where the first row of data starts.
    pub end: usize,
    pub width: usize,
    pub inputs: Vec<Field>,
    /// For each group. `None` if the file has no output column at all.
    pub outputs: Option<Vec<Vec<Field>>>,
    /// The column, and whether it is known to count nanoseconds.
    pub time: Option<(usize, bool)>,
    /// In a file without outputs, a title that looks like one with a slip in it.
    pub near_miss: Option<String>,
}

/// A line that may be the header, or the first row of a file without one.
struct Line {
    end: usize,
    delimiter: u8,
    cells: Vec<String>,
}

fn cells(line: &[u8], delimiter: u8) -> Vec<String> {
    let mut record = ByteRecord::new();
    // NumPy starts its header with `# `.
    let _ = reader(line.strip_prefix(b"#").unwrap_or(line), delimiter).read_byte_record(&mut record);
    record
        .iter()
        .take(MAX_COLUMNS)
        .map(|cell| String::from_utf8_lossy(cell).trim().trim_matches('"').to_owned())
        .collect()
}

/// Each with its start.
fn first_lines(head: &[u8]) -> impl Iterator<Item = (usize, Line)> {
    let lines = head
        .split_inclusive(|&byte| byte == b'\n')
        .scan(0, |end, line| Some((std::mem::replace(end, *end + line.len()), line)));
    lines.filter(|(_, line)| !is_blank(line)).take(MAX_TITLE_LINES + 1).flat_map(|(start, line)| {
        DELIMITERS.map(|delimiter| (start, Line { end: start + line.len(), delimiter, cells: cells(line, delimiter) }))
    })
}

fn channels(set: &PolicySet) -> Vec<Channel> {
    let channel = |prefix: &str, port: &Port| {
        let name = format!("{prefix}{}", port.name);
        Channel { title: name.clone(), name, length: port.length as usize, is_array: port.is_array }
    };
    let outputs = set
        .vehicle_groups()
        .flat_map(|group| set.model().outputs.iter().map(move |port| channel(&format!("{group}."), port)));
    set.model().inputs.iter().map(|port| channel("", port)).chain(outputs).collect()
}

/// Gives chosen titles to their channels, and returns the columns of those that were chosen by number.
fn choose(channels: &mut [Channel], choices: &[Choice]) -> Result<HashMap<usize, Columns>> {
    let mut numbered = HashMap::new();
    for Choice { channel: name, place } in choices {
        let index = channels.iter().position(|channel| channel.name == *name);
        let index = index.with_context(|| {
            format!("--column: the set has no {name:?}; it has {}", listed(channels.iter().map(|it| it.name.clone())))
        })?;
        let Channel { title, length, is_array, .. } = &mut channels[index];
        match place {
            Place::Title(chosen) => title.clone_from(chosen),
            Place::Numbers(range) if range.len() == *length => {
                _ = numbered.insert(index, Columns::Each(range.clone().collect()))
            }
            Place::Numbers(range) if range.len() == 1 && *is_array => {
                _ = numbered.insert(index, Columns::Packed(range.start))
            }
            Place::Numbers(range) => {
                bail!("--column gives `{name}` {} columns, and it has {length} in the set", range.len())
            }
        }
    }
    Ok(numbered)
}

impl Header {
    pub fn find(head: &[u8], set: &PolicySet, choices: &[Choice]) -> Result<Self> {
        let (model, groups) = (set.model(), set.vehicle_groups().count());
        let count =
            crate::policy::channel::width(&model.inputs) + groups * crate::policy::channel::width(&model.outputs);
        ensure!(count <= MAX_COLUMNS, "the set needs more than the limit of {MAX_COLUMNS} columns: use JSON Lines");
        let mut channels = channels(set);
        let mut numbered = choose(&mut channels, choices)?;
        let matcher = Matcher::new(&channels);
        let score = |line: &Line| matcher.mentions(&line.cells).values().map(Vec::len).sum::<usize>();
        let scored = first_lines(head).map(|(_, line)| (score(&line), line)).filter(|&(score, _)| score > 0);
        let titled = scored.min_by_key(|&(score, _)| std::cmp::Reverse(score)).map(|(_, line)| line);
        let mut mentions = titled.as_ref().map(|line| matcher.mentions(&line.cells)).unwrap_or_default();
        let Some(line) = titled.or_else(|| first_row(head, &numbered)) else {
            let first = channels.iter().take(model.inputs.len().max(1));
            bail!("no header row was found; {}", missing(first));
        };

        let (mut fields, mut absent, mut taken) = (Vec::new(), Vec::new(), HashMap::new());
        for (index, channel) in channels.into_iter().enumerate() {
            let by_title = || mentions.remove(&index).map(|mentions| resolve(&channel, mentions, &line.cells));
            let (is_chosen, columns) =
                (numbered.contains_key(&index), numbered.remove(&index).map(Ok).or_else(by_title));
            let Some(columns) = columns.transpose()? else {
                absent.push((index < model.inputs.len(), channel));
                continue;
            };
            for column in columns.indices().iter().filter(|_| !is_chosen && channel.title == channel.name) {
                if let Some(other) = taken.insert(*column, channel.name.clone()) {
                    bail!(
                        "column {} could be `{other}` or `{}`: spell it exactly, or use --column",
                        column + 1,
                        channel.name
                    );
                }
            }
            fields.push(Field { channel, columns });
        }
        // A set of computed groups alone needs no output column.
        let has_outputs =
            groups == 0 || absent.iter().filter(|(is_input, _)| !is_input).count() < groups * model.outputs.len();
        absent.retain(|&(is_input, _)| is_input || has_outputs);
        ensure!(absent.is_empty(), missing(absent.iter().map(|(_, channel)| channel)));

        let mut fields = fields.into_iter();
        let inputs = fields.by_ref().take(model.inputs.len()).collect();
        let outputs =
            has_outputs.then(|| (0..groups).map(|_| fields.by_ref().take(model.outputs.len()).collect()).collect());
        let is_near = |(group, output): (&str, &str)| {
            set.vehicle_groups().any(|it| it == group) || model.outputs.iter().any(|it| it.name == output)
        };
        let near_miss =
            line.cells.iter().find(|title| !has_outputs && title.split_once('.').is_some_and(is_near)).cloned();
        let time = line.cells.iter().position(|title| TIME_TITLES.contains(&&*title.to_lowercase()));
        let time = time.map(|column| (column, line.cells[column] == "%time"));
        Ok(Self { delimiter: line.delimiter, end: line.end, width: line.cells.len(), inputs, outputs, time, near_miss })
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.inputs.iter().chain(self.outputs.iter().flatten().flatten())
    }
}

/// With no title to go by: a header that ends just before the first line with values in the chosen columns.
fn first_row(head: &[u8], numbered: &HashMap<usize, Columns>) -> Option<Line> {
    let has_value = |line: &Line, columns: &Columns| match columns {
        Columns::Each(indices) => indices
            .iter()
            .all(|&it| line.cells.get(it).is_some_and(|it| cell::parse(it.as_bytes(), DecimalMark::Unknown).is_ok())),
        Columns::Packed(index) => line.cells.get(*index).is_some_and(|it| cell::parse_array(it.as_bytes()).is_ok()),
    };
    let rows =
        first_lines(head).filter(|(_, line)| !numbered.is_empty() && numbered.values().all(|it| has_value(line, it)));
    rows.map(|(start, line)| Line { end: start, ..line }).next()
}

fn missing<'a>(channels: impl Iterator<Item = &'a Channel>) -> String {
    let titles: Vec<_> =
        channels.map(|it| if it.is_array { format!("{}[0]", it.title) } else { it.title.clone() }).collect();
    let noun = if titles.len() == 1 { "column" } else { "columns" };
    format!(
        "missing {noun} {}. Say where with --column NAME=TITLE, NAME=NUMBER or NAME=FIRST-LAST",
        listed(titles.into_iter())
    )
}

fn listed(names: impl ExactSizeIterator<Item = String>) -> String {
    let more = if names.len() > 10 { format!(" and {} more", names.len() - 10) } else { String::new() };
    format!("{}{more}", names.take(10).map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", "))
}
