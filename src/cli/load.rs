use std::num::NonZeroUsize;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::value_parser;

use super::server::{Credentials, unique_prefix};
use super::{exit_code, print};
use crate::daemon::DEFAULT_ADDRESS;
use crate::load::{self, Plan};
use crate::proto::Open;

const MAX_DURATION: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(clap::Args)]
pub struct Args {
    /// HOST:PORT or unix:PATH
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_ADDRESS)]
    server: String,
    /// How many vehicles tick
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..=1_000_000))]
    vehicles: u32,
    /// Ticks a second for each vehicle
    #[arg(long, value_name = "HZ", default_value_t = 10.0)]
    rate: f64,
    /// How long to measure, such as 30s or 5m
    #[arg(long, value_name = "T", default_value = "10s", value_parser = parse_duration)]
    duration: Duration,
    /// Send the vehicles in batches of this many, each on a stream
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    batch: Option<u32>,
    /// Share this many connections, as a gateway does [default: one for each vehicle or batch]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    connections: Option<u32>,
    /// The set to open [default: the daemon's only one, or else f110]
    #[arg(long, value_name = "NAME")]
    set: Option<String>,
    /// Send Outputs right behind Input, so that a tick is one round trip
    #[arg(long)]
    pipelined: bool,
    /// Ask for a checkpoint with each release
    #[arg(long)]
    checkpoints: bool,
    /// Ask for verdicts, locations and causes. With --checkpoints, this is what the clients do
    #[arg(long)]
    explain: bool,
    /// Threads of the generator
    #[arg(long, value_name = "N", default_value = "1")]
    threads: NonZeroUsize,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    credentials: Credentials,
}

/// A bare number is seconds.
fn parse_duration(text: &str) -> Result<Duration> {
    Ok(match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds)?,
        Err(_) => humantime::parse_duration(text)?,
    })
}

pub fn run(args: &Args) -> Result<ExitCode> {
    ensure!((0.001..=1e6).contains(&args.rate), "--rate is from 0.001 to 1,000,000");
    ensure!(!args.duration.is_zero() && args.duration <= MAX_DURATION, "--duration is above zero and at most a day");
    let streams = Plan::streams(args.vehicles, args.batch);
    let connections = args.connections.unwrap_or(streams).min(streams);
    let policy_set = args.set.clone().unwrap_or_default();
    let results = load::run(Plan {
        endpoint: args.credentials.endpoint(&args.server)?,
        open: Open {
            vehicle_id: unique_prefix("load"),
            policy_set,
            checkpoints: args.checkpoints,
            explain: args.explain,
            ..Open::default()
        },
        vehicles: args.vehicles,
        batch: args.batch,
        connections,
        threads: args.threads.get().min(connections as usize).min(1024),
        period: Duration::from_secs_f64(1.0 / args.rate),
        duration: args.duration,
        pipelined: args.pipelined,
    })
    .map_err(|error| args.credentials.explain(&args.server, error))?;
    print(if args.json { serde_json::to_string(&results)? } else { results.to_string() })?;
    Ok(exit_code(results.lost_ticks == 0))
}
