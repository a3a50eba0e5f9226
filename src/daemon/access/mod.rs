//! Who may call what.

pub mod anonymous;
pub mod credentials;
pub mod layer;
pub mod tls;
mod tokens;
