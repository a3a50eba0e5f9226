//! A group that drives on a broken input, where a working one would have stopped it.

use std::collections::HashSet;
use std::ops::Range;
use std::rc::Rc;

use super::stage::{Moment, Run, Stage, slice_name, with_input};
use crate::policy::channel::Port;
use crate::policy::hazard::HazardKind;
use crate::policy::term::{Source, Term, TermId, Terms};
use crate::verify::trace::Scene;

const MAX_SLICES: usize = 12;

/// Some values of one input that break.
struct Breakage<'a> {
    port: &'a Port,
    slots: Range<usize>,
    survivor: Option<usize>,
}

impl Breakage<'_> {
    fn broken(&self) -> impl Iterator<Item = usize> {
        self.slots.clone().filter(|&slot| Some(slot) != self.survivor)
    }
}

/// A generator over a few neighbours is the usual way to tolerate a lost ray or two.
fn is_reduction(terms: &Terms, term: TermId) -> bool {
    matches!(terms[term], Term::Reduce(..)) || matches!(terms[term], Term::Fold(_, list) if terms[list].len() > 4)
}

/// Each input as a whole, and then all but one element of each array and of each slice that is reduced.
fn breakages<'a>(stage: &Stage<'a>) -> Vec<Breakage<'a>> {
    let (model, terms) = (stage.model, &stage.model.terms);
    let mut slices: Vec<_> = model.inputs.iter().map(Port::range).collect();
    let reductions = terms.ids().filter(|&term| is_reduction(terms, term));
    for slots in reductions.take(256).flat_map(|term| terms.input_slots([term])) {
        let slots = slots.start as usize..(slots.end as usize).min(model.port(Source::Input, slots.start).range().end);
        slices.extend((slices.len() < model.inputs.len() + MAX_SLICES && !slices.contains(&slots)).then_some(slots));
    }
    let whole = model.inputs.iter().map(|port| Breakage { port, slots: port.range(), survivor: None });
    let partial = slices.into_iter().filter(|slots| slots.len() > 1).flat_map(|slots| {
        let port = model.port(Source::Input, slots.start as u32);
        [slots.start.midpoint(slots.end), slots.start].map(|survivor| Breakage {
            port,
            slots: slots.clone(),
            survivor: Some(survivor),
        })
    });
    whole.chain(partial).collect()
}

pub fn broken_inputs(stage: &mut Stage<'_>) -> Option<()> {
    let (breakages, mut reported) = (breakages(stage), HashSet::new());
    for moment in &*stage.moments.clone() {
        for breakage in &breakages {
            let scene = with_input(&moment.scene, breakage.broken(), f64::NAN);
            let blind = stage.play(&moment.before, &scene, 1)?;
            if blind.mode == stage.model.groups.len() || reported.contains(&(blind.mode, breakage.port.start)) {
                continue;
            }
            let mut working = None;
            for value in stage.alternatives(breakage.port) {
                let run = stage.play(&moment.before, &with_input(&scene, breakage.broken(), value), 1)?;
                if run.mode > blind.mode {
                    working = Some((value, run.mode));
                    break;
                }
            }
            let Some(working) = working else { continue };
            if let Some(blind) = beyond_the_fallback(stage, moment, &scene, blind)? {
                reported.insert((blind.mode, breakage.port.start));
                report(stage, breakage, blind, working);
            }
        }
    }
    Some(())
}

/// A group that can only do as the fallback would is no danger. This gives a run in which it does something else.
fn beyond_the_fallback(stage: &mut Stage<'_>, moment: &Moment, scene: &Scene, blind: Run) -> Option<Option<Run>> {
    let fallback = stage.play(&moment.before, &Rc::new(Scene { is_skipped: true, ..scene.clone() }), 1)?;
    let mut outputs = vec![scene.outputs.clone()];
    for port in &stage.model.outputs {
        for value in stage.scenery.notable(port.domain).into_iter().take(8) {
            outputs.push(scene.outputs.clone());
            outputs.last_mut()?.iter_mut().for_each(|output| output[port.range()].fill(value));
        }
    }
    for outputs in outputs {
        let run = stage.play(&moment.before, &Rc::new(Scene { outputs, ..scene.clone() }), 1)?;
        if run.mode == blind.mode && run.manager.last_command() != fallback.manager.last_command() {
            return Some(Some(run));
        }
    }
    Some(None)
}

fn report(
    stage: &mut Stage<'_>,
    Breakage { port, slots, survivor }: &Breakage<'_>,
    blind: Run,
    (value, instead): (f64, usize),
) {
    let (group, name, instead) = (stage.name(blind.mode), slice_name(port, slots), stage.name(instead));
    let (start, end) = (slots.start - port.start as usize, slots.end - port.start as usize);
    let (kind, cause, cure) = match survivor {
        None => (
            HazardKind::DrivesBlind,
            format!(
                "{group} drives while `{name}` is broken (NaN), where a working `{name}` of {value} would give way to {instead}"
            ),
            format!(
                "do not stand in for a broken value with `??` or `is_nan`; or add `suspend when is_nan({})`",
                if port.is_array { format!("min({name})") } else { name }
            ),
        ),
        Some(survivor) => (
            HazardKind::SkippedElements,
            format!(
                "{group} drives on `{}` alone while the rest of `{name}` is broken and skipped, where {value} there would give way to {instead}",
                port.element_name(*survivor)
            ),
            format!(
                "a generator skips nothing: `min({0}[i] for i in {start}:{end})`; or `suspend when count(is_nan({0}[i]) for i in {start}:{end}) > LIMIT`",
                port.name
            ),
        ),
    };
    stage.report(kind, blind.mode, stage.model.groups[blind.mode].span, [cause, cure], blind);
}
