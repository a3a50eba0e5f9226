//! Whether a connection has made a call that was not refused. One that has not is closed after `open_timeout`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Each request carries it, so that a call whose answer may take long can note it beforehand.
#[derive(Clone, Default)]
pub struct Called(Arc<AtomicBool>);

impl Called {
    pub fn note(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_noted(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
