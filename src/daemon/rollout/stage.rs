//! `rollout.toml`: which vehicles get a set's candidate.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU32;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::policy::text;

const MAX_WINDOW: Duration = Duration::from_secs(60 * 60);

/// `docs/rollout.md` describes each key.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Stage {
    pub percent: f64,
    pub always: BTreeSet<String>,
    pub never: BTreeSet<String>,
    pub version: Option<String>,
    pub withdraw: bool,
    pub withdraw_above_percent: f64,
    pub withdraw_min_ticks: NonZeroU32,
    #[serde(with = "humantime_serde")]
    pub withdraw_window: Duration,
}

impl Default for Stage {
    fn default() -> Self {
        Self {
            percent: 0.0,
            always: BTreeSet::new(),
            never: BTreeSet::new(),
            version: None,
            withdraw: true,
            withdraw_above_percent: 10.0,
            withdraw_min_ticks: const { NonZeroU32::new(100).unwrap() },
            withdraw_window: Duration::from_secs(10),
        }
    }
}

/// By the name of the set.
pub fn parse(bytes: &[u8]) -> Result<BTreeMap<String, Stage>> {
    let stages: BTreeMap<String, Stage> = toml::from_str(&text::normalise(&text::decode(bytes)))?;
    stages
        .iter()
        .try_for_each(|(set, stage)| stage.validate().with_context(|| format!("in [{}]", set.escape_debug())))?;
    Ok(stages)
}

/// The list has ids, and prefixes that end in `*`. It may be long, so each prefix of the id is looked up instead.
fn covers(list: &BTreeSet<String>, id: &str) -> bool {
    let mut prefixes = (0..=id.len()).filter_map(|length| id.get(..length));
    !list.is_empty() && (list.contains(id) || prefixes.any(|prefix| list.contains(&format!("{prefix}*"))))
}

impl Stage {
    fn validate(&self) -> Result<()> {
        ensure!((0.0..=100.0).contains(&self.percent), "`percent` is from 0 to 100");
        ensure!((0.0..100.0).contains(&self.withdraw_above_percent), "`withdraw_above_percent` is from 0 to below 100");
        ensure!(self.withdraw_window <= MAX_WINDOW, "`withdraw_window` is at most an hour");
        let both = self.always.intersection(&self.never).next();
        ensure!(both.is_none(), "{:?} is in both `always` and `never`", both.map_or("", String::as_str));
        Ok(())
    }

    /// Replicas of every release must agree on this, so the hash can never change.
    pub fn includes(&self, vehicle_id: &str) -> bool {
        let place = || Sha256::digest(vehicle_id)[..4].iter().fold(0.0, |place, &byte| 256.0 * place + f64::from(byte));
        !covers(&self.never, vehicle_id)
            && (covers(&self.always, vehicle_id) || place() / (1_u64 << 32) as f64 * 100.0 < self.percent)
    }
}
