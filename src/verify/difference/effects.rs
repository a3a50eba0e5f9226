//! What the reload rules make of an edit, for the sessions that are running.

use crate::policy::automaton::Cell;
use crate::policy::channel::named;
use crate::policy::history::{HistoryFunction, Memory, Remembering};
use crate::policy::model::{Group, Model};

/// Each entry is a phrase for people.
#[derive(Debug, Default, serde::Serialize)]
pub(crate) struct Effects {
    /// The sessions that may stay on the old version. One moves if the new version holds its stop in another way.
    pub waiting: Vec<String>,
    /// The state that starts as in a new session.
    pub afresh: Vec<String>,
    /// The state that is dropped.
    pub forgotten: Vec<String>,
}

fn group<'a>(model: &'a Model, name: &str) -> Option<&'a Group> {
    model.groups.iter().find(|group| *group.name == *name)
}

/// How far back a history function needs every tick.
fn reach(model: &Model, history: u32) -> u32 {
    match model.histories[history as usize].memory {
        Memory::Previous { .. } => 1,
        Memory::Window { length: ticks } | Memory::Since { low: ticks, .. } => ticks,
    }
}

/// The state of `own` that `other` has no place for.
fn unmatched(own: &Model, other: &Model) -> Vec<String> {
    let mut state = Vec::new();
    for Group { name, automaton, .. } in own.groups.iter().filter(|group| group.automaton.is_written()) {
        let Some(other) = group(other, name).map(|group| &group.automaton).filter(|other| other.is_written()) else {
            state.push(format!("the location, clocks and variables of `{name}`"));
            continue;
        };
        for (kind, cells, others) in
            [("clock", &automaton.clocks, &other.clocks), ("variable", &automaton.variables, &other.variables)]
        {
            let is_alone = |cell: &&Cell| others.iter().all(|other| other.name != cell.name);
            state.extend(cells.iter().filter(is_alone).map(|cell| format!("the {kind} `{}` of `{name}`", cell.name)));
        }
    }
    let lets = own.remembering.iter().filter(|it| own.namesake(it, other).is_none());
    state.extend(lets.map(|it| format!("the history of `{}`", it.name)));
    state
}

impl Effects {
    pub fn of(old: &Model, new: &Model) -> Self {
        let mut effects = Self { waiting: Vec::new(), afresh: unmatched(new, old), forgotten: unmatched(old, new) };
        effects.of_layout(old, new);
        effects.of_groups(old, new);
        for own in &old.remembering {
            let reaches_further = |heir: &Remembering| {
                own.histories.iter().zip(&heir.histories).any(|(&a, &b)| reach(old, a) < reach(new, b))
            };
            match old.namesake(own, new) {
                Some(heir) if reaches_further(heir) => {
                    effects.afresh.push(format!(
                        "what `{}` needs from further back, which is undefined until it has passed",
                        own.name
                    ));
                }
                None if old.functions(own).any(|it| it == HistoryFunction::Latched) => {
                    effects.waiting.push(format!("those in which the latch in `{}` is not false", own.name));
                }
                None => effects.waiting.push(format!("those in which `{}` holds a group back", own.name)),
                Some(_) => {}
            }
        }
        effects
    }

    fn of_layout(&mut self, old: &Model, new: &Model) {
        let waiting = &mut self.waiting;
        waiting.extend(
            (old.name != new.name).then(|| format!("all, as `{}` is another set than `{}`", new.name, old.name)),
        );
        if let Some((before, after)) = old.tick.zip(new.tick).filter(|(before, after)| before != after) {
            waiting.push(format!("all, as `tick` goes from {before:?} to {after:?}"));
        }
        for port in &new.inputs {
            waiting.extend(match named(&old.inputs, &port.name) {
                None => Some(format!("those whose layout lacks the input `{}`", port.name)),
                Some(before) => {
                    (before.length != port.length).then(|| format!("all, as the input `{}` is resized", port.name))
                }
            });
        }
        for port in &new.outputs {
            let change = named(&old.outputs, &port.name)
                .map_or(Some("added"), |it| (it.length != port.length).then_some("resized"));
            waiting.extend(change.map(|change| format!("all, as the output `{}` is {change}", port.name)));
        }
        let dropped = old.outputs.iter().filter(|port| named(&new.outputs, &port.name).is_none());
        waiting.extend(dropped.map(|port| format!("all, as the output `{}` is dropped", port.name)));
        let added = new.vehicle_groups().filter(|(_, it)| group(old, &it.name).is_none_or(Group::is_computed));
        waiting.extend(added.map(|(_, it)| format!("those whose layout lacks the group `{}`", it.name)));
    }

    fn of_groups(&mut self, old: &Model, new: &Model) {
        for Group { name, automaton, .. } in old.groups.iter().filter(|group| group.automaton.is_written()) {
            match group(new, name) {
                Some(Group { automaton: after, .. }) if after.is_written() => {
                    let gone =
                        automaton.locations.iter().filter(|it| after.locations.iter().all(|kept| kept.name != it.name));
                    self.waiting
                        .extend(gone.map(|it| format!("those in which `{name}` is in the location `{}`", it.name)));
                }
                Some(after) if !after.is_computed() => {
                    self.waiting.push(format!("those in which `{name}` is held back by its location, or retired"));
                }
                _ => {}
            }
        }
    }
}
