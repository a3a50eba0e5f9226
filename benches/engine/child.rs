//! Generated code runs in a process of its own and times itself, as to call it from here would take `unsafe`.
//!
//! Only doubles pass through the pipes. The child reads the number of ticks, the number of values in each, and the
//! ticks, and writes its answers to them. Then, for each number of passes that it reads, it writes what
//! `nanos_per_tick` would give. It ends when its input does.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};

pub struct Child(process::Child);

impl Child {
    /// Panics unless it gives `answers` to `ticks`, bit for bit.
    pub fn start(command: &mut Command, ticks: &[Vec<f64>], answers: &[Vec<f64>]) -> Self {
        let mut child = Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        child.write(&[ticks.len() as f64, ticks[0].len() as f64]);
        ticks.iter().for_each(|tick| child.write(tick));
        for (tick, expected) in answers.iter().enumerate() {
            let given: Vec<_> = expected.iter().map(|_| child.read()).collect();
            let is_same = given.iter().zip(expected).all(|(given, expected)| given.to_bits() == expected.to_bits());
            assert!(is_same, "at tick {tick}, {command:?} gives {given:?} and the engine {expected:?}");
        }
        child
    }

    pub fn nanos_per_tick(&mut self, passes: usize) -> f64 {
        self.write(&[passes as f64]);
        self.read()
    }

    fn write(&mut self, values: &[f64]) {
        let bytes: Vec<_> = values.iter().flat_map(|value| value.to_ne_bytes()).collect();
        self.0.stdin.as_mut().unwrap().write_all(&bytes).expect("the child has ended");
    }

    fn read(&mut self) -> f64 {
        let mut bytes = [0; 8];
        self.0.stdout.as_mut().unwrap().read_exact(&mut bytes).expect("the child has ended");
        f64::from_ne_bytes(bytes)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // After a wrong answer, it may still be waiting to write the rest.
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// A path in the source tree.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Where a child is built. It is kept, for a profiler to use.
pub fn build_directory(name: &str) -> PathBuf {
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("engine-bench").join(name);
    std::fs::create_dir_all(&directory).unwrap();
    directory
}

/// Runs one step of a child's build, and keeps its output out of the table.
pub fn build(command: &mut Command) {
    let status = command.stdout(std::io::stderr()).status();
    assert!(status.as_ref().is_ok_and(|status| status.success()), "{command:?} failed: {status:?}");
}
