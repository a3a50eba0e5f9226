//! Checks an `Open`, and makes the manager that it asks for.

use std::collections::HashSet;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use super::fault::Fault;
use crate::daemon::settings::Settings;
use crate::engine::{BoundManager, Channel, Checkpoint, Layout, Manager, PolicySet};
use crate::proto::{self, Open};

/// For a vehicle's id and for every other name in an `Open`.
const MAX_NAME_BYTES: usize = 256;
/// The most inputs, outputs or groups that an `Open` may list.
const MAX_LISTED: usize = 4096;

#[derive(Clone, Copy)]
pub struct Options {
    pub max_rate: NonZeroU32,
    pub max_message_bytes: usize,
    pub explain: bool,
    pub checkpoints: bool,
    pub output_deadline: Option<Duration>,
    pub input_timeout: Option<Duration>,
}

/// Checks all that can be checked without the set, but for the vehicle's id.
pub fn validate(open: &Open, settings: &Settings) -> Result<Options, Fault> {
    if !open.policy_set.is_empty() {
        check_name("policy set name", &open.policy_set)?;
    }
    check_list("input", open.inputs.iter().map(|channel| &channel.name))?;
    check_list("output", open.outputs.iter().map(|channel| &channel.name))?;
    check_list("group", open.groups.iter())?;
    Ok(Options {
        max_rate: settings.max_ticks_per_second,
        max_message_bytes: settings.max_message_bytes,
        explain: open.explain,
        checkpoints: open.checkpoints,
        output_deadline: time_limit("output_deadline", open.output_deadline)?,
        input_timeout: time_limit("input_timeout", open.input_timeout)?,
    })
}

pub fn check_name(kind: &str, name: &str) -> Result<(), Fault> {
    match name.len() {
        0 => Err(Fault::Invalid(format!("expected a {kind}, got an empty one"))),
        1..=MAX_NAME_BYTES => Ok(()),
        length => {
            Err(Fault::OverLimit(format!("a {kind} of {length} bytes is longer than the limit of {MAX_NAME_BYTES}")))
        }
    }
}

fn check_list<'a>(kind: &str, names: impl ExactSizeIterator<Item = &'a String>) -> Result<(), Fault> {
    if names.len() > MAX_LISTED {
        return Err(Fault::OverLimit(format!("more than the limit of {MAX_LISTED} {kind}s in an Open")));
    }
    let mut seen = HashSet::new();
    for name in names {
        check_name(&format!("name for each {kind}"), name)?;
        if !seen.insert(name) {
            return Err(Fault::Invalid(format!("expected each {kind} once, got {name:?} twice")));
        }
    }
    Ok(())
}

fn time_limit(field: &str, given: Option<prost_types::Duration>) -> Result<Option<Duration>, Fault> {
    let Some(given) = given else { return Ok(None) };
    match (u64::try_from(given.seconds), u32::try_from(given.nanos)) {
        (Ok(seconds), Ok(nanos @ ..1_000_000_000)) => {
            Ok(Some(Duration::new(seconds, nanos)).filter(|limit| !limit.is_zero()))
        }
        _ => Err(Fault::Invalid(format!(
            "expected {field} to be a duration of zero or more, got {} s and {} ns",
            given.seconds, given.nanos
        ))),
    }
}

/// The state in which a session opens.
pub struct Start {
    pub manager: BoundManager,
    pub last_tick: Option<u64>,
    /// The ticks for which it must release nothing.
    pub pause: u32,
    /// Whether a hold of the checkpoint's did not carry over, and something stands in for it.
    pub is_makeshift: bool,
}

/// `None` if the session starts afresh.
pub fn checkpoint<'a>(open: &'a Open, set_name: &str) -> Result<Option<Checkpoint<'a>>, Fault> {
    if open.resume_from.is_empty() {
        return Ok(None);
    }
    let checkpoint = Checkpoint::decode(&open.resume_from).map_err(|error| Fault::Invalid(error.to_string()))?;
    for (kind, expected, found) in
        [("vehicle", open.vehicle_id.as_str(), checkpoint.vehicle_id()), ("set", set_name, checkpoint.set_name())]
    {
        // That of a session which had just begun need not know its set.
        if expected != found && !(kind == "set" && found.is_empty()) {
            let message = format!("expected a checkpoint of the {kind} {expected:?}, got one of {found:?}");
            return Err(Fault::Invalid(message));
        }
    }
    Ok(Some(checkpoint))
}

pub fn start(checkpoint: Option<&Checkpoint<'_>>, layout: Arc<Layout>, set: &PolicySet) -> Result<Start, Fault> {
    let resumed = checkpoint.map(|checkpoint| checkpoint.resume_keeping_stops(set)).transpose().map_err(|cause| {
        Fault::Misfit(format!("the checkpoint cannot resume under version {}: {cause}", set.version()))
    })?;
    let (manager, pause, is_makeshift) =
        resumed.map_or_else(|| (Manager::new(set), 0, false), |it| (it.manager, it.pause, it.is_makeshift));
    let manager = BoundManager::new(manager, layout)
        .map_err(|misfit| Fault::Misfit(format!("the layout does not fit `{}`: {misfit}", set.name())))?;
    Ok(Start { manager: manager.lean(), last_tick: checkpoint.and_then(Checkpoint::last_tick), pause, is_makeshift })
}

/// `own` fills in the lists that are empty.
pub fn layout(open: &Open, own: &Arc<Layout>) -> Arc<Layout> {
    let channels = |given: &[proto::Channel], own: &[Channel]| match given {
        [] => own.to_vec(),
        _ => given.iter().map(Channel::from).collect(),
    };
    let layout = Layout {
        inputs: channels(&open.inputs, &own.inputs),
        outputs: channels(&open.outputs, &own.outputs),
        groups: if open.groups.is_empty() { own.groups.clone() } else { open.groups.clone() },
    };
    if layout == **own { own.clone() } else { Arc::new(layout) }
}
