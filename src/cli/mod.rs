//! The `rid` program: one file for each subcommand.

mod admin;
mod check;
mod compile;
mod console;
mod demo;
mod diagnosis;
mod diff;
mod graph;
mod health;
mod help;
mod load;
mod replay;
mod serve;
mod server;
mod sim;
mod test;
mod train;
mod world_file;

use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow};
use clap::{CommandFactory, Parser};
use indicatif::{ProgressBar, ProgressStyle};

use crate::engine::PolicySet;
use crate::policy::files;

/// Runtime assurance between a vehicle's controllers and its actuators
#[derive(Parser)]
#[command(name = "rid", version)]
enum Command {
    /// Watch three simulated cars drive through the daemon
    Demo(demo::Args),
    /// Run the daemon
    Serve(serve::Args),
    /// Find errors and hazards in policy sets, and prove their claims
    Check(check::Args),
    /// Run the tests that stand beside a set
    Test(test::Args),
    /// Say whether two versions of a set ever decide differently, and what the edit does to running sessions
    Diff(diff::Args),
    /// Draw a set's rules and automata
    Graph(graph::Args),
    /// Write a set's manager as C, for a microcontroller
    Compile(compile::Args),
    /// Run a trace or a recording through a set, and say why the mode changed
    Replay(replay::Args),
    /// Look into a running daemon, and steer it
    Admin(admin::Args),
    /// Serve a live page of the fleet, on loopback
    Console(console::Args),
    /// Ask a daemon whether it is ready, for a container's health check
    Health(health::Args),
    /// Measure tick latency under a fleet of a given size
    Load(load::Args),
    /// Run the F1/10 case study
    Sim(sim::Args),
    /// Train the case study's steering network
    Train(train::Args),
    /// Print a script that completes rid's arguments in a shell
    Completions(help::CompletionsArgs),
    /// Write the manual pages, for a package
    #[command(hide = true)]
    Manual(help::ManualArgs),
}

/// Runs the program with this process's arguments.
pub fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Demo(args) => demo::run(&args),
        Command::Serve(args) => serve::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Test(args) => test::run(&args),
        Command::Diff(args) => diff::run(&args),
        Command::Graph(args) => graph::run(&args),
        Command::Compile(args) => compile::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Admin(args) => admin::run(&args),
        Command::Console(args) => console::run(&args),
        Command::Health(args) => health::run(&args),
        Command::Load(args) => load::run(&args),
        Command::Sim(args) => sim::run(&args),
        Command::Train(args) => train::run(&args),
        Command::Completions(args) => help::completions(&args, Command::command()),
        Command::Manual(args) => help::manual(&args, Command::command()),
    };
    outcome.unwrap_or_else(|error| {
        // As when piped into `head`: the reader has all that it wants.
        let is_broken_pipe =
            error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe);
        if !is_broken_pipe {
            let _ = writeln!(io::stderr(), "rid: {error:#}");
        }
        ExitCode::FAILURE
    })
}

fn exit_code(succeeded: bool) -> ExitCode {
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Prints a line. Unlike `println!`, it does not panic when the pipe is closed.
fn print(line: impl std::fmt::Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

fn block_on<T>(task: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(task)
}

fn load_set(path: &Path) -> Result<PolicySet> {
    let bytes = files::read(path).with_context(|| path.display().to_string())?;
    PolicySet::compile(bytes)
        .map_err(|errors| anyhow!("the set does not load:\n{}", errors.render(&path.display().to_string())))
}

/// Whether both exist and are one file, under whatever names and links.
fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
    identity(a).is_some_and(|a| Some(a) == identity(b))
}

/// Drawn only on a terminal, and cleared when dropped.
fn progress_bar(length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %  {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length).with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}
