//! What the sessions have found in comparing one candidate with one stable version.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Instant;

use parking_lot::Mutex;

use super::stage::Stage;
use crate::proto::{CandidateInfo, ShadowExample};

/// Of each kind, so that ticks that cannot be judged do not crowd out the differences. As many more are put into words
/// between two reviews.
const MAX_EXAMPLES: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Finding {
    Same,
    Differs,
    Unjudged,
}

#[derive(Default)]
struct Examples {
    latest: Mutex<VecDeque<ShadowExample>>,
    since_review: AtomicU64,
}

#[derive(Default)]
pub struct Trial {
    /// By [`Finding`].
    ticks: [AtomicU64; 3],
    /// Of differences, and of unjudged ticks.
    examples: [Examples; 2],
    /// Ticks that the candidate drove, and how many more fallbacks it gave in them than the stable version would have.
    driven: AtomicI64,
    extra_fallbacks: AtomicI64,
    /// Those two at the reviews within the window, oldest first.
    reviews: Mutex<VecDeque<(Instant, i64, i64)>>,
}

impl Trial {
    pub fn count(&self, finding: Finding) {
        self.ticks[finding as usize].fetch_add(1, Relaxed);
    }

    /// It is dropped if there are many, or if a tick would have to wait for another.
    pub fn offer(&self, finding: Finding, example: impl FnOnce() -> ShadowExample) {
        let examples = &self.examples[usize::from(finding == Finding::Unjudged)];
        if examples.since_review.fetch_add(1, Relaxed) < MAX_EXAMPLES as u64
            && let (example, Some(mut latest)) = (example(), examples.latest.try_lock())
        {
            latest.truncate(MAX_EXAMPLES - 1);
            latest.push_front(example);
        }
    }

    pub fn note_driven(&self, extra_fallbacks: i64) {
        self.driven.fetch_add(1, Relaxed);
        self.extra_fallbacks.fetch_add(extra_fallbacks, Relaxed);
    }

    /// Call it several times a second. It gives the reason if the candidate strands vehicles.
    pub fn review(&self, stage: &Stage, now: Instant) -> Option<String> {
        self.examples.iter().for_each(|examples| examples.since_review.store(0, Relaxed));
        let (driven, extra) = (self.driven.load(Relaxed), self.extra_fallbacks.load(Relaxed));
        let (mut reviews, enough) = (self.reviews.lock(), i64::from(stage.withdraw_min_ticks.get()));
        if reviews.is_empty() {
            reviews.push_back((now, 0, 0));
        }
        if reviews.back().is_some_and(|&(_, before, _)| before < driven) {
            reviews.push_back((now, driven, extra));
        }
        // The window of a small or slow fleet stretches until it holds enough.
        while reviews
            .get(1)
            .is_some_and(|&(then, before, _)| now - then >= stage.withdraw_window && driven - before >= enough)
        {
            reviews.pop_front();
        }
        let (ticks, extra) =
            reviews.front().map(|&(_, before, extra_before)| (driven - before, extra - extra_before))?;
        let percent = 100.0 * extra as f64 / ticks as f64;
        (stage.withdraw && ticks >= enough && percent > stage.withdraw_above_percent).then(|| {
            format!(
                "in {ticks} ticks it gave the fallback {extra} times more than the stable version would have, by its shadow: \
                 {percent:.0} %, where {} % is allowed",
                stage.withdraw_above_percent
            )
        })
    }

    pub fn describe(&self) -> CandidateInfo {
        let [same, differences, unjudged] = self.ticks.each_ref().map(|count| count.load(Relaxed));
        let mut examples: Vec<_> = self.examples.iter().flat_map(|it| it.latest.lock().clone()).collect();
        examples.sort_by_key(|it| std::cmp::Reverse(it.time.map(|time| (time.seconds, time.nanos))));
        CandidateInfo {
            ticks: same + differences + unjudged,
            differences,
            unjudged,
            examples,
            ..CandidateInfo::default()
        }
    }
}
