//! What `rid check` prints for people.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::rc::Rc;

use super::{COVERED, Examination, FileReport};
use crate::cli::print;
use crate::engine::{FALLBACK, Manager, PolicySet};
use crate::policy::channel::Port;
use crate::verify::{Trace, listed, rounded};

const MAX_TRACE_LINES: usize = 12;
const MAX_STRETCHES: usize = 16;

pub fn show(name: &str, file_report: &FileReport, writes_traces: bool) -> io::Result<()> {
    match file_report {
        FileReport::Refused(why) => writeln!(io::stderr(), "error: {name}: {why}"),
        FileReport::Errors(errors) => writeln!(io::stderr(), "{}\n", errors.render(name)),
        FileReport::Loads(examination) => show_examination(name, examination, writes_traces),
    }
}

fn show_examination(name: &str, examination: &Examination, writes_traces: bool) -> io::Result<()> {
    let Examination { set, warnings, coverage, claims, hazards, survivors, .. } = examination;
    warnings.iter().try_for_each(|warning| writeln!(io::stderr(), "{}\n", warning.render(name)))?;
    for hazard in hazards.iter().filter(|hazard| hazard.allowed.is_none()) {
        let (kind, group) = (hazard.kind.name(), &set.model().groups[hazard.group].name);
        let (diagnostic, trace) = (hazard.diagnostic.render(name), trace_lines(set, &hazard.trace));
        writeln!(io::stderr(), "{diagnostic}\n{trace}\n    If you mean it: allow {kind} in {group} \"REASON\"\n")?;
    }
    let coverage = match coverage.reason() {
        None => format!("proved: {COVERED}"),
        Some(_) if set.model().allows_fallback => "is not asked for, as the set allows the fallback".to_owned(),
        Some(_) if coverage.trace().is_some() && !writes_traces => {
            format!("{coverage} (--counterexample FILE.jsonl writes it)")
        }
        Some(_) => coverage.to_string(),
    };
    print(format_args!("{name}: `{}` version {} loads; coverage {coverage}", set.name(), set.version()))?;
    for (claim, answer) in claims {
        print(format_args!("  ensure {claim}: {answer}"))?;
        let trace = answer.trace().filter(|trace| trace.ticks() > 0);
        trace.map_or(Ok(()), |trace| print(trace_lines(examination.set_of(trace), trace)))?;
    }
    for name in examination.sensed_lets() {
        print(format_args!(
            "  in its world, the set is judged as if `{name}` were an input: how it is computed is left out"
        ))?;
    }
    for (hazard, reason) in hazards.iter().filter_map(|hazard| Some((hazard, hazard.allowed.as_ref()?))) {
        print(format_args!(
            "  allowed {} in {}: {reason:?}",
            hazard.kind.name(),
            set.model().groups[hazard.group].name
        ))?;
    }
    let title = "if this input dies".to_owned();
    let width = survivors.iter().map(|(input, _)| input.len()).fold(title.len(), usize::max);
    let rows = survivors.iter().map(|(input, groups)| {
        (input, if groups.is_empty() { "only the fallback".to_owned() } else { groups.join(", ") })
    });
    let heading = (!survivors.is_empty()).then(|| (&title, "these can still be released".to_owned()));
    heading.into_iter().chain(rows).try_for_each(|(input, groups)| print(format_args!("  {input:width$}  {groups}")))
}

/// Much as `rid test` would have them.
pub fn trace_lines(set: &PolicySet, trace: &Trace) -> String {
    trace_lines_from(&mut Manager::new(set), 0, trace)
}

/// For a session that is at this tick.
pub fn trace_lines_from(manager: &mut Manager, mut tick: usize, trace: &Trace) -> String {
    let set = manager.set().clone();
    let (model, mut lines, mut said) = (set.model(), Vec::new(), Vec::new());
    for held in trace.0.chunk_by(|a, b| Rc::ptr_eq(&a.0, &b.0)) {
        let (scene, ticks) = (&held[0].0, held.iter().map(|&(_, ticks)| ticks).sum::<usize>());
        let group = (0..ticks).fold(None, |_, _| scene.play(manager));
        // A world's numbers have all digits, and the trace's file keeps them.
        let assignments = |prefix: &str, ports: &[Port], values: &[f64]| match scene.world {
            Some(_) => assignments(prefix, ports, &Vec::from_iter(values.iter().copied().map(rounded))),
            None => assignments(prefix, ports, values),
        };
        let named = |values: &BTreeMap<String, f64>| listed(values.iter().map(|(name, &value)| (name.as_str(), value)));
        let outputs = set.vehicle_groups().zip(&scene.outputs).flat_map(|(group, output)| match output.is_empty() {
            true => vec![format!("{group} = none")],
            false => assignments(&format!("{group}."), &model.outputs, output),
        });
        let mut values: Vec<_> = scene.world.iter().map(|it| named(&it.chosen)).filter(|it| !it.is_empty()).collect();
        values.extend(assignments("", &model.inputs, &scene.input));
        values.extend(if scene.is_skipped {
            vec!["the outputs miss their deadline".to_owned()]
        } else {
            outputs.collect()
        });
        let changes: Vec<_> = values.iter().filter(|value| !said.contains(*value)).cloned().collect();
        let place = if ticks == 1 { format!("tick {tick}") } else { format!("ticks {tick} to {}", tick + ticks - 1) };
        let mode = group.map_or(FALLBACK, |group| &model.groups[group].name);
        let command = assignments("", &model.outputs, manager.last_command()).join(", ");
        let then = scene.world.as_ref().map(|world| format!("; then {:.200}", named(&world.after))).unwrap_or_default();
        let start =
            scene.world.as_ref().filter(|_| tick == 0).map(|it| format!("    start: {:.200}\n", named(&it.before)));
        lines.push(format!(
            "{}    {place}: {:.300} -> {mode}, {command:.200}{then}",
            start.unwrap_or_default(),
            if changes.is_empty() { "the same".to_owned() } else { changes.join(", ") }
        ));
        (tick, said) = (tick + ticks, values);
    }
    if lines.len() > MAX_TRACE_LINES {
        lines.splice(1..lines.len() + 2 - MAX_TRACE_LINES, ["    ...".to_owned()]);
    }
    lines.join("\n")
}

/// An array is given by its stretches of equal values, or if those are many by its least value.
fn assignments(prefix: &str, ports: &[Port], values: &[f64]) -> Vec<String> {
    let number = |value: f64| {
        if value.is_finite() && value != 0.0 && !(1e-6..1e15).contains(&value.abs()) {
            format!("{value:e}")
        } else {
            value.to_string()
        }
    };
    let assignment = |port: &Port| {
        let (mut start, name) = (0, &port.name);
        let stretches = values[port.range()].chunk_by(|a, b| a.to_bits() == b.to_bits()).map(|stretch| {
            start += stretch.len();
            let part = match stretch.len() {
                all if all == port.length as usize => String::new(),
                1 => format!("[{}]", start - 1),
                length => format!("[{}:{start}]", start - length),
            };
            format!("{prefix}{name}{part} = {}", number(stretch[0]))
        });
        match stretches.collect::<Vec<_>>() {
            few if few.len() <= MAX_STRETCHES => few.join(", "),
            _ => {
                let least = values[port.range()].iter().copied().fold(f64::NAN, f64::min);
                format!("{prefix}{name} = {} at the least", number(least))
            }
        }
    };
    ports.iter().map(assignment).collect()
}
