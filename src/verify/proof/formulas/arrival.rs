//! A session that starts under one version, and at any tick moves to another with its state.
//!
//! Both versions' cells stand side by side, with one bit more: whether it has moved. Until then the old version ticks, and
//! each cell of the new one reads as what a move would put there now. From then on it reads as itself. The old version goes
//! on ticking, but nothing reads it any more.
//!
//! The picture lets a session move at any time, also where the daemon would have it wait. Where it does not know what a
//! move puts into a cell, that may be anything. So may all of the new version's own state, if it can hold a stop under a new name:
//! the session may then move with the state of an understudy, which has run beside it.

use super::state::{Cell, Open};
use super::{Encoding, Formulas, Meaning, State};
use crate::policy::automaton;
use crate::policy::channel::{Port, named};
use crate::policy::history::Memory;
use crate::policy::interval::Interval;
use crate::policy::model::{Model, Selection};
use crate::policy::ranges::Health;
use crate::policy::term::Source;
use crate::verify::proof::solver::{Bit, Circuit, Num, Others, Substitution};

/// What a move puts into a cell.
enum Origin {
    Old(Meaning),
    Initial,
    Unknown,
}

impl Encoding<'_> {
    /// Each of its claims is that a session which has arrived from `old` keeps this version's. `None` if an output is not
    /// of the same type and length in both.
    pub fn tick_of_arrival(&self, old: &Encoding<'_>) -> Option<Formulas> {
        let counterparts = self.model.outputs.iter().map(|port| Some((port, named(&old.model.outputs, &port.name)?)));
        let counterparts: Vec<_> = counterparts.collect::<Option<_>>()?;
        let fits = |(a, b): &(&Port, &Port)| (a.length, a.domain.value_type) == (b.length, b.domain.value_type);
        counterparts.iter().all(fits).then_some(())?;
        let health = Health::Moving { has_same_outputs: counterparts.iter().all(|(a, b)| a.domain == b.domain) };
        let before = old.tick(health);
        let mut after = self.tick_in(before.circuit, health);
        let (circuit, mut state) = (&mut after.circuit, before.state);

        // Before its first tick a session has no state, and starts afresh.
        let [has_ticked, has_moved] = [(); 2].map(|()| Open::bit(circuit, false));
        let wants_to_move = circuit.free_bit();
        let moves = circuit.and(has_ticked.now, wants_to_move);
        let is_here = circuit.or(has_moved.now, moves);
        has_ticked.close(&mut state, Bit::TRUE);
        has_moved.close(&mut state, is_here);

        let is_new_hold = |meaning: &Meaning| {
            let can_hold = match *meaning {
                Meaning::History { history, .. } => {
                    matches!(self.model.histories[history].memory, Memory::Since { .. })
                }
                Meaning::Location { group, .. } => self.model.groups[group].automaton.is_written(),
                _ => false,
            };
            can_hold && !matches!(origin(*meaning, old.model, self.model), Origin::Old(_))
        };
        let has_understudy = after.meanings.bits.keys().chain(after.meanings.numbers.keys()).any(is_new_hold);
        let origin = |meaning: Meaning, old: &Model, new: &Model| match meaning {
            Meaning::Last(_) | Meaning::Incumbent { .. } => origin(meaning, old, new),
            _ if has_understudy => Origin::Unknown,
            _ => origin(meaning, old, new),
        };

        let mut arriving = Substitution::default();
        for (&meaning, &cell) in
            after.meanings.bits.iter().filter(|(it, _)| !matches!(it, Meaning::Location { location: 0, .. }))
        {
            let carried = match origin(meaning, old.model, self.model) {
                Origin::Old(meaning) => before.meanings.bits.get(&meaning).copied(),
                Origin::Initial => initial(&after.state.bits, cell),
                Origin::Unknown => None,
            };
            let carried = carried.unwrap_or_else(|| circuit.free_bit());
            arriving.replace_bit(cell, circuit.choose_bit(has_moved.now, cell, carried));
        }
        for (&meaning, &cell) in &after.meanings.numbers {
            let carried = match origin(meaning, old.model, self.model) {
                Origin::Old(meaning) => before.meanings.numbers.get(&meaning).map(|&old| fitted(circuit, old, cell)),
                Origin::Initial => initial(&after.state.numbers, cell),
                Origin::Unknown => None,
            };
            let carried = carried.unwrap_or_else(|| circuit.free(circuit.range(cell), circuit.is_whole(cell)));
            arriving.replace_number(cell, circuit.choose(has_moved.now, cell, carried));
        }

        let cone = circuit.cone(after.state.next_nodes().chain(after.claims.iter().map(|claim| claim.node())));
        let arriving = arriving.build(circuit, &cone, Others::Kept);
        let State { bits, numbers } = after.state;
        state.bits.extend(bits.into_iter().map(|cell| Cell { next: arriving.bit(cell.next), ..cell }));
        state.numbers.extend(numbers.into_iter().map(|cell| Cell { next: arriving.number(cell.next), ..cell }));
        let claims = after.claims.iter().map(|&claim| circuit.or(!is_here, arriving.bit(claim))).collect();
        Some(Formulas { state, claims, ..after })
    }
}

fn initial<T: Copy + PartialEq>(cells: &[Cell<T>], now: T) -> Option<T> {
    cells.iter().find(|cell| cell.now == now).map(|cell| cell.initial)
}

/// Two cells of one meaning differ in their range only if they count ticks, and stop at different values. The highest value
/// of each stands for all that are higher.
fn fitted(circuit: &mut Circuit, old: Num, new: Num) -> Num {
    let (from, to) = (circuit.range(old), circuit.range(new));
    if from == to {
        return old;
    }
    debug_assert!(from.low == to.low && circuit.is_whole(old) && circuit.is_whole(new), "both count ticks");
    let top = from.high.min(to.high);
    let (top, higher) = (circuit.number(top), circuit.free(Interval::new(top, to.high), true));
    let is_exact = circuit.less(old, top);
    circuit.choose(is_exact, old, higher)
}

/// By the reload rules.
fn origin(meaning: Meaning, old: &Model, new: &Model) -> Origin {
    let group_in_old = |group: usize| old.groups.iter().position(|it| it.name == new.groups[group].name);
    let part_in_old =
        |group: usize, part: &dyn Fn(usize, [&automaton::Automaton; 2]) -> Option<Meaning>| match group_in_old(group)
            .filter(|&it| old.groups[it].automaton.is_written())
        {
            Some(own) => part(own, [&old.groups[own].automaton, &new.groups[group].automaton])
                .map_or(Origin::Initial, Origin::Old),
            None => Origin::Initial,
        };
    let cell_in = |cells: &[automaton::Cell], of: &automaton::Cell| cells.iter().position(|it| it.name == of.name);
    match meaning {
        Meaning::Last(slot) => last_in_old(slot, old, new).map_or(Origin::Unknown, Origin::Old),
        Meaning::Location { group, location } => part_in_old(group, &|group, [old, new]| {
            let location = old.locations.iter().position(|it| it.name == new.locations[location].name)?;
            Some(Meaning::Location { group, location })
        }),
        Meaning::Clock { group, clock } => part_in_old(group, &|group, [old, new]| {
            Some(Meaning::Clock { group, clock: cell_in(&old.clocks, &new.clocks[clock])? })
        }),
        Meaning::Variable { group, variable } => part_in_old(group, &|group, [old, new]| {
            Some(Meaning::Variable { group, variable: cell_in(&old.variables, &new.variables[variable])? })
        }),
        Meaning::Incumbent { .. } if old.selection != Selection::Sticky => Origin::Unknown,
        Meaning::Incumbent { group } => {
            group_in_old(group).map_or(Origin::Initial, |group| Origin::Old(Meaning::Incumbent { group }))
        }
        Meaning::History { history, place, count } => match history_in_old(history, old, new) {
            Some(own) if old.histories[own].memory.is_like(new.histories[history].memory) => {
                Origin::Old(Meaning::History { history: own, place, count })
            }
            Some(_) => Origin::Unknown,
            None => Origin::Initial,
        },
    }
}

/// A session keeps its command as it was released. That is as it read, unless an end of either range is rounded to 32 bits.
fn last_in_old(slot: u32, old: &Model, new: &Model) -> Option<Meaning> {
    let port = new.port(Source::Last, slot);
    let own = named(&old.outputs, &port.name)?;
    let is_exact = own.domain == port.domain || (own.domain.has_plain_ends() && port.domain.has_plain_ends());
    is_exact.then_some(Meaning::Last(own.start + slot - port.start))
}

fn history_in_old(history: usize, old: &Model, new: &Model) -> Option<usize> {
    new.remembering.iter().find_map(|own| {
        let place = own.histories.iter().position(|&it| it as usize == history)?;
        Some(new.namesake(own, old)?.histories[place] as usize)
    })
}
