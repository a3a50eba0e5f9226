//! What `rid check --json` prints.

use serde_json::{Map, Value, json};

use super::{Examination, FileReport};
use crate::policy::Diagnostic;
use crate::verify::{Hazard, Trace};

fn diagnostic(it: &Diagnostic) -> Value {
    json!({ "line": it.line(), "column": it.column(), "message": it.message(), "hint": it.hint() })
}

pub fn of(name: &str, file_report: &FileReport) -> Value {
    let mut object = json!({
        "file": name, "set": null, "version": null, "errors": [], "warnings": [],
        "coverage": "unknown", "reason": "the set does not load", "counterexample_ticks": null,
        "allows_fallback": false, "ensures": {}, "ensure_reasons": {}, "hazards": [], "allowed_hazards": [], "dead_inputs": {},
    });
    match file_report {
        FileReport::Refused(why) => {
            object["errors"] = json!([{ "line": null, "column": null, "message": why, "hint": null }])
        }
        FileReport::Errors(errors) => object["errors"] = errors.errors().iter().map(diagnostic).collect(),
        FileReport::Loads(examination) => describe(examination, &mut object),
    }
    object
}

fn describe(examination: &Examination, object: &mut Value) {
    let Examination { set, warnings, coverage, claims, hazards, survivors, .. } = examination;
    let hazard = |it: &Hazard| {
        let mut object = diagnostic(&it.diagnostic);
        object["kind"] = it.kind.name().into();
        object["group"] = set.groups().nth(it.group).into();
        object["trace_ticks"] = it.trace.ticks().into();
        if let Some(reason) = &it.allowed {
            object["reason"] = reason.as_str().into();
        }
        object
    };
    object["set"] = set.name().into();
    object["version"] = set.version().into();
    object["warnings"] = warnings.iter().map(diagnostic).collect();
    object["coverage"] = coverage.word().into();
    object["reason"] = coverage.reason().unwrap_or(super::COVERED).into();
    object["counterexample_ticks"] = coverage.trace().map(Trace::ticks).into();
    object["allows_fallback"] = set.model().allows_fallback.into();
    object["ensures"] =
        claims.iter().map(|(name, answer)| (name.clone(), answer.word().into())).collect::<Map<_, _>>().into();
    let reasons = claims.iter().filter_map(|(name, answer)| Some((name.clone(), answer.reason()?.into())));
    object["ensure_reasons"] = reasons.collect::<Map<_, _>>().into();
    if set.model().world.is_some() {
        object["sensed_lets"] = examination.sensed_lets().into();
    }
    object["hazards"] = hazards.iter().filter(|it| it.allowed.is_none()).map(hazard).collect();
    object["allowed_hazards"] = hazards.iter().filter(|it| it.allowed.is_some()).map(hazard).collect();
    object["dead_inputs"] =
        survivors.iter().map(|(input, groups)| (input.clone(), json!(groups))).collect::<Map<_, _>>().into();
}
