//! CSV as spreadsheets, pandas and MATLAB save it.

mod cell;
mod header;

use std::io::{self, Cursor, Read};

use anyhow::{Context, Result, anyhow, ensure};
use csv::{ByteRecord, Reader, ReaderBuilder};

use self::cell::DecimalMark;
use self::header::{Column, Header};
use super::Row;
use super::lines::MAX_LINE_BYTES;
use crate::engine::PolicySet;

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

pub(super) fn rows<R: Read>(
    head: Vec<u8>,
    rest: R,
    set: &PolicySet,
) -> Result<impl Iterator<Item = Result<Row>> + use<R>> {
    let header = Header::find(&head, set)?;
    let mark = DecimalMark::detect(&head[header.end..], &header);
    let lines_before = head[..header.end].iter().filter(|&&byte| byte == b'\n').count() as u64;
    let mut head = Cursor::new(head);
    head.set_position(header.end as u64);
    let mut reader = reader(Metered { text: head.chain(rest), row_bytes: 0, has_ended: false }, header.delimiter);
    let mut record = ByteRecord::new();
    Ok(std::iter::from_fn(move || {
        loop {
            reader.get_mut().row_bytes = 0;
            let first_line = lines_before + reader.position().line();
            match reader.read_byte_record(&mut record) {
                Ok(false) => return None,
                Ok(true) if reader.get_ref().has_ended => {
                    return Some(Err(anyhow!("row {first_line}: a quote is never closed")));
                }
                Ok(true) if record.iter().all(is_blank) => {}
                // The position is by now on the next line.
                Ok(true) => return Some(row(&record, lines_before + reader.position().line() - 1, &header, mark)),
                Err(error) => {
                    return Some(Err(error).with_context(|| format!("row {first_line}: is a quote left open?")));
                }
            }
        }
    }))
}

fn row(record: &ByteRecord, number: u64, header: &Header, mark: DecimalMark) -> Result<Row> {
    ensure!(
        record.iter().skip(header.width).all(is_blank),
        "row {number} has {} cells and the header has {}; in a file with commas between cells, write decimal points",
        record.len(),
        header.width
    );
    let value = |Column { name, index }: &Column| {
        let cell = record.get(*index).ok_or_else(|| "the row ends before this column".to_owned());
        cell.and_then(|cell| cell::parse(cell, mark)).map_err(|why| anyhow!("row {number}, column `{name}`: {why}"))
    };
    let values = |columns: &[Column]| columns.iter().map(value).collect::<Result<Vec<f64>>>();
    let output = |columns: &Vec<Column>| {
        let is_absent = columns.iter().all(|column| record.get(column.index).is_some_and(is_blank));
        if is_absent { Ok(Vec::new()) } else { values(columns) }
    };
    let outputs = header.outputs.as_ref().map(|groups| groups.iter().map(output).collect());
    Ok(Row { input: values(&header.inputs)?, outputs: outputs.transpose()?, is_skipped: false })
}
