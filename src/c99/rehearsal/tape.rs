//! Packs rows of numbers, each as what has changed since the row before.
//!
//! ```text
//! tape   = step*
//! step   = TICKS CHANGES change*
//! change = FIRST_CELL (2 × CELLS) VALUE*      a value for each cell
//!        | FIRST_CELL (2 × CELLS + 1) VALUE   one for all
//! ```
//!
//! A value is a place in a table of all that occur.

use std::collections::HashMap;
use std::ops::Range;

use crate::c99::text::initialiser;

/// Fewer equal cells in a row take less room one by one.
const SHORTEST_LEVEL: usize = 6;
/// So that a long wait alone does not widen every word.
const MOST_REPEATS: usize = u16::MAX as usize;

#[derive(Default)]
pub struct Tape {
    words: Vec<usize>,
    largest_word: usize,
    /// As bits, which tell the zeros apart and keep each NaN.
    values: Vec<u64>,
    places: HashMap<u64, usize>,
    /// The last row, and where its step begins.
    row: Vec<f64>,
    last_step: usize,
}

struct Change {
    cells: Range<usize>,
    is_level: bool,
}

fn is_same(a: &f64, b: &f64) -> bool {
    a.to_bits() == b.to_bits()
}

impl Tape {
    /// Holds the last step for one more tick, if it has this row.
    pub fn repeat(&mut self, row: &[f64]) -> bool {
        let is_held = self.words.get(self.last_step).is_some_and(|&ticks| ticks < MOST_REPEATS)
            && row.iter().zip(&self.row).all(|(new, old)| is_same(new, old));
        if is_held {
            self.words[self.last_step] += 1;
        }
        is_held
    }

    /// All rows have the same length.
    pub fn step(&mut self, row: &[f64]) {
        let changes = self.changes(row);
        self.last_step = self.words.len();
        self.push(1);
        self.push(changes.len());
        for Change { cells, is_level } in changes {
            self.push(cells.start);
            self.push(2 * cells.len() + usize::from(is_level));
            for value in row[cells].iter().take(if is_level { 1 } else { usize::MAX }) {
                let place = *self.places.entry(value.to_bits()).or_insert_with(|| {
                    self.values.push(value.to_bits());
                    self.values.len() - 1
                });
                self.push(place);
            }
        }
        row.clone_into(&mut self.row);
    }

    fn changes(&self, row: &[f64]) -> Vec<Change> {
        let (mut changes, mut end) = (Vec::<Change>::new(), 0);
        for run in row.chunk_by(is_same) {
            let (cells, is_level) = (end..end + run.len(), run.len() >= SHORTEST_LEVEL);
            end = cells.end;
            if self.row.get(cells.clone()).is_some_and(|old| old.iter().all(|old| is_same(old, &run[0]))) {
                continue;
            }
            match changes.last_mut() {
                // To say two cells again costs no more than to begin a change.
                Some(last) if !is_level && !last.is_level && cells.start - last.cells.end <= 2 => last.cells.end = end,
                _ => changes.push(Change { cells, is_level }),
            }
        }
        changes
    }

    fn push(&mut self, word: usize) {
        self.words.push(word);
        self.largest_word = self.largest_word.max(word);
    }

    fn word_bytes(&self) -> usize {
        if self.largest_word <= u16::MAX.into() { 2 } else { 4 }
    }

    pub fn bytes(&self) -> usize {
        self.words.len() * self.word_bytes() + size_of_val(&self.values[..])
    }

    /// The length of a row.
    pub fn cells(&self) -> usize {
        self.row.len()
    }

    /// `values` and `tape`, in C. A value is in two halves, as gcc takes minutes over many constants whose lower
    /// halves are equal, which those of a 32-bit sensor nearly are.
    pub fn definitions(&self) -> String {
        format!(
            "static const uint32_t values[][2] = {};\nstatic const uint{}_t tape[] = {};\n",
            initialiser(self.values.iter().map(|bits| format!("{{{:#x}, {:#x}}}", bits >> 32, *bits as u32))),
            8 * self.word_bytes(),
            initialiser(self.words.iter().map(usize::to_string)),
        )
    }
}
