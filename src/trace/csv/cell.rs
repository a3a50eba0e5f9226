//! One cell as a number.

const ROWS_SAMPLED: usize = 1000;

/// What a file has shown itself to use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
    Unknown,
}

impl DecimalMark {
    /// Goes by the first cell that can be read in one way only.
    pub fn detect(rows: &[u8], delimiter: u8, columns: &[usize]) -> Self {
        let mut reader = super::reader(rows, delimiter);
        let shown = reader.byte_records().take(ROWS_SAMPLED).flatten().find_map(|record| {
            let cells = columns.iter().filter_map(|&column| str::from_utf8(record.get(column)?).ok());
            cells.map(str::trim).filter(|cell| !could_be_thousands(cell)).find_map(|cell| {
                match cell.rfind(['.', ',']) {
                    Some(at) if cell[..at].contains(&cell[at..=at]) => None,
                    Some(at) => Some(if cell[at..].starts_with('.') { Self::Point } else { Self::Comma }),
                    None => None,
                }
            })
        });
        shown.unwrap_or(Self::Unknown)
    }
}

/// Like `1,234` or `12.500`.
fn could_be_thousands(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+']).split_once(['.', ',']).is_some_and(|(whole, rest)| {
        rest.len() == 3
            && is_digits(rest)
            && (1..=3).contains(&whole.len())
            && is_digits(whole)
            && !whole.starts_with('0')
    })
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// An empty cell is NaN, as pandas writes it.
pub fn parse(cell: &[u8], mark: DecimalMark) -> Result<f64, String> {
    let text = match str::from_utf8(cell) {
        Ok(text) => text.into(),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(cell).0,
    };
    let text = text.trim();
    let quoted = || format!("{:?}", &text[..text.floor_char_boundary(40)]);
    if could_be_thousands(text) {
        match (text.contains(','), mark) {
            (false, DecimalMark::Point | DecimalMark::Unknown) | (true, DecimalMark::Comma) => {}
            _ => {
                return Err(format!(
                    "{} could have a decimal mark or a thousands separator: write it plainly",
                    quoted()
                ));
            }
        }
    }
    text.parse().ok().or_else(|| unusual(text)).ok_or_else(|| format!("{} is not a number", quoted()))
}

/// A list as Python, numpy or JSON prints it.
pub fn parse_array(cell: &[u8]) -> Result<Vec<f64>, String> {
    let text = String::from_utf8_lossy(cell).replace("np.float32", "").replace("np.float64", "");
    if text.contains("...") {
        return Err("numpy has left elements out (`...`): export the array with `tolist()`".to_owned());
    }
    // Around the brackets there may be `array('f', ` or `, dtype=float32)`.
    let list = text.find('[').zip(text.rfind(']')).and_then(|(start, end)| text.get(start..end)).unwrap_or(&text);
    let words =
        list.split(|letter: char| letter.is_whitespace() || "[](),;".contains(letter)).filter(|word| !word.is_empty());
    words
        .map(
            |word| {
                if matches!(word, "null" | "None") { Ok(f64::NAN) } else { parse(word.as_bytes(), DecimalMark::Point) }
            },
        )
        .collect()
}

fn unusual(text: &str) -> Option<f64> {
    let text = text.trim_matches('"').replace('−', "-").to_lowercase();
    match text.as_str() {
        "true" => return Some(1.0),
        "false" => return Some(0.0),
        "" | "na" | "n/a" | "#n/a" => return Some(f64::NAN),
        _ => {}
    }
    let (whole, fraction) = match text.rfind(['.', ',']) {
        Some(at) if !text[..at].contains(&text[at..=at]) => (&text[..at], Some(&text[at + 1..])),
        _ => (text.as_str(), None),
    };
    // Only groups of three digits are thousands: a date such as 1.2.2024 is no number.
    let mut groups = whole.split(['.', ',', '\'', '’', ' ', '\u{a0}', '\u{202f}']);
    let mut plain = groups.next()?.to_owned();
    for group in groups {
        plain += Some(group).filter(|group| group.len() == 3 && is_digits(group))?;
    }
    fraction.map_or(plain.clone(), |fraction| format!("{plain}.{fraction}")).parse().ok()
}
