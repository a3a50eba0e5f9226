use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use super::{load_set, print};
use crate::c99::{self, Compiled, Script};
use crate::trace::{Choice, Options};

#[derive(clap::Args)]
pub struct Args {
    /// A .vdta file
    set: PathBuf,
    /// Where to write NAME.h and NAME.c. It is created if need be
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Write NAME_test.c too, which holds the C to the engine's answers on your board. FILE is a .test file, CSV, JSON
    /// Lines, or a recording: an MCAP file or a directory of them
    #[arg(long, value_name = "FILE")]
    test: Option<PathBuf>,
    /// Take only this vehicle of a recording
    #[arg(long, value_name = "ID", requires = "test")]
    vehicle: Option<String>,
    /// Take only the first N ticks
    #[arg(long, value_name = "N", requires = "test", value_parser = clap::value_parser!(u64).range(1..))]
    ticks: Option<u64>,
    /// Where an input, or GROUP.OUTPUT, is in CSV: a title, a number from 1, or FIRST-LAST
    #[arg(long = "column", value_name = "NAME=WHERE", requires = "test")]
    columns: Vec<Choice>,
    /// An empty cell keeps the value before it, for CSV with one message a row
    #[arg(long, requires = "test")]
    hold: bool,
}

struct Product {
    path: PathBuf,
    text: String,
    summary: String,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let set = load_set(&args.set)?;
    let Compiled { prefix, header, source, state_bytes } =
        c99::compile(&set).with_context(|| format!("{} cannot be compiled", args.set.display()))?;
    let product = |ending, text, summary| Product { path: args.out.join(format!("{prefix}{ending}")), text, summary };
    let lines = format!("{} lines", source.lines().count());
    let mut products = vec![
        product(".h", header, format!("version {}, {state_bytes} bytes of state for each manager", set.version())),
        product(".c", source, lines),
    ];
    if let Some(path) = &args.test {
        let warn = |warning: &str| drop(writeln!(io::stderr(), "warning: {warning}"));
        let options = Options { columns: args.columns.clone(), hold: args.hold, warn };
        let script =
            Script { path, vehicle: args.vehicle.as_deref(), most_ticks: args.ticks.unwrap_or(u64::MAX), options };
        let rehearsal = script.rehearse(&set).with_context(|| path.display().to_string())?;
        let summary = format!("{} ticks in {} bytes", rehearsal.ticks(), rehearsal.bytes());
        products.push(product("_test.c", rehearsal.program(), summary));
    }
    write_all(&args.out, &products)?;
    for Product { path, summary, .. } in &products {
        print(format_args!("wrote {}: {summary}", path.display()))?;
    }
    Ok(ExitCode::SUCCESS)
}

/// No file is replaced until all are drafted, so that a full disk leaves no header beside another version's code.
fn write_all(directory: &Path, products: &[Product]) -> Result<()> {
    fs::create_dir_all(directory).with_context(|| format!("cannot create the directory {}", directory.display()))?;
    let cannot_write = |path: &Path| format!("cannot write {}", path.display());
    let mut drafts = Vec::new();
    for Product { path, text, .. } in products {
        ensure!(!path.is_dir(), "{}: it is a directory", cannot_write(path));
        ensure!(
            may_replace(path, text).with_context(|| cannot_write(path))?,
            "{} is there already, and was not compiled from this set: remove it, or choose another --out",
            path.display()
        );
        drafts.push((draft(directory, text).with_context(|| cannot_write(path))?, path));
    }
    for (draft, path) in drafts {
        draft.persist(path).with_context(|| cannot_write(path))?;
    }
    Ok(())
}

/// Whether the file is absent or empty, or begins as `text` does, up to the end of the set's name.
fn may_replace(path: &Path, text: &str) -> io::Result<bool> {
    let opening = text.split_inclusive("`,").next().unwrap_or(text);
    let mut found = Vec::new();
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(true),
        file => file?.take(opening.len() as u64).read_to_end(&mut found)?,
    };
    Ok(found.is_empty() || found == opening.as_bytes())
}

fn draft(directory: &Path, text: &str) -> io::Result<NamedTempFile> {
    // As for any new file, the umask narrows these.
    let mut file = tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(directory)?;
    file.write_all(text.as_bytes()).map(|()| file)
}
