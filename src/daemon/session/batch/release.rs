//! Gathers the rows' releases and states into arrays.

use std::collections::HashMap;

use prost::Message;

use super::ended::Ended;
use super::row::save;
use super::shape::Shape;
use crate::daemon::session::machine::Session;
use crate::daemon::session::outbox::Outcome;
use crate::proto::packed::{DOUBLE, append};
use crate::proto::{BatchRelease, Fallbacks, Row, Rows, Verdict};

/// An encoded [`Rows`], written a row at a time: messages that follow each other read as one.
pub struct Saver {
    one: Rows,
    bytes: Vec<u8>,
    last_commands: Vec<u8>,
}

impl Saver {
    pub fn new(next_tick: u64, fallbacks: &Fallbacks, capacity: usize) -> Self {
        let mut bytes = Vec::with_capacity(capacity);
        Rows { next_tick, fallbacks: Some(fallbacks.clone()), ..Rows::default() }.encode_raw(&mut bytes);
        let one = Rows { rows: vec![Row::default()], ..Rows::default() };
        Self { one, bytes, last_commands: Vec::with_capacity(fallbacks.values.len()) }
    }

    pub fn live(&mut self, session: &Session, joined: u64) {
        save(session, joined, &mut self.one.rows[0]);
        self.one.encode_raw(&mut self.bytes);
        append(&mut self.last_commands, &session.manager().borrow_command());
    }

    pub fn ended(&mut self, ended: &Ended) {
        Rows { rows: vec![ended.saved()], ..Rows::default() }.encode_raw(&mut self.bytes);
        append(&mut self.last_commands, &ended.command);
    }

    pub fn finish(mut self) -> Vec<u8> {
        Rows { last_commands: self.last_commands, ..Rows::default() }.encode_raw(&mut self.bytes);
        self.bytes
    }
}

struct Names {
    all: Vec<String>,
    places: HashMap<String, u32>,
    /// For each column, the name of the row before, which is mostly the next one's too.
    recent: Vec<u32>,
}

impl Names {
    fn place(&mut self, column: usize, name: &str) -> [u8; 4] {
        if self.all[self.recent[column] as usize] != name {
            self.recent[column] = self.places.get(name).copied().unwrap_or_else(|| {
                self.all.push(name.to_owned());
                *self.places.entry(name.to_owned()).or_insert(self.all.len() as u32 - 1)
            });
        }
        self.recent[column].to_le_bytes()
    }
}

pub struct Releases {
    release: BatchRelease,
    names: Names,
    /// How many statuses a row has.
    explained: Option<usize>,
    saver: Option<Saver>,
}

impl Releases {
    pub fn new(tick: u64, shape: Shape, explain: bool, saver: Option<Saver>) -> Self {
        let commands = Vec::with_capacity(shape.rows * shape.output_width * DOUBLE);
        let (all, places) = (vec![String::new()], [(String::new(), 0)].into());
        Self {
            release: BatchRelease { tick, commands, ..BatchRelease::default() },
            names: Names { all, places, recent: vec![0; shape.groups + 1] },
            explained: explain.then_some(shape.groups),
            saver,
        }
    }

    fn row(&self) -> u32 {
        self.release.mode_changed.len() as u32
    }

    /// `outcome` is `None` for a row that skipped.
    pub fn live(&mut self, session: &Session, joined: u64, outcome: Option<Outcome>) {
        self.saver.iter_mut().for_each(|saver| saver.live(session, joined));
        let (manager, row) = (session.manager(), self.row());
        let Some(Outcome { reason, mode_changed }) = outcome else { return self.without_tick(&manager.fallback()) };
        append(&mut self.release.commands, &manager.borrow_command());
        self.release.groups.extend(self.names.place(0, manager.group()));
        self.release.fallback_reasons.push(reason as u8);
        self.release.mode_changed.push(mode_changed.into());
        if self.explained.is_some() {
            for ((verdict, location), column) in manager.statuses().zip(1..) {
                self.release.verdicts.push(Verdict::from(verdict) as u8);
                self.release.locations.extend(self.names.place(column, location));
            }
            self.release.causes.extend(mode_changed.then(|| (row, session.cause().to_owned())));
        }
    }

    pub fn ended(&mut self, ended: &mut Ended) {
        self.release.ended.insert(self.row(), ended.end());
        self.without_tick(ended.ease());
        self.saver.iter_mut().for_each(|saver| saver.ended(ended));
    }

    fn without_tick(&mut self, command: &[f64]) {
        let BatchRelease { commands, groups, fallback_reasons, mode_changed, verdicts, locations, .. } =
            &mut self.release;
        let statuses = self.explained.unwrap_or_default();
        append(commands, command);
        for (array, bytes) in
            [(groups, 4), (fallback_reasons, 1), (mode_changed, 1), (verdicts, statuses), (locations, 4 * statuses)]
        {
            array.resize(array.len() + bytes, 0);
        }
    }

    pub fn finish(self) -> BatchRelease {
        BatchRelease { names: self.names.all, rows: self.saver.map(Saver::finish).unwrap_or_default(), ..self.release }
    }
}
