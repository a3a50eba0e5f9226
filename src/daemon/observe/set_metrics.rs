//! The series that are labelled with a set. They live as long as a version that has their names is in use.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus::core::{Collector, MetricVec, MetricVecBuilder};
use prometheus::{Histogram, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Result};

use super::registrar::Registrar;
use super::rollout_metrics::{RolloutFamilies, RolloutMetrics};
use crate::engine::{BoundManager, FALLBACK, PolicySet, Verdict};
use crate::proto::FallbackReason;

/// In place of a mode's name that only a client's checkpoint vouches for.
pub const REMOVED: &str = "(removed)";
/// How long series outlive their last session, for a scrape that is under way.
const AFTERLIFE: Duration = Duration::from_secs(1);

const PHASE_BUCKETS: [f64; 13] = [25e-8, 5e-7, 1e-6, 25e-7, 5e-6, 1e-5, 25e-6, 5e-5, 1e-4, 25e-5, 1e-3, 1e-2, 0.1];
const TICK_BUCKETS: [f64; 15] =
    [1e-5, 5e-5, 1e-4, 25e-5, 5e-4, 1e-3, 25e-4, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 10.0];

/// `NotInSet` is missing, as the client chose such a group's name.
const VERDICTS: [Verdict; 7] = Verdict::OF_POLICIES;

/// Up to this many groups, every pair of modes starts at zero, so that `increase()` sees a first change.
const MAX_GROUPS_PAIRED_AT_LOAD: usize = 8;

struct Use {
    metrics: Arc<SetMetrics>,
    set: String,
    modes: Vec<String>,
    inputs: Vec<String>,
    claims: Vec<String>,
    /// When nobody else was first seen to hold `metrics`.
    ended: Option<Instant>,
}

pub struct SetFamilies {
    in_use: Mutex<Vec<Use>>,
    invalid_inputs: IntCounterVec,
    broken_claims: IntCounterVec,
    world_mismatches: IntCounterVec,
    allows_fallback: IntGaugeVec,
    ticks: IntCounterVec,
    mode_changes: IntCounterVec,
    fallbacks: IntCounterVec,
    verdicts: IntCounterVec,
    stalls: IntCounterVec,
    late_outputs: IntCounterVec,
    resumes: IntCounterVec,
    phase_duration: HistogramVec,
    tick_duration: HistogramVec,
    sessions: IntGaugeVec,
    waiting_sessions: IntGaugeVec,
    rollout: RolloutFamilies,
}

impl SetFamilies {
    pub(super) fn new(registrar: &Registrar) -> Result<Self> {
        Ok(Self {
            in_use: Mutex::default(),
            rollout: RolloutFamilies::new(registrar)?,
            invalid_inputs: registrar.counters(
                "rid_invalid_inputs_total",
                &["set", "input"],
                "Ticks in which an input, or an element of it, read as NaN.",
            )?,
            broken_claims: registrar.counters(
                "rid_claims_broken_total",
                &["set", "claim"],
                "Ticks in which an `ensure` was not true.",
            )?,
            world_mismatches: registrar.counters(
                "rid_world_mismatches_total",
                &["set", "input"],
                "Readings that no run of the set's world could have given.",
            )?,
            allows_fallback: registrar.gauges(
                "rid_policy_allows_fallback",
                &["set"],
                "1 if the set says `allow fallback`.",
            )?,
            ticks: registrar.counters("rid_ticks_total", &["set", "group"], "Releases, by the group released.")?,
            mode_changes: registrar.counters(
                "rid_mode_changes_total",
                &["set", "from", "to"],
                "Changes of the group released.",
            )?,
            fallbacks: registrar.counters("rid_fallbacks_total", &["set", "reason"], "Releases of the fallback.")?,
            verdicts: registrar.counters(
                "rid_group_verdicts_total",
                &["set", "group", "verdict"],
                "Verdicts of each policy.",
            )?,
            stalls: registrar.counters(
                "rid_stalls_total",
                &["set"],
                "Silences longer than a session's input timeout.",
            )?,
            late_outputs: registrar.counters(
                "rid_late_outputs_total",
                &["set"],
                "Outputs for a tick already released.",
            )?,
            resumes: registrar.counters("rid_resumes_total", &["set"], "Sessions opened from a checkpoint.")?,
            phase_duration: registrar.histograms(
                "rid_phase_duration_seconds",
                &["set", "phase"],
                &PHASE_BUCKETS,
                "Time from a decoded request to its answer.",
            )?,
            tick_duration: registrar.histograms(
                "rid_tick_duration_seconds",
                &["set"],
                &TICK_BUCKETS,
                "Time from Input to Release.",
            )?,
            sessions: registrar.gauges("rid_sessions", &["set"], "Open sessions.")?,
            waiting_sessions: registrar.gauges(
                "rid_sessions_waiting",
                &["set"],
                "Sessions that cannot move to the new version.",
            )?,
        })
    }

    pub fn for_set(&self, set: &PolicySet) -> Arc<SetMetrics> {
        let (name, mut in_use) = (set.name(), self.in_use.lock());
        let inputs: Vec<_> = set.model().inputs.iter().map(|port| port.name.as_str()).collect();
        let claims: Vec<_> = set.model().claims.iter().map(|claim| &*claim.name).collect();
        let sensors: Vec<_> = set.model().world.iter().flat_map(|world| &world.sensors).map(|it| &**it).collect();
        let modes: Vec<&str> = set.groups().chain([FALLBACK]).collect();
        if set.groups().len() <= MAX_GROUPS_PAIRED_AT_LOAD {
            for (from, to) in modes.iter().flat_map(|from| modes.iter().map(move |to| (*from, *to))) {
                if from != to {
                    self.mode_changes.with_label_values(&[name, from, to]);
                }
            }
        }
        let verdicts = |group| {
            VERDICTS.map(|verdict| self.verdicts.with_label_values(&[name, group, &verdict.as_str().to_lowercase()]))
        };
        let metrics = Arc::new(SetMetrics {
            invalid_inputs: inputs.iter().map(|input| self.invalid_inputs.with_label_values(&[name, input])).collect(),
            broken_claims: claims.iter().map(|claim| self.broken_claims.with_label_values(&[name, claim])).collect(),
            world_mismatches: sensors.iter().map(|it| self.world_mismatches.with_label_values(&[name, it])).collect(),
            ticks: modes.iter().map(|mode| self.ticks.with_label_values(&[name, mode])).collect(),
            verdicts: set.groups().map(verdicts).collect(),
            fallbacks: ["no_eligible_group", "deadline", "outputs_skipped"]
                .map(|reason| self.fallbacks.with_label_values(&[name, reason])),
            mode_changes: self.mode_changes.clone(),
            mode_changes_from: modes.iter().map(|_| OnceLock::new()).collect(),
            stalls: self.stalls.with_label_values(&[name]),
            late_outputs: self.late_outputs.with_label_values(&[name]),
            resumes: self.resumes.with_label_values(&[name]),
            input_phase: self.phase_duration.with_label_values(&[name, "input"]),
            output_phase: self.phase_duration.with_label_values(&[name, "output"]),
            tick_duration: self.tick_duration.with_label_values(&[name]),
            sessions: self.sessions.with_label_values(&[name]),
            waiting_sessions: self.waiting_sessions.with_label_values(&[name]),
            allows_fallback: self.allows_fallback.with_label_values(&[name]),
            rollout: self.rollout.for_set(name, &modes),
        });
        let names = |names: &[&str]| names.iter().map(|&name| name.to_owned()).collect();
        in_use.push(Use {
            metrics: metrics.clone(),
            set: name.to_owned(),
            modes: names(&modes),
            inputs: names(&[inputs, sensors].concat()),
            claims: names(&claims),
            ended: None,
        });
        metrics
    }

    /// Removes the series of sets, groups, inputs and claims that no version in use has.
    pub fn sweep(&self, now: Instant) {
        let mut in_use = self.in_use.lock();
        let count = in_use.len();
        in_use.retain_mut(|it| Arc::strong_count(&it.metrics) > 1 || now - *it.ended.get_or_insert(now) < AFTERLIFE);
        if in_use.len() == count {
            return;
        }
        let mut known = HashSet::new();
        for Use { set, modes, inputs, claims, .. } in &*in_use {
            let modes = modes.iter().map(String::as_str).chain([REMOVED]);
            known.insert((set.as_str(), "set", set.as_str()));
            known.extend(modes.flat_map(|mode| ["group", "from", "to"].map(|label| (set.as_str(), label, mode))));
            known.extend(inputs.iter().map(|input| (set.as_str(), "input", input.as_str())));
            known.extend(claims.iter().map(|claim| (set.as_str(), "claim", claim.as_str())));
        }
        let is_stale = &|labels: &HashMap<&str, &str>| {
            let mut names =
                labels.iter().filter(|(label, _)| ["set", "group", "from", "to", "input", "claim"].contains(label));
            names.any(|(label, name)| !known.contains(&(labels["set"], *label, *name)))
        };
        self.rollout.sweep(is_stale);
        [&self.broken_claims, &self.world_mismatches].into_iter().for_each(|family| remove_series(family, is_stale));
        let Self { ticks, mode_changes, fallbacks, verdicts, invalid_inputs, stalls, late_outputs, resumes, .. } = self;
        for family in [ticks, mode_changes, fallbacks, verdicts, invalid_inputs, stalls, late_outputs, resumes] {
            remove_series(family, is_stale);
        }
        [&self.phase_duration, &self.tick_duration].into_iter().for_each(|family| remove_series(family, is_stale));
        [&self.sessions, &self.waiting_sessions, &self.allows_fallback]
            .into_iter()
            .for_each(|family| remove_series(family, is_stale));
    }
}

/// Of a series with these labels.
pub(super) type IsStale<'a> = dyn Fn(&HashMap<&str, &str>) -> bool + 'a;

pub(super) fn remove_series(family: &MetricVec<impl MetricVecBuilder>, is_stale: &IsStale<'_>) {
    for series in family.collect().iter().flat_map(|collected| collected.get_metric()) {
        let labels = series.get_label().iter().map(|label| (label.name(), label.value())).collect();
        if is_stale(&labels) {
            let _ = family.remove(&labels);
        }
    }
}

/// Filled on demand, as the pairs of modes can be very many.
type ByMode<T> = Box<[OnceLock<T>]>;

/// The series of one version of a set. Modes are numbered as the set's groups, with the fallback last.
pub struct SetMetrics {
    ticks: Box<[IntCounter]>,
    verdicts: Box<[[IntCounter; VERDICTS.len()]]>,
    invalid_inputs: Box<[IntCounter]>,
    fallbacks: [IntCounter; 3],
    mode_changes: IntCounterVec,
    mode_changes_from: ByMode<ByMode<IntCounter>>,
    pub broken_claims: Box<[IntCounter]>,
    /// For each of the world's sensors.
    pub world_mismatches: Box<[IntCounter]>,
    pub stalls: IntCounter,
    pub late_outputs: IntCounter,
    pub resumes: IntCounter,
    pub input_phase: Histogram,
    pub output_phase: Histogram,
    pub tick_duration: Histogram,
    pub sessions: IntGauge,
    pub waiting_sessions: IntGauge,
    pub allows_fallback: IntGauge,
    pub rollout: RolloutMetrics,
}

impl SetMetrics {
    fn mode(&self, group: Option<usize>) -> usize {
        group.unwrap_or(self.verdicts.len())
    }

    pub fn input_read(&self, vehicle: &BoundManager) {
        vehicle.invalid_inputs().for_each(|input| self.invalid_inputs[input].inc());
    }

    pub fn released(&self, vehicle: &BoundManager, reason: FallbackReason) {
        self.ticks[self.mode(vehicle.released_group())].inc();
        for (counters, verdict) in self.verdicts.iter().zip(vehicle.manager().verdicts()) {
            counters[verdict as usize].inc();
        }
        match reason {
            FallbackReason::Unspecified => {}
            FallbackReason::NoEligibleGroup => self.fallbacks[0].inc(),
            FallbackReason::Deadline => self.fallbacks[1].inc(),
            FallbackReason::OutputsSkipped => self.fallbacks[2].inc(),
        }
    }

    /// `from` is the previous mode's name, which the caller vouches for.
    pub fn mode_changed(&self, vehicle: &BoundManager, from: &str) {
        let look_up =
            || self.mode_changes.with_label_values(&[vehicle.set().name(), from, vehicle.mode().unwrap_or(FALLBACK)]);
        let Ok(previous) = vehicle.previous_group() else { return look_up().inc() };
        let row = self.mode_changes_from[self.mode(previous)]
            .get_or_init(|| self.ticks.iter().map(|_| OnceLock::new()).collect());
        row[self.mode(vehicle.released_group())].get_or_init(look_up).inc();
    }
}
