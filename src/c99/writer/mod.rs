//! Writes terms as C.
//!
//! The checker has unrolled every generator into one term for each element. The writer rolls them up again: inside a loop
//! it works on [`Lanes`], the term of each pass. Where all of them do the same, one piece of C does it, and its arguments
//! are lanes again. In the end they differ only in constants and in places, which become formulas of the counters, or
//! tables. Lanes that a loop makes no difference to are computed ahead of that loop.
//!
//! No term has a side effect or can trap. So it is always safe to compute one early, or in a pass that does not use it.

mod blocks;
mod constants;
mod loops;
mod storage;
mod truths;
mod values;

use self::blocks::Block;
use self::constants::Constants;
pub use self::storage::Storage;
use super::channels::Channels;
use super::code::Code;
use super::grid::Grid;
use super::library::Library;
use super::names::{Names, Public};
use super::plan::{Operation, Plan, Stage};
use super::state::State;
use super::{MAX_DEPTH, MAX_SOURCE_BYTES, MAX_WORK, Refusal, header, tick};
use crate::policy::channel::width;
use crate::policy::interval::Interval;
use crate::policy::term::TermId;

/// A longer expression gets a variable. This keeps lines readable, and brackets within every compiler's limit.
const LONGEST_EXPRESSION: usize = 100;

pub type Lanes = Grid<TermId>;

/// Where in the tick the code runs that is being written.
#[derive(Debug, Clone, Copy)]
pub struct Site {
    pub stage: Stage,
    /// Of this stage's `let`s, those before this definition have been computed.
    pub definition: usize,
    /// Whether every scan has been found plain.
    pub is_plain: bool,
}

impl Site {
    /// Behind all the `let`s of a stage.
    pub fn at(stage: Stage) -> Self {
        Self { stage, definition: usize::MAX, is_plain: false }
    }
}

/// What is asked of some lanes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Question {
    Value,
    /// Whether they are defined, and have this truth value.
    Is(bool),
}

pub struct Writer<'a> {
    pub plan: &'a Plan<'a>,
    pub public: Public,
    pub names: Names,
    pub state: State,
    pub library: Library,
    pub channels: Channels,
    pub storage: Storage,
    /// The statements that give a manager its first state, where that is not all zeros.
    pub initial: Vec<String>,
    /// Once it is set, nothing more is computed.
    pub refusal: Option<Refusal>,
    constants: Constants,
    site: Site,
    blocks: Vec<Block>,
    /// How many variables the open function has numbered.
    variables: usize,
    depth: usize,
    work: usize,
    written_bytes: usize,
}

impl<'a> Writer<'a> {
    pub fn new(plan: &'a Plan<'a>) -> Self {
        let (public, mut names, mut library) = (Public::new(plan.model), Names::default(), Library::new());
        Library::reserved().chain(tick::reserved()).for_each(|name| names.reserve(name));
        header::public_names(&public).iter().for_each(|name| names.reserve(name));
        let mut state = State::new(public.fill("$name_output"), width(&plan.model.outputs));
        Self {
            channels: Channels::new(plan.model, &public, &mut names, &mut library),
            storage: Storage::new(plan, &mut names, &mut state),
            constants: Constants::new(plan),
            plan,
            public,
            names,
            state,
            library,
            initial: Vec::new(),
            refusal: None,
            site: Site::at(Stage::Input),
            blocks: Vec::new(),
            variables: 0,
            depth: 0,
            work: 0,
            written_bytes: 0,
        }
    }

    /// The value, as whichever type suits it.
    pub fn value(&mut self, lanes: &Lanes) -> Code {
        self.answer(lanes, Question::Value)
    }

    /// Whether a truth value is defined, and is `wanted`.
    pub fn test(&mut self, lanes: &Lanes, wanted: bool) -> Code {
        self.answer(lanes, Question::Is(wanted))
    }

    /// The value, in a variable that later questions use too.
    pub fn remembered(&mut self, lanes: &Lanes) -> Code {
        let value = self.value(lanes);
        let value = self.simplified(value);
        self.innermost().known.insert((lanes.narrowed(), Question::Value), value.clone());
        value
    }

    fn answer(&mut self, lanes: &Lanes, question: Question) -> Code {
        if !self.spend(lanes.len()) {
            return Code::flag(false);
        }
        let key = (lanes.narrowed(), question);
        if let Some(known) = self.blocks.iter().rev().find_map(|block| block.known.get(&key)) {
            return known.clone();
        }
        self.depth += 1;
        let code = self.outside_loops(key.0.block(), |writer, is_hoisted| {
            let code = match question {
                Question::Value => writer.write_value(&key.0),
                Question::Is(wanted) => writer.write_test(&key.0, wanted),
            };
            let is_shared = question == Question::Value && key.0.values().any(|term| writer.plan.is_shared(term));
            let code = if is_hoisted || is_shared { writer.simplified(code) } else { writer.shortened(code) };
            writer.innermost().known.insert(key.clone(), code.clone());
            code
        });
        self.depth -= 1;
        code
    }

    /// False once a limit is passed.
    pub fn spend(&mut self, work: usize) -> bool {
        self.work = self.work.saturating_add(work);
        let passed = [
            (self.depth > MAX_DEPTH, Refusal::Depth),
            (self.work > MAX_WORK, Refusal::Work),
            // Some of what is written is dropped again, so only the whole file can be held to the limit itself.
            (self.written_bytes > 4 * MAX_SOURCE_BYTES, Refusal::Source),
        ];
        self.refusal =
            self.refusal.or(passed.into_iter().find_map(|(is_passed, refusal)| is_passed.then_some(refusal)));
        self.refusal.is_none()
    }

    /// A variable in its place, unless it is as simple as one.
    pub fn simplified(&mut self, code: Code) -> Code {
        if code.is_simple() {
            return code;
        }
        let name = self.variable("t");
        self.declare(&name, "", code)
    }

    pub fn shortened(&mut self, code: Code) -> Code {
        if code.len() > LONGEST_EXPRESSION { self.simplified(code) } else { code }
    }

    /// What a term can be at this site.
    fn range(&self, term: TermId) -> Interval {
        let plain = self.plan.plain_ranges.as_ref().filter(|_| self.site.is_plain);
        plain.unwrap_or(&self.plan.ranges)[term.0 as usize]
    }

    pub fn may_be_nan(&self, lanes: &Lanes) -> bool {
        lanes.values().any(|term| self.range(term).nan)
    }

    /// What all lanes do, if they do the same.
    fn operation(&self, lanes: &Lanes) -> Option<Operation> {
        lanes.map(|term| self.plan.operation(term)).single()
    }

    /// The lanes of an argument. A function of one argument has it twice.
    fn argument(&self, lanes: &Lanes, place: usize) -> Lanes {
        lanes.map(|term| self.plan.terms.arguments(term).take(place + 1).last().unwrap_or(term))
    }
}
