mod json;
mod text;

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

pub(super) use self::text::{trace_lines, trace_lines_from};
use super::world_file::WorldFile;
use super::{exit_code, is_same_file, print};
use crate::engine::PolicySet;
use crate::policy::world::World;
use crate::policy::{Diagnostic, Diagnostics, files};
use crate::replay::write_counterexample;
use crate::verify::{self, Answer, Hazard, Prover, Trace, WorldAnswers};

const COVERED: &str = "some group is eligible in every tick";

#[derive(clap::Args)]
pub struct Args {
    /// .vdta files, or directories of them
    #[arg(required = true, value_name = "FILE|DIR")]
    paths: Vec<PathBuf>,
    /// Fail on warnings too, and on a claim or coverage that is not proved
    #[arg(long)]
    strict: bool,
    /// Fail on a hazard that the set does not allow
    #[arg(long)]
    deny_hazards: bool,
    /// Print one JSON object for each file, each on a line
    #[arg(long)]
    json: bool,
    /// Write a trace for `rid replay`: of the first violated claim, or else of violated coverage, or else of a hazard
    #[arg(long, value_name = "FILE.jsonl")]
    counterexample: Option<PathBuf>,
    /// Write every such trace into this directory
    #[arg(long, value_name = "DIR")]
    traces: Option<PathBuf>,
    /// Judge each set in the world that this file holds, as if it stood at the set's end
    #[arg(long, value_name = "FILE")]
    world: Option<PathBuf>,
}

enum FileReport {
    /// An error with no place in the text.
    Refused(String),
    Errors(Diagnostics),
    Loads(Examination),
}

struct Examination {
    set: PolicySet,
    warnings: Vec<Diagnostic>,
    coverage: Answer,
    /// The set's own, and then its world's.
    claims: Vec<(String, Answer)>,
    /// The set that runs in a world are of.
    set_in_world: PolicySet,
    hazards: Vec<Hazard>,
    /// For each input, the groups that can be released while it is dead.
    survivors: Vec<(String, Vec<String>)>,
}

impl Examination {
    fn of(set: &PolicySet) -> Self {
        let prover = Prover::new(set);
        let (model, mut answers) = (set.model(), prover.claims());
        let warnings = verify::warnings(&prover, &answers);
        let in_world = verify::world_answers(&prover).unwrap_or(WorldAnswers { set: set.clone(), answers: Vec::new() });
        answers.extend(in_world.answers);
        let of_world = model.world.iter().flat_map(|world| &world.claims).map(|claim| &claim.name);
        let names = model.claims.iter().map(|claim| &claim.name).chain(of_world).map(ToString::to_string);
        Self {
            set: set.clone(),
            set_in_world: in_world.set,
            warnings,
            coverage: prover.coverage(),
            claims: names.zip(answers).collect(),
            hazards: verify::hazards(&prover),
            survivors: prover.survivors(),
        }
    }

    fn passes(&self, args: &Args) -> bool {
        let is_covered = self.coverage.is_proved() || self.set.model().allows_fallback;
        let is_flawless =
            is_covered && self.warnings.is_empty() && self.claims.iter().all(|(_, claim)| claim.is_proved());
        self.claims.iter().all(|(_, claim)| claim.trace().is_none())
            && (is_flawless || !args.strict)
            && (self.hazards.iter().all(|hazard| hazard.allowed.is_some()) || !args.deny_hazards)
    }

    fn set_of(&self, trace: &Trace) -> &PolicySet {
        if trace.0.iter().any(|(scene, _)| scene.world.is_some()) { &self.set_in_world } else { &self.set }
    }

    /// The `let`s that its world judges as if they were inputs.
    fn sensed_lets(&self) -> Vec<&str> {
        self.set.model().world.iter().flat_map(World::sensed_lets).map(|(name, _)| name).collect()
    }

    /// Each with a name that can be part of a file's, the most telling first.
    fn traces(&self) -> impl Iterator<Item = (String, &Trace)> {
        let claims = self.claims.iter().filter_map(|(name, claim)| Some((format!("ensure.{name}"), claim.trace()?)));
        let coverage = self.coverage.trace().map(|trace| ("coverage".to_owned(), trace));
        let hazards =
            self.hazards.iter().zip(1..).map(|(it, number)| (format!("hazard.{number}.{}", it.kind.name()), &it.trace));
        let is_allowed = self.set.model().allows_fallback;
        claims.chain(coverage.clone().filter(|_| !is_allowed)).chain(hazards).chain(coverage.filter(|_| is_allowed))
    }
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let (world, mut all_pass) = (args.world.as_deref().map(WorldFile::read).transpose()?, true);
    for path in &args.paths {
        let files = files::list(path).and_then(|files| match files.is_empty() {
            true => Err(io::Error::other("there is no .vdta file in it")),
            false => Ok(files),
        });
        let files = match files {
            Ok(files) => files,
            Err(error) => {
                all_pass &= report(args, path, &FileReport::Refused(error.to_string()))?;
                continue;
            }
        };
        ensure!(
            args.counterexample.is_none() || files.len() + args.paths.len() == 2,
            "--counterexample takes one policy file"
        );
        // As for the daemon, a name must be unique within its directory.
        let mut names = HashMap::new();
        for file in &files {
            all_pass &= report(args, file, &examine(file, world.as_ref(), &mut names))?;
        }
    }
    Ok(exit_code(all_pass))
}

fn examine(file: &Path, world: Option<&WorldFile>, names: &mut HashMap<String, PathBuf>) -> FileReport {
    let compile = |bytes: Vec<u8>| match world {
        Some(world) => PolicySet::compile(world.within(&bytes)),
        None => PolicySet::compile(bytes),
    };
    let set = match files::read(file).map(compile) {
        Ok(Ok(set)) => set,
        Ok(Err(errors)) => return FileReport::Errors(errors),
        Err(error) => return FileReport::Refused(error.to_string()),
    };
    if let Some(other) = names.insert(set.name().to_owned(), file.to_owned()) {
        return FileReport::Refused(format!(
            "{} holds the set `{}` too; rename one of the two",
            other.display(),
            set.name()
        ));
    }
    FileReport::Loads(Examination::of(&set))
}

/// Says whether the file passes.
fn report(args: &Args, file: &Path, file_report: &FileReport) -> Result<bool> {
    let name = file.display().to_string();
    if args.json {
        print(json::of(&name, file_report))?;
    } else {
        let name = args.world.iter().fold(name, |name, world| format!("{name} with {}", world.display()));
        text::show(&name, file_report, args.counterexample.is_some() || args.traces.is_some())?;
    }
    let FileReport::Loads(examination) = file_report else { return Ok(false) };
    let sources: Vec<_> = [file].into_iter().chain(args.world.as_deref()).collect();
    let write = |path: &Path, trace| save_counterexample(path, &sources, examination.set_of(trace), trace);
    if let Some((path, (_, trace))) = args.counterexample.as_ref().zip(examination.traces().next()) {
        write(path, trace)?;
    }
    if let Some(directory) = &args.traces {
        fs::create_dir_all(directory).with_context(|| format!("cannot make {}", directory.display()))?;
        for (name, trace) in examination.traces() {
            write(&directory.join(format!("{}.{name}.jsonl", examination.set.name())), trace)?;
        }
    }
    Ok(examination.passes(args))
}

/// Writes the trace to `path`, unless that is one of the `policies`.
pub(super) fn save_counterexample(path: &Path, policies: &[&Path], set: &PolicySet, trace: &Trace) -> Result<()> {
    let is_policy = policies.iter().any(|policy| is_same_file(policy, path));
    ensure!(!is_policy, "--counterexample would overwrite the policy file");
    let file = File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
    write_counterexample(set, trace, BufWriter::new(file))
}
