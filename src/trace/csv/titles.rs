//! Which titles name which channel, as robotics tools and spreadsheets spell them.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, bail, ensure};

/// How many parts of a title's prefix are tried, from its end.
const MAX_PARTS: usize = 12;
const MAX_INDEX_DIGITS: usize = 6;

/// An input, or one output of one group.
pub struct Channel {
    pub name: String,
    /// The title to look for.
    pub title: String,
    pub length: usize,
    pub is_array: bool,
}

/// Where a channel's values are.
#[derive(Debug, Clone)]
pub enum Columns {
    Each(Vec<usize>),
    /// An array in one cell.
    Packed(usize),
}

impl Columns {
    pub fn indices(&self) -> &[usize] {
        match self {
            Self::Each(indices) => indices,
            Self::Packed(index) => std::slice::from_ref(index),
        }
    }
}

/// The better ones first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Exact,
    Loose,
    /// Such as `ranges0`, which could also be a name of its own.
    Numbered,
    Prefixed,
}

#[derive(Debug, Clone)]
pub struct Mention {
    fit: Fit,
    /// The title without its index.
    stem: String,
    element: Option<usize>,
    column: usize,
}

/// Ignores letter case, and the punctuation that MATLAB and R rewrite: they save `ranges[0]` as `ranges_0_`.
fn loosely(name: &str) -> String {
    name.chars().map(|letter| if letter.is_alphanumeric() { letter.to_ascii_lowercase() } else { '_' }).collect()
}

/// Each way to read a title as a stem and an index.
fn readings(title: &str) -> impl Iterator<Item = (&str, Option<usize>)> {
    let open = title.strip_suffix([']', ')', '_', '.']).unwrap_or(title);
    let digits = open.bytes().rev().take_while(u8::is_ascii_digit).count().min(MAX_INDEX_DIGITS);
    let numbered = (1..=digits).filter_map(move |digits| {
        let (stem, index) = open.split_at(open.len() - digits);
        Some((stem.strip_suffix(['[', '(', '_', '.', '/', ' ']).unwrap_or(stem), Some(index.parse().ok()?)))
    });
    [(title, None)].into_iter().chain(numbered)
}

pub struct Matcher<'a> {
    channels: &'a [Channel],
    by_title: HashMap<String, Vec<usize>>,
}

impl<'a> Matcher<'a> {
    pub fn new(channels: &'a [Channel]) -> Self {
        let mut by_title = HashMap::<_, Vec<_>>::new();
        channels
            .iter()
            .zip(0..)
            .for_each(|(channel, place)| by_title.entry(loosely(&channel.title)).or_default().push(place));
        Self { channels, by_title }
    }

    /// For each channel that the titles name, how they do. A title names only what it fits best.
    pub fn mentions(&self, titles: &[String]) -> BTreeMap<usize, Vec<Mention>> {
        let mut mentions = BTreeMap::<_, Vec<_>>::new();
        for (column, title) in titles.iter().enumerate() {
            let mut found = Vec::new();
            for (stem, element) in readings(title) {
                let starts = stem.rmatch_indices(['/', '.', ':']).take(MAX_PARTS).map(|(at, _)| at + 1);
                for start in starts.chain([0]) {
                    for &place in self.by_title.get(&loosely(&stem[start..])).into_iter().flatten() {
                        let Channel { title: wanted, is_array, .. } = &self.channels[place];
                        let plain = element.map_or(wanted.clone(), |element| format!("{wanted}[{element}]"));
                        let fit = match start {
                            0 if *title == plain => Fit::Exact,
                            0 if loosely(title) == loosely(&plain) => Fit::Loose,
                            0 => Fit::Numbered,
                            _ => Fit::Prefixed,
                        };
                        let mention = Mention { fit, stem: loosely(stem), element, column };
                        // Of two prefixed readings, that which explains more of the title wins.
                        found.extend((*is_array || element.is_none()).then_some(((fit, start), place, mention)));
                    }
                }
            }
            let best = found.iter().map(|&(rank, ..)| rank).min();
            for (_, place, mention) in found.into_iter().filter(|&(rank, ..)| Some(rank) == best) {
                mentions.entry(place).or_default().push(mention);
            }
        }
        mentions
    }
}

/// The columns of one channel, from its mentions.
pub fn resolve(
    Channel { name, title, length, is_array }: &Channel,
    mut mentions: Vec<Mention>,
    titles: &[String],
) -> Result<Columns> {
    // Elements go before a cell that may hold them all, and a bare title before a prefixed one.
    let rank = |mention: &Mention| (mention.fit == Fit::Prefixed, mention.element.is_none());
    let best = mentions.iter().map(rank).min();
    mentions.retain(|mention| Some(rank(mention)) == best);
    mentions.sort_by_key(|mention| (mention.element, mention.fit));
    mentions.dedup_by(|worse, better| worse.element == better.element && worse.fit > better.fit);
    let mut elements = mentions.chunk_by(|a, b| a.element == b.element);
    let other_stem =
        mentions.iter().find(|it| it.stem != mentions[0].stem).map(|other| vec![mentions[0].clone(), other.clone()]);
    if let Some(rivals) = elements.find(|rivals| rivals.len() > 1).map(<[_]>::to_vec).or(other_stem) {
        let listed: Vec<_> =
            rivals.iter().take(10).map(|it| format!("{} ({:.60?})", it.column + 1, titles[it.column])).collect();
        let (first, second, choice) =
            (rivals[0].column + 1, rivals[1].column + 1, if *is_array { "FIRST-LAST" } else { "NUMBER" });
        bail!(
            "columns {first} and {second} are both `{name}`: choose among {} with --column {name}={choice}",
            listed.join(", ")
        );
    }
    let columns: Vec<_> = mentions.iter().map(|mention| mention.column).collect();
    let Some((first, last)) = mentions.first().and_then(|it| it.element).zip(mentions.last().and_then(|it| it.element))
    else {
        return Ok(if *is_array { Columns::Packed(columns[0]) } else { Columns::Each(columns) });
    };
    // MATLAB and R count from 1.
    let base =
        usize::from(first == 1 && last == *length && columns.len() == *length && !titles[columns[0]].contains('['));
    ensure!(
        last - base < *length,
        "`{name}` has {} elements in the file and {length} in the set: change the set, or choose with --column {name}=FIRST-LAST",
        last + 1
    );
    if let Some(gap) = (0..*length).find(|&place| mentions.get(place).is_none_or(|it| it.element != Some(place + base)))
    {
        bail!(
            "missing column `{title}[{gap}]`: `{name}` has {} elements in the file and {length} in the set",
            columns.len()
        );
    }
    Ok(Columns::Each(columns))
}
