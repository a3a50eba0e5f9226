use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::daemon::{self, LogFormat, Settings};

/// Each flag is the setting of the same name. Flags win over `RID_*` variables, which win over the file.
#[derive(clap::Args, Serialize)]
pub struct Args {
    /// A directory of .vdta files, reloaded as they change [default: the built-in f110 set]
    #[arg(long, value_name = "DIR")]
    policies: Option<PathBuf>,
    /// HOST:PORT or unix:PATH [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Where /metrics, /healthz and /readyz are served [default: 127.0.0.1:9464]
    #[arg(long, value_name = "ADDR")]
    metrics_listen: Option<String>,
    /// A TOML, YAML or JSON file of settings. It also holds the limits, which have no flags
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    config: Option<PathBuf>,
    /// Refuse to load a set whose claims are not proved, or its coverage unless it says `allow fallback`
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    require_proved: bool,
    /// Whether each drive is held against its set's world [default: true]
    #[arg(long, value_name = "BOOL")]
    watch_worlds: Option<bool>,
    /// Keep the served versions here, and start from them if a policy file is broken
    #[arg(long, value_name = "DIR")]
    last_good: Option<PathBuf>,
    /// Record every tick as MCAP files in this directory
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    /// [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// off, error, warn, info or debug [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<String>,

    /// The daemon's certificate chain, as PEM. It turns TLS on
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    tls_cert: Option<PathBuf>,
    /// The certificate's key, as PEM
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    tls_key: Option<PathBuf>,
    /// Vehicles need a certificate from these authorities, naming their id
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    tls_client_ca: Option<PathBuf>,
    /// Vehicles need a bearer token from this file, whose lines are `TOKEN ID...`
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    tokens_file: Option<PathBuf>,
    /// Administration needs the token in this file [default: loopback and Unix sockets only]
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    admin_token_file: Option<PathBuf>,
    /// Listen beyond loopback even though vehicles are not authenticated
    #[arg(long, help_heading = "Access")]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    insecure: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let settings = Settings::load(args.config.as_deref(), args).context("bad settings")?;
    super::block_on(daemon::serve_process(settings)).map(|()| ExitCode::SUCCESS)
}
