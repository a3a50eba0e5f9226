//! From a file's records to ticks.

use anyhow::{Result, anyhow, ensure};
use csv::ByteRecord;

use super::cell::{self, DecimalMark};
use super::header::{Field, Header};
use super::is_blank;
use super::titles::Columns;
use crate::trace::Row;

/// As spreadsheets label the row below a table.
const TOTALS: [&str; 12] =
    ["total", "totals", "grand total", "sum", "mean", "average", "avg", "summe", "gesamt", "somme", "totale", "suma"];

pub struct Table {
    header: Header,
    mark: DecimalMark,
    /// With `--hold`, the latest values of each input and then of each group.
    held: Option<Vec<Option<Vec<f64>>>>,
    rows: u64,
    /// Those that have some inputs and lack others.
    sparse_rows: u64,
}

pub fn is_totals(record: &ByteRecord) -> bool {
    let label = record.iter().find(|cell| !is_blank(cell)).map(String::from_utf8_lossy).unwrap_or_default();
    TOTALS.iter().any(|word| label.trim().trim_end_matches(':').eq_ignore_ascii_case(word))
}

fn is_absent(record: &ByteRecord, fields: &[Field]) -> bool {
    fields.iter().flat_map(|field| field.columns.indices()).all(|&column| record.get(column).is_some_and(is_blank))
}

impl Table {
    pub fn new(header: Header, rows: &[u8], hold: bool) -> Self {
        let plain = header.fields().filter(|field| matches!(field.columns, Columns::Each(_)));
        let columns: Vec<_> = plain.flat_map(|field| field.columns.indices()).copied().collect();
        let held = hold.then(|| vec![None; header.inputs.len() + header.outputs.as_ref().map_or(0, Vec::len)]);
        Self { mark: DecimalMark::detect(rows, header.delimiter, &columns), header, held, rows: 0, sparse_rows: 0 }
    }

    /// Words and no number, as in `s, m, m/s`.
    pub fn is_units(&self, record: &ByteRecord) -> bool {
        let columns = self.header.fields().flat_map(|field| field.columns.indices()).copied();
        let cells = columns.chain(self.header.time.map(|(column, _)| column)).filter_map(|column| record.get(column));
        let mut cells = cells.filter(|cell| !is_blank(cell)).peekable();
        let is_word = |cell: &[u8]| {
            cell::parse_array(cell).is_err()
                && cell::parse(cell, self.mark).is_err()
                && (cell.contains(&b'/') || !cell.iter().any(u8::is_ascii_digit))
        };
        self.rows == 0 && cells.peek().is_some() && cells.all(is_word)
    }

    /// `None` for a row that is no tick yet, or no tick at all, with `--hold`.
    pub fn row(&mut self, record: &ByteRecord, number: u64) -> Result<Option<Row>> {
        let header = &self.header;
        ensure!(
            record.iter().skip(header.width).all(is_blank),
            "row {number} has {} cells and the header has {}; in a file with commas between cells, write decimal points",
            record.len(),
            header.width
        );
        let sources = header.inputs.chunks(1).chain(header.outputs.iter().flatten().map(Vec::as_slice));
        let read = |fields| (!is_absent(record, fields)).then(|| self.values(record, number, fields)).transpose();
        let mut given = sources.map(read).collect::<Result<Vec<_>>>()?;
        let (inputs, is_news) = (header.inputs.len(), given.iter().any(Option::is_some));
        self.rows += 1;
        self.sparse_rows += u64::from(is_news && given[..inputs].contains(&None));
        if let Some(held) = &mut self.held {
            held.iter_mut().zip(&mut given).for_each(|(held, given)| *held = given.take().or(held.take()));
            if !is_news || held[..inputs].contains(&None) {
                return Ok(None);
            }
            given.clone_from(held);
        }
        let outputs = given.drain(inputs..).map(Option::unwrap_or_default).collect();
        let input = given
            .into_iter()
            .zip(&header.inputs)
            .flat_map(|(values, field)| values.unwrap_or_else(|| vec![f64::NAN; field.channel.length]));
        let time = header.time.and_then(|(column, is_nanos)| {
            let time = cell::parse(record.get(column)?, self.mark).ok().filter(|time| time.is_finite())?;
            Some(if is_nanos || time > 1e17 { time / 1e9 } else { time })
        });
        Ok(Some(Row {
            world: None,
            input: input.collect(),
            outputs: header.outputs.is_some().then_some(outputs),
            is_skipped: false,
            time,
        }))
    }

    fn values(&self, record: &ByteRecord, number: u64, fields: &[Field]) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        for Field { channel, columns } in fields {
            let cell = |column: usize| record.get(column).ok_or_else(|| "the row ends before this column".to_owned());
            let blame = |element: Option<usize>, why: String| {
                let index =
                    element.filter(|_| channel.is_array).map(|element| format!("[{element}]")).unwrap_or_default();
                anyhow!("row {number}, column `{}{index}`: {why}", channel.name)
            };
            match columns {
                Columns::Each(columns) => {
                    for (element, &column) in columns.iter().enumerate() {
                        values.push(
                            cell(column)
                                .and_then(|it| cell::parse(it, self.mark))
                                .map_err(|why| blame(Some(element), why))?,
                        );
                    }
                }
                Columns::Packed(column) => match cell(*column)
                    .and_then(cell::parse_array)
                    .map_err(|why| blame(None, why))?
                {
                    array if array.is_empty() => values.extend(vec![f64::NAN; channel.length]),
                    array if array.len() == channel.length => values.extend(array),
                    array => {
                        return Err(blame(
                            None,
                            format!("it has {} elements in the file and {} in the set", array.len(), channel.length),
                        ));
                    }
                },
            }
        }
        Ok(values)
    }

    /// At the end of the file. Gives a warning, if there is one.
    pub fn conclude(&self) -> Result<Option<String>> {
        let Self { rows, sparse_rows, .. } = *self;
        if let Some(held) = &self.held {
            let silent = self.header.inputs.iter().zip(held).find(|(_, values)| values.is_none() && rows > 0);
            return silent
                .map_or(Ok(None), |(field, _)| Err(anyhow!("`{}` has a value in no row", field.channel.name)));
        }
        Ok((sparse_rows >= 2 && 4 * sparse_rows >= rows).then(|| {
            format!("{sparse_rows} of {rows} rows leave an input empty, which was read as NaN. If each row is one message, use --hold")
        }))
    }
}
