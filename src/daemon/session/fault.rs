//! Why a session cannot do what it was asked.

use crate::engine::TickError;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fault {
    /// The request breaks the protocol.
    Invalid(String),
    OverLimit(String),
    /// The request is sound, but does not fit the set or the session as they are.
    Misfit(String),
    NotFound(String),
}

impl From<TickError> for Fault {
    fn from(error: TickError) -> Self {
        Self::Invalid(error.to_string())
    }
}
