//! Why a tick went as it did, and whether it kept the set's claims. Nothing here changes a decision.

pub mod claims;
mod digits;
pub mod grounds;
pub mod journal;
