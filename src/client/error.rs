use tonic::{Code, Status};

use super::cures;

/// What went wrong between a vehicle and its daemon.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The caller's own mistake, such as a missing input or a malformed address.
    #[error("{0}")]
    Usage(String),
    /// The daemon could not be reached, or the stream broke.
    #[error("{0}")]
    Unreachable(String),
    /// The daemon ended the call with this status.
    #[error("{:?}: {}", .0.code(), describe(.0))]
    Status(Status),
}

impl Error {
    /// Whether trying again is no use until somebody changes something.
    pub(super) fn is_incurable(&self) -> bool {
        use Code::*;
        match self {
            Self::Usage(_) => true,
            Self::Unreachable(_) => false,
            // A full daemon empties, but a name or a message stays too long.
            Self::Status(status) if status.code() == ResourceExhausted => {
                ["longer than the limit", "larger than the limit"].iter().any(|words| status.message().contains(words))
            }
            Self::Status(status) => matches!(
                status.code(),
                InvalidArgument
                    | NotFound
                    | AlreadyExists
                    | PermissionDenied
                    | FailedPrecondition
                    | Aborted
                    | Unimplemented
                    | Unauthenticated
            ),
        }
    }

    pub(super) fn unreachable(address: &str, error: &dyn std::error::Error) -> Self {
        Self::Unreachable(format!("cannot reach {address}: {}", causes(error)))
    }
}

/// Every cause in the chain, since the transport's outermost error only says "transport error".
fn causes(error: &dyn std::error::Error) -> String {
    let mut causes: Vec<_> =
        std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string).collect();
    causes.dedup();
    let causes = causes.join(": ");
    cures::for_tls_error(&causes).map(|cure| format!("{causes}: {cure}")).unwrap_or(causes)
}

fn describe(status: &Status) -> String {
    std::error::Error::source(status).map_or_else(|| status.message().to_owned(), causes)
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        Self::Status(status)
    }
}
