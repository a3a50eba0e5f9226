//! A row without a session. It eases to its fallback, and keeps its inputs for the session that it may get again.

use tonic::{Code, Status};

use crate::engine::{BoundManager, Layout, Untold, ease};
use crate::proto::packed::{DOUBLE, append, doubles};
use crate::proto::{Fallbacks, Row, RowEnd, Rows};

pub struct Ended {
    /// With its `end`, and without its checkpoint.
    row: Row,
    state: Untold,
    /// An earlier row of the batch has its id.
    pub is_twin: bool,
    pub rest: Rest,
    pub command: Vec<f64>,
}

/// Where a vehicle's command goes when nothing is released, and how fast.
#[derive(Clone)]
pub struct Rest {
    fallback: Vec<f64>,
    steps: Vec<f64>,
}

impl Rest {
    pub fn of(manager: &BoundManager) -> Self {
        let (fallback, mut steps) = (manager.fallback(), manager.fallback_steps());
        steps.resize(fallback.len(), f64::INFINITY);
        Self { fallback, steps }
    }

    /// That of one of `rows`, with its last command, as far as they are there. Otherwise this one.
    pub fn unless_in(&self, rows: &Rows, index: usize) -> (Self, Vec<f64>) {
        let read = |array: &[u8], is_valid: fn(&f64) -> bool| {
            let values: Vec<_> = doubles(array.chunks_exact(self.fallback.len() * DOUBLE).nth(index)?).collect();
            values.iter().all(is_valid).then_some(values)
        };
        let own = rows.fallbacks.as_ref().and_then(|Fallbacks { values, steps }| {
            Some(Self { fallback: read(values, |it| it.is_finite())?, steps: read(steps, |&it| it >= 0.0)? })
        });
        let rest = own.unwrap_or_else(|| self.clone());
        let command = read(&rows.last_commands, |it| it.is_finite()).unwrap_or_else(|| rest.fallback.clone());
        (rest, command)
    }

    pub fn append_to(&self, fallbacks: &mut Fallbacks) {
        append(&mut fallbacks.values, &self.fallback);
        append(&mut fallbacks.steps, &self.steps);
    }
}

impl Ended {
    pub fn new(mut row: Row, (set_name, layout): (&str, &Layout), (rest, command): (Rest, Vec<f64>)) -> Self {
        let state = Untold::after(&std::mem::take(&mut row.checkpoint), &row.vehicle_id, set_name, &layout.inputs);
        Self { row, state, is_twin: false, rest, command }
    }

    pub fn id(&self) -> &str {
        &self.row.vehicle_id
    }

    pub fn end(&self) -> RowEnd {
        self.row.end.clone().unwrap_or_default()
    }

    pub fn set_end(&mut self, status: &Status) {
        self.row.end = Some(status.into());
    }

    /// Whether it is tried again, as a vehicle of its own would be.
    pub fn may_return(&self) -> bool {
        !self.is_twin && self.row.end.as_ref().is_some_and(|end| end.code != Code::Aborted as i32)
    }

    pub fn saved(&self) -> Row {
        Row { checkpoint: self.state.encode(), ..self.row.clone() }
    }

    /// A tick of one of `rows`, with no `input` if that is lost.
    pub fn miss(&mut self, input: &[f64], rows: usize) {
        self.state.push(input, 1, rows);
    }

    /// For a row that may have had ticks which nobody kept.
    pub fn doubt_unless_told(&mut self) {
        if self.state.is_empty() {
            self.miss(&[], 1);
        }
    }

    pub fn restart(&mut self) {
        self.state.restart();
        self.row.policy_version.clear();
        self.command.clone_from(&self.rest.fallback);
    }

    /// The command of one more tick.
    pub fn ease(&mut self) -> &[f64] {
        for ((last, &fallback), &step) in self.command.iter_mut().zip(&self.rest.fallback).zip(&self.rest.steps) {
            *last = ease(fallback, *last, step);
        }
        &self.command
    }
}
