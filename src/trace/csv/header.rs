//! Finds the header row, the delimiter, and the column of each value.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail, ensure};
use csv::ByteRecord;

use crate::engine::PolicySet;
use crate::policy::channel::{Port, width};

/// Among equals the first wins. A file of one column has no delimiter, and its commas are decimal marks.
const DELIMITERS: [u8; 4] = [b';', b',', b'\t', b'|'];
/// How many lines of titles and comments may stand above the header.
const MAX_TITLE_LINES: usize = 100;
const MAX_COLUMNS: usize = 1 << 17;

pub struct Column {
    pub name: String,
    pub index: usize,
}

pub struct Header {
    pub delimiter: u8,
    /// Where the first row of data starts.
    pub end: usize,
    pub width: usize,
    pub inputs: Vec<Column>,
    /// For each group. `None` if the file has no output column at all.
    pub outputs: Option<Vec<Vec<Column>>>,
}

fn column_names(prefix: &str, ports: &[Port]) -> Vec<String> {
    let names = |port: &Port| match port.is_array {
        true => (0..port.length).map(|index| format!("{prefix}{}[{index}]", port.name)).collect(),
        false => vec![format!("{prefix}{}", port.name)],
    };
    ports.iter().flat_map(names).collect()
}

/// Ignores letter case, and the punctuation that MATLAB and R rewrite: they save `ranges[0]` as `ranges_0_`.
fn loosely(name: &str) -> String {
    name.chars().map(|letter| if letter.is_alphanumeric() { letter.to_ascii_lowercase() } else { '_' }).collect()
}

fn titles(line: &[u8], delimiter: u8) -> Vec<String> {
    let mut record = ByteRecord::new();
    // NumPy starts its header with `# `.
    let _ = super::reader(line.strip_prefix(b"#").unwrap_or(line), delimiter).read_byte_record(&mut record);
    record
        .iter()
        .take(MAX_COLUMNS)
        .map(|cell| String::from_utf8_lossy(cell).trim().trim_matches('"').to_owned())
        .collect()
}

impl Header {
    pub fn find(head: &[u8], set: &PolicySet) -> Result<Self> {
        let model = set.model();
        let count = width(&model.inputs) + set.vehicle_groups().count() * width(&model.outputs);
        ensure!(count <= MAX_COLUMNS, "the set needs more than the limit of {MAX_COLUMNS} columns: use JSON Lines");
        let inputs = column_names("", &model.inputs);
        let outputs: Vec<_> =
            set.vehicle_groups().map(|group| column_names(&format!("{group}."), &model.outputs)).collect();
        let all_names = || inputs.iter().chain(outputs.iter().flatten());
        let wanted: HashSet<_> = all_names().map(|name| loosely(name)).collect();

        let (mut best, mut end) = ((0, 0, DELIMITERS[0], Vec::new()), 0);
        let lines = head.split_inclusive(|&byte| byte == b'\n').map(|line| {
            end += line.len();
            (line, end)
        });
        for (line, end) in lines.filter(|(line, _)| !super::is_blank(line)).take(MAX_TITLE_LINES + 1) {
            for delimiter in DELIMITERS {
                let titles = titles(line, delimiter);
                let matches = titles.iter().filter(|title| wanted.contains(&loosely(title))).count();
                if matches > best.0 {
                    best = (matches, end, delimiter, titles);
                }
            }
        }
        let (matches, end, delimiter, titles) = best;
        if matches == 0 {
            bail!(
                "no header row was found; missing {}",
                listed(&all_names().take(inputs.len().max(1)).collect::<Vec<_>>())
            );
        }

        let mut lookup = Lookup::new(&titles, all_names());
        let inputs = lookup.columns(&inputs)?;
        let missing_inputs = lookup.missing.len();
        let groups = outputs.iter().map(|names| lookup.columns(names)).collect::<Result<Vec<_>>>()?;
        // A set of computed groups alone needs no output column.
        let outputs = (groups.is_empty() || groups.iter().any(|columns| !columns.is_empty())).then_some(groups);
        if outputs.is_none() {
            lookup.missing.truncate(missing_inputs);
        }
        ensure!(lookup.missing.is_empty(), "missing {}", listed(&lookup.missing));
        Ok(Self { delimiter, end, width: titles.len(), inputs, outputs })
    }
}

fn listed(names: &[&String]) -> String {
    let shown: Vec<_> = names.iter().take(10).map(|name| format!("`{name}`")).collect();
    let more =
        if names.len() > shown.len() { format!(" and {} more", names.len() - shown.len()) } else { String::new() };
    format!("{} {}{more}", if names.len() == 1 { "column" } else { "columns" }, shown.join(", "))
}

struct Lookup<'a> {
    exact: HashMap<&'a str, Vec<usize>>,
    /// The titles that are nobody's exact name.
    loose: HashMap<String, Vec<usize>>,
    taken: HashMap<usize, &'a str>,
    missing: Vec<&'a String>,
}

impl<'a> Lookup<'a> {
    fn new(titles: &'a [String], names: impl Iterator<Item = &'a String>) -> Self {
        let names: HashSet<_> = names.collect();
        let (mut exact, mut loose) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        for (index, title) in titles.iter().enumerate() {
            if names.contains(title) {
                exact.entry(title.as_str()).or_default()
            } else {
                loose.entry(loosely(title)).or_default()
            }
            .push(index);
        }
        Self { exact, loose, taken: HashMap::new(), missing: Vec::new() }
    }

    fn columns(&mut self, names: &'a [String]) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for name in names {
            match self.exact.get(name.as_str()).or_else(|| self.loose.get(&loosely(name))).map(Vec::as_slice) {
                Some(&[index]) => match self.taken.insert(index, name) {
                    None => columns.push(Column { name: name.clone(), index }),
                    Some(other) => bail!("column {} could be `{other}` or `{name}`: spell it exactly", index + 1),
                },
                Some(&[first, second, ..]) => bail!("columns {} and {} are both `{name}`", first + 1, second + 1),
                _ => self.missing.push(name),
            }
        }
        Ok(columns)
    }
}
