//! A group that drives on a broken input, where a working one would have stopped it.

use std::ops::Range;
use std::rc::Rc;

use super::lab::{Lab, Run, slice_name, with_input};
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
fn breakages<'a>(lab: &Lab<'a>) -> Vec<Breakage<'a>> {
    let (model, terms) = (lab.model, &lab.model.terms);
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

pub fn broken_inputs(lab: &mut Lab<'_>) -> Option<()> {
    break_inputs(lab, 1)
}

/// What only history or a clock would have noticed shows after a while.
pub fn inputs_that_stay_broken(lab: &mut Lab<'_>) -> Option<()> {
    break_inputs(lab, lab.sampler.horizon())
}

fn break_inputs(lab: &mut Lab<'_>, ticks: usize) -> Option<()> {
    let breakages = breakages(lab);
    for moment in &*lab.moments.clone() {
        for breakage in &breakages {
            let scene = with_input(&moment.scene, breakage.broken(), f64::NAN);
            let before = lab.play(&moment.before, &scene, ticks - 1)?;
            let blind = lab.play(&before, &scene, 1)?;
            let subject = (blind.mode, breakage.port.start);
            if blind.mode == lab.model.groups.len() || lab.blind_spots.contains(&subject) {
                continue;
            }
            let mut working = None;
            for value in lab.alternatives(breakage.port) {
                let run = lab.play(&moment.before, &with_input(&scene, breakage.broken(), value), ticks)?;
                if let Some(instead) = restraint(lab, &blind, &run) {
                    working = Some((value, instead));
                    break;
                }
            }
            let Some(working) = working else { continue };
            if let Some(blind) = beyond_the_fallback(lab, &before, &scene, blind)? {
                lab.blind_spots.insert(subject);
                report(lab, breakage, blind, working);
            }
        }
    }
    Some(())
}

/// How `working` holds back where `blind` does not: by a later group, or by a computed command nearer to the fallback.
fn restraint(lab: &Lab<'_>, blind: &Run, working: &Run) -> Option<String> {
    if working.mode > blind.mode {
        return Some(format!("give way to {}", lab.name(working.mode)));
    }
    let (bold, trimmed) = (blind.manager.last_command(), working.manager.last_command());
    let mut values = bold.iter().zip(trimmed).zip(lab.set.fallback());
    let is_nearer =
        bold != trimmed && values.all(|((bold, trimmed), rest)| (trimmed - rest).abs() <= (bold - rest).abs());
    (is_nearer && working.mode == blind.mode && lab.model.groups[blind.mode].is_computed())
        .then(|| format!("trim its command from {bold:?} to {trimmed:?}"))
}

/// A group that can only do as the fallback would is no danger. This gives a run in which it does something else.
fn beyond_the_fallback(lab: &mut Lab<'_>, before: &Run, scene: &Scene, blind: Run) -> Option<Option<Run>> {
    let fallback = lab.play(before, &Rc::new(Scene { is_skipped: true, ..scene.clone() }), 1)?;
    let mut outputs = vec![scene.outputs.clone()];
    for port in &lab.model.outputs {
        for value in lab.sampler.notable(port.domain).into_iter().take(8) {
            outputs.push(scene.outputs.clone());
            outputs.last_mut()?.iter_mut().for_each(|output| output[port.range()].fill(value));
        }
    }
    for outputs in outputs {
        let run = lab.play(before, &Rc::new(Scene { outputs, ..scene.clone() }), 1)?;
        if run.mode == blind.mode && run.manager.last_command() != fallback.manager.last_command() {
            return Some(Some(run));
        }
    }
    Some(None)
}

fn report(
    lab: &mut Lab<'_>,
    Breakage { port, slots, survivor }: &Breakage<'_>,
    blind: Run,
    (value, instead): (f64, String),
) {
    let (group, name) = (lab.name(blind.mode), slice_name(port, slots));
    let (start, end) = (slots.start - port.start as usize, slots.end - port.start as usize);
    let (kind, cause, cure) = match survivor {
        None => (
            HazardKind::DrivesBlind,
            format!(
                "{group} drives while `{name}` is broken (NaN), where a working `{name}` of {value} would {instead}"
            ),
            format!(
                "do not stand in for a broken value with `??` or `is_nan`; or add `suspend when is_nan({})`",
                if port.is_array { format!("min({name})") } else { name }
            ),
        ),
        Some(survivor) => (
            HazardKind::SkippedElements,
            format!(
                "{group} drives on `{}` alone while the rest of `{name}` is broken and skipped, where {value} there would {instead}",
                port.element_name(*survivor)
            ),
            format!(
                "a generator skips nothing: `min({0}[i] for i in {start}:{end})`; or `suspend when count(is_nan({0}[i]) for i in {start}:{end}) > LIMIT`",
                port.name
            ),
        ),
    };
    lab.report(kind, blind.mode, lab.model.groups[blind.mode].span, [cause, cure], blind);
}
