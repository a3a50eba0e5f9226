pub mod certificates;
mod daemon;

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

pub use daemon::Daemon;
use runtime_interchange::client::Session;
use runtime_interchange::proto::{Open, Release};
use serde_json::Value;
use tempfile::TempDir;
use tonic::{Code, Status};

pub const F110: &str = include_str!("../../../policies/f110.vdta");
/// How long a test waits for what should come at once. It is no measure of speed.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// `go` drives while `x` is below 5, and for good only if its output stays below 50. It returns after three calm ticks.
pub const GATE: &str = "policyset gate {
  input x: float
  output u: float in [-100, 100]
  const LIMIT = 5
  fallback u = -1
  group go {
    clock calm
    accepting on { when u > 50 -> out  when x >= LIMIT -> off reset calm  else -> on }
    rejecting off { when x >= LIMIT -> off reset calm  when calm >= 3 -> on  else -> off }
    rejecting out {}
  }
  group halt { accepting on { else -> on } }
}";

/// Makes a test of each case, so that a failure's name says which one broke.
///
/// `cases! { is_even: two: 2; ten: 5 + 5; }` gives the tests `is_even::two` and `is_even::ten`. Each calls the function
/// `is_even` with its arguments.
macro_rules! cases {
    ($test:ident: $($case:ident: $($argument:expr),+;)+) => {
        mod $test {
            use super::*;
            $(
                #[test]
                fn $case() {
                    $test($($argument),+);
                }
            )+
        }
    };
}
pub(crate) use cases;

pub fn open(vehicle_id: &str) -> Open {
    Open { vehicle_id: vehicle_id.into(), explain: true, ..Open::default() }
}

/// A tick of [`GATE`] in which `go` asks for 1 and `halt` for 0.
pub async fn gate_tick(session: &mut Session, tick: u64, x: f64) -> Release {
    session.pipelined(tick, vec![x], vec![vec![1.0], vec![0.0]]).await.unwrap().1
}

#[track_caller]
pub fn assert_status<T: std::fmt::Debug>(outcome: Result<T, Status>, code: Code, words: &[&str]) {
    let status = outcome.unwrap_err();
    assert_eq!(status.code(), code, "{status:?}");
    assert_mentions(status.message(), words);
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "{word:?} is not in:\n{text}");
    }
}

pub async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !condition().await {
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn outside_data(path: &str) -> PathBuf {
    Path::new(&std::env::var("RID_TEST_DATA").expect("RID_TEST_DATA names a directory")).join(path)
}

pub fn utf16(text: &str) -> Vec<u8> {
    "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}

/// A temporary directory.
pub struct Files(TempDir);

impl Files {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }
}

pub fn program() -> Command {
    Command::new(env!("CARGO_BIN_EXE_rid"))
}

/// What the program did.
#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn rid(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Run {
    Run::of(program().args(args))
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn fails_with(self, words: &[&str]) {
        assert_eq!(self.code, Some(1), "{}{}", self.stdout, self.stderr);
        assert_mentions(&(self.stdout + &self.stderr), words);
    }

    pub fn json_lines(&self) -> Vec<Value> {
        json_lines(&self.stdout)
    }
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// As a trace has them.
pub fn numbers(values: &Value) -> Vec<f64> {
    let number = |value: &Value| value.as_f64().unwrap_or_else(|| value.as_str().unwrap().parse().unwrap());
    values.as_array().unwrap().iter().map(number).collect()
}
