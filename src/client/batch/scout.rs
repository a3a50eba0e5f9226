//! Finds a replica that takes more of a batch's rows, as a vehicle that is refused would try the next.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use tonic::Code;

use super::session::call;
use super::wide::Wide;
use crate::client::Endpoint;
use crate::client::link::Shared;
use crate::proto::tick_batch_request::Message::Probe;
use crate::proto::tick_batch_response::Message::Opened;
use crate::proto::{BatchRelease, Open};

const INTERVAL: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Scout {
    due: Instant,
    /// The search under way holds the other end.
    search: Weak<()>,
}

/// How many rows a replica would refuse.
async fn refusals(endpoint: &Endpoint, open: Open, limit: usize) -> Option<usize> {
    let (requests, routed_as) = Wide::opening(open, limit, Probe).ok()?;
    let (_requests, mut answers) = call(&endpoint.connect().await.ok()?, requests, &routed_as).await.ok()?;
    if let Opened(opened) = answers.message().await.ok()??.message? { Some(opened.ended.len()) } else { None }
}

impl Scout {
    pub fn new() -> Self {
        Self { due: Instant::now(), search: Weak::new() }
    }

    /// Call it with each release.
    pub fn consider(&mut self, link: &Arc<Shared<Wide>>, release: &BatchRelease) {
        let has_refusals = release.ended.values().any(|end| end.code != Code::Aborted as i32);
        if !has_refusals || self.search.strong_count() > 0 || Instant::now() < self.due {
            return;
        }
        let (search, shared, refused_here) = (Arc::new(()), link.clone(), release.ended.len());
        (self.due, self.search) = (Instant::now() + INTERVAL, Arc::downgrade(&search));
        link.spawn(async move {
            let _search = search;
            for endpoint in shared.other_endpoints() {
                let (open, limit) = shared.tell_both(|machine, wide, _| (machine.open.clone(), wide.limit));
                let stream = open.attempt;
                let refused = tokio::time::timeout(PATIENCE, refusals(&endpoint, open, limit)).await;
                if refused.ok().flatten().is_some_and(|refused| refused < refused_here) {
                    return shared.move_to(&endpoint, stream);
                }
            }
        });
    }
}
