//! A controller that drives steadily, and never again after a short fallback.

use std::rc::Rc;

use super::lab::{Lab, Moment, Run};
use crate::policy::hazard::HazardKind;
use crate::policy::term::Reads;
use crate::verify::search::sampler::fit;
use crate::verify::trace::Scene;

const MAX_STEPS: usize = 12;
const MAX_HALVINGS: usize = 24;
const MAX_SILENCE: usize = 16;
/// A command that is still on its way after this many ticks counts as arriving.
const MAX_RECOVERY: usize = 2000;

pub fn lockouts(lab: &mut Lab<'_>) -> Option<()> {
    let model = lab.model;
    for Moment { before, scene, group } in &*lab.moments.clone() {
        let reads_last = model.groups[*group].terms().any(|term| model.terms.reads(term).any(Reads::LAST));
        if !reads_last || model.groups[*group].is_computed() {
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
                        if steady.mode == *group {
                            further = Some((steady, asking));
                            break;
                        }
                    }
                    let Some((steady, asking)) = further.filter(|_| !lab.has(HazardKind::LockedOut, *group)) else {
                        break;
                    };
                    // A rule on an earlier command, such as `prev(last(o))`, feels the fallback only if that lasts.
                    for ticks in [1, lab.sampler.horizon().min(MAX_SILENCE)] {
                        if !lab.has(HazardKind::LockedOut, *group) {
                            try_fallback(lab, &steady, (&asking, &port.name), ticks)?;
                        }
                    }
                    run = steady;
                }
            }
        }
    }
    Some(())
}

fn try_fallback(lab: &mut Lab<'_>, steady: &Run, (asking, output): (&Rc<Scene>, &str), ticks: usize) -> Option<()> {
    let (group, horizon) = (steady.mode, lab.sampler.horizon());
    let is_skipped = lab.model.groups.iter().any(|group| group.is_computed());
    let silence =
        Rc::new(Scene { input: asking.input.clone(), outputs: vec![Vec::new(); asking.outputs.len()], is_skipped });
    let interrupted = lab.play(steady, &silence, ticks)?;
    let (mut run, mut still_for) = (interrupted.clone(), 0);
    for _ in 0..MAX_RECOVERY + horizon {
        let command = run.manager.last_command().to_vec();
        run = Run { trace: Default::default(), ..lab.play(&run, asking, 1)? };
        still_for = if run.manager.last_command() == command { still_for + 1 } else { 0 };
        if run.mode <= group || run.manager.last_command() == steady.manager.last_command() {
            break;
        }
        if still_for > horizon && lab.play(steady, asking, 2 * horizon)?.mode == group {
            let name = lab.name(group);
            let silence = if ticks == 1 { "one fallback".to_owned() } else { format!("a fallback of {ticks} ticks") };
            let cause = format!(
                "{silence} locks {name} out: it moves `last({output})` from under a controller that keeps asking for {:?}, which is never released again",
                steady.manager.last_command()
            );
            let cure = format!(
                "add a computed group that trims `{output}` towards the request, or hold it: `fallback {output} = VALUE by 0`"
            );
            let shown = lab.play(&interrupted, asking, 3)?;
            lab.report(HazardKind::LockedOut, group, lab.model.groups[group].span, [cause, cure], shown);
            break;
        }
    }
    Some(())
}
