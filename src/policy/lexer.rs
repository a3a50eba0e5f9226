use std::time::Duration;

use super::{Remark, Span};

pub(super) const KEYWORDS: [&str; 26] = [
    "policyset",
    "input",
    "output",
    "in",
    "const",
    "let",
    "fn",
    "fallback",
    "select",
    "group",
    "clock",
    "var",
    "accepting",
    "rejecting",
    "when",
    "else",
    "reset",
    "set",
    "if",
    "then",
    "or",
    "and",
    "not",
    "inf",
    "true",
    "false",
];

/// Two-character symbols come first, so that the longest one wins. Some are here only to be answered with a hint.
const SYMBOLS: [&str; 25] = [
    "->", "<=", ">=", "==", "!=", "??", "&&", "||", "{", "}", "[", "]", "(", ")", ",", ":", "=", "<", ">", "+", "-",
    "*", "/", "!", ".",
];

/// The units of a duration, in nanoseconds.
pub(super) const UNITS: [(&str, f64); 3] = [("ms", 1e6), ("s", 1e9), ("min", 60e9)];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Name,
    Keyword,
    Symbol,
    Number(f64),
    Duration(Duration),
    /// With its quotes.
    Text,
    End,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub span: Span,
}

#[derive(Clone)]
pub(crate) struct Lexer<'a> {
    text: &'a str,
    offset: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Self::starting_at(text, 0)
    }

    pub fn starting_at(text: &'a str, offset: usize) -> Self {
        Self { text, offset }
    }

    pub fn next_token(&mut self) -> Result<Token<'a>, Remark> {
        let previous_end = self.offset as u32;
        self.skip_blanks_and_comments();
        let rest = &self.text[self.offset..];
        match rest.chars().next() {
            None => Ok(Token { kind: Kind::End, text: "", span: Span { start: previous_end, end: previous_end } }),
            Some('a'..='z' | 'A'..='Z' | '_') => {
                let word = &rest[..rest.bytes().take_while(|&byte| is_word_byte(byte)).count()];
                Ok(self.take(if KEYWORDS.contains(&word) { Kind::Keyword } else { Kind::Name }, word.len()))
            }
            Some('0'..='9') => self.number(rest),
            Some('"') => match rest[1..].find(['"', '\n']).filter(|&end| rest[1 + end..].starts_with('"')) {
                Some(end) => Ok(self.take(Kind::Text, end + 2)),
                None => Err(Remark::new(
                    self.take(Kind::Text, 1).span,
                    "this quote is not closed",
                    "close it on the same line",
                )),
            },
            Some(other) => match SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
                Some(symbol) => Ok(self.take(Kind::Symbol, symbol.len())),
                None => {
                    let span = self.take(Kind::Symbol, other.len_utf8()).span;
                    Err(Remark::new(span, format!("unexpected character {other:?}"), stray_character_hint(other)))
                }
            },
        }
    }

    fn skip_blanks_and_comments(&mut self) {
        let mut rest = self.text[self.offset..].trim_start();
        while rest.starts_with('#') || rest.starts_with("//") {
            rest = rest.split_once('\n').map_or("", |(_, next_line)| next_line.trim_start());
        }
        self.offset = self.text.len() - rest.len();
    }

    fn number(&mut self, rest: &str) -> Result<Token<'a>, Remark> {
        // Letters are taken too, so that `1.2m` is one bad number and not a number and a name.
        let bytes = rest.as_bytes();
        let continues = |at: usize| match bytes[at] {
            b'+' | b'-' => matches!(bytes[at - 1], b'e' | b'E'),
            byte => byte == b'.' || is_word_byte(byte),
        };
        let length = (0..bytes.len()).take_while(|&at| continues(at)).count();
        let token = self.take(Kind::End, length);
        let duration = |(unit, nanos): (&str, f64)| {
            let count: f64 = token.text.strip_suffix(unit)?.parse().ok()?;
            // In whole nanoseconds `0.3s` is three times `100ms`, which in floats it is not.
            Some(Kind::Duration(Duration::from_nanos(((count * nanos).round() as u64).max((count > 0.0).into()))))
        };
        match token.text.parse().map(Kind::Number).ok().or_else(|| UNITS.into_iter().find_map(duration)) {
            Some(kind) => Ok(Token { kind, ..token }),
            None => {
                let hint = "write `1`, `0.5` or `1e-3`, without a unit; only a duration has one: `ms`, `s` or `min`";
                Err(Remark::new(token.span, "malformed number", hint))
            }
        }
    }

    fn take(&mut self, kind: Kind, length: usize) -> Token<'a> {
        let start = self.offset;
        self.offset += length;
        Token {
            kind,
            text: &self.text[start..self.offset],
            span: Span { start: start as u32, end: self.offset as u32 },
        }
    }
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

fn stray_character_hint(character: char) -> &'static str {
    match character {
        ';' => "remove it: nothing ends an item",
        '&' => "write `and`",
        '|' => "write `or`",
        '^' => "write `pow(x, y)`",
        '?' => "write `if c then a else b`, or `x ?? y` to replace a NaN",
        '“' | '”' | '„' => "write the ASCII `\"`",
        '≤' | '≥' | '≠' => "write `<=`, `>=` or `!=`",
        '−' | '–' | '—' | '→' => "write the ASCII `-` or `->`",
        _ => "outside comments a set is ASCII text; names hold letters, digits and `_`",
    }
}

/// Whether two texts differ in nothing but comments and white space.
pub(crate) fn have_same_tokens(texts: [&str; 2]) -> bool {
    let mut lexers = texts.map(Lexer::new);
    loop {
        match lexers.each_mut().map(Lexer::next_token) {
            [Ok(a), Ok(b)] if (a.kind, b.kind) == (Kind::End, Kind::End) => return true,
            [Ok(a), Ok(b)] if a.text == b.text => {}
            _ => return false,
        }
    }
}
