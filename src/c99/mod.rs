//! `rid compile`: a set's manager as C99, with no heap, no recursion and no global state.
//!
//! It starts from the checked model, as the engine does, and must decide as that does to the bit.
//!
//! | step | where |
//! |---|---|
//! | find what is computed when, and under which name | [`plan`] |
//! | write terms as expressions, and generators as loops again | [`writer`] |
//! | write the functions of a tick | [`groups`], [`automaton`], [`stages`], [`history`], [`channels`], [`tick`] |
//! | keep those, and the parts of the C in `runtime/`, that are used | [`library`] |
//! | declare what they remember | [`state`], [`header`] |
//!
//! [`rehearsal`] writes the program that holds the result to the engine on a board.

mod automaton;
mod channels;
mod code;
mod grid;
mod groups;
mod header;
mod history;
mod library;
mod names;
mod plan;
mod rehearsal;
mod stages;
mod state;
mod text;
mod tick;
mod writer;

use self::plan::Plan;
pub(crate) use self::rehearsal::Script;
use self::writer::Writer;
use crate::engine::PolicySet;

const MAX_SOURCE_BYTES: usize = 4 << 20;
const MAX_STATE_BYTES: usize = 4 << 20;
/// Of operations within one another. The writer follows them by recursion.
const MAX_DEPTH: usize = 2048;
/// Of looks at an operation, with one for each element of a generator.
const MAX_WORK: usize = 1 << 26;
/// Several times what [`MAX_DEPTH`] takes without optimisation.
const STACK_BYTES: usize = 128 << 20;

/// Why a set that loads is not compiled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error(
        "its C would pass the limit of {MAX_SOURCE_BYTES} bytes: write what repeats as a generator, or name it with `let`"
    )]
    Source,
    #[error("a manager would take {0} bytes, past the limit of {MAX_STATE_BYTES}: use shorter arrays, or fewer groups")]
    State(usize),
    #[error("an expression passes the limit of {MAX_DEPTH} operations within one another: write it as a generator")]
    Depth,
    #[error("it passes the limit of {MAX_WORK} steps of compiling: name what several groups compute with `let`")]
    Work,
}

pub(crate) struct Compiled {
    /// What the files' names and the public names in them start with.
    pub prefix: String,
    pub header: String,
    pub source: String,
    pub state_bytes: usize,
}

pub(crate) fn compile(set: &PolicySet) -> anyhow::Result<Compiled> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || write(set))?;
        Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
    })
}

/// The later parts of a tick are written first: they say what the earlier ones must compute and keep.
fn write(set: &PolicySet) -> Result<Compiled, Refusal> {
    let plan = Plan::new(set);
    let mut writer = Writer::new(&plan);
    let groups = groups::write(&mut writer);
    let stages = stages::write(&mut writer);
    let tick = tick::write(&mut writer, &groups, &stages);
    writer.refusal.map_or(Ok(()), Err)?;

    let state_bytes = writer.state.bytes();
    let source = [text::banner(set, "The manager"), header::include(&writer), writer.library.link(&tick)].join("\n");
    if state_bytes > MAX_STATE_BYTES {
        Err(Refusal::State(state_bytes))
    } else if source.len() > MAX_SOURCE_BYTES {
        Err(Refusal::Source)
    } else {
        Ok(Compiled { prefix: writer.public.prefix.clone(), header: header::write(&writer), source, state_bytes })
    }
}
