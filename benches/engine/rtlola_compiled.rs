//! The mode logic of `f110`, as the Rust that RTLola's compiler generates for it.

use std::path::PathBuf;
use std::process::Command;

use crate::Tick;
use crate::child::{Child, build, build_directory, source};
use crate::rtlola::STREAMS;

const VERSION: &str = "0.1.0";

/// It stands in for the interpreter's triggers, for each of which the generated code would allocate a string.
const GROUP: &str = "output group: Int64 := if clear_for >= 6 then 0 else if cautious then 1 else 2";

/// Two monitors: one that is handed the front distance, and one that must first compute it from the scan.
pub fn start(trace: &[Tick]) -> (Child, Child) {
    let program = program();
    let groups: Vec<_> = trace.iter().map(|tick| vec![tick.group as f64]).collect();
    let events: Vec<_> = trace.iter().map(|tick| tick.for_rtlola().to_vec()).collect();
    let scans: Vec<_> = trace.iter().map(|tick| [&tick.input[..], &tick.for_rtlola()[2..]].concat()).collect();
    let start = |ticks| Child::start(&mut Command::new(&program), ticks, &groups);
    (start(&events), start(&scans))
}

/// Installed on first use. As a dependency, it would add over a hundred crates to every check of all features.
fn compiler() -> PathBuf {
    let root = build_directory(&format!("rtlola2rust-{VERSION}"));
    let compiler = root.join("bin/rtlola2rust");
    if !compiler.exists() {
        let install = ["install", "rtlola2rust", "--locked", "--debug", "--version", VERSION, "--root"];
        build(Command::new(env!("CARGO")).args(install).arg(&root));
    }
    compiler
}

fn program() -> PathBuf {
    let directory = build_directory("rtlola");
    let (specification, program) = (directory.join("f110.lola"), directory.join("monitor"));
    std::fs::write(&specification, format!("{STREAMS}{GROUP}")).unwrap();
    let options = ["--optimize", "--overwrite", "--output-streams", "group", "--output-dir"];
    build(Command::new(compiler()).arg(&specification).args(options).arg(&directory));
    let options = ["--edition=2024", "-Copt-level=3", "-Ccodegen-units=1", "-Cpanic=abort", "-o"];
    let (driver, monitor) = (source("benches/drivers/rtlola.rs"), directory.join("main.rs"));
    build(Command::new("rustc").env("MONITOR", monitor).arg(driver).args(options).arg(&program));
    program
}
