use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::{exit_code, print};
use crate::engine::PolicySet;
use crate::policy::{Diagnostic, Diagnostics, files};
use crate::replay::write_counterexample;
use crate::verify::{self, Coverage};

#[derive(clap::Args)]
pub struct Args {
    /// .vdta files, or directories of them
    #[arg(required = true, value_name = "FILE|DIR")]
    paths: Vec<PathBuf>,
    /// Fail on warnings too, and on coverage that is not proved
    #[arg(long)]
    strict: bool,
    /// Print one JSON object for each file, each on a line
    #[arg(long)]
    json: bool,
    /// If coverage is violated, write a trace that shows it, for `rid replay`
    #[arg(long, value_name = "FILE.jsonl")]
    counterexample: Option<PathBuf>,
}

enum Finding {
    /// An error with no place in the text.
    Refused(String),
    Errors(Diagnostics),
    Loads {
        set: PolicySet,
        warnings: Vec<Diagnostic>,
        coverage: Coverage,
    },
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let mut all_pass = true;
    for path in &args.paths {
        let files = files::list(path).and_then(|files| match files.is_empty() {
            true => Err(io::Error::other("there is no .vdta file in it")),
            false => Ok(files),
        });
        let files = match files {
            Ok(files) => files,
            Err(error) => {
                all_pass &= report(args, path, &Finding::Refused(error.to_string()))?;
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
            all_pass &= report(args, file, &examine(file, &mut names))?;
        }
    }
    Ok(exit_code(all_pass))
}

fn examine(file: &Path, names: &mut HashMap<String, PathBuf>) -> Finding {
    let set = match files::read(file).map(PolicySet::compile) {
        Ok(Ok(set)) => set,
        Ok(Err(errors)) => return Finding::Errors(errors),
        Err(error) => return Finding::Refused(error.to_string()),
    };
    if let Some(other) = names.insert(set.name().to_owned(), file.to_owned()) {
        return Finding::Refused(format!(
            "{} holds the set `{}` too; rename one of the two",
            other.display(),
            set.name()
        ));
    }
    Finding::Loads { warnings: verify::warnings(&set), coverage: verify::coverage(&set), set }
}

/// Says whether the file passes.
fn report(args: &Args, file: &Path, finding: &Finding) -> Result<bool> {
    let name = file.display().to_string();
    if args.json {
        print(as_json(&name, finding))?;
    } else {
        as_text(&name, finding, args.counterexample.is_some())?;
    }
    let Finding::Loads { set, warnings, coverage } = finding else { return Ok(false) };
    if let (Some(path), Coverage::Violated { trace, .. }) = (&args.counterexample, coverage) {
        ensure!(
            path.canonicalize().ok() != file.canonicalize().ok(),
            "--counterexample would overwrite the policy file"
        );
        let out = File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
        write_counterexample(set, trace, BufWriter::new(out))?;
    }
    Ok(!args.strict || (warnings.is_empty() && (set.model().allows_fallback || matches!(coverage, Coverage::Proved))))
}

fn as_text(name: &str, finding: &Finding, writes_counterexample: bool) -> io::Result<()> {
    match finding {
        Finding::Refused(why) => writeln!(io::stderr(), "error: {name}: {why}"),
        Finding::Errors(errors) => writeln!(io::stderr(), "{}\n", errors.render(name)),
        Finding::Loads { set, warnings, coverage } => {
            warnings.iter().try_for_each(|warning| writeln!(io::stderr(), "{}\n", warning.render(name)))?;
            let offers_trace = matches!(coverage, Coverage::Violated { .. }) && !writes_counterexample;
            let offer = if offers_trace { " (--counterexample FILE.jsonl writes it)" } else { "" };
            print(format_args!("{name}: `{}` version {} loads; coverage {coverage}{offer}", set.name(), set.version()))
        }
    }
}

fn as_json(name: &str, finding: &Finding) -> Value {
    let listed = |diagnostics: &[Diagnostic]| -> Value {
        let one = |it: &Diagnostic| json!({ "line": it.line(), "column": it.column(), "message": it.message(), "hint": it.hint() });
        diagnostics.iter().map(one).collect()
    };
    let mut object = json!({
        "file": name, "set": null, "version": null, "errors": [], "warnings": [],
        "coverage": "unknown", "reason": "the set does not load", "counterexample_ticks": null,
    });
    match finding {
        Finding::Refused(why) => {
            object["errors"] = json!([{ "line": null, "column": null, "message": why, "hint": null }])
        }
        Finding::Errors(errors) => object["errors"] = listed(errors.errors()),
        Finding::Loads { set, warnings, coverage } => {
            object["set"] = set.name().into();
            object["version"] = set.version().into();
            object["warnings"] = listed(warnings);
            object["coverage"] = coverage.answer().into();
            object["reason"] = coverage.reason().into();
            if let Coverage::Violated { trace, .. } = coverage {
                object["counterexample_ticks"] = trace.len().into();
            }
        }
    }
    object
}
