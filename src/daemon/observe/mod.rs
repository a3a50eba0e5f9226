//! What operators see. None of it can hold up a tick.

pub mod endpoint;
pub mod logs;
pub mod metrics;
pub mod mode_changes;
pub mod recorder;
mod registrar;
mod rollout_metrics;
pub mod set_metrics;
pub mod systemd;
