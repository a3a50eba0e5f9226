use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::check::{save_counterexample, trace_lines, trace_lines_from};
use super::{load_set, print};
use crate::engine::{Manager, PolicySet};
use crate::replay::write_counterexample;
use crate::verify::{self, Answer, Difference, Effects, Prover, Risk, Trace};

/// A longer trace is only written to a file.
const MAX_TICKS_IN_JSON: usize = 1000;

#[derive(clap::Args)]
#[command(
    after_help = "Exit code: 0 if they are proved to decide alike, 1 if they differ, 2 for an error, 3 if it is unknown."
)]
pub struct Args {
    /// The version that runs now
    old: PathBuf,
    /// The version that is to replace it
    new: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Write the trace that tells them apart, for `rid replay`. If NEW has another layout, its copy is FILE.new.jsonl
    #[arg(long, value_name = "FILE.jsonl", visible_alias = "trace")]
    counterexample: Option<PathBuf>,
}

#[derive(Serialize)]
struct Hazard {
    kind: &'static str,
    group: String,
    message: String,
}

/// What `rid check` knows of one version.
#[derive(Serialize)]
struct Assurance {
    file: String,
    set: String,
    version: String,
    coverage: &'static str,
    ensures: BTreeMap<String, &'static str>,
    /// The claims that are proved, each with its words, so that one that was weakened counts as another.
    #[serde(skip)]
    proved: Vec<(String, String)>,
    /// Those that it does not allow.
    #[serde(skip)]
    hazards: Vec<Hazard>,
    #[serde(skip)]
    answers: Vec<Answer>,
}

impl Assurance {
    fn of(file: &Path, set: &PolicySet) -> Self {
        let (prover, model) = (Prover::new(set), set.model());
        let answers = prover.claims();
        let claims: Vec<_> = model.claims.iter().zip(&answers).collect();
        let proved = claims.iter().filter(|(_, answer)| answer.is_proved());
        let hazard = |it: verify::Hazard| Hazard {
            kind: it.kind.name(),
            group: model.groups[it.group].name.to_string(),
            message: it.diagnostic.message().to_owned(),
        };
        Self {
            file: file.display().to_string(),
            set: set.name().to_owned(),
            version: set.version().to_owned(),
            coverage: prover.coverage().word(),
            ensures: claims.iter().map(|(claim, answer)| (claim.name.to_string(), answer.word())).collect(),
            proved: proved
                .map(|(claim, _)| (claim.name.to_string(), claim.rule.wording.span.words(set.text())))
                .collect(),
            hazards: verify::hazards(&prover).into_iter().filter(|it| it.allowed.is_none()).map(hazard).collect(),
            answers,
        }
    }

    fn claims_beyond(&self, other: &Self) -> Vec<&str> {
        self.proved.iter().filter(|claim| !other.proved.contains(claim)).map(|(name, _)| &**name).collect()
    }

    /// Their words quote the text, so they are counted by kind and group.
    fn hazards_beyond(&self, other: &Self) -> Vec<&Hazard> {
        let mut unmatched: Vec<_> = other.hazards.iter().map(|it| (it.kind, &it.group)).collect();
        let is_new = |it: &&Hazard| {
            let place = unmatched.iter().position(|&known| known == (it.kind, &it.group));
            place.map(|place| unmatched.remove(place)).is_none()
        };
        self.hazards.iter().filter(is_new).collect()
    }
}

pub fn run(args: &Args) -> Result<ExitCode> {
    compare(args)
        .or_else(|error| writeln!(io::stderr(), "rid: {error:#}").map(|()| ExitCode::from(2)).map_err(Into::into))
}

fn compare(args: &Args) -> Result<ExitCode> {
    let sets = [&load_set(&args.old)?, &load_set(&args.new)?];
    let (difference, effects) = (verify::difference(sets), Effects::of(sets[0].model(), sets[1].model()));
    let (old, new) = (Assurance::of(&args.old, sets[0]), Assurance::of(&args.new, sets[1]));
    let risks = verify::risks(sets, &new.answers);
    let (decisions, reason, traces, code) = match &difference {
        Difference::Same => ("same", "they decide alike in every tick, whatever the inputs and outputs", None, 0),
        Difference::Differ { traces, reason } => ("differ", &**reason, Some(traces), 1),
        Difference::Unknown(reason) => ("unknown", &**reason, None, 3),
    };
    if let Some((path, traces)) = args.counterexample.as_ref().zip(traces) {
        let policies = [&*args.old, &*args.new];
        save_counterexample(path, &policies, sets[0], &traces[0])?;
        if !have_one_layout(sets) {
            save_counterexample(&path.with_extension("new.jsonl"), &policies, sets[1], &traces[1])?;
        }
    }
    if args.json {
        let trace = traces.map(|traces| &traces[0]);
        let lines = trace.filter(|it| it.ticks() <= MAX_TICKS_IN_JSON).map(|it| json_lines(sets[0], it)).transpose()?;
        print(json!({
            "decisions": decisions, "reason": reason, "old": old, "new": new, "sessions": effects,
            "claims": { "gained": new.claims_beyond(&old), "lost": old.claims_beyond(&new) },
            "claims_at_risk": Vec::from_iter(risks.iter().map(|risk| &risk.claim)),
            "risks": risks.iter().map(|risk| Ok((risk.claim.clone(), risk_json(sets, risk)?))).collect::<Result<Map<_, _>>>()?,
            "hazards": { "gained": new.hazards_beyond(&old), "lost": old.hazards_beyond(&new) },
            "counterexample_ticks": trace.map(Trace::ticks), "trace": lines,
        }))?;
    } else {
        print(format_args!(
            "`{}` from version {} to {}: decisions: {decisions}\n  {reason}",
            old.set, old.version, new.version
        ))?;
        for ((name, set), trace) in ["old", "new"].into_iter().zip(sets).zip(traces.into_iter().flatten()) {
            print(format_args!("  the {name} version:\n{}", trace_lines(set, trace)))?;
        }
        show_changes(&effects, &old, &new, risks.iter().map(|risk| risk_text(sets, risk)).collect())?;
    }
    Ok(ExitCode::from(code))
}

fn have_one_layout([old, new]: [&PolicySet; 2]) -> bool {
    old.inputs() == new.inputs() && old.outputs() == new.outputs() && old.vehicle_groups().eq(new.vehicle_groups())
}

fn json_lines(set: &PolicySet, trace: &Trace) -> Result<Vec<Value>> {
    let mut text = Vec::new();
    write_counterexample(set, trace, &mut text)?;
    Ok(serde_json::Deserializer::from_slice(&text).into_iter().collect::<Result<_, _>>()?)
}

/// The lines under the new version have only what the vehicle sends, as they do not follow from a fresh start.
fn risk_json(sets: [&PolicySet; 2], Risk { reason, traces, .. }: &Risk) -> Result<Value> {
    let Some([before, after]) = traces.as_ref().filter(|[a, b]| a.ticks() + b.ticks() <= MAX_TICKS_IN_JSON) else {
        return Ok(json!({ "reason": reason, "before": null, "after": null }));
    };
    let mut after = json_lines(sets[1], after)?;
    for line in after.iter_mut().filter_map(Value::as_object_mut) {
        line.retain(|key, _| ["input", "outputs", "skipped"].contains(&&**key));
    }
    Ok(json!({ "reason": reason, "before": json_lines(sets[0], before)?, "after": after }))
}

fn risk_text([old, new]: [&PolicySet; 2], Risk { claim, reason, traces }: &Risk) -> String {
    let mut text = format!("{claim}: {reason}");
    if let Some([before, after]) = traces {
        let mut session = Manager::new(old);
        text += &format!("\n{}", trace_lines_from(&mut session, 0, before));
        if session.migrate_keeping_stops(new).is_ok() {
            text += &format!("\n    it moves\n{}", trace_lines_from(&mut session, before.ticks(), after));
        }
    }
    text
}

fn show_changes(effects: &Effects, old: &Assurance, new: &Assurance, risks: Vec<String>) -> io::Result<()> {
    let hazard = |it: &Hazard| format!("{} in {}: {}", it.kind, it.group, it.message);
    let claim = |name: &str| match new.ensures.get(name) {
        Some(&"proved") => format!("{name}, as it was worded"),
        Some(answer) => format!("{name}, which is now {answer}"),
        None => format!("{name}, which is gone"),
    };
    let unproved = new.ensures.iter().filter(|&(name, &answer)| answer != "proved" && !old.ensures.contains_key(name));
    let sections: [(_, Vec<_>); _] = [
        ("sessions that would wait", effects.waiting.clone()),
        ("state that starts afresh", effects.afresh.clone()),
        ("state that is forgotten", effects.forgotten.clone()),
        ("claims gained", new.claims_beyond(old).into_iter().map(str::to_owned).collect()),
        ("claims lost", old.claims_beyond(new).into_iter().map(claim).collect()),
        ("claims at risk in sessions that move", risks),
        ("new claims that are not proved", unproved.map(|(name, answer)| format!("{name}: {answer}")).collect()),
        (
            "coverage",
            Vec::from_iter(
                (old.coverage != new.coverage).then(|| format!("was {}, is {}", old.coverage, new.coverage)),
            ),
        ),
        ("hazards gained", new.hazards_beyond(old).into_iter().map(hazard).collect()),
        ("hazards lost", old.hazards_beyond(new).into_iter().map(hazard).collect()),
    ];
    if sections.iter().all(|(_, entries)| entries.is_empty()) {
        return print("running sessions move at once with all their state, and no claim, coverage or hazard changes");
    }
    let mut filled = sections.iter().filter(|(_, entries)| !entries.is_empty());
    filled.try_for_each(|(title, entries)| print(format_args!("{title}:\n  {}", entries.join("\n  "))))
}
