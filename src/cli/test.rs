use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};

use super::{exit_code, load_set, print};
use crate::policy::{Diagnostic, files, text};
use crate::scenario;

#[derive(clap::Args)]
pub struct Args {
    /// .vdta files with a .test file beside them, .test files, or directories
    #[arg(required = true, value_name = "FILE|DIR")]
    paths: Vec<PathBuf>,
    /// Fail too if a rule or a transition is reached by no test, or a set in a directory has no tests
    #[arg(long)]
    strict: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let mut all_pass = true;
    for path in &args.paths {
        let sets = files::list(path).with_context(|| path.display().to_string())?;
        let (tested, untested): (Vec<_>, Vec<_>) = sets.iter().partition(|set| set.with_extension("test").exists());
        ensure!(!tested.is_empty(), "there are no tests for {}: write NAME.test beside NAME.vdta", path.display());
        for orphan in orphans(path, &sets) {
            writeln!(io::stderr(), "{}: there is no set of that name beside it", orphan.display())?;
            all_pass = false;
        }
        for set in untested {
            print(format_args!("{}: no tests", set.display()))?;
            all_pass &= !args.strict;
        }
        for file in tested {
            let set = if file.extension().is_some_and(|it| it == "test") { &file.with_extension("vdta") } else { file };
            all_pass &= test(set, &file.with_extension("test"), args.strict)
                .or_else(|error| writeln!(io::stderr(), "{error:#}\n").map(|()| false))?;
        }
    }
    Ok(exit_code(all_pass))
}

/// The files of tests in a directory that would not run.
fn orphans(directory: &Path, sets: &[PathBuf]) -> impl Iterator<Item = PathBuf> {
    let paths = directory.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let is_hidden =
        |path: &PathBuf| path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(['.', '#', '~']));
    paths
        .filter(move |path| path.extension().is_some_and(|extension| extension == "test") && !is_hidden(path))
        .filter(|path| !sets.iter().any(|set| set.with_extension("test") == *path))
}

fn test(set_file: &Path, test_file: &Path, strict: bool) -> Result<bool> {
    let (set, name) = (load_set(set_file)?, test_file.display().to_string());
    let text = text::normalise(&text::decode(&files::read(test_file).context(name.clone())?));
    let scenarios = scenario::parse(&text, &set).map_err(|errors| anyhow!(errors.render(&name)))?;
    let outcome = scenario::run(&scenarios, &text, &set)?;
    let (failed, unreached) = (outcome.failures.len(), outcome.unreached.len());
    for failure in outcome.failures {
        print(format_args!("{}\n", Diagnostic::failure(failure, &text).render(&name)))?;
    }
    // A test that failed has stopped short of what it was to reach.
    for remark in outcome.unreached.into_iter().filter(|_| failed == 0) {
        let ((line, column), words) = (remark.span.position(set.text()), remark.span.words(set.text()));
        print(format_args!("{}:{line}:{column}: not reached: {}: `{words:.80}`", set_file.display(), remark.message))?;
    }
    let reach = match unreached {
        _ if failed > 0 => String::new(),
        0 => "; every rule and transition was reached".to_owned(),
        _ => format!("; {unreached} not reached"),
    };
    print(format_args!("{name}: {} passed, {failed} failed{reach}", outcome.tests - failed))?;
    Ok(failed == 0 && (!strict || unreached == 0))
}
