//! The series that tell a set's candidate from its stable version.

use prometheus::{Gauge, GaugeVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Result};

use super::registrar::Registrar;
use super::set_metrics::{IsStale, remove_series};
use crate::daemon::rollout::trial::Agreement;

const ROLES: [&str; 2] = ["stable", "candidate"];

pub struct RolloutFamilies {
    ticks: IntCounterVec,
    sessions: IntGaugeVec,
    shadow_ticks: IntCounterVec,
    differences: IntCounterVec,
    unjudged: IntCounterVec,
    percent: GaugeVec,
    withdrawn: IntGaugeVec,
    withdrawals: IntCounterVec,
}

/// Arrays of two are by role.
pub struct RolloutMetrics {
    /// By mode.
    ticks: Box<[[IntCounter; 2]]>,
    pub sessions: [IntGauge; 2],
    shadow_ticks: IntCounter,
    differences: IntCounter,
    unjudged: IntCounter,
    pub percent: Gauge,
    pub withdrawn: IntGauge,
    pub withdrawals: IntCounter,
}

impl RolloutFamilies {
    pub(super) fn new(registrar: &Registrar) -> Result<Self> {
        let counters = |name, help| registrar.counters(name, &["set"], help);
        let percent = prometheus::Opts::new("rid_candidate_percent", "The share of the fleet that gets the candidate.");
        Ok(Self {
            ticks: registrar.counters(
                "rid_rollout_ticks_total",
                &["set", "role", "group"],
                "Releases while the set has a candidate, by the version that drove.",
            )?,
            sessions: registrar.gauges(
                "rid_rollout_sessions",
                &["set", "role"],
                "Sessions, by the version that drives.",
            )?,
            shadow_ticks: counters("rid_shadow_ticks_total", "Ticks in which the two versions were to be compared.")?,
            differences: counters(
                "rid_shadow_differences_total",
                "Ticks in which the shadow would have released something else.",
            )?,
            unjudged: counters(
                "rid_shadow_unjudged_total",
                "Ticks in which it cannot be told what the shadow would have released.",
            )?,
            percent: registrar.add(GaugeVec::new(percent, &["set"]))?,
            withdrawn: registrar.gauges(
                "rid_candidate_withdrawn",
                &["set"],
                "1 while the set's candidate is withdrawn.",
            )?,
            withdrawals: counters("rid_candidate_withdrawals_total", "Candidates that the daemon has withdrawn.")?,
        })
    }

    pub(super) fn for_set(&self, set: &str, modes: &[&str]) -> RolloutMetrics {
        RolloutMetrics {
            ticks: modes
                .iter()
                .map(|mode| ROLES.map(|role| self.ticks.with_label_values(&[set, role, mode])))
                .collect(),
            sessions: ROLES.map(|role| self.sessions.with_label_values(&[set, role])),
            shadow_ticks: self.shadow_ticks.with_label_values(&[set]),
            differences: self.differences.with_label_values(&[set]),
            unjudged: self.unjudged.with_label_values(&[set]),
            percent: self.percent.with_label_values(&[set]),
            withdrawn: self.withdrawn.with_label_values(&[set]),
            withdrawals: self.withdrawals.with_label_values(&[set]),
        }
    }

    pub(super) fn sweep(&self, is_stale: &IsStale<'_>) {
        for family in [&self.ticks, &self.shadow_ticks, &self.differences, &self.unjudged, &self.withdrawals] {
            remove_series(family, is_stale);
        }
        [&self.sessions, &self.withdrawn].into_iter().for_each(|family| remove_series(family, is_stale));
        remove_series(&self.percent, is_stale);
    }
}

impl RolloutMetrics {
    /// `group` is the one released.
    pub fn compared(&self, group: Option<usize>, is_candidate: bool, agreement: Agreement) {
        self.ticks[group.unwrap_or(self.ticks.len() - 1)][usize::from(is_candidate)].inc();
        self.shadow_ticks.inc();
        match agreement {
            Agreement::Same => {}
            Agreement::Differs => self.differences.inc(),
            Agreement::Unjudged => self.unjudged.inc(),
        }
    }
}
