//! Where a rehearsal's ticks come from: a set's tests, a trace or a recording.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};

use super::Rehearsal;
use crate::engine::PolicySet;
use crate::policy::{Diagnostic, files, text};
use crate::scenario;
use crate::trace::recording::{self, Drive, Event, Reader};
use crate::trace::{self, IS_A_BAG, Options, jsonl};

const NO_RECORDING: &str = "--vehicle applies to recordings only";
const NO_TABLE: &str = "--column and --hold apply to CSV only";
const HAS_OTHER_INPUTS: &str = "the world senses a `let`, which a manager computes for itself";

pub(crate) struct Script<'a> {
    pub path: &'a Path,
    pub vehicle: Option<&'a str>,
    pub most_ticks: u64,
    pub options: Options,
}

impl Script<'_> {
    pub fn rehearse<'s>(&self, set: &'s PolicySet) -> Result<Rehearsal<'s>> {
        let mut rehearsal = Rehearsal::new(set, self.most_ticks)?;
        if self.path.is_dir() {
            ensure!(!self.path.join("metadata.yaml").exists(), IS_A_BAG);
            let files = recording::files_in(self.path)?;
            ensure!(!files.is_empty(), "there is no .mcap file in it");
            self.play_recording(files.iter().map(open), &mut rehearsal)?;
        } else if self.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("test")) {
            self.play_tests(&mut rehearsal)?;
        } else {
            let mut file = open(self.path)?;
            ensure!(!trace::is_bag(file.fill_buf()?), IS_A_BAG);
            if recording::is_recording(file.fill_buf()?) {
                self.play_recording([Ok(file)], &mut rehearsal)?;
            } else {
                self.play_trace(file, &mut rehearsal)?;
            }
        }
        ensure!(rehearsal.ticks() > 0, "it has no tick to play");
        Ok(rehearsal)
    }

    fn has_options_of_tables(&self) -> bool {
        self.options.hold || !self.options.columns.is_empty()
    }

    fn play_tests(&self, rehearsal: &mut Rehearsal<'_>) -> Result<()> {
        ensure!(self.vehicle.is_none(), NO_RECORDING);
        ensure!(!self.has_options_of_tables(), NO_TABLE);
        let (set, name) = (rehearsal.set, self.path.display().to_string());
        let text = text::normalise(&text::decode(&files::read(self.path)?));
        let scenarios =
            scenario::parse(&text, set).map_err(|errors| anyhow!("it does not load:\n{}", errors.render(&name)))?;
        let outcome = scenario::run_watched(&scenarios, &text, set, &mut |sent| {
            if sent.tick == 0 {
                rehearsal.begin(&format!("test \"{}\"", sent.test), 0);
            }
            rehearsal.play(sent.input, Some(sent.outputs))
        })?;
        if let Some(failure) = outcome.failures.into_iter().next() {
            bail!("a test fails in the engine:\n{}", Diagnostic::failure(failure, &text).render(&name));
        }
        for test in outcome.unwatched {
            (self.options.warn)(&format!("{test:?} is left out: in it {HAS_OTHER_INPUTS}"));
        }
        Ok(())
    }

    fn play_trace(&self, mut file: impl BufRead, rehearsal: &mut Rehearsal<'_>) -> Result<()> {
        let set = rehearsal.set;
        ensure!(self.vehicle.is_none(), NO_RECORDING);
        let senses_lets = set.model().world.as_ref().is_some_and(|world| world.sensed_lets().next().is_some());
        ensure!(!(senses_lets && jsonl::is_of_world(file.fill_buf()?)), "in this trace {HAS_OTHER_INPUTS}");
        let fallbacks: Vec<_> = set.vehicle_groups().map(|_| set.fallback().to_vec()).collect();
        let (mut rows, mut lacks_outputs) = (trace::rows(file, set, &self.options)?, false);
        rehearsal.begin("the trace", 0);
        while !rehearsal.is_full()
            && let Some(row) = rows.next().transpose()?
        {
            lacks_outputs |= row.outputs.is_none();
            rehearsal.play(&row.input, (!row.is_skipped).then(|| row.outputs.as_deref().unwrap_or(&fallbacks)))?;
        }
        if lacks_outputs {
            (self.options.warn)("the trace has no outputs, so each group is given the fallback as its own");
        }
        Ok(())
    }

    /// A compiled manager takes no checkpoint, so both sides start afresh wherever the drive begins or has a gap.
    fn play_recording(
        &self,
        files: impl IntoIterator<Item = Result<BufReader<File>>>,
        rehearsal: &mut Rehearsal<'_>,
    ) -> Result<()> {
        ensure!(!self.has_options_of_tables(), NO_TABLE);
        let (mut drive, mut next_tick) = (Drive::new(rehearsal.set, self.vehicle), None);
        for file in files {
            let mut reader = Reader::new(file?);
            while !rehearsal.is_full()
                && let Some(event) = reader.next_event()?
            {
                if matches!(event, Event::Lost | Event::CutOff) {
                    (self.options.warn)("a part of the recording is lost, or not written yet");
                }
                let Some(tick) = drive.follow(event)? else { continue };
                if next_tick != Some(tick.number) {
                    rehearsal.begin(&format!("the drive from tick {}", tick.number), tick.number);
                }
                next_tick = tick.number.checked_add(1);
                rehearsal.play(&tick.input, tick.outputs.as_deref())?;
            }
        }
        drive.conclude()
    }
}

fn open(path: impl AsRef<Path>) -> Result<BufReader<File>> {
    Ok(BufReader::with_capacity(1 << 16, File::open(path)?))
}
