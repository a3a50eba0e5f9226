//! Keeps the state of a vehicle or a batch in a file, so that a restart of its program lifts no stop.

mod file;
mod format;

pub(super) use file::{StateFile, load};
pub(super) use format::Head;
