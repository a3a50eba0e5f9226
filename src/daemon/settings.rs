//! The daemon's settings: defaults, then a file, then `RID_*` variables, then flags.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use config::{Config, Environment, File, FileFormat};
use serde::{Deserialize, Serialize};

use crate::policy::text;

pub const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_DURATION: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

/// `docs/operations.md` describes each one.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub policies: Option<PathBuf>,
    pub require_proved: bool,
    pub watch_worlds: bool,
    pub last_good: Option<PathBuf>,
    pub listen: String,
    pub metrics_listen: String,
    pub workers: Option<NonZeroUsize>,
    pub log_format: LogFormat,
    pub log_level: String,

    pub insecure: bool,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub tls_client_ca: Option<PathBuf>,
    pub tokens_file: Option<PathBuf>,
    pub admin_token_file: Option<PathBuf>,

    pub max_sessions: usize,
    pub max_connections: usize,
    pub max_message_bytes: usize,
    pub max_batches: usize,
    pub max_batch_rows: usize,
    pub max_batch_bytes: usize,
    pub max_ticks_per_second: NonZeroU32,
    #[serde(with = "humantime_serde")]
    pub open_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub keepalive_interval: Duration,
    #[serde(with = "humantime_serde")]
    pub keepalive_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub shutdown_grace: Duration,

    pub record: Option<PathBuf>,
    pub record_budget_mb: NonZeroU32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            policies: None,
            require_proved: false,
            watch_worlds: true,
            last_good: None,
            listen: DEFAULT_ADDRESS.to_owned(),
            metrics_listen: "127.0.0.1:9464".to_owned(),
            workers: None,
            log_format: LogFormat::Text,
            log_level: "info".to_owned(),
            insecure: false,
            tls_cert: None,
            tls_key: None,
            tls_client_ca: None,
            tokens_file: None,
            admin_token_file: None,
            max_sessions: 50_000,
            max_connections: 20_000,
            max_message_bytes: 1 << 20,
            max_batches: 1024,
            max_batch_rows: 16_384,
            max_batch_bytes: 16 << 20,
            max_ticks_per_second: const { NonZeroU32::new(500_000).unwrap() },
            open_timeout: Duration::from_secs(10),
            keepalive_interval: Duration::from_secs(2),
            keepalive_timeout: Duration::from_secs(3),
            shutdown_grace: Duration::from_secs(5),
            record: None,
            record_budget_mb: const { NonZeroU32::new(1024).unwrap() },
        }
    }
}

impl Settings {
    /// `flags` serialises to the settings that the command line gives, with nulls for the others.
    pub fn load(file: Option<&Path>, flags: &impl Serialize) -> Result<Self> {
        let settings = Self::layered(file, flags)?;
        settings.validate()?;
        Ok(settings)
    }

    /// Like [`load`](Self::load), without checking that the settings go together.
    pub fn layered(file: Option<&Path>, flags: &impl Serialize) -> Result<Self> {
        let mut layers = Config::builder();
        if let Some(path) = file {
            layers = layers.add_source(read_file(path).with_context(|| format!("in {}", path.display()))?);
        }
        layers = layers.add_source(Environment::with_prefix("RID").ignore_empty(true).source(Some(known_variables()?)));
        let mut given = serde_json::to_value(flags)?;
        given.as_object_mut().into_iter().for_each(|flags| flags.retain(|_, value| !value.is_null()));
        Ok(layers.add_source(Config::try_from(&given)?).build()?.try_deserialize()?)
    }

    fn validate(&self) -> Result<()> {
        ensure!(self.tls_cert.is_some() == self.tls_key.is_some(), "`tls_cert` and `tls_key` go together");
        ensure!(
            self.tls_client_ca.is_none() || self.tls_cert.is_some(),
            "`tls_client_ca` needs `tls_cert` and `tls_key`"
        );
        ensure!(self.workers.is_none_or(|workers| workers.get() <= 1024), "`workers` is at most 1024");
        for (name, duration) in [
            ("open_timeout", self.open_timeout),
            ("keepalive_interval", self.keepalive_interval),
            ("keepalive_timeout", self.keepalive_timeout),
            ("shutdown_grace", self.shutdown_grace),
        ] {
            ensure!(!duration.is_zero() && duration <= MAX_DURATION, "`{name}` must be above zero and at most a day");
        }
        Ok(())
    }

    /// Refuses to offer the vehicles' service to a network that nobody has to authenticate on.
    pub(super) fn require_protection(&self, address: SocketAddr) -> Result<()> {
        let authenticates = self.tls_client_ca.is_some() || self.tokens_file.is_some();
        if !(address.ip().to_canonical().is_loopback() || authenticates || self.insecure) {
            bail!(
                "{address} reaches beyond loopback, and vehicles would not be authenticated: \
                 set --tls-client-ca or --tokens-file, or accept that with --insecure"
            );
        }
        Ok(())
    }
}

fn read_file(path: &Path) -> Result<Config> {
    let format = match path.extension().and_then(|extension| extension.to_str()).map(str::to_lowercase).as_deref() {
        Some("yaml" | "yml") => FileFormat::Yaml,
        Some("json") => FileFormat::Json,
        _ => FileFormat::Toml,
    };
    let content = text::normalise(&text::decode(&text::read_limited(path, MAX_FILE_BYTES)?));
    let layer = Config::builder().add_source(File::from_str(&content, format)).build()?;
    // On its own first, so that a mistake is blamed on the file even if a flag overrides it.
    layer.clone().try_deserialize::<Settings>()?;
    Ok(layer)
}

/// Kubernetes sets `RID_PORT` and the like for a Service named `rid`, so unknown variables cannot be errors.
fn known_variables() -> Result<HashMap<String, String>> {
    let defaults = serde_json::to_value(Settings::default())?;
    let keys = defaults.as_object().into_iter().flat_map(|settings| settings.keys());
    let names = keys.map(|key| format!("RID_{}", key.to_uppercase()));
    Ok(names.filter_map(|name| std::env::var(&name).ok().map(|value| (name, value))).collect())
}
