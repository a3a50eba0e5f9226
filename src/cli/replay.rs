use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};

use super::world_file::WorldFile;
use super::{exit_code, is_same_file, load_set};
use crate::engine::PolicySet;
use crate::replay::{Playback, Report, Timeline, replay_rows};
use crate::trace::{self, Choice, IS_A_BAG, Options, jsonl, recording};

#[derive(clap::Args)]
#[command(override_usage = "rid replay [OPTIONS] SET TRACE\n       rid replay [OPTIONS] RECORDING")]
pub struct Args {
    /// A .vdta file. Without one, a recording is replayed under the sets that it holds
    #[arg(value_name = "SET")]
    first: PathBuf,
    /// CSV, JSON Lines, or a recording: an MCAP file or a directory of them
    #[arg(value_name = "TRACE")]
    second: Option<PathBuf>,
    /// Print one JSON object for each tick, each on a line
    #[arg(long)]
    json: bool,
    /// Replay only this vehicle of a recording
    #[arg(long, value_name = "ID")]
    vehicle: Option<String>,
    /// Write a page with the modes, commands, inputs and causes over time
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Where an input, or GROUP.OUTPUT, is in CSV: a title, a number from 1, or FIRST-LAST
    #[arg(long = "column", value_name = "NAME=WHERE")]
    columns: Vec<Choice>,
    /// An empty cell keeps the value before it, for CSV with one message a row
    #[arg(long)]
    hold: bool,
    /// Hold the drive against the world in this file, as if it stood at the set's end
    #[arg(long, value_name = "FILE", requires = "second")]
    world: Option<PathBuf>,
}

fn open(path: &Path) -> Result<BufReader<File>> {
    Ok(BufReader::with_capacity(1 << 16, File::open(path)?))
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let mut set = args.second.as_ref().map(|_| load_set(&args.first)).transpose()?;
    if let Some((set, world)) = set.as_mut().zip(args.world.as_deref()) {
        let name = format!("{} with {}", args.first.display(), world.display());
        let text = WorldFile::read(world)?.within(set.text().as_bytes());
        *set = PolicySet::compile(text).map_err(|errors| anyhow!(errors.render(&name)))?;
    }
    let path = args.second.as_ref().unwrap_or(&args.first);
    let is_given = |page: &Path| [&args.first, path].iter().any(|given| is_same_file(given, page));
    ensure!(!args.report.as_deref().is_some_and(is_given), "--report would overwrite the set or the trace");
    let mut report = Report::new(BufWriter::new(io::stdout().lock()), args.json);
    report.timeline = args.report.is_some().then(Timeline::default);
    let succeeded = replay(args, set, path, &mut report).with_context(|| path.display().to_string())?;
    report.flush()?;
    if let Some((page, timeline)) = args.report.as_ref().zip(report.timeline) {
        let source = path.file_name().unwrap_or_default().to_string_lossy();
        std::fs::write(page, timeline.page(&source)).with_context(|| format!("cannot write {}", page.display()))?;
    }
    Ok(exit_code(succeeded))
}

fn replay(args: &Args, set: Option<PolicySet>, path: &Path, report: &mut Report<impl Write>) -> Result<bool> {
    let (mut playback, mut is_whole) = (Playback::new(set.clone(), args.vehicle.clone()), true);
    if path.is_dir() {
        ensure!(!path.join("metadata.yaml").exists(), IS_A_BAG);
        let files = recording::files_in(path)?;
        ensure!(!files.is_empty(), "there is no .mcap file in it");
        for path in &files {
            if let Err(error) = open(path).and_then(|file| playback.play(file, report)) {
                ensure!(report.timeline.is_none(), error.context(path.display().to_string()));
                report.warn(format_args!("{}: {error:#}", path.display()))?;
                is_whole = false;
            }
        }
    } else {
        let mut file = open(path)?;
        ensure!(!trace::is_bag(file.fill_buf()?), IS_A_BAG);
        if !recording::is_recording(file.fill_buf()?) {
            let set = set.context("it is not a recording: use `rid replay SET TRACE`")?;
            let set = if jsonl::is_of_world(file.fill_buf()?) { set.in_world()? } else { set };
            ensure!(args.vehicle.is_none(), "--vehicle applies to recordings only");
            let warn = |warning: &str| drop(writeln!(io::stderr(), "warning: {warning}"));
            let options = Options { columns: args.columns.clone(), hold: args.hold, warn };
            replay_rows(&set, trace::rows(file, &set, &options)?, report)?;
            return Ok(report.summarise().map(|()| true)?);
        }
        playback.play(file, report)?;
    }
    report.summarise()?;
    playback.conclude(report)?;
    Ok(is_whole && (set.is_some() || playback.differing_ticks == 0))
}
