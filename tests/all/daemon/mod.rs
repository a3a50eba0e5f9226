//! `rid serve`, as a process, over sockets.

mod access;
mod admin;
mod batch;
mod endurance;
mod faults;
mod isolation;
mod limits;
mod messages;
mod metrics;
mod protocol;
mod recording;
mod reload;
mod rollout;
mod settings;
mod stops;
mod worlds;
