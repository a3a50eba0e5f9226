//! `rid completions` and `rid manual`: the program's own help, for a shell and for `man`.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap_complete::Shell;

#[derive(clap::Args)]
pub struct CompletionsArgs {
    /// The shell that is to read them
    shell: Shell,
}

#[derive(clap::Args)]
pub struct ManualArgs {
    /// Where to write rid.1, and a page for each subcommand. It is created if need be
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub fn completions(args: &CompletionsArgs, mut program: clap::Command) -> Result<ExitCode> {
    // The library panics if it cannot write, as to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut program, "rid", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}

pub fn manual(args: &ManualArgs, program: clap::Command) -> Result<ExitCode> {
    fs::create_dir_all(&args.out)
        .and_then(|()| clap_mangen::generate_to(program, &args.out))
        .with_context(|| format!("cannot write to {}", args.out.display()))?;
    Ok(ExitCode::SUCCESS)
}
