//! What an automaton misses while it is suspended: a press, the way into a trap, and the passing of time.

use super::lab::{Lab, Moment, with_input};
use crate::engine::Verdict;
use crate::policy::hazard::HazardKind;

/// One tick of an input stops a group for good, unless another input is broken in that tick.
pub fn lost_presses(lab: &mut Lab<'_>) -> Option<()> {
    let horizon = lab.sampler.horizon().max(50);
    for Moment { before, scene, group } in &*lab.moments.clone() {
        for (button, value, press) in lab.variations(scene, false) {
            let pressed = lab.play(before, &press, 1)?;
            if lab.has(HazardKind::LostPress, *group) || lab.play(&pressed, scene, 1)?.mode <= *group {
                continue;
            }
            for other in lab.model.inputs.iter().filter(|other| other.start != button.start) {
                let missed = lab.play(before, &with_input(&press, other.range(), f64::NAN), 1)?;
                let after = lab.play(&missed, scene, 1)?;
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
                    let (name, button, other) = (lab.name(*group), &button.name, &other.name);
                    let cause = format!(
                        "one tick of `{button}` = {value} latches {name} off, but it is lost if `{other}` is broken in that tick, and {name} drives on"
                    );
                    let cure = format!(
                        "a broken input suspends the whole automaton; history advances regardless: `let stopped = latched({button} ..., ...)` with `suspend when stopped`"
                    );
                    lab.report(HazardKind::LostPress, *group, lab.model.groups[*group].span, [cause, cure], after);
                }
                break;
            }
        }
    }
    Some(())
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
