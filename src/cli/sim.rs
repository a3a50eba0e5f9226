use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use serde_json::json;

use super::server::{Credentials, unique_prefix};
use super::{load_set, print, progress_bar};
use crate::daemon::BUILT_IN;
use crate::engine::PolicySet;
use crate::sim::arbiter::{MODES, Remote};
use crate::sim::experiment::{self, Crashes, Guard, Results};
use crate::sim::fault::Fault;
use crate::sim::network::Network;
use crate::sim::report;
use crate::sim::trial::{MAX_CARS, MAX_PEDESTRIANS, Scenario};

#[derive(clap::Args)]
pub struct Args {
    /// Cars in each trial
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u32).range(1..=i64::from(MAX_CARS)))]
    cars: u32,
    /// Pedestrians in each trial
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = value_parser!(u32).range(..=i64::from(MAX_PEDESTRIANS)))]
    pedestrians: u32,
    /// Trials of 20 seconds each
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u64).range(1..=100_000_000))]
    trials: u64,
    /// The same seed gives the same results
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// A steering network in YAML [default: the built-in one]
    #[arg(long, value_name = "FILE")]
    mlp: Option<PathBuf>,
    /// A policy set for the groups normal, cautious and stopping [default: the built-in f110]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Inject this into each car, at a random time and for 1 to 5 seconds
    #[arg(long, value_name = "NAME")]
    fault: Option<Fault>,
    /// Let the network drive alone, at full throttle
    #[arg(long, conflicts_with_all = ["server", "table", "report"])]
    no_manager: bool,
    /// Make every car a client of this daemon, which must serve the set
    #[arg(long, value_name = "ADDR")]
    server: Option<String>,
    /// Run the paper's nine rows, with and without the manager
    #[arg(long, conflicts_with_all = ["cars", "pedestrians", "report"])]
    table: bool,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Write a page that shows one trial, with and without the manager
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// The trial to show, from 0 [default: the first in which the network alone crashes]
    #[arg(long, value_name = "N", requires = "report")]
    report_trial: Option<u64>,
    #[command(flatten)]
    credentials: Credentials,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    simulate(args)
        .map_err(|error| args.server.iter().fold(error, |error, server| args.credentials.explain(server, error)))
}

fn simulate(args: &Args) -> Result<ExitCode> {
    let network = args.mlp.as_deref().map_or_else(Network::built_in, Network::load)?;
    let set = args.policy.as_deref().map_or_else(|| Ok(PolicySet::compile(BUILT_IN)?), load_set)?;
    let endpoint = args.server.as_ref().map(|address| args.credentials.endpoint(address)).transpose()?;
    let prefix = unique_prefix("sim");
    let guard = match &endpoint {
        Some(endpoint) => {
            compare_versions(&Remote::connect(endpoint)?, &set, &prefix)?;
            Guard::Daemon(&set, endpoint, &prefix)
        }
        None if args.no_manager => Guard::Nobody,
        None => Guard::InProcess(&set),
    };
    if args.table {
        return table(args, &network, guard).map(|()| ExitCode::SUCCESS);
    }

    let scenario = Scenario { cars: args.cars, pedestrians: args.pedestrians, seed: args.seed, fault: args.fault };
    let run = |guard, trials| {
        experiment::run(scenario, trials, &network, guard, &progress_bar(trials * u64::from(args.cars)))
    };
    let results = run(guard, args.trials)?;
    print(if args.json { serde_json::to_string(&results)? } else { summary(&results) })?;
    if let Some(path) = &args.report {
        let trial = match args.report_trial {
            Some(trial) => trial,
            None => run(Guard::Nobody, args.trials.min(100))?.first_trial_with_crash.unwrap_or_default(),
        };
        ensure!(trial < args.trials, "--report-trial is {trial}, but the trials are numbered 0 to {}", args.trials - 1);
        let page = report::page(scenario, trial, &network, guard, set.name())?;
        std::fs::write(path, page).with_context(|| format!("cannot write {}", path.display()))?;
        writeln!(io::stderr(), "trial {trial} is in {}", path.display())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn compare_versions(remote: &Remote, set: &PolicySet, prefix: &str) -> Result<()> {
    let probe = remote.open(format!("{prefix}-probe"), set.name())?;
    if let Some(served) = probe.policy_version().filter(|&served| served != set.version()) {
        writeln!(
            io::stderr(),
            "note: the daemon judges by its version {served} of `{}`, not {}",
            set.name(),
            set.version()
        )?;
    }
    probe.close()
}

fn crash_rate(results: &Results) -> String {
    let [low, high] = results.crash_rate_ci95.map(|end| 100.0 * end);
    format!("{:.2} ({low:.1} to {high:.1})", 100.0 * results.crash_rate)
}

fn summary(results: &Results) -> String {
    let Results {
        scenario: Scenario { cars, pedestrians, seed, .. },
        trials,
        crashes: Crashes { wall, car, pedestrian },
        ..
    } = results;
    let shares = MODES.map(|mode| format!("{mode} {:.1}", 100.0 * results.share(mode)));
    [
        format!("{trials} trials of {cars} cars and {pedestrians} pedestrians, seed {seed}"),
        format!("policy set       {}", results.policy_set.as_deref().unwrap_or("none: the network alone")),
        format!(
            "crashed cars, %  {}: {pedestrian} into a pedestrian, {car} into a car, {wall} into a wall",
            crash_rate(results)
        ),
        format!("modes, %         {}", shares.join(", ")),
        format!("mode changes, %  {:.2}", 100.0 * results.change_rate),
        format!("metres a car     {:.1}", results.mean_distance_m),
    ]
    .into_iter()
    .chain(results.drove_on_rate.map(|rate| format!("drove on, %      {:.1} after the fault", 100.0 * rate)))
    .collect::<Vec<_>>()
    .join("\n")
}

fn table(args: &Args, network: &Network, guard: Guard<'_>) -> Result<()> {
    let scenarios = (1..=3).flat_map(|cars| {
        (0..=2).map(move |pedestrians| Scenario { cars, pedestrians, seed: args.seed, fault: args.fault })
    });
    let progress = progress_bar(2 * args.trials * scenarios.clone().map(|row| u64::from(row.cars)).sum::<u64>());
    let run = |scenario, guard| experiment::run(scenario, args.trials, network, guard, &progress);
    let rows = scenarios.map(|row| Ok((run(row, Guard::Nobody)?, run(row, guard)?))).collect::<Result<Vec<_>>>()?;
    drop(progress);
    if args.json {
        let rows: Vec<_> =
            rows.iter().map(|(alone, guarded)| json!({ "without_manager": alone, "with_manager": guarded })).collect();
        return Ok(print(json!({ "rows": rows }))?);
    }

    print(format_args!(
        "{} trials for each line, seed {}. Per cent, with 95 % confidence intervals.\n",
        args.trials, args.seed
    ))?;
    let header = [
        "cars",
        "pedestrians",
        "crashes, network alone",
        "crashes, with manager",
        "normal",
        "stopping",
        "cautious",
        "fallback",
        "changes",
        "metres alone",
        "metres",
    ];
    let line = |cells: [String; 11]| {
        let padded: Vec<_> = cells.iter().zip(header).map(|(cell, title)| format!("{cell:>0$}", title.len())).collect();
        print(format_args!("| {} |", padded.join(" | ")))
    };
    line(header.map(str::to_owned))?;
    line(header.map(|title| "-".repeat(title.len())))?;
    for (alone, guarded) in &rows {
        let share = |mode| format!("{:.1}", 100.0 * guarded.share(mode));
        line([
            alone.scenario.cars.to_string(),
            alone.scenario.pedestrians.to_string(),
            crash_rate(alone),
            crash_rate(guarded),
            share("normal"),
            share("stopping"),
            share("cautious"),
            share("fallback"),
            format!("{:.2}", 100.0 * guarded.change_rate),
            format!("{:.1}", alone.mean_distance_m),
            format!("{:.1}", guarded.mean_distance_m),
        ])?;
    }
    Ok(())
}
