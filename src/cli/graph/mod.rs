mod draw;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use self::draw::{GraphFormat, graph};

#[derive(clap::Args)]
pub struct Args {
    /// A .vdta file
    file: PathBuf,
    /// The language to draw in
    #[arg(long, default_value = "mermaid")]
    format: GraphFormat,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    super::print(graph(&super::load_set(&args.file)?, args.format))?;
    Ok(ExitCode::SUCCESS)
}
