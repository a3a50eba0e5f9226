//! A controller that drives steadily, and never again after one fallback.

use std::rc::Rc;

use super::stage::{Moment, Run, Stage};
use crate::policy::hazard::HazardKind;
use crate::policy::term::Reads;
use crate::verify::scenes::fit;
use crate::verify::trace::Scene;

const MAX_STEPS: usize = 12;
const MAX_HALVINGS: usize = 24;
/// A command that is still on its way after this many ticks counts as arriving.
const MAX_RECOVERY: usize = 2000;

pub fn lockouts(stage: &mut Stage<'_>) -> Option<()> {
    let model = stage.model;
    for Moment { before, scene, group } in &*stage.moments.clone() {
        let reads_last = model.groups[*group].terms().any(|term| model.terms.reads(term).any(Reads::LAST));
        if !reads_last || model.groups[*group].is_computed() {
            continue;
        }
        let driving = stage.play(before, scene, 1)?;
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
                        let steady = stage.play(&run, &asking, 2)?;
                        if steady.mode == *group {
                            further = Some((steady, asking));
                            break;
                        }
                    }
                    let Some((steady, asking)) = further.filter(|_| !stage.has(HazardKind::LockedOut, *group)) else {
                        break;
                    };
                    try_fallback(stage, &steady, &asking, &port.name)?;
                    run = steady;
                }
            }
        }
    }
    Some(())
}

fn try_fallback(stage: &mut Stage<'_>, steady: &Run, asking: &Rc<Scene>, output: &str) -> Option<()> {
    let (group, horizon) = (steady.mode, stage.scenery.horizon());
    let is_skipped = stage.model.groups.iter().any(|group| group.is_computed());
    let silence =
        Rc::new(Scene { input: asking.input.clone(), outputs: vec![Vec::new(); asking.outputs.len()], is_skipped });
    let interrupted = stage.play(steady, &silence, 1)?;
    let (mut run, mut still_for) = (interrupted.clone(), 0);
    for _ in 0..MAX_RECOVERY + horizon {
        let command = run.manager.last_command().to_vec();
        run = Run { trace: Default::default(), ..stage.play(&run, asking, 1)? };
        still_for = if run.manager.last_command() == command { still_for + 1 } else { 0 };
        if run.mode <= group || run.manager.last_command() == steady.manager.last_command() {
            break;
        }
        if still_for > horizon && stage.play(steady, asking, 2 * horizon)?.mode == group {
            let name = stage.name(group);
            let cause = format!(
                "one fallback locks {name} out: it moves `last({output})` from under a controller that keeps asking for {:?}, which is never released again",
                steady.manager.last_command()
            );
            let cure = format!(
                "add a computed group that trims `{output}` towards the request, or hold it: `fallback {output} = VALUE by 0`"
            );
            let shown = stage.play(&interrupted, asking, 3)?;
            stage.report(HazardKind::LockedOut, group, stage.model.groups[group].span, [cause, cure], shown);
            break;
        }
    }
    Some(())
}
