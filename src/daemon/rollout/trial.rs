//! What the sessions have found in comparing one candidate with one stable version.

use std::collections::VecDeque;
use std::sync::OnceLock;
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
pub enum Agreement {
    Same,
    Differs,
    Unjudged,
}

/// For each way to strand a vehicle: 1 if only the candidate did so in a tick, and -1 if only the stable version would have.
#[derive(Debug, Clone, Copy)]
pub struct Stranding {
    pub fallbacks: i64,
    pub standstills: i64,
}

#[derive(Default)]
struct Examples {
    latest: Mutex<VecDeque<ShadowExample>>,
    since_review: AtomicU64,
}

#[derive(Default)]
pub struct Trial {
    /// By [`Agreement`].
    ticks: [AtomicU64; 3],
    /// Of differences, and of unjudged ticks.
    examples: [Examples; 2],
    /// Ticks that the candidate drove, and the sums of their [`Stranding`].
    driven: AtomicI64,
    extra: [AtomicI64; 2],
    /// Those at the reviews within the window, oldest first.
    reviews: Mutex<VecDeque<(Instant, i64, [i64; 2])>>,
    /// How the candidate first broke a claim of the stable version.
    breach: OnceLock<String>,
}

impl Trial {
    pub fn count(&self, agreement: Agreement) {
        self.ticks[agreement as usize].fetch_add(1, Relaxed);
    }

    /// It is dropped if there are many, or if a tick would have to wait for another.
    pub fn offer(&self, agreement: Agreement, example: impl FnOnce() -> ShadowExample) {
        let examples = &self.examples[usize::from(agreement == Agreement::Unjudged)];
        if examples.since_review.fetch_add(1, Relaxed) < MAX_EXAMPLES as u64
            && let (example, Some(mut latest)) = (example(), examples.latest.try_lock())
        {
            latest.truncate(MAX_EXAMPLES - 1);
            latest.push_front(example);
        }
    }

    pub fn note_driven(&self, Stranding { fallbacks, standstills }: Stranding) {
        self.driven.fetch_add(1, Relaxed);
        self.extra.iter().zip([fallbacks, standstills]).for_each(|(sum, extra)| _ = sum.fetch_add(extra, Relaxed));
    }

    pub fn note_breach(&self, cause: impl FnOnce() -> String) {
        self.breach.get_or_init(cause);
    }

    /// It gives the reason if the candidate is to be withdrawn at once.
    pub fn breach(&self, stage: &Stage) -> Option<&String> {
        self.breach.get().filter(|_| stage.withdraw)
    }

    /// Call it several times a second. It gives the reason if the candidate is to be withdrawn.
    pub fn review(&self, stage: &Stage, now: Instant) -> Option<String> {
        self.examples.iter().for_each(|examples| examples.since_review.store(0, Relaxed));
        let (driven, extra) = (self.driven.load(Relaxed), self.extra.each_ref().map(|sum| sum.load(Relaxed)));
        let (mut reviews, enough) = (self.reviews.lock(), i64::from(stage.withdraw_min_ticks.get()));
        if reviews.is_empty() {
            reviews.push_back((now, 0, [0; 2]));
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
        let &(_, before, extra_before) = reviews.front()?;
        let (ticks, allowed) = (driven - before, stage.withdraw_above_percent);
        let strands = |(way, words): (usize, &str)| {
            let extra = extra[way] - extra_before[way];
            let percent = 100.0 * extra as f64 / ticks as f64;
            (stage.withdraw && ticks >= enough && percent > allowed).then(|| {
                format!(
                    "in {ticks} ticks it {words} {extra} times more than the stable version would have, by its shadow: \
                     {percent:.0} %, where {allowed} % is allowed"
                )
            })
        };
        let mut ways = ["gave the fallback", "left a vehicle standing"].into_iter().enumerate();
        self.breach(stage).cloned().or_else(|| ways.find_map(strands))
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
