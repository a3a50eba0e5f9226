//! A set's candidate: who drives it, how it compares with the stable version, and when it is withdrawn.

pub mod stage;
pub mod trial;
