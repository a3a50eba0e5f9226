//! A set as the C that `rid compile` writes.

use std::iter::repeat_n;
use std::path::PathBuf;
use std::process::Command;

use runtime_interchange::engine::{Manager, PolicySet};

use crate::child::{Child, build, build_directory, source};

/// Builds the set and has it take `ticks`: each an input, and the outputs of the vehicle's groups.
pub fn start<const GROUPS: usize>(text: &str, ticks: &[(&[f64], [&[f64]; GROUPS])]) -> Child {
    let set = PolicySet::compile(text).unwrap();
    let mut manager = Manager::new(&set);
    let (mut records, mut answers) = (Vec::new(), Vec::new());
    for (input, outputs) in ticks {
        records.push(record(input, outputs, set.fallback().len()));
        answers.push(answer(&mut manager, input, outputs));
    }
    Child::start(&mut Command::new(program(set.name(), text)), &records, &answers)
}

/// The set is a translation unit of its own, as in a user's firmware, so nothing of it is inlined into the driver.
fn program(name: &str, text: &str) -> PathBuf {
    let directory = build_directory(name);
    let (file, program) = (directory.join(format!("{name}.vdta")), directory.join(name));
    std::fs::write(&file, text).unwrap();
    build(Command::new(env!("CARGO_BIN_EXE_rid")).arg("compile").arg(&file).arg("--out").arg(&directory));
    let capitals = name.to_uppercase();
    let names =
        [format!("-DSET={name}"), format!("-DSET_IN_CAPITALS={capitals}"), format!("-DSET_HEADER=\"{name}.h\"")];
    let sources = [source("benches/drivers/host.c"), file.with_extension("c")];
    build(
        Command::new("cc")
            .args(["-O3", "-I"])
            .arg(&directory)
            .args(names)
            .args(sources)
            .args(["-lm", "-o"])
            .arg(&program),
    );
    program
}

/// Laid out as `recorded_tick` in `any_set.h`.
fn record(input: &[f64], outputs: &[&[f64]], width: usize) -> Vec<f64> {
    let mut record = input.to_vec();
    for output in outputs {
        record.push(f64::from(!output.is_empty()));
        record.extend(output.iter().copied().chain(repeat_n(0.0, width - output.len())));
    }
    record
}

/// The engine's answer, in the order in which `host.c` writes its own.
fn answer(manager: &mut Manager, input: &[f64], outputs: &[&[f64]]) -> Vec<f64> {
    let mut answer: Vec<_> = manager.input(input).unwrap().iter().copied().map(f64::from).collect();
    let release = manager.release(outputs).unwrap();
    answer.extend([release.group_index().map_or(-1.0, |group| group as f64), f64::from(release.mode_changed())]);
    answer.extend(release.command());
    answer
}
