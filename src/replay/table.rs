//! Replays one session from CSV or JSON Lines.

use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use serde::Serialize;

use super::Report;
use super::pace::Pace;
use super::report::UNDECIDED;
use crate::engine::{BoundManager, FALLBACK, Layout, Manager, PolicySet, Verdict};
use crate::trace::Row;
use crate::trace::jsonl::{Line, numbers};
use crate::verify::{Forecast, Trace};
use crate::world::Follower;

pub(crate) fn replay_rows(
    set: &PolicySet,
    rows: impl Iterator<Item = Result<Row>>,
    report: &mut Report<impl Write>,
) -> Result<()> {
    let mut vehicle = BoundManager::new(Manager::new(set), Arc::new(Layout::of(set)))?;
    let (mut forecast, mut pace, mut follower) = (None, Pace::default(), Follower::default());
    for (tick, row) in (0_u64..).zip(rows) {
        let Row { input, outputs, is_skipped, time, world } = row?;
        pace.note(time, set.tick());
        let Some(outputs) = outputs else {
            foresee(set, forecast.get_or_insert_with(|| Forecast::new(set)), (tick, time), &input, report)?;
            continue;
        };
        vehicle.input(&input)?;
        let outputs = (!is_skipped).then_some(&outputs[..]);
        let changed = vehicle.release(outputs)?;
        report.count_release(&vehicle, changed);
        if let Some(timeline) = &mut report.timeline {
            timeline.note_release(&vehicle, time, outputs);
            world.iter().for_each(|world| timeline.note_world(world));
        }
        if changed || tick == 0 {
            report.say_mode(format_args!("tick {tick}"), &vehicle, changed)?;
        }
        let mismatch = outputs.and_then(|_| follower.follow(&vehicle, tick));
        let mismatch = report.note_mismatch(format_args!("tick {tick}"), &vehicle, mismatch)?;
        report.json(|| Line { world, mismatch, ..Line::of(&vehicle, &input, outputs, changed) })?;
    }
    if let Some(warning) = pace.warning(set.tick()) {
        report.caution(warning)?;
    }
    if forecast.is_some() {
        report.say("\nThe trace has no outputs. What is shown holds for all well-formed ones.")?;
        if set.model().world.is_some() {
            report.say("Without them it cannot be held against the world.")?;
        }
    }
    Ok(())
}

/// Writes a trace with the engine's answers, in the form that [`replay_rows`] reads.
pub(crate) fn write_counterexample(set: &PolicySet, trace: &Trace, out: impl Write) -> Result<()> {
    let mut report = Report::new(out, true);
    replay_rows(set, trace.rows().map(Ok), &mut report)?;
    Ok(report.flush()?)
}

#[derive(Serialize)]
struct Foreseen<'a> {
    #[serde(flatten)]
    line: Line<'a>,
    depends_on_outputs: bool,
    possible_groups: Vec<&'a str>,
}

fn foresee(
    set: &PolicySet,
    forecast: &mut Forecast<'_>,
    (tick, time): (u64, Option<f64>),
    input: &[f64],
    report: &mut Report<impl Write>,
) -> Result<()> {
    let names = |forecast: &Forecast<'_>, fallback| -> Vec<&str> {
        forecast.modes().iter().map(|mode| mode.map_or(fallback, |group| &*set.model().groups[group].name)).collect()
    };
    let before = names(forecast, FALLBACK);
    forecast.tick(input)?;
    let (modes, groups) = (names(forecast, FALLBACK), || 0..set.groups().len());

    let suspended = set.groups().zip(groups().map(|group| forecast.is_suspended(group) == Some(true)));
    report.count_tick(
        if let [mode] = modes[..] { mode } else { UNDECIDED },
        forecast.mode_changed() == Some(true),
        suspended,
    );
    report.json(|| {
        let possible_groups = names(forecast, "");
        let group = if let [group] = possible_groups[..] { Some(group) } else { None };
        let line = Line {
            input: numbers(input),
            outputs: None,
            skipped: false,
            suspended: set.model().vehicle_groups().map(|(group, _)| forecast.is_suspended(group)).collect(),
            verdicts: groups().map(|group| forecast.verdict(group).map(Verdict::as_str)).collect(),
            locations: groups().map(|group| forecast.location(group)).collect(),
            group,
            command: forecast.command().as_deref().map(numbers),
            mode_changed: forecast.mode_changed(),
            world: None,
            mismatch: None,
        };
        Foreseen { line, depends_on_outputs: group.is_none(), possible_groups }
    })?;
    if let Some(timeline) = &mut report.timeline {
        timeline.note_input(set, time, input, &modes.join(" or "), || forecast.cause());
    }
    if modes != before {
        let from = if before.is_empty() { String::new() } else { format!("{} -> ", before.join(" or ")) };
        let doubt = if modes.len() > 1 { format!(" ({UNDECIDED})") } else { String::new() };
        let cause = forecast.cause().replace("; ", "\n    ");
        report.say(format_args!("tick {tick}: {from}{}{doubt}\n    {cause}", modes.join(" or ")))?;
    }
    Ok(())
}
