//! A controller that drives steadily, and never again after the fallback or another group has had a turn.

use std::rc::Rc;

use super::lab::{Lab, Moment, Run};
use crate::policy::hazard::HazardKind;
use crate::policy::term::Reads;
use crate::verify::search::sampler::fit;
use crate::verify::trace::Scene;

const MAX_STEPS: usize = 12;
const MAX_HALVINGS: usize = 24;
const MAX_SILENCE: usize = 16;
const MAX_VARIATIONS: usize = 48;
/// A command that is still on its way after this many ticks counts as arriving.
const MAX_RECOVERY: usize = 2000;

pub fn lockouts(lab: &mut Lab<'_>) -> Option<()> {
    let model = lab.model;
    for Moment { before, scene, group } in &*lab.moments.clone() {
        let reads_last = model.groups[*group].terms().any(|term| model.terms.reads(term).any(Reads::LAST));
        if !reads_last {
            continue;
        }
        let driving = lab.play(before, scene, 1)?;
        for port in model.outputs.iter().take(16) {
            for goal in [port.domain.high.min(1e3), port.domain.low.max(-1e3)] {
                // Steers away from the fallback, in steps as large as the group is allowed.
                let mut run = driving.clone();
                for _ in 0..MAX_STEPS {
                    let mut further = None;
                    for halving in 0..MAX_HALVINGS {
                        let mut command = run.manager.last_command().to_vec();
                        for value in &mut command[port.range()] {
                            *value = fit(port.domain, *value + (goal - *value) / f64::from(1 << halving));
                        }
                        let asking =
                            Rc::new(Scene { outputs: vec![command; scene.outputs.len()], ..Scene::clone(scene) });
                        let steady = lab.play(&run, &asking, 2)?;
                        if steady.mode == *group && steady.manager.last_command() != run.manager.last_command() {
                            further = Some((steady, asking));
                            break;
                        }
                    }
                    let Some((steady, asking)) = further.filter(|_| !lab.has(HazardKind::LockedOut, *group)) else {
                        break;
                    };
                    // A rule on an earlier command, such as `prev(last(o))`, feels the fallback only if that lasts.
                    let silences =
                        [1, lab.sampler.horizon().min(MAX_SILENCE)].map(|ticks| (silence(lab, &asking), ticks));
                    for (interruption, ticks) in
                        silences.into_iter().chain(takeover(lab, &steady, &asking)?.zip(Some(1)))
                    {
                        if !lab.has(HazardKind::LockedOut, *group) {
                            let interrupted = lab.play(&steady, &interruption, ticks)?;
                            try_recovery(lab, [&steady, &interrupted], (&asking, &port.name), ticks)?;
                        }
                    }
                    run = steady;
                }
            }
        }
    }
    Some(())
}

fn silence(lab: &Lab<'_>, asking: &Scene) -> Rc<Scene> {
    let is_skipped = lab.model.groups.iter().any(|group| group.is_computed());
    Rc::new(Scene { outputs: vec![Vec::new(); asking.outputs.len()], is_skipped, ..asking.clone() })
}

/// A scene that differs in one input, and in which another group gives another command.
fn takeover(lab: &mut Lab<'_>, steady: &Run, asking: &Scene) -> Option<Option<Rc<Scene>>> {
    for (.., varied) in lab.variations(asking, false).into_iter().take(MAX_VARIATIONS) {
        let run = lab.play(steady, &varied, 1)?;
        let is_other_group = run.mode != steady.mode && run.mode < lab.model.groups.len();
        if is_other_group && run.manager.last_command() != steady.manager.last_command() {
            return Some(Some(varied));
        }
    }
    Some(None)
}

fn try_recovery(
    lab: &mut Lab<'_>,
    [steady, interrupted]: [&Run; 2],
    (asking, output): (&Rc<Scene>, &str),
    ticks: usize,
) -> Option<()> {
    let (group, horizon) = (steady.mode, lab.sampler.horizon());
    let (mut run, mut still_for) = (interrupted.clone(), 0);
    for _ in 0..MAX_RECOVERY + horizon {
        let command = run.manager.last_command().to_vec();
        run = Run { trace: Default::default(), ..lab.play(&run, asking, 1)? };
        still_for = if run.manager.last_command() == command { still_for + 1 } else { 0 };
        if run.mode <= group || run.manager.last_command() == steady.manager.last_command() {
            break;
        }
        if still_for > horizon && lab.play(steady, asking, 2 * horizon)?.mode == group {
            // What else holds it back, such as a latch, is no matter of `last(o)`.
            let mut restored = run.clone();
            restored.manager.override_command(steady.manager.last_command());
            let is_takeover = interrupted.mode < lab.model.groups.len();
            if is_takeover && lab.play(&restored, asking, 1)?.mode != group {
                break;
            }
            let name = lab.name(group);
            let interruption = match ticks {
                _ if is_takeover => format!("one tick of {}", lab.name(interrupted.mode)),
                1 => "one fallback".to_owned(),
                _ => format!("a fallback of {ticks} ticks"),
            };
            let cause = format!(
                "{interruption} locks {name} out: it moves `last({output})` from under a controller that keeps asking for {:?}, which is never released again",
                steady.manager.last_command()
            );
            let hold =
                if is_takeover { String::new() } else { format!(", or hold it: `fallback {output} = VALUE by 0`") };
            let cure = format!("add a computed group that trims `{output}` towards the request{hold}");
            let shown = lab.play(interrupted, asking, 3)?;
            lab.report(HazardKind::LockedOut, group, lab.model.groups[group].span, [cause, cure], shown);
            break;
        }
    }
    Some(())
}
