//! A vehicle that can keep a speed and gain more, and yet can never leave rest.
//!
//! With a step of at most 0.05 a tick, and a dead band that makes 0 of all below 0.1, every first step is undone.

use std::rc::Rc;

use super::lab::{Lab, Run, with_output};
use crate::policy::channel::Port;
use crate::policy::hazard::HazardKind;
use crate::policy::term::Reads;
use crate::verify::search::sampler::fit;
use crate::verify::trace::Scene;

const MAX_SCENES: usize = 6;
/// The requests that are tried are each this share of the one before, down to a millionth of the range.
const LADDER_STEP: f64 = 0.9;
const LADDER_STEPS: i32 = 130;
/// Of the speed from which it is to go on, as a rule may keep it far below the end of its range.
const MAX_HALVINGS: u32 = 12;

pub fn dead_bands(lab: &mut Lab<'_>) -> Option<()> {
    let model = lab.model;
    if !model.groups.iter().flat_map(|group| group.terms()).any(|term| model.terms.reads(term).any(Reads::LAST)) {
        return Some(());
    }
    let driving = lab.moments.iter().map(|moment| moment.scene.clone()).take(MAX_SCENES);
    let scenes: Vec<_> = driving.chain(lab.sampler.aimed.iter().take(MAX_SCENES).cloned()).collect();
    for scene in scenes {
        // Rest is where the fallback leads, and a warm-up is over by then.
        let waiting =
            Rc::new(Scene { outputs: vec![model.fallback.clone(); scene.outputs.len()], ..Scene::clone(&scene) });
        let resting = lab.play(&Run::start(lab.set), &waiting, lab.sampler.horizon())?;
        for port in model.outputs.iter().take(16) {
            for end in [port.domain.high.min(1e3), port.domain.low.max(-1e3)] {
                try_to_leave(lab, (&resting, &waiting), port, end)?;
            }
        }
    }
    Some(())
}

fn try_to_leave(lab: &mut Lab<'_>, (resting, scene): (&Run, &Scene), port: &Port, end: f64) -> Option<()> {
    let value_of = |run: &Run| run.manager.last_command()[port.start as usize];
    let (rest, asking) = (value_of(resting), |value| with_output(scene, port.range(), value));
    let is_beyond = |value: f64, from: f64| (value - from) * (end - rest) > 0.0;
    let requests = |from: f64| {
        let ladder = (0..LADDER_STEPS).map(move |step| from + (end - from) * LADDER_STEP.powi(step));
        ladder.map(|it| fit(port.domain, it)).collect::<Vec<_>>()
    };
    // Only one at a threshold may fit between the band and the step.
    let notable = lab.sampler.notable(port.domain).into_iter().flat_map(|it| [it, fit(port.domain, -it)]);
    let first_steps: Vec<_> = requests(rest).into_iter().chain(notable).collect();
    for &request in &first_steps {
        if is_beyond(value_of(&lab.play(resting, &asking(request), 3)?), rest) {
            return Some(());
        }
    }

    let speeds = (1..=MAX_HALVINGS).map(|halvings| fit(port.domain, rest + (end - rest) / f64::from(1 << halvings)));
    let mut going_on = None;
    for (speed, request) in speeds.flat_map(|speed| requests(speed).into_iter().step_by(8).map(move |it| (speed, it))) {
        let (mut moving, mut command) = (resting.clone(), resting.manager.last_command().to_vec());
        command[port.range()].fill(speed);
        moving.manager.override_command(&command);
        let faster = lab.play(&moving, &asking(request), 1)?;
        if faster.mode < lab.model.groups.len() && is_beyond(value_of(&faster), speed) {
            going_on = Some((speed, faster.mode));
            break;
        }
    }
    let Some((speed, group)) = going_on.filter(|&(_, group)| !lab.has(HazardKind::HeldAtRest, group)) else {
        return Some(());
    };
    // A group that moves off on another input waits for that, as for a start button.
    for (.., varied) in lab.variations(scene, false) {
        for &request in first_steps.iter().step_by(16) {
            let run = lab.play(resting, &with_output(&varied, port.range(), request), 1)?;
            if run.mode == group && is_beyond(value_of(&run), rest) {
                return Some(());
            }
        }
    }
    if value_of(&lab.play(resting, &asking(end), 2 * lab.sampler.horizon())?) == rest {
        let (name, output) = (lab.name(group), &port.name);
        let cause = format!(
            "`{output}` never leaves {rest} towards {end}, whatever is asked for, though {name} goes on from {speed}: each first step from `last({output})` is too small to count"
        );
        let cure = "let the first step be as large as the dead band, or apply the dead band to the request before the limit on change";
        let shown = lab.play(&Run::start(lab.set), &asking(end), 3)?;
        lab.report(HazardKind::HeldAtRest, group, lab.model.groups[group].span, [cause, cure.to_owned()], shown);
    }
    Some(())
}
