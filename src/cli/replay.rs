use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use super::{exit_code, load_set};
use crate::replay::{Playback, Report, replay_rows};
use crate::trace::{self, recording};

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
}

fn open(path: &Path) -> Result<BufReader<File>> {
    Ok(BufReader::with_capacity(1 << 16, File::open(path).with_context(|| path.display().to_string())?))
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let set = args.second.as_ref().map(|_| load_set(&args.first)).transpose()?;
    let path = args.second.as_ref().unwrap_or(&args.first);
    let in_file = |path: &Path| path.display().to_string();
    let mut report = Report::new(BufWriter::new(io::stdout().lock()), args.json);
    let mut playback = Playback::new(set.clone(), args.vehicle.clone());
    let mut is_whole = true;
    if path.is_dir() {
        let files = recording::files_in(path).with_context(|| in_file(path))?;
        ensure!(!files.is_empty(), "there is no .mcap file in {}", path.display());
        for path in &files {
            if let Err(error) = open(path).and_then(|file| playback.play(file, &mut report)) {
                report.warn(format_args!("{}: {error:#}", path.display()))?;
                is_whole = false;
            }
        }
    } else {
        let mut file = open(path)?;
        if recording::is_recording(file.fill_buf()?) {
            playback.play(file, &mut report).with_context(|| in_file(path))?;
        } else {
            let set =
                set.with_context(|| format!("{} is not a recording: use `rid replay SET TRACE`", path.display()))?;
            ensure!(args.vehicle.is_none(), "--vehicle applies to recordings only");
            trace::rows(file, &set)
                .and_then(|rows| replay_rows(&set, rows, &mut report))
                .with_context(|| in_file(path))?;
            report.summarise()?;
            return Ok(report.flush().map(|()| ExitCode::SUCCESS)?);
        }
    }
    report.summarise()?;
    playback.conclude(&mut report)?;
    report.flush()?;
    Ok(exit_code(is_whole && (set.is_some() || playback.differing_ticks == 0)))
}
