//! What Prometheus sees. A tick touches only counters that were looked up when its set was loaded.
//!
//! Labels hold what the operator wrote or fixed words, never a client's text.

use std::sync::OnceLock;

use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, Result,
};
use tonic::Code;

use crate::engine::{BoundManager, FALLBACK, PolicySet, Verdict};
use crate::proto::FallbackReason;

const PHASE_BUCKETS: [f64; 13] = [25e-8, 5e-7, 1e-6, 25e-7, 5e-6, 1e-5, 25e-6, 5e-5, 1e-4, 25e-5, 1e-3, 1e-2, 0.1];
const TICK_BUCKETS: [f64; 15] =
    [1e-5, 5e-5, 1e-4, 25e-5, 5e-4, 1e-3, 25e-4, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 10.0];

/// `NotInSet` is missing, as the client chose such a group's name.
const VERDICTS: [Verdict; 7] = Verdict::OF_POLICIES;

/// Up to this many groups, every pair of modes starts at zero, so that `increase()` sees a first change.
const MAX_GROUPS_PAIRED_AT_LOAD: usize = 8;

/// What the daemon turned away before a session began.
#[derive(Debug, Clone, Copy)]
pub enum Refusal {
    ConnectionLimit,
    SilentConnection,
    TlsHandshake,
    AcceptError,
    VehicleCredential,
    AdminCredential,
}

const REFUSALS: [&str; 6] = [
    "connection_limit",
    "silent_connection",
    "tls_handshake",
    "accept_error",
    "vehicle_credential",
    "admin_credential",
];

/// The codes with which the daemon itself ends a stream, and last the label for all others.
const STREAM_ERRORS: [(Code, &str); 10] = [
    (Code::InvalidArgument, "invalid_argument"),
    (Code::NotFound, "not_found"),
    (Code::AlreadyExists, "already_exists"),
    (Code::PermissionDenied, "permission_denied"),
    (Code::ResourceExhausted, "resource_exhausted"),
    (Code::FailedPrecondition, "failed_precondition"),
    (Code::Aborted, "aborted"),
    (Code::DeadlineExceeded, "deadline_exceeded"),
    (Code::Unavailable, "unavailable"),
    (Code::Cancelled, "disconnected"),
];

/// A counter of attempts, by result.
pub struct Attempts {
    pub success: IntCounter,
    pub failure: IntCounter,
}

pub struct Metrics {
    pub registry: Registry,
    pub reloads: Attempts,
    pub credential_reloads: Attempts,
    pub load_errors: IntGauge,
    pub policy_info: IntGaugeVec,
    pub connections: IntGauge,
    pub dropped_log_lines: IntCounter,
    pub recorded_ticks: IntCounter,
    pub unrecorded_ticks: IntCounter,
    refusals: [IntCounter; REFUSALS.len()],
    stream_errors: [IntCounter; STREAM_ERRORS.len()],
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
}

fn registered<C: Collector + Clone + 'static>(registry: &Registry, collector: Result<C>) -> Result<C> {
    collector.and_then(|collector| registry.register(Box::new(collector.clone())).map(|()| collector))
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        let counter = |name: &str, help: &str| registered(&registry, IntCounter::new(name, help));
        let gauge = |name: &str, help: &str| registered(&registry, IntGauge::new(name, help));
        let counters = |name: &str, labels: &[&str], help: &str| {
            registered(&registry, IntCounterVec::new(Opts::new(name, help), labels))
        };
        let gauges = |name: &str, labels: &[&str], help: &str| {
            registered(&registry, IntGaugeVec::new(Opts::new(name, help), labels))
        };
        let histograms = |name: &str, labels: &[&str], buckets: &[f64], help: &str| {
            registered(&registry, HistogramVec::new(HistogramOpts::new(name, help).buckets(buckets.to_vec()), labels))
        };
        let attempts = |name: &str, help: &str| {
            counters(name, &["result"], help).map(|by_result| Attempts {
                success: by_result.with_label_values(&["success"]),
                failure: by_result.with_label_values(&["failure"]),
            })
        };
        let refusals = counters("rid_refusals_total", &["reason"], "Connections and calls turned away.")?;
        let stream_errors = counters("rid_stream_errors_total", &["code"], "Tick streams that ended in an error.")?;
        Ok(Self {
            reloads: attempts("rid_reloads_total", "Changes to policy files since start-up.")?,
            credential_reloads: attempts("rid_credential_reloads_total", "Changes to certificates and tokens.")?,
            load_errors: gauge("rid_policy_load_errors", "Policy files whose present content is not being served.")?,
            policy_info: gauges("rid_policy_info", &["set", "version"], "1 for the version that new sessions get.")?,
            connections: gauge("rid_connections", "Open gRPC connections.")?,
            dropped_log_lines: counter("rid_log_lines_dropped_total", "Log lines that could not be written in time.")?,
            recorded_ticks: counter("rid_recording_ticks_total", "Ticks written to the recording.")?,
            unrecorded_ticks: counter("rid_recording_dropped_ticks_total", "Ticks that could not be recorded.")?,
            refusals: REFUSALS.map(|reason| refusals.with_label_values(&[reason])),
            stream_errors: STREAM_ERRORS.map(|(_, code)| stream_errors.with_label_values(&[code])),
            ticks: counters("rid_ticks_total", &["set", "group"], "Releases, by the group released.")?,
            mode_changes: counters("rid_mode_changes_total", &["set", "from", "to"], "Changes of the group released.")?,
            fallbacks: counters("rid_fallbacks_total", &["set", "reason"], "Releases of the fallback.")?,
            verdicts: counters("rid_group_verdicts_total", &["set", "group", "verdict"], "Verdicts of each policy.")?,
            stalls: counters("rid_stalls_total", &["set"], "Silences longer than a session's input timeout.")?,
            late_outputs: counters("rid_late_outputs_total", &["set"], "Outputs for a tick already released.")?,
            resumes: counters("rid_resumes_total", &["set"], "Sessions opened from a checkpoint.")?,
            phase_duration: histograms(
                "rid_phase_duration_seconds",
                &["set", "phase"],
                &PHASE_BUCKETS,
                "Time from a decoded request to its answer.",
            )?,
            tick_duration: histograms(
                "rid_tick_duration_seconds",
                &["set"],
                &TICK_BUCKETS,
                "Time from Input to Release.",
            )?,
            sessions: gauges("rid_sessions", &["set"], "Open sessions.")?,
            waiting_sessions: gauges(
                "rid_sessions_waiting",
                &["set"],
                "Sessions that cannot move to the new version.",
            )?,
            registry,
        })
    }

    pub fn refused(&self, refusal: Refusal) {
        self.refusals[refusal as usize].inc();
    }

    pub fn stream_failed(&self, code: Code) {
        let known = STREAM_ERRORS.iter().position(|&(known, _)| known == code);
        self.stream_errors[known.unwrap_or(STREAM_ERRORS.len() - 1)].inc();
    }

    pub fn for_set(&self, set: &PolicySet) -> SetMetrics {
        let name = set.name();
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
        SetMetrics {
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
        }
    }
}

/// Filled on demand, as the pairs of modes can be very many.
type ByMode<T> = Box<[OnceLock<T>]>;

/// The series of one version of a set. Modes are numbered as the set's groups, with the fallback last.
pub struct SetMetrics {
    ticks: Box<[IntCounter]>,
    verdicts: Box<[[IntCounter; VERDICTS.len()]]>,
    fallbacks: [IntCounter; 3],
    mode_changes: IntCounterVec,
    mode_changes_from: ByMode<ByMode<IntCounter>>,
    pub stalls: IntCounter,
    pub late_outputs: IntCounter,
    pub resumes: IntCounter,
    pub input_phase: Histogram,
    pub output_phase: Histogram,
    pub tick_duration: Histogram,
    pub sessions: IntGauge,
    pub waiting_sessions: IntGauge,
}

impl SetMetrics {
    fn mode(&self, group: Option<usize>) -> usize {
        group.unwrap_or(self.verdicts.len())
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
