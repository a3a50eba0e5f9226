//! CSV as spreadsheets, pandas, MATLAB and robotics tools save it.

mod cell;
mod choice;
mod header;
mod table;
mod titles;

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};

use anyhow::{Context, Result, ensure};
use csv::{ByteRecord, Reader, ReaderBuilder};

pub(crate) use self::choice::Choice;
use self::header::Header;
use self::table::{Table, is_totals};
use super::lines::MAX_LINE_BYTES;
use super::{Options, Row};
use crate::engine::PolicySet;

/// How many rows of totals may stand below the data.
const MAX_TOTALS: usize = 4;

fn reader<R: Read>(text: R, delimiter: u8) -> Reader<R> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text)
}

fn is_blank(cell: &[u8]) -> bool {
    cell.trim_ascii().is_empty()
}

/// Notices a row that goes on and on, as one does after a quote that is never closed.
struct Metered<R> {
    text: R,
    row_bytes: usize,
    /// Every line has its end, so only a row that is still inside quotes reads this far.
    has_ended: bool,
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.text.read(buffer)?;
        self.has_ended = length == 0;
        if buffer[..length].iter().any(|&byte| byte != b'\n') {
            self.row_bytes += length;
        }
        if self.row_bytes > MAX_LINE_BYTES {
            return Err(io::Error::other(format!("a row is longer than the limit of {MAX_LINE_BYTES} bytes")));
        }
        Ok(length)
    }
}

pub(super) struct Rows<R> {
    reader: Reader<Metered<io::Chain<Cursor<Vec<u8>>, R>>>,
    lines_before: u64,
    table: Table,
    /// With their numbers. Rows that look like totals wait here until data behind them shows that they are none.
    ahead: VecDeque<(ByteRecord, u64)>,
    warn: fn(&str),
}

impl<R: Read> Rows<R> {
    pub fn new(head: Vec<u8>, rest: R, set: &PolicySet, options: &Options) -> Result<Self> {
        let header = Header::find(&head, set, &options.columns)?;
        if let Some(title) = &header.near_miss {
            (options.warn)(&format!(
                "{title:.60?} is no GROUP.OUTPUT of the set, so the outputs are ignored; rename it, or use --column"
            ));
        }
        let (start, delimiter) = (header.end, header.delimiter);
        let table = Table::new(header, &head[start..], options.hold);
        let lines_before = head[..start].iter().filter(|&&byte| byte == b'\n').count() as u64;
        let mut head = Cursor::new(head);
        head.set_position(start as u64);
        let reader = reader(Metered { text: head.chain(rest), row_bytes: 0, has_ended: false }, delimiter);
        Ok(Self { reader, lines_before, table, ahead: VecDeque::new(), warn: options.warn })
    }

    /// The next record that is not blank.
    fn record(&mut self) -> Result<Option<(ByteRecord, u64)>> {
        let mut record = ByteRecord::new();
        while record.iter().all(is_blank) {
            self.reader.get_mut().row_bytes = 0;
            let first_line = self.lines_before + self.reader.position().line();
            if !self
                .reader
                .read_byte_record(&mut record)
                .with_context(|| format!("row {first_line}: is a quote left open?"))?
            {
                return Ok(None);
            }
            ensure!(!self.reader.get_ref().has_ended, "row {first_line}: a quote is never closed");
        }
        // The position is by now on the next line.
        Ok(Some((record, self.lines_before + self.reader.position().line() - 1)))
    }

    pub fn next_row(&mut self) -> Result<Option<Row>> {
        loop {
            while self.ahead.len() <= MAX_TOTALS && self.ahead.iter().all(|(record, _)| is_totals(record)) {
                let Some(next) = self.record()? else {
                    self.ahead
                        .drain(..)
                        .for_each(|(_, number)| (self.warn)(&format!("row {number} is taken for totals, and skipped")));
                    self.table.conclude()?.inspect(|warning| (self.warn)(warning));
                    return Ok(None);
                };
                self.ahead.push_back(next);
            }
            match self.ahead.pop_front() {
                Some((record, number)) if self.table.is_units(&record) => {
                    (self.warn)(&format!("row {number} is taken for units, and skipped"))
                }
                Some((record, number)) => {
                    if let Some(row) = self.table.row(&record, number)? {
                        return Ok(Some(row));
                    }
                }
                None => return Ok(None),
            }
        }
    }
}
