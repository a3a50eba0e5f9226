//! Runs Z3, as a program on the path, once for each question.
//!
//! Z3 limits its own time and memory, so it ends soon even if rid is killed. Should it not keep to that, it is killed.

use std::fmt;
use std::io::{self, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

const OLDEST_VERSION: [u32; 2] = [4, 8];
pub const TIME_FOR_A_QUESTION: Duration = Duration::from_secs(3);
const TIME_FOR_ALL: Duration = Duration::from_secs(30);
/// After its own limit, before it is killed.
const GRACE: Duration = Duration::from_secs(2);
const MEGABYTES: u32 = 1024;
const MAX_ANSWER_BYTES: u64 = 1 << 20;
const MAX_ANSWER_DEPTH: usize = 200;
/// Printed last, to tell a whole answer from one that was cut off.
const END: &str = "end-of-answer";

/// Ways to decide a question that is not linear, each with its time. One often takes a moment where another takes hours.
pub const NONLINEAR_STRATEGIES: [(&str, Duration); 6] = [
    (PLAIN_STRATEGY, Duration::from_millis(700)),
    ("(check-sat-using (then simplify propagate-values solve-eqs smt))", Duration::from_millis(1500)),
    ("(check-sat-using smt)", Duration::from_millis(1000)),
    (
        "(check-sat-using (then simplify propagate-values solve-eqs (! smt :random_seed 2)))",
        Duration::from_millis(1500),
    ),
    (
        "(check-sat-using (then simplify propagate-values solve-eqs (! smt :random_seed 3)))",
        Duration::from_millis(1500),
    ),
    (PLAIN_STRATEGY, TIME_FOR_A_QUESTION),
];
pub const PLAIN_STRATEGY: &str = "(check-sat)";

/// Why Z3 is of no use at all.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Unusable {
    #[error(
        "a proof needs Z3, and there is no `z3` on the path: install it with `apt install z3`, `brew install z3` or `pip install z3-solver`"
    )]
    Missing,
    #[error("`z3` cannot be started: {0}")]
    Unstartable(String),
    #[error("a proof needs Z3 4.8 or later, and the `z3` on the path is {0}: install one with `pip install z3-solver`")]
    Old(String),
    #[error("the `z3` on the path does not answer as Z3 does: {0:?}")]
    Nonsense(String),
}

/// A piece of SMT-LIB.
#[derive(Debug, Clone, PartialEq)]
pub enum Expression {
    Word(String),
    List(Vec<Expression>),
}

pub enum Reply {
    /// With what the questions after `check-sat` gave.
    Satisfiable(Vec<Expression>),
    Unsatisfiable,
    /// It gave up, or was stopped.
    Undecided,
}

pub struct Z3 {
    deadline: Instant,
}

impl Z3 {
    pub fn find() -> Result<Self, Unusable> {
        let answer = run("(get-info :version)", TIME_FOR_A_QUESTION)?.unwrap_or_default();
        let version = answer.split('"').nth(1).filter(|_| answer.starts_with("(:version")).unwrap_or_default();
        match version.split(['.', ' ']).map_while(|part| part.parse().ok()).collect::<Vec<u32>>()[..] {
            [major, minor, ..] if [major, minor] >= OLDEST_VERSION => {
                Ok(Self { deadline: Instant::now() + TIME_FOR_ALL })
            }
            [_, _, ..] => Err(Unusable::Old(format!("{version:.20}"))),
            _ => Err(nonsense(&answer)),
        }
    }

    /// `script` has one `check-sat`, and perhaps questions about its model.
    pub fn ask(&self, script: &str, time: Duration) -> Result<Reply, Unusable> {
        let time = self.deadline.saturating_duration_since(Instant::now()).min(time);
        if time.is_zero() {
            return Ok(Reply::Undecided);
        }
        let Some(answer) = run(script, time)? else { return Ok(Reply::Undecided) };
        // An error before the verdict means that it is of another question. One after it is about a model that there is not.
        match answer.split_once('\n').map(|(verdict, rest)| (verdict.trim(), rest)) {
            Some(("unsat", _)) => Ok(Reply::Unsatisfiable),
            Some(("sat", rest)) => Ok(Reply::Satisfiable(parse(rest).unwrap_or_default())),
            Some(("unknown", _)) => Ok(Reply::Undecided),
            _ if ["memory", "canceled", "timeout"].iter().any(|word| answer.contains(word)) => Ok(Reply::Undecided),
            _ => Err(nonsense(&answer)),
        }
    }
}

fn nonsense(answer: &str) -> Unusable {
    Unusable::Nonsense(format!("{:.100}", answer.trim()))
}

/// What it printed, or `None` if it did not get to the end.
fn run(script: &str, time: Duration) -> Result<Option<String>, Unusable> {
    let mut command = Command::new("z3");
    let limits = [format!("-t:{}", time.as_millis().max(1)), format!("-T:{}", time.as_secs() + 1)];
    command.args(["-smt2", "-in", &format!("-memory:{MEGABYTES}")]).args(limits);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    // So that what a wrapper script has started ends with it.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    let mut process = Process(command.spawn().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => Unusable::Missing,
        _ => Unusable::Unstartable(error.to_string()),
    })?);

    // Each pipe has a thread, as either may block. Both end when the process does.
    let (script, (sender, receiver)) = (format!("{script}\n(echo \"{END}\")\n"), mpsc::channel());
    let (input, output) = (process.0.stdin.take(), process.0.stdout.take());
    let write = move || input.map(|mut input| input.write_all(script.as_bytes()));
    let read = move || {
        let mut answer = Vec::new();
        output.map(|output| output.take(MAX_ANSWER_BYTES).read_to_end(&mut answer));
        sender.send(answer)
    };
    let started = thread::Builder::new().spawn(write).and_then(|_| thread::Builder::new().spawn(read));
    started.map_err(|error| Unusable::Unstartable(error.to_string()))?;
    let answer = receiver.recv_timeout(time + GRACE).unwrap_or_default();
    let answer = String::from_utf8_lossy(&answer);
    Ok(answer.trim_end().trim_end_matches('"').strip_suffix(END).map(|answer| answer.trim_end_matches('"').to_owned()))
}

/// Dropping it ends it.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        // It has not been waited for, so its number is still its own.
        #[cfg(unix)]
        let _ = rustix::process::kill_process_group(
            rustix::process::Pid::from_child(&self.0),
            rustix::process::Signal::KILL,
        );
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// `None` unless it is all words and balanced brackets. It has no string or comment then, and so is safe to send back.
fn parse(text: &str) -> Option<Vec<Expression>> {
    (!text.contains(['"', ';', '|'])).then_some(())?;
    let (mut outer, mut current) = (Vec::new(), Vec::new());
    for token in text.replace('(', " ( ").replace(')', " ) ").split_whitespace() {
        match token {
            "(" if outer.len() == MAX_ANSWER_DEPTH => return None,
            "(" => outer.push(std::mem::take(&mut current)),
            ")" => {
                let list = std::mem::replace(&mut current, outer.pop()?);
                current.push(Expression::List(list));
            }
            word => current.push(Expression::Word(word.to_owned())),
        }
    }
    outer.is_empty().then_some(current)
}

impl Expression {
    pub fn parts(&self) -> &[Self] {
        if let Self::List(parts) = self { parts } else { &[] }
    }

    pub fn is(&self, word: &str) -> bool {
        matches!(self, Self::Word(own) if own == word)
    }

    /// A number as Z3 prints it in decimals, where `?` follows one that it has cut off.
    pub fn number(&self) -> Option<f64> {
        match (self, self.parts()) {
            (Self::Word(word), _) => word.trim_end_matches('?').parse().ok(),
            (_, [sign, magnitude]) if sign.is("-") => Some(-magnitude.number()?),
            _ => None,
        }
    }
}

impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Word(word) => f.write_str(word),
            Self::List(parts) => write!(f, "({})", parts.iter().map(Self::to_string).collect::<Vec<_>>().join(" ")),
        }
    }
}
