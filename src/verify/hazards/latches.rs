//! What an automaton misses while it is suspended: a press, the way into a trap, and the passing of time.

use super::stage::{Moment, Stage, with_input};
use crate::engine::Verdict;
use crate::policy::hazard::HazardKind;

/// One tick of an input stops a group for good, unless another input is broken in that tick.
pub fn lost_presses(stage: &mut Stage<'_>) -> Option<()> {
    let horizon = stage.scenery.horizon().max(50);
    for Moment { before, scene, group } in &*stage.moments.clone() {
        for (button, value, press) in stage.variations(scene, false) {
            let pressed = stage.play(before, &press, 1)?;
            if stage.has(HazardKind::LostPress, *group) || stage.play(&pressed, scene, 1)?.mode <= *group {
                continue;
            }
            for other in stage.model.inputs.iter().filter(|other| other.start != button.start) {
                let missed = stage.play(before, &with_input(&press, other.range(), f64::NAN), 1)?;
                let after = stage.play(&missed, scene, 1)?;
                if after.mode != *group {
                    continue;
                }
                let mut is_latch = stage.play(&after, scene, horizon)?.mode == *group;
                // What the same input can undo is only hysteresis.
                let calmer = stage.alternatives(button).into_iter().map(|it| with_input(scene, button.range(), it));
                for held in calmer.chain([scene.clone()]) {
                    is_latch = is_latch && stage.play(&pressed, &held, horizon)?.mode > *group;
                }
                if is_latch {
                    let (name, button, other) = (stage.name(*group), &button.name, &other.name);
                    let cause = format!(
                        "one tick of `{button}` = {value} latches {name} off, but it is lost if `{other}` is broken in that tick, and {name} drives on"
                    );
                    let cure = format!(
                        "a broken input suspends the whole automaton; history advances regardless: `let stopped = latched({button} ..., ...)` with `suspend when stopped`"
                    );
                    stage.report(HazardKind::LostPress, *group, stage.model.groups[*group].span, [cause, cure], after);
                }
                break;
            }
        }
    }
    Some(())
}

/// An input that leads into a trap stops a group only for as long as it lasts.
pub fn traps(stage: &mut Stage<'_>) -> Option<()> {
    for Moment { before, scene, group } in &*stage.moments.clone() {
        let automaton = &stage.model.groups[*group].automaton;
        if stage.model.groups[*group].liveness.by_location().iter().all(|&live| live == Some(true)) {
            continue;
        }
        let driving = stage.play(before, scene, 1)?;
        let others = stage.scenery.aimed.iter().cloned();
        for press in
            stage.variations(scene, false).into_iter().map(|(.., press)| press).chain(others.collect::<Vec<_>>())
        {
            let pressed = stage.play(&driving, &press, 1)?;
            let Some(transition) = pressed.manager.transition_into_trap(*group) else { continue };
            let after = stage.play(&pressed, scene, 1)?;
            if !stage.has(HazardKind::TrapNotEntered, *group)
                && after.mode == *group
                && stage.play(&pressed, &press, stage.scenery.horizon())?.mode > *group
            {
                let (name, trap) = (stage.name(*group), &automaton.locations[transition.target as usize].name);
                let cause = format!(
                    "the trap `{trap}` is never entered from here, so it is no latch: {name} is suspended only while this guard holds, and then drives again"
                );
                let cure = "to stay stopped, write `let stopped = latched(CONDITION, RESET)` with `suspend when stopped`; to pause, `suspend when CONDITION`";
                stage.report(
                    HazardKind::TrapNotEntered,
                    *group,
                    transition.guard_span,
                    [cause, cure.to_owned()],
                    after,
                );
            }
        }
    }
    Some(())
}

/// Waiting stops a group, unless it is suspended meanwhile.
pub fn frozen_timeouts(stage: &mut Stage<'_>) -> Option<()> {
    let horizon = stage.scenery.horizon();
    for Moment { before, scene, group } in &*stage.moments.clone() {
        let Some(timer) = stage.model.groups[*group].automaton.cells().next() else { continue };
        let driving = stage.play(before, scene, 1)?;
        for calm in stage.variations(scene, false).into_iter().map(|(.., calm)| calm).chain([scene.clone()]) {
            if stage.has(HazardKind::FrozenTimeout, *group)
                || stage.play(&driving, &calm, 1)?.mode != *group
                || stage.play(&driving, &calm, horizon + 1)?.mode <= *group
            {
                continue;
            }
            for (port, value, pause) in stage.variations(&calm, true) {
                if !stage.play(&driving, &pause, 1)?.manager.verdicts().nth(*group).is_some_and(Verdict::is_suspended) {
                    continue;
                }
                let paused = stage.play(&driving, &pause, horizon)?;
                let after = stage.play(&paused, &calm, 1)?;
                // Unless the pause itself is what keeps it fresh, as history may.
                let is_by_automaton = stage.play(&driving, &calm, horizon + 1)?.manager.location_index(*group)
                    != after.manager.location_index(*group);
                if after.mode == *group && (is_by_automaton || stage.model.groups[*group].rule_terms().next().is_none())
                {
                    let cause = format!(
                        "the time-out of {} stands still while it is suspended: it drives again after {horizon} ticks of `{}` = {value}, though it would have timed out",
                        stage.name(*group),
                        port.name
                    );
                    let cure = "a suspended group's clocks do not run, and history does: `let fresh = once(CONDITION, TICKS)` with `require fresh`";
                    let span =
                        stage.model.spellings.get(&timer.term).copied().unwrap_or(stage.model.groups[*group].span);
                    stage.report(HazardKind::FrozenTimeout, *group, span, [cause, cure.to_owned()], after);
                    break;
                }
            }
        }
    }
    Some(())
}
