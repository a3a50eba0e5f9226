//! Mode changes for those who watch. The publisher never waits: a slow watcher misses the oldest.

use std::sync::Arc;

use tokio::sync::broadcast;
use tokio_stream::wrappers::BroadcastStream;
use tokio_stream::wrappers::errors::BroadcastStreamRecvError::Lagged;
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use crate::proto::ModeChange;
use crate::proto::watch_mode_changes_response::Event;

const BACKLOG: usize = 4096;
const MAX_WATCHERS: usize = 64;

pub struct ModeChanges {
    changes: broadcast::Sender<Arc<ModeChange>>,
    /// Each watcher holds a clone. Counting them here takes no lock, as asking the channel would.
    watchers: Arc<()>,
}

impl Default for ModeChanges {
    fn default() -> Self {
        Self { changes: broadcast::Sender::new(BACKLOG), watchers: Arc::default() }
    }
}

impl ModeChanges {
    pub fn publish(&self, change: impl FnOnce() -> ModeChange) {
        if Arc::strong_count(&self.watchers) > 1 {
            let _ = self.changes.send(Arc::new(change()));
        }
    }

    /// The changes of one vehicle, or of all if `vehicle_id` is empty.
    pub fn watch(&self, vehicle_id: String) -> Result<impl Stream<Item = Event> + use<>, Status> {
        if Arc::strong_count(&self.watchers) > MAX_WATCHERS {
            return Err(Status::resource_exhausted(format!("the limit of {MAX_WATCHERS} watchers is reached")));
        }
        let watcher = self.watchers.clone();
        Ok(BroadcastStream::new(self.changes.subscribe()).filter_map(move |change| {
            let _counted = &watcher;
            match change {
                Ok(change) => (vehicle_id.is_empty() || vehicle_id == change.vehicle_id)
                    .then(|| Event::Change(Arc::unwrap_or_clone(change))),
                Err(Lagged(missed)) => Some(Event::Missed(missed)),
            }
        }))
    }
}
