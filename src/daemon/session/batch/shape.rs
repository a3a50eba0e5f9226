//! Checks a request's arrays against the layout, before any row sees them.

use crate::daemon::session::backlog::check_applied;
use crate::daemon::session::fault::Fault;
use crate::daemon::settings::Settings;
use crate::engine::{Channel, Layout};
use crate::proto::packed::{DOUBLE, doubles};
use crate::proto::{BatchGroupOutput, BatchInput, BatchMissedTicks};

/// Widths are in values.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    pub rows: usize,
    pub input_width: usize,
    pub output_width: usize,
    pub groups: usize,
}

/// Some of the rows.
pub struct Chosen(Vec<bool>);

impl Chosen {
    pub fn has(&self, row: usize) -> bool {
        self.0.get(row) == Some(&true)
    }
}

/// One row's part of an array that has been checked, in place of `values`.
pub fn read_row(array: &[u8], row: usize, width: usize, values: &mut Vec<f64>) {
    values.clear();
    values.extend(doubles(&array[row * width * DOUBLE..][..width * DOUBLE]));
}

impl Shape {
    pub fn without_rows(layout: &Layout) -> Self {
        let output_width = layout.outputs.iter().map(Channel::length).sum();
        Self { rows: 0, input_width: layout.input_width(), output_width, groups: layout.groups.len() }
    }

    /// So that a batch that opens can also send its ticks.
    pub fn check_limits(self, settings: &Settings) -> Result<(), Fault> {
        let Settings { max_batch_rows, max_batch_bytes, .. } = *settings;
        let rows = self.rows;
        if rows > max_batch_rows {
            let message =
                format!("a batch of {rows} rows is larger than the limit of {max_batch_rows} (max_batch_rows)");
            return Err(Fault::OverLimit(message));
        }
        let widest = (self.input_width + self.output_width).max(self.groups.saturating_mul(self.output_width));
        if widest.saturating_mul(rows * DOUBLE) > max_batch_bytes {
            return Err(Fault::OverLimit(format!(
                "a tick of {rows} rows is larger than the limit of {max_batch_bytes} bytes (max_batch_bytes)"
            )));
        }
        Ok(())
    }

    pub fn chosen(self, field: &str, rows: &[u32]) -> Result<Chosen, Fault> {
        let mut chosen = vec![false; if rows.is_empty() { 0 } else { self.rows }];
        for &row in rows {
            let outside = || Fault::Invalid(format!("expected `{field}` to name rows below {}, got {row}", self.rows));
            *chosen.get_mut(row as usize).ok_or_else(outside)? = true;
        }
        Ok(Chosen(chosen))
    }

    fn check_length(self, what: &str, array: &[u8], width: usize) -> Result<(), Fault> {
        let (rows, expected, found) = (self.rows, self.rows * width * DOUBLE, array.len());
        if found == expected {
            return Ok(());
        }
        Err(Fault::Invalid(format!(
            "expected {what} of {rows} rows of {width} doubles, which is {expected} bytes, got {found}"
        )))
    }

    /// Gives the rows that skip, and those that are reset.
    pub fn check_input(self, input: &BatchInput, may_be_lost: bool) -> Result<[Chosen; 2], Fault> {
        if !(may_be_lost && input.values.is_empty()) {
            self.check_length("an input", &input.values, self.input_width)?;
        }
        Ok([self.chosen("skip", &input.skip)?, self.chosen("reset", &input.reset)?])
    }

    /// Gives for each group the rows in which it is missing.
    pub fn check_outputs(self, groups: &[BatchGroupOutput]) -> Result<Vec<Chosen>, Fault> {
        if groups.len() != self.groups {
            return Err(Fault::Invalid(format!("expected outputs for {} groups, got {}", self.groups, groups.len())));
        }
        let check = |group: &BatchGroupOutput| {
            if !group.values.is_empty() {
                self.check_length("an output", &group.values, self.output_width)?;
            }
            self.chosen("missing", &group.missing)
        };
        groups.iter().map(check).collect()
    }

    pub fn check_missed(self, missed: &BatchMissedTicks) -> Result<(), Fault> {
        missed.input.iter().try_for_each(|input| self.check_input(input, true).map(drop))?;
        if !missed.applied.is_empty() {
            self.check_length("applied commands", &missed.applied, self.output_width)?;
        }
        check_applied(doubles(&missed.applied), self.rows * self.output_width)
    }
}
