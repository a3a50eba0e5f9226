//! `--column NAME=WHERE`.

use std::ops::Range;
use std::str::FromStr;

#[derive(Debug, Clone)]
pub(crate) struct Choice {
    pub(super) channel: String,
    pub(super) place: Place,
}

#[derive(Debug, Clone)]
pub(super) enum Place {
    Title(String),
    /// Counted from 0.
    Numbers(Range<usize>),
}

impl FromStr for Choice {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (channel, place) = text.split_once('=').ok_or("expected NAME=TITLE, NAME=NUMBER or NAME=FIRST-LAST")?;
        let (first, last) = place.split_once('-').unwrap_or((place, place));
        let place = match (first.parse::<usize>(), last.parse::<usize>()) {
            (Ok(first), Ok(last)) if 0 < first && first <= last => Place::Numbers(first - 1..last),
            (Ok(_), Ok(_)) => return Err("columns are numbered from 1, and the first comes before the last"),
            _ => Place::Title(place.to_owned()),
        };
        Ok(Self { channel: channel.to_owned(), place })
    }
}
