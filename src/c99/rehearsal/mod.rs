//! `rid compile --test`: ticks with the engine's answers, as a C program that holds the compiled manager to them.
//!
//! [`script`] reads the ticks, [`tape`] packs them, and `player.c` plays them back.

mod script;
mod tape;

use anyhow::{Result, ensure};

pub(crate) use self::script::Script;
use self::tape::Tape;
use super::names::Public;
use super::text::{banner, initialiser, string};
use crate::engine::{Manager, PolicySet};
use crate::policy::channel::width;
use crate::policy::function::Function::{Atan2, Cos, Exp, Hypot, Ln, Pow, Sin, Tan};
use crate::policy::model::{Group, Model};
use crate::policy::term::Term;

/// Of all ticks as the board keeps them, and of one as it is played.
const MAX_BYTES: usize = 2 << 20;
const LONGEST_NAME: usize = 200;
/// Far above what two maths libraries differ by, and far below what an actuator resolves.
const TOLERANCE: &str = "1e-9";
/// The ticks go where this stands in the player.
const DATA_MARK: &str = "$data\n";

/// Ticks in a row, from a manager's initial state.
struct Take {
    name: String,
    first_tick: u32,
    steps: usize,
}

pub(crate) struct Rehearsal<'a> {
    set: &'a PolicySet,
    manager: Manager,
    takes: Vec<Take>,
    /// The bytes that the board needs for those.
    take_bytes: usize,
    tape: Tape,
    /// The place of each group's first location among those of all.
    first_locations: Vec<usize>,
    ticks: u64,
    most_ticks: u64,
}

impl<'a> Rehearsal<'a> {
    /// It passes over all that comes after `most_ticks`.
    pub fn new(set: &'a PolicySet, most_ticks: u64) -> Result<Self> {
        let model = set.model();
        let values = width(&model.inputs) + width(&model.outputs) * model.vehicle_groups().count();
        ensure!(
            values * size_of::<f64>() <= MAX_BYTES,
            "the {values} values of one tick pass the limit of {MAX_BYTES} bytes for a test"
        );
        let first_locations = model.groups.iter().scan(0, |next, group| {
            let count = group.automaton.locations.len();
            *next += count;
            Some(*next - count)
        });
        Ok(Self {
            set,
            manager: Manager::new(set),
            takes: Vec::new(),
            take_bytes: 0,
            tape: Tape::default(),
            first_locations: first_locations.collect(),
            ticks: 0,
            most_ticks,
        })
    }

    pub fn ticks(&self) -> u64 {
        self.ticks
    }

    /// What the ticks take of the board's memory for constants.
    pub fn bytes(&self) -> usize {
        self.tape.bytes() + self.take_bytes
    }

    fn is_full(&self) -> bool {
        self.ticks == self.most_ticks
    }

    /// Starts afresh. A report counts the ticks from `first_tick`, if C can print that.
    fn begin(&mut self, name: &str, first_tick: u64) {
        if !self.is_full() {
            let name = name[..name.floor_char_boundary(LONGEST_NAME)].to_owned();
            self.take_bytes += name.len() + 4 * size_of::<u32>();
            self.takes.push(Take { name, first_tick: first_tick.try_into().unwrap_or(0), steps: 0 });
            self.manager = Manager::new(self.set);
        }
    }

    /// Adds a tick to the take that was begun last. With no `outputs` it is skipped.
    fn play(&mut self, input: &[f64], outputs: Option<&[Vec<f64>]>) -> Result<()> {
        if self.is_full() {
            return Ok(());
        }
        let cells = self.answered(input, outputs)?;
        if let Some(take) = self.takes.last_mut()
            && (take.steps == 0 || !self.tape.repeat(&cells))
        {
            self.tape.step(&cells);
            take.steps += 1;
        }
        ensure!(
            self.bytes() <= MAX_BYTES,
            "the ticks pass the limit of {MAX_BYTES} bytes for a test: keep those that fit with `--ticks {}`",
            self.ticks
        );
        self.ticks += 1;
        Ok(())
    }

    /// A tick and the engine's answers, as the player's `tick` has them.
    fn answered(&mut self, input: &[f64], outputs: Option<&[Vec<f64>]>) -> Result<Vec<f64>> {
        let width = self.set.fallback().len();
        let suspended = self.manager.input(input)?.to_vec();
        // C has no output of the wrong length. One of NaN is as malformed, also to a group that reads it.
        let fitted = |output: &Vec<f64>| match output.len() {
            length if length == 0 || length == width => output.clone(),
            _ => vec![f64::NAN; width],
        };
        let outputs: Option<Vec<_>> = outputs.map(|outputs| outputs.iter().map(fitted).collect());
        let release = match &outputs {
            Some(outputs) => self.manager.release(outputs),
            None => self.manager.skip(),
        }?;

        // C has no empty struct and no empty array, so each has a dummy.
        let mut cells = if input.is_empty() { vec![0.0] } else { input.to_vec() };
        for slot in 0..suspended.len().max(1) {
            let output = outputs.as_ref().and_then(|outputs| outputs.get(slot)).filter(|output| !output.is_empty());
            cells.extend(output.map_or(self.set.fallback(), Vec::as_slice));
            cells.extend([output.is_some(), suspended.get(slot) == Some(&true)].map(f64::from));
        }
        cells.extend(release.command());
        cells.push(release.group_index().map_or(-1.0, |group| group as f64));
        cells.extend([release.mode_changed(), outputs.is_none()].map(f64::from));
        for (group, verdict) in self.manager.verdicts().enumerate() {
            let location = self.first_locations[group] + self.manager.location_index(group);
            cells.extend([f64::from(verdict as u8), location as f64]);
        }
        Ok(cells)
    }

    pub fn program(&self) -> String {
        let (model, public) = (self.set.model(), Public::new(self.set.model()));
        let is_exact = !calls_maths_library(model);
        // Any other group's command is a copy.
        let tolerance = if !is_exact && model.groups.iter().any(Group::is_computed) { TOLERANCE } else { "0.0" };
        let player = public.fill(&include_str!("player.c").replace("$tolerance", tolerance));

        let takes = self.takes.iter().map(|it| format!("{{{}, {}, {}}}", string(&it.name), it.first_tick, it.steps));
        let channels = model.outputs.iter().map(|port| format!("{{{}, {}}}", string(&port.name), port.length));
        let locations = model.groups.iter().flat_map(|group| &group.automaton.locations).map(|it| string(&it.name));
        // The last is the dummy's.
        let owners = model.vehicle_groups().map(|(group, _)| public.groups[group].as_str()).chain(["-1"]);
        let data = [
            format!("enum {{ CELLS = {}, EXACT = {} }};", self.tape.cells(), u8::from(is_exact)),
            format!("static const char version[] = {};", string(self.set.version())),
            format!("static const int owners[] = {};", initialiser(owners)),
            format!("static const char *const locations[] = {};", initialiser(locations)),
            format!("static const struct channel channels[] = {};", initialiser(channels)),
            format!("static const struct take takes[] = {};", initialiser(takes)),
            self.tape.definitions(),
        ];
        format!("{}\n{}", banner(self.set, "A test"), player.replacen(DATA_MARK, &data.join("\n"), 1))
    }
}

/// Whether the set has a function whose last bits differ from one platform to another.
fn calls_maths_library(model: &Model) -> bool {
    model.terms.ids().any(|term| {
        matches!(model.terms[term], Term::Sweep(..) | Term::Apply(Atan2 | Cos | Exp | Hypot | Ln | Pow | Sin | Tan, ..))
    })
}
