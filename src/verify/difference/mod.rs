//! Whether two versions of a set ever decide differently, in sessions that start afresh.

mod effects;
mod risks;

use std::cell::OnceCell;
use std::rc::Rc;

pub(crate) use self::effects::Effects;
pub(crate) use self::risks::{Risk, risks};
use super::decide::{Conclusion, PLEA, decide};
use super::proof::formulas::{Encoding, Twins};
use super::proof::joint::Joint;
use super::search::Search;
use super::search::sampler::Sampler;
use super::trace::{Scene, Trace};
use crate::engine::{FALLBACK, Manager, PolicySet};
use crate::policy::channel::{Port, ValueType, named, width};
use crate::policy::lexer::have_same_tokens;
use crate::policy::ranges::Health;

#[derive(Debug)]
pub(crate) enum Difference {
    Same,
    /// The same ticks in the layout of each version. They decide differently in the last, and in no earlier one.
    Differ {
        traces: [Trace; 2],
        reason: String,
    },
    Unknown(String),
}

pub(crate) fn difference(sets: [&PolicySet; 2]) -> Difference {
    let [old, new] = sets.map(PolicySet::model);
    if have_same_tokens(sets.map(PolicySet::text)) {
        return Difference::Same;
    }
    if let Some(port) =
        old.inputs.iter().find(|it| named(&new.inputs, &it.name).is_some_and(|other| other.length != it.length))
    {
        return Difference::Unknown(format!("the input `{}` is resized, so no tick fits both", port.name));
    }
    // This shows other outputs or another fallback, which the joint model has no place for.
    let blank = sets.map(|set| {
        let (input, outputs) =
            (vec![f64::NAN; width(&set.model().inputs)], set.vehicle_groups().map(|_| Vec::new()).collect());
        Trace::default().then(&Rc::new(Scene { input, outputs, is_skipped: true, world: None }), 1)
    });
    if let Some((_, reason)) = first_difference(sets, &blank) {
        return Difference::Differ { traces: blank, reason };
    }

    let joint = Joint::new([old, new]);
    let other_range =
        old.outputs.iter().find(|it| named(&new.outputs, &it.name).is_some_and(|other| other.domain != it.domain));
    let encoding = Encoding::new(&joint.model);
    let tick = |health| encoding.as_ref().map(|encoding| encoding.tick_of_both(health, &joint.sides));
    let (formulas, sampler) = (other_range.is_none().then(|| tick(Health::Any)).flatten(), OnceCell::new());
    let search = Search::new(&joint.model, Health::Any, |trace| {
        first_difference(sets, &joint.apart(trace)).map(|(tick, _)| tick)
    });
    let sampler = || sampler.get_or_init(|| Sampler::new(&joint.model, tick(Health::Sound).as_ref())).clone();
    let differ = |trace: &Trace, more: &str| {
        let traces = joint.apart(trace);
        Difference::Differ { reason: first_difference(sets, &traces).unwrap_or_default().1 + more, traces }
    };
    match decide(&joint.model, formulas.as_ref().map(|tick| (tick, !tick.claims[0])), Twins::Equal, search, sampler) {
        Conclusion::Never => Difference::Same,
        Conclusion::Found { trace, .. } => differ(&trace, ""),
        Conclusion::FalselyProved { trace } => differ(&trace, &format!(". {PLEA}")),
        Conclusion::Open { safe_ticks } => Difference::Unknown(format!(
            "the search on the engine found no difference within its budget, but {}",
            match (other_range, safe_ticks) {
                (Some(port), _) =>
                    format!("no proof is tried, as the output `{}` has another type or range", port.name),
                (None, 0) => "one is not ruled out".to_owned(),
                (None, ticks) => format!("one is ruled out only for the first {ticks} ticks"),
            }
        )),
    }
}

/// The first tick in which the two decide differently, and how.
pub(super) fn first_difference(sets: [&PolicySet; 2], traces: &[Trace; 2]) -> Option<(usize, String)> {
    let mut managers = sets.map(Manager::new);
    let place =
        |set: &PolicySet, name: &str| set.model().groups.iter().position(|it| *it.name == *name && !it.is_computed());
    let groups: Vec<_> =
        sets.iter().flat_map(|set| set.vehicle_groups()).map(|name| (name, sets.map(|set| place(set, name)))).collect();
    let ports = |port: &Port| sets.map(|set| named(&set.model().outputs, &port.name).map(Port::range));
    let outputs: Vec<_> = sets.iter().flat_map(|set| &set.model().outputs).map(|port| (port, ports(port))).collect();
    traces[0].scenes().zip(traces[1].scenes()).enumerate().find_map(|(tick, (old, new))| {
        let released = [old.play(&mut managers[0]), new.play(&mut managers[1])];
        let modes = [0, 1].map(|side| released[side].map_or(FALLBACK, |group| &sets[side].model().groups[group].name));
        let of_mode = (modes[0] != modes[1])
            .then(|| format!("the old version releases `{}`, and the new one `{}`", modes[0], modes[1]));
        let of_flags = || {
            groups.iter().find_map(|(name, places)| {
                let verdict = |side: usize| managers[side].verdicts().nth(places[side]?);
                let runs = [0, 1].map(|side| verdict(side).is_some_and(|verdict| !verdict.is_suspended()));
                (runs[0] != runs[1])
                    .then(|| format!("only the {} version lets `{name}` run", if runs[0] { "old" } else { "new" }))
            })
        };
        let of_command = || {
            outputs.iter().find_map(|(Port { name, domain, .. }, ranges)| {
                let [old, new] =
                    [0, 1].map(|side| ranges[side].clone().map_or(&[][..], |it| &managers[side].last_command()[it]));
                let is_same = match domain.value_type {
                    ValueType::Bool => old == new,
                    _ => old.iter().map(|it| it.to_bits()).eq(new.iter().map(|it| it.to_bits())),
                };
                let [old, new] = (!is_same).then(|| [old, new].map(|values| format!("{values:?}")))?;
                Some(format!("`{name}` is {old:.200} in the old version, and {new:.200} in the new one"))
            })
        };
        of_mode.or_else(of_flags).or_else(of_command).map(|how| (tick, format!("in tick {tick}, {how}")))
    })
}
