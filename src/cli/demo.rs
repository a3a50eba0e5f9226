use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::server::{Credentials, unique_prefix};
use super::{print, progress_bar};
use crate::client::Endpoint;
use crate::console::Console;
use crate::daemon::{self, Addresses, BUILT_IN, Settings, resolve};
use crate::engine::PolicySet;
use crate::sim::arbiter::{MODES, Remote};
use crate::sim::experiment::{self, Guard};
use crate::sim::network::Network;
use crate::sim::trial::{Driver, Scenario, TICKS, Trial};

const SCENARIO: Scenario = Scenario { cars: 3, pedestrians: 2, seed: 1, fault: None };
/// Picked because much happens in it, and early. The comparison at the end has 200 that are not picked.
const FIRST_TRIAL: u64 = 20;
const COMPARED_TRIALS: u64 = 200;
const EDIT: (&str, &str) = ("const CLEAR = 1.2", "const CLEAR = 1.15");

#[derive(clap::Args)]
pub struct Args {
    /// Drive through this daemon, which must serve f110, instead of starting one
    #[arg(long, value_name = "ADDR")]
    server: Option<String>,
    /// Drive trial after trial until stopped, and wait for the daemon whenever it is away
    #[arg(long)]
    forever: bool,
    /// How many times faster than life to drive
    #[arg(long, value_name = "FACTOR", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1000))]
    speed: u32,
    #[command(flatten)]
    credentials: Credentials,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let (forever, tick_time) = (args.forever, Duration::from_millis(100) / args.speed);
    let demo = Demo { network: Network::built_in()?, prefix: unique_prefix("demo"), forever, tick_time };
    if let Some(address) = &args.server {
        demo.run(&args.credentials.endpoint(address)?, None)?;
        return Ok(ExitCode::SUCCESS);
    }

    let directory = tempfile::Builder::new().prefix("rid-demo-").tempdir()?;
    let policy = directory.path().join("f110.vdta");
    fs::write(&policy, BUILT_IN)?;
    let any_port = || "127.0.0.1:0".to_owned();
    let policies = Some(directory.path().to_owned());
    let settings = Settings { policies, listen: any_port(), metrics_listen: any_port(), ..Settings::default() };
    let show = async |Addresses { grpc, metrics }| {
        print(format_args!("The daemon is listening on {grpc}. Its metrics: http://{metrics}/metrics"))?;
        let console = Console::bind(resolve(&any_port())?, vec![(grpc.clone(), Endpoint::new(&grpc))]).await?;
        print(format_args!("Watch the cars in its console: {}", console.url()?))?;
        tokio::spawn(console.serve());
        let (finished, outcome) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || finished.send(demo.run(&Endpoint::new(grpc), Some(&policy))));
        // Ending on Ctrl-C here, and not by the signal, removes the temporary directory.
        tokio::select! {
            outcome = outcome => outcome?,
            _ = tokio::signal::ctrl_c() => Ok(()),
        }
    };
    super::block_on(daemon::serve_during(settings, show))?.map(|()| ExitCode::SUCCESS)
}

struct Demo {
    network: Network,
    prefix: String,
    forever: bool,
    tick_time: Duration,
}

impl Demo {
    /// `policy` is the file that the daemon serves, if it is ours to edit.
    fn run(&self, endpoint: &Endpoint, mut policy: Option<&Path>) -> Result<()> {
        print("Three cars drive through it over gRPC for 20 seconds, and two pedestrians step onto the track.\n")?;
        if !self.forever {
            let crashes = self.drive(endpoint, FIRST_TRIAL, policy)?;
            return self.compare(crashes);
        }
        for number in FIRST_TRIAL.. {
            match self.drive(endpoint, number, policy.take()) {
                Ok(crashes) => print(format_args!("trial {number} is over: {crashes} crashes\n"))?,
                Err(error) if error.is::<io::Error>() => return Err(error),
                Err(error) => {
                    writeln!(io::stderr(), "{error:#}; trying again")?;
                    sleep(Duration::from_secs(1));
                }
            }
        }
        Ok(())
    }

    /// Gives the number of crashed cars.
    fn drive(&self, endpoint: &Endpoint, number: u64, policy: Option<&Path>) -> Result<usize> {
        let remote = Remote::connect(endpoint)?;
        let open = |car| remote.open(format!("{}-{}", self.prefix, car + 1), "f110");
        let mut trial = Trial::new(SCENARIO, number, &self.network, open)?;
        while !trial.is_over() {
            let next_tick_at = Instant::now() + self.tick_time;
            let before: Vec<_> = trial.drivers.iter().map(Seen::of).collect();
            trial.step()?;
            let time = format!("{:5.1} s", f64::from(trial.tick) / 10.0);
            for ((driver, before), car) in trial.drivers.iter().zip(before).zip(1..) {
                before.news(driver).try_for_each(|news| print(format_args!("{time}  car {car}  {news}")))?;
            }
            if let Some(policy) = policy.filter(|_| trial.tick == TICKS / 2) {
                print(format_args!("{time}  editing {}: `{}` becomes `{}`", policy.display(), EDIT.0, EDIT.1))?;
                fs::write(policy, BUILT_IN.replace(EDIT.0, EDIT.1))?;
                // At high speed the trial would be over before the daemon next looks at the file.
                sleep(Duration::from_millis(500).saturating_sub(5 * self.tick_time));
            }
            sleep(next_tick_at.saturating_duration_since(Instant::now()));
        }
        let crashes = crashes(&trial);
        trial.close().map(|()| crashes)
    }

    fn compare(&self, crashes_with_manager: usize) -> Result<()> {
        let mut alone = Guard::Nobody.trial(SCENARIO, FIRST_TRIAL, &self.network, None)?;
        while !alone.is_over() {
            alone.step()?;
        }
        let set = PolicySet::compile(BUILT_IN)?;
        print(format_args!(
            "\n{:18}{:>12}{:>22}{:>16}",
            "crashed cars",
            "this trial",
            format!("{COMPARED_TRIALS} trials"),
            "metres a car"
        ))?;
        for (title, crashes, guard) in [
            ("with the manager", crashes_with_manager, Guard::InProcess(&set)),
            ("the MLP alone", crashes(&alone), Guard::Nobody),
        ] {
            let progress = progress_bar(COMPARED_TRIALS * u64::from(SCENARIO.cars));
            let results = experiment::run(SCENARIO, COMPARED_TRIALS, &self.network, guard, &progress)?;
            drop(progress);
            let (share, rate) = (format!("{crashes} of {}", SCENARIO.cars), 100.0 * results.crash_rate);
            print(format_args!("{title:18}{share:>12}{rate:>20.1} %{:>16.1}", results.mean_distance_m))?;
        }
        Ok(())
    }
}

fn crashes(trial: &Trial<'_>) -> usize {
    trial.drivers.iter().filter(|driver| driver.crash.is_some()).count()
}

/// What has been told of a car so far.
struct Seen {
    mode: Option<usize>,
    version: Option<String>,
    has_crashed: bool,
}

impl Seen {
    fn of(driver: &Driver<'_>) -> Self {
        Self {
            mode: driver.mode,
            version: driver.arbiter.policy_version().map(str::to_owned),
            has_crashed: driver.crash.is_some(),
        }
    }

    fn news(self, driver: &Driver<'_>) -> impl Iterator<Item = String> {
        let version = driver.arbiter.policy_version().filter(|&now| Some(now) != self.version.as_deref());
        let change = driver.mode.filter(|&now| Some(now) != self.mode).zip(driver.sensors).map(|(now, sensors)| {
            match self.mode {
                Some(before) => {
                    format!(
                        "{:>8} -> {:8}  {:.2} m clear ahead, at {:.1} m/s",
                        MODES[before],
                        MODES[now],
                        sensors.front(),
                        sensors.speed
                    )
                }
                None => format!("starts in {}", MODES[now]),
            }
        });
        let crash = driver.crash.filter(|_| !self.has_crashed).map(|crash| format!("crashed: {crash:?}"));
        version
            .map(|version| format!("reloaded: drives on under version {version}"))
            .into_iter()
            .chain(change)
            .chain(crash)
    }
}
