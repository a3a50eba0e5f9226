//! Many vehicles on one stream. To the machine that reconnects, a batch is one vehicle with all its rows' values.

mod builder;
mod decisions;
mod fleet;
mod scout;
mod session;
mod wide;

pub use builder::BatchBuilder;
pub use decisions::Decisions;
pub use fleet::Batch;
pub use session::BatchSession;
