//! The statuses with which either kind of stream ends.

use tonic::{Code, Status};

use crate::daemon::context::Context;

/// Stock clients refuse long trailers, and would then hide the cause.
const MAX_STATUS_BYTES: usize = 2000;

pub fn crowded_out() -> Status {
    Status::resource_exhausted("too many streams have not sent their Open yet, and this is the oldest (max_sessions)")
}

pub fn never_opened(context: &Context) -> Status {
    let limit = humantime::format_duration(context.settings.open_timeout);
    Status::resource_exhausted(format!("no Open came within the limit of {limit} (open_timeout)"))
}

pub fn stopping() -> Status {
    Status::unavailable("the daemon is stopping")
}

pub fn client_gone() -> Status {
    Status::cancelled("the client is gone")
}

/// Puts the setting's name in the transport's refusal of a large message.
pub fn reworded(status: Status, setting: &str, limit: usize) -> Status {
    // The second is for a message that grows past it when it is decompressed.
    if !matches!(status.code(), Code::OutOfRange | Code::ResourceExhausted) {
        return status;
    }
    Status::resource_exhausted(format!("a message is larger than the limit of {limit} bytes ({setting})"))
}

/// Counts an error. It gives the status to send, and the words to log.
pub fn concluded(context: &Context, status: Option<Status>) -> (Option<Status>, Option<String>) {
    let sent = status.map(|status| {
        context.metrics.stream_failed(status.code());
        Status::new(status.code(), &status.message()[..status.message().floor_char_boundary(MAX_STATUS_BYTES)])
    });
    let words = sent.as_ref().map(|status| format!("{:?}: {}", status.code(), status.message()));
    (sent, words)
}
