//! The history functions, and what each must remember.

use super::term::TermId;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HistoryFunction {
    Prev,
    Window,
    Once,
    Historically,
    Since,
    Latched,
}

impl HistoryFunction {
    /// The least and the most arguments.
    pub fn arity(self) -> (usize, usize) {
        match self {
            Self::Prev => (1, 2),
            Self::Window => (2, 2),
            Self::Latched => (2, 3),
            Self::Once | Self::Historically => (1, 3),
            Self::Since => (2, 4),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Memory {
    Previous {
        first: f64,
        is_truth: bool,
    },
    Window {
        length: u32,
    },
    /// `since(p, q, low, high)`. `once(q)` is `since(true, q)`, and `historically(p)` is `not once(not p)`.
    Since {
        low: u32,
        high: f64,
        is_negated: bool,
        /// As if `q` had held just before the first tick.
        starts_set: bool,
    },
}

impl Memory {
    /// To the bit, also where `first` is NaN or a zero.
    pub fn is_like(self, other: Self) -> bool {
        format!("{self:?}") == format!("{other:?}")
    }
}

/// One call of a history function.
#[derive(Debug)]
pub(crate) struct History {
    pub function: HistoryFunction,
    pub memory: Memory,
    pub term: TermId,
}

/// A `let` that holds history, which is kept by its name.
#[derive(Debug)]
pub(crate) struct Remembering {
    pub name: Box<str>,
    /// Places among the set's history functions, in the order in which they are written.
    pub histories: Box<[u32]>,
}
