use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

/// A run of bytes in a set's text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn to(self, last: Self) -> Self {
        Self { start: self.start, end: last.end }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// The words under this span, on one line and without comments.
    pub fn words(self, text: &str) -> String {
        let lines = text[self.range()].lines().map(without_comment);
        lines.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
    }

    /// The line and the column, both from 1, at which the span starts.
    pub fn position(self, text: &str) -> (usize, usize) {
        let before = &text[..self.start as usize];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        (before.matches('\n').count() + 1, before[line_start..].chars().count() + 1)
    }
}

fn without_comment(line: &str) -> &str {
    let line = line.split_once('#').map_or(line, |(code, _)| code);
    line.split_once("//").map_or(line, |(code, _)| code)
}

/// Something wrong or doubtful at a place in the text.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Remark {
    pub span: Span,
    pub message: String,
    pub hint: String,
}

impl Remark {
    pub fn new(span: Span, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { span, message: message.into(), hint: hint.into() }
    }

    /// A comma between digits makes a list one too long, and the error then shows up a little later.
    pub fn suspecting_decimal_comma(mut self, text: &str) -> Self {
        let line_start = text[..self.span.start as usize].rfind('\n').map_or(0, |newline| newline + 1);
        let code = without_comment(text[line_start..].lines().next().unwrap_or_default());
        if code.as_bytes().windows(3).any(|three| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9'])) {
            self.hint += "; if a comma on this line is a decimal comma, write a point: `0.5`";
        }
        self
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Severity {
    Error,
    Warning,
    Hazard,
    /// Of a user's test.
    Failure,
}

/// An error or a warning, with its place in the text and a hint.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Diagnostic {
    severity: Severity,
    message: String,
    hint: String,
    line: usize,
    column: usize,
    source_line: String,
    underlined: Range<usize>,
}

impl Diagnostic {
    pub(crate) fn error(remark: Remark, text: &str) -> Self {
        let (line, column) = remark.span.position(text);
        let line_start = text[..remark.span.start as usize].rfind('\n').map_or(0, |newline| newline + 1);
        let source_line = text[line_start..].lines().next().unwrap_or_default().to_owned();
        let within_line = |offset: u32| (offset as usize - line_start).min(source_line.len());
        let underlined = within_line(remark.span.start)..within_line(remark.span.end);
        Self {
            severity: Severity::Error,
            message: remark.message,
            hint: remark.hint,
            line,
            column,
            source_line,
            underlined,
        }
    }

    pub(crate) fn warning(remark: Remark, text: &str) -> Self {
        Self { severity: Severity::Warning, ..Self::error(remark, text) }
    }

    pub(crate) fn hazard(remark: Remark, text: &str) -> Self {
        Self { severity: Severity::Hazard, ..Self::error(remark, text) }
    }

    pub(crate) fn failure(remark: Remark, text: &str) -> Self {
        Self { severity: Severity::Failure, ..Self::error(remark, text) }
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// What would put it right.
    pub fn hint(&self) -> &str {
        &self.hint
    }

    /// The line, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The column in characters, counted from 1.
    pub fn column(&self) -> usize {
        self.column
    }

    /// The diagnostic as a compiler would print it for a file of this name.
    pub fn render(&self, file: &str) -> String {
        let (level, hint) = match self.severity {
            Severity::Error => (Level::ERROR, "hint"),
            Severity::Warning => (Level::WARNING, "hint"),
            Severity::Hazard => (Level::WARNING.with_name("hazard"), "cure"),
            Severity::Failure => (Level::ERROR.with_name("failure"), "why"),
        };
        let snippet = Snippet::source(&self.source_line)
            .line_start(self.line)
            .path(file)
            .annotation(AnnotationKind::Primary.span(self.underlined.clone()));
        let hint = Level::HELP.with_name(hint).message(&self.hint);
        Renderer::plain().render(&[level.primary_title(&self.message).element(snippet).element(hint)])
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {} ({})", self.line, self.column, self.message, self.hint)
    }
}

/// The errors that keep a set from loading, in the order of the text.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.0.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n"))]
pub struct Diagnostics(Vec<Diagnostic>);

impl Diagnostics {
    pub(crate) fn new(mut errors: Vec<Remark>, text: &str) -> Self {
        errors.sort();
        errors.dedup();
        errors.truncate(super::limits::MAX_ERRORS);
        Self(errors.into_iter().map(|remark| Diagnostic::error(remark, text)).collect())
    }

    /// Each error. There is at least one.
    pub fn errors(&self) -> &[Diagnostic] {
        &self.0
    }

    /// All errors as a compiler would print them for a file of this name.
    pub fn render(&self, file: &str) -> String {
        self.0.iter().map(|error| error.render(file)).collect::<Vec<_>>().join("\n\n")
    }
}

/// The candidate that `name` is most likely a misspelling of.
pub(crate) fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let distances = candidates.into_iter().map(|known| (strsim::osa_distance(&name, &known.to_lowercase()), known));
    distances
        .filter(|&(distance, _)| distance <= name.len().div_ceil(3).min(name.len() - 1))
        .min()
        .map(|(_, known)| known)
}
