//! Sockets and threads: from a listener to HTTP/2 on a worker, and the orderly end of both.

pub mod called;
pub mod connection;
pub mod drain;
pub mod interrupt;
mod linger;
pub mod listener;
pub mod turn;
pub mod workers;
