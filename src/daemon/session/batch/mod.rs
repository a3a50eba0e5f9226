//! Many sessions on one stream. [`rows`] drives each with the same machine as a stream of its own would, and [`shell`]
//! has the stream and the clock. Every loop over the rows takes turns with the worker's other streams.

mod ended;
mod membership;
mod opening;
mod release;
mod row;
mod rows;
mod shape;
mod shell;

pub use shell::{BatchStream, serve};
