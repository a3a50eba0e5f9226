//! What an automaton misses while it is suspended: a press, the way into a trap, and the passing of time.

use std::ops::Range;
use std::rc::Rc;

use super::lab::{Lab, Moment, Run, with_input, with_output};
use crate::engine::Verdict;
use crate::policy::channel::Port;
use crate::policy::hazard::HazardKind;
use crate::policy::term::{Reads, TermId};
use crate::verify::trace::Scene;

/// One tick of an input stops a group for good, unless something else goes on in that tick.
pub fn lost_presses(lab: &mut Lab<'_>) -> Option<()> {
    let horizon = lab.sampler.horizon().max(50);
    for Moment { before, scene, group } in &*lab.moments.clone() {
        for (button, value, press) in lab.variations(scene, false) {
            let pressed = lab.play(before, &press, 1)?;
            if lab.has(HazardKind::LostPress, *group) || lab.play(&pressed, scene, 1)?.mode <= *group {
                continue;
            }
            let transition = transition_on(lab, *group, button, [before, &pressed]);
            for Distraction { scene: distracted, words, why } in distractions(lab, &press, button, transition) {
                let missed = lab.play(before, &distracted, 1)?;
                // A guard that wins may hold the group for a while.
                let ticks = if transition.is_some() { lab.sampler.horizon() } else { 1 };
                let (soon, later) = (lab.play(&missed, scene, 1)?, lab.play(&missed, scene, ticks)?);
                let after = if soon.mode == *group { soon } else { later };
                if after.mode != *group {
                    continue;
                }
                let mut is_latch = lab.play(&after, scene, horizon)?.mode == *group;
                // What the same input can undo is only hysteresis.
                let calmer = lab.alternatives(button).into_iter().map(|it| with_input(scene, button.range(), it));
                for held in calmer.chain([scene.clone()]) {
                    is_latch = is_latch && lab.play(&pressed, &held, horizon)?.mode > *group;
                }
                if is_latch {
                    let (name, button) = (lab.name(*group), &button.name);
                    let cause = format!(
                        "one tick of `{button}` = {value} latches {name} off, but it is lost if {words} in that tick, and {name} drives on"
                    );
                    let cure = format!(
                        "{why}; history advances regardless: `let stopped = latched({button} ..., ...)` with `suspend when stopped`"
                    );
                    lab.report(HazardKind::LostPress, *group, lab.model.groups[*group].span, [cause, cure], after);
                }
                break;
            }
        }
    }
    Some(())
}

/// The guard on the button that has taken the group from one run to the other, if its automaton is the latch.
fn transition_on(lab: &Lab<'_>, group: usize, button: &Port, runs: [&Run; 2]) -> Option<TermId> {
    let [from, to] = runs.map(|run| run.manager.location_index(group));
    let transitions = lab.model.groups[group].automaton.locations[from].transitions.iter();
    let mut guards = transitions.filter(|it| it.target as usize == to && from != to).map(|it| it.guard);
    guards.find(|&guard| reads(lab, guard, button))
}

fn reads(lab: &Lab<'_>, guard: TermId, port: &Port) -> bool {
    let overlaps = |slots: &Range<u32>| slots.start < port.start + port.length && port.start < slots.end;
    lab.model.terms.input_slots([guard]).iter().any(overlaps)
}

/// A tick with a press, and with something else.
struct Distraction {
    scene: Rc<Scene>,
    words: String,
    why: &'static str,
}

/// A working input or an output counts only if the `guard` does not read it, so that the press is still one.
fn distractions(lab: &Lab<'_>, press: &Scene, button: &Port, guard: Option<TermId>) -> Vec<Distraction> {
    const OVERTAKEN: &str = "an automaton takes only its first guard that holds, and none while it is suspended";
    let broken = |other: &Port| Distraction {
        scene: with_input(press, other.range(), f64::NAN),
        words: format!("`{}` is broken", other.name),
        why: "a broken input suspends the whole automaton",
    };
    let mut found: Vec<_> = lab.model.inputs.iter().filter(|other| other.start != button.start).map(broken).collect();
    let Some(guard) = guard else { return found };
    let others = lab.variations(press, false).into_iter().filter(|(other, ..)| !reads(lab, guard, other));
    found.extend(others.map(|(other, value, scene)| Distraction {
        scene,
        words: format!("`{}` is {value}", other.name),
        why: OVERTAKEN,
    }));
    if lab.model.terms.reads(guard).any(Reads::ANY_OUTPUT) {
        return found;
    }
    found.push(Distraction {
        scene: Rc::new(Scene { outputs: vec![Vec::new(); press.outputs.len()], ..press.clone() }),
        words: "the controller is silent".to_owned(),
        why: "without an output, an automaton gets no further than its first guard that reads one",
    });
    for port in lab.model.outputs.iter().take(16) {
        found.extend(lab.sampler.notable(port.domain).into_iter().take(8).map(|value| Distraction {
            scene: with_output(press, port.range(), value),
            words: format!("the controller asks for `{}` = {value}", port.name),
            why: OVERTAKEN,
        }));
    }
    found
}

/// An input that leads into a trap stops a group only for as long as it lasts.
pub fn traps(lab: &mut Lab<'_>) -> Option<()> {
    for Moment { before, scene, group } in &*lab.moments.clone() {
        let automaton = &lab.model.groups[*group].automaton;
        if lab.model.groups[*group].liveness.by_location().iter().all(|&live| live == Some(true)) {
            continue;
        }
        let driving = lab.play(before, scene, 1)?;
        let others = lab.sampler.aimed.iter().cloned();
        for press in lab.variations(scene, false).into_iter().map(|(.., press)| press).chain(others.collect::<Vec<_>>())
        {
            let pressed = lab.play(&driving, &press, 1)?;
            let Some(transition) = pressed.manager.transition_into_trap(*group) else { continue };
            let after = lab.play(&pressed, scene, 1)?;
            if !lab.has(HazardKind::TrapNotEntered, *group)
                && after.mode == *group
                && lab.play(&pressed, &press, lab.sampler.horizon())?.mode > *group
            {
                let (name, trap) = (lab.name(*group), &automaton.locations[transition.target as usize].name);
                let cause = format!(
                    "the trap `{trap}` is never entered from here, so it is no latch: {name} is suspended only while this guard holds, and then drives again"
                );
                let cure = "to stay stopped, write `let stopped = latched(CONDITION, RESET)` with `suspend when stopped`; to pause, `suspend when CONDITION`";
                lab.report(HazardKind::TrapNotEntered, *group, transition.guard_span, [cause, cure.to_owned()], after);
            }
        }
    }
    Some(())
}

/// Waiting stops a group, unless it is suspended meanwhile.
pub fn frozen_timeouts(lab: &mut Lab<'_>) -> Option<()> {
    let horizon = lab.sampler.horizon();
    for Moment { before, scene, group } in &*lab.moments.clone() {
        let Some(timer) = lab.model.groups[*group].automaton.cells().next() else { continue };
        let driving = lab.play(before, scene, 1)?;
        for calm in lab.variations(scene, false).into_iter().map(|(.., calm)| calm).chain([scene.clone()]) {
            if lab.has(HazardKind::FrozenTimeout, *group)
                || lab.play(&driving, &calm, 1)?.mode != *group
                || lab.play(&driving, &calm, horizon + 1)?.mode <= *group
            {
                continue;
            }
            for (port, value, pause) in lab.variations(&calm, true) {
                if !lab.play(&driving, &pause, 1)?.manager.verdicts().nth(*group).is_some_and(Verdict::is_suspended) {
                    continue;
                }
                let paused = lab.play(&driving, &pause, horizon)?;
                let after = lab.play(&paused, &calm, 1)?;
                // Unless the pause itself is what keeps it fresh, as history may.
                let is_by_automaton = lab.play(&driving, &calm, horizon + 1)?.manager.location_index(*group)
                    != after.manager.location_index(*group);
                if after.mode == *group && (is_by_automaton || lab.model.groups[*group].rule_terms().next().is_none()) {
                    let cause = format!(
                        "the time-out of {} stands still while it is suspended: it drives again after {horizon} ticks of `{}` = {value}, though it would have timed out",
                        lab.name(*group),
                        port.name
                    );
                    let cure = "a suspended group's clocks do not run, and history does: `let fresh = once(CONDITION, TICKS)` with `require fresh`";
                    let span = lab.model.spellings.get(&timer.term).copied().unwrap_or(lab.model.groups[*group].span);
                    lab.report(HazardKind::FrozenTimeout, *group, span, [cause, cure.to_owned()], after);
                    break;
                }
            }
        }
    }
    Some(())
}
