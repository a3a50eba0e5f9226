//! What Prometheus sees. A tick touches only counters that were looked up when its set was loaded.
//!
//! Labels hold what the operator wrote or fixed words, never a client's text.

use prometheus::{Gauge, IntCounter, IntGauge, IntGaugeVec, Registry, Result};
use tonic::Code;

use super::registrar::Registrar;
use super::set_metrics::SetFamilies;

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
    pub candidate_info: IntGaugeVec,
    pub credential_errors: IntGauge,
    pub certificate_expiry: Gauge,
    pub sets: SetFamilies,
    pub connections: IntGauge,
    pub dropped_log_lines: IntCounter,
    pub recorded_ticks: IntCounter,
    pub unrecorded_ticks: IntCounter,
    refusals: [IntCounter; REFUSALS.len()],
    stream_errors: [IntCounter; STREAM_ERRORS.len()],
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let registrar = Registrar::default();
        #[cfg(target_os = "linux")]
        registrar.0.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        let attempts = |name: &str, help: &str| {
            registrar.counters(name, &["result"], help).map(|by_result| Attempts {
                success: by_result.with_label_values(&["success"]),
                failure: by_result.with_label_values(&["failure"]),
            })
        };
        let refusals = registrar.counters("rid_refusals_total", &["reason"], "Connections and calls turned away.")?;
        let stream_errors =
            registrar.counters("rid_stream_errors_total", &["code"], "Tick streams that ended in an error.")?;
        Ok(Self {
            reloads: attempts("rid_reloads_total", "Changes to policy files since start-up.")?,
            credential_reloads: attempts("rid_credential_reloads_total", "Changes to certificates and tokens.")?,
            load_errors: registrar
                .gauge("rid_policy_load_errors", "Policy files whose present content is not being served.")?,
            policy_info: registrar.gauges(
                "rid_policy_info",
                &["set", "version"],
                "1 for the stable version of a set.",
            )?,
            candidate_info: registrar.gauges(
                "rid_candidate_info",
                &["set", "version"],
                "1 for the version of a set's candidate.",
            )?,
            credential_errors: registrar
                .gauge("rid_credential_load_errors", "Kinds of credential whose files are not in force.")?,
            certificate_expiry: registrar.add(Gauge::new(
                "rid_certificate_expiry_timestamp_seconds",
                "When the daemon's certificate chain expires.",
            ))?,
            connections: registrar.gauge("rid_connections", "Open gRPC connections.")?,
            dropped_log_lines: registrar
                .counter("rid_log_lines_dropped_total", "Log lines that could not be written in time.")?,
            recorded_ticks: registrar.counter("rid_recording_ticks_total", "Ticks written to the recording.")?,
            unrecorded_ticks: registrar
                .counter("rid_recording_dropped_ticks_total", "Ticks that could not be recorded.")?,
            refusals: REFUSALS.map(|reason| refusals.with_label_values(&[reason])),
            stream_errors: STREAM_ERRORS.map(|(_, code)| stream_errors.with_label_values(&[code])),
            sets: SetFamilies::new(&registrar)?,
            registry: registrar.0,
        })
    }

    pub fn refused(&self, refusal: Refusal) {
        self.refusals[refusal as usize].inc();
    }

    pub fn stream_failed(&self, code: Code) {
        let known = STREAM_ERRORS.iter().position(|&(known, _)| known == code);
        self.stream_errors[known.unwrap_or(STREAM_ERRORS.len() - 1)].inc();
    }
}
