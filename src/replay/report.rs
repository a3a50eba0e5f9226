//! What a replay prints: mode changes and a summary for people, or one line of JSON for each tick.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use super::timeline::Timeline;
use crate::engine::{BoundManager, Verdict};
use crate::trace::jsonl::MismatchLine;
use crate::world::Mismatch;

pub(super) const UNDECIDED: &str = "depends on outputs";

pub(crate) struct Report<W> {
    out: W,
    pub timeline: Option<Timeline>,
    as_json: bool,
    ticks: u64,
    mode_changes: u64,
    ticks_by_mode: BTreeMap<String, u64>,
    ticks_suspended: BTreeMap<String, u64>,
    /// `None` unless a set has a world.
    mismatches: Option<u64>,
}

fn count(counts: &mut BTreeMap<String, u64>, name: &str, amount: u64) {
    match counts.get_mut(name) {
        Some(count) => *count += amount,
        None => _ = counts.insert(name.to_owned(), amount),
    }
}

impl<W: Write> Report<W> {
    pub fn new(out: W, as_json: bool) -> Self {
        Self {
            out,
            timeline: None,
            as_json,
            ticks: 0,
            mode_changes: 0,
            ticks_by_mode: BTreeMap::new(),
            ticks_suspended: BTreeMap::new(),
            mismatches: None,
        }
    }

    /// A line for people.
    pub(super) fn say(&mut self, line: impl Display) -> io::Result<()> {
        if self.as_json { Ok(()) } else { writeln!(self.out, "{line}") }
    }

    /// A line for people that matters beside JSON too.
    pub fn warn(&mut self, line: impl Display) -> io::Result<()> {
        if self.as_json { writeln!(io::stderr(), "{line}") } else { self.say(line) }
    }

    /// Something that casts doubt on the whole replay. It comes after what has been printed.
    pub(super) fn caution(&mut self, line: impl Display) -> io::Result<()> {
        self.out.flush()?;
        writeln!(io::stderr(), "warning: {line}")
    }

    pub(super) fn json<T: Serialize>(&mut self, line: impl FnOnce() -> T) -> io::Result<()> {
        if self.as_json {
            serde_json::to_writer(&mut self.out, &line())?;
            writeln!(self.out)?;
        }
        Ok(())
    }

    pub(super) fn count_tick<'a>(
        &mut self,
        mode: &str,
        changed: bool,
        suspended: impl Iterator<Item = (&'a str, bool)>,
    ) {
        self.ticks += 1;
        self.mode_changes += u64::from(changed);
        count(&mut self.ticks_by_mode, mode, 1);
        suspended.for_each(|(group, is_suspended)| count(&mut self.ticks_suspended, group, is_suspended.into()));
    }

    /// Counts the tick that `vehicle` has just ended.
    pub(super) fn count_release(&mut self, vehicle: &BoundManager, changed: bool) {
        let suspended = vehicle.set().groups().zip(vehicle.manager().verdicts().map(Verdict::is_suspended));
        self.count_tick(vehicle.mode().unwrap_or_default(), changed, suspended);
    }

    /// Says what the mode is after the tick that `vehicle` has just ended, and why.
    pub(super) fn say_mode(&mut self, place: impl Display, vehicle: &BoundManager, changed: bool) -> io::Result<()> {
        let (from, to) = (vehicle.previous_mode().escape_debug(), vehicle.mode().unwrap_or_default());
        match changed {
            _ if self.as_json => Ok(()),
            true => self.say(format_args!("{place}: {from} -> {to}\n    {}", vehicle.cause().replace("; ", "\n    "))),
            false if vehicle.released_group() == Some(0) => self.say(format_args!("{place}: {to}")),
            false => self.say(format_args!("{place}: {to}\n    {}", vehicle.cause().replace("; ", "\n    "))),
        }
    }

    /// Counts and tells what the world made of the tick that `vehicle` has just ended.
    pub(super) fn note_mismatch(
        &mut self,
        place: impl Display,
        vehicle: &BoundManager,
        mismatch: Option<Mismatch>,
    ) -> io::Result<Option<MismatchLine>> {
        if vehicle.set().model().world.is_some() {
            *self.mismatches.get_or_insert(0) += u64::from(mismatch.is_some());
        }
        mismatch
            .iter()
            .try_for_each(|mismatch| self.say(format_args!("{place}: mismatch with the world: {mismatch}")))?;
        Ok(mismatch.map(Into::into))
    }

    pub fn summarise(&mut self) -> io::Result<()> {
        let mismatches =
            self.mismatches.map(|count| format!(", {count} mismatches with the world")).unwrap_or_default();
        let mut lines = vec![format!("\n{} ticks, {} mode changes{mismatches}", self.ticks, self.mode_changes)];
        let width =
            self.ticks_by_mode.keys().chain(self.ticks_suspended.keys()).map(String::len).max().unwrap_or_default();
        for (title, counts) in [("released", &self.ticks_by_mode), ("suspended", &self.ticks_suspended)] {
            for (name, &ticks) in counts.iter().filter(|&(_, &ticks)| ticks > 0) {
                lines.push(format!(
                    "  {title:9}  {name:width$}  {ticks:>9}  {:5.1} %",
                    100.0 * ticks as f64 / self.ticks as f64
                ));
            }
        }
        self.say(lines.join("\n"))
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
