//! The admin API's answers as JSON, for the page and for `rid admin --json`.

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::proto::{CandidateInfo, LoadError, ModeChange, SessionInfo, SetInfo, ShadowExample, ShadowSide};

pub fn timestamp(time: Option<prost_types::Timestamp>) -> String {
    // The formatter panics outside the years 1970 to 9999.
    let time = time.filter(|time| (0..253_402_300_000).contains(&time.seconds));
    let time = time.and_then(|time| SystemTime::try_from(time).ok());
    time.map(|time| humantime::format_rfc3339_millis(time).to_string()).unwrap_or_default()
}

pub fn set(it: &SetInfo) -> Value {
    json!({
        "set": it.name, "version": it.policy_version, "file": it.file, "loaded_at": timestamp(it.loaded_at),
        "sessions": it.sessions, "waiting_sessions": it.waiting_sessions, "deleted": it.deleted,
        "load_error": it.load_error, "candidate": it.candidate.as_ref().map(candidate),
    })
}

fn candidate(it: &CandidateInfo) -> Value {
    json!({
        "version": it.policy_version, "file": it.file, "percent": it.percent, "always": it.always, "never": it.never,
        "sessions": it.sessions, "withdrawal": it.withdrawal, "ticks": it.ticks, "differences": it.differences,
        "unjudged": it.unjudged,
    })
}

pub fn example(set: &str, it: &ShadowExample) -> Value {
    let side = |it: &ShadowSide| json!({ "mode": (!it.mode.is_empty()).then_some(&it.mode), "command": it.command, "cause": it.cause });
    json!({
        "time": timestamp(it.time), "set": set, "vehicle_id": it.vehicle_id, "tick": it.tick,
        "drove": if it.candidate_drove { "candidate" } else { "stable" },
        "stable": it.stable.as_ref().map(side), "candidate": it.candidate.as_ref().map(side),
    })
}

pub fn load_error(it: &LoadError) -> Value {
    json!({ "file": it.file, "error": it.message })
}

pub fn session(it: &SessionInfo) -> Value {
    let groups = it.groups.iter().map(|it| json!({ "name": it.name, "location": it.location, "retired": it.retired }));
    let invalid = it.invalid_inputs.iter();
    let invalid =
        invalid.map(|it| json!({ "name": it.name, "invalid_values": it.invalid_values, "length": it.length }));
    let mismatch = it.last_mismatch.as_ref();
    let mismatch =
        mismatch.map(|it| json!({ "tick": it.tick, "input": it.input, "cause": it.cause, "count": it.count }));
    json!({
        "vehicle_id": it.vehicle_id, "set": it.policy_set, "version": it.policy_version, "mode": it.mode,
        "next_tick": it.next_tick, "groups": groups.collect::<Value>(), "waiting_reason": it.waiting_reason,
        "on_candidate": it.on_candidate, "invalid_inputs": invalid.collect::<Value>(), "last_mismatch": mismatch,
    })
}

pub fn change(it: &ModeChange) -> Value {
    json!({
        "time": timestamp(it.time), "vehicle_id": it.vehicle_id, "set": it.policy_set, "tick": it.tick,
        "from": it.from_mode, "to": it.to_mode, "cause": it.cause,
    })
}
