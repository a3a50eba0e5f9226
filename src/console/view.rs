//! What the page is sent: counts over the whole fleet, and one page of its vehicles.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde_json::{Value, json};

use super::json;
use super::replica::{Picture, Replica};
use crate::proto::SessionInfo;

const PAGE: usize = 50;

type Trait = (&'static str, fn(&SessionInfo) -> bool);

/// What a vehicle can be picked by, besides its mode.
const TRAITS: [Trait; 6] = [
    ("dead", |it| it.invalid_inputs.iter().any(|input| input.invalid_values == input.length)),
    ("flawed", |it| it.invalid_inputs.iter().any(|input| input.invalid_values < input.length)),
    ("mismatch", |it| it.last_mismatch.is_some()),
    ("waiting", |it| !it.waiting_reason.is_empty()),
    ("retired", |it| it.groups.iter().any(|group| group.retired)),
    ("candidate", |it| it.on_candidate),
];

pub type Query = HashMap<String, String>;

pub fn fleet(replicas: &[Arc<Replica>], query: &Query) -> Value {
    let pictures: Vec<_> = replicas.iter().map(|replica| replica.picture()).collect();
    let all =
        || (0..).zip(&pictures).flat_map(|(replica, it)| it.sessions.iter().map(move |session| (session, replica)));
    let mut modes = BTreeMap::<_, usize>::new();
    all().for_each(|(session, _)| *modes.entry((&session.policy_set, &session.mode)).or_default() += 1);
    let modes = modes.iter().map(|((set, mode), count)| json!({ "set": set, "mode": mode, "count": count }));
    let traits = TRAITS.map(|(name, has)| (name, all().filter(|(session, _)| has(session)).count()));

    let is = |key: &str, test: &dyn Fn(&str) -> bool| query.get(key).is_none_or(|wanted| test(wanted));
    let is_wanted = |(session, _): &(&SessionInfo, usize)| {
        is("id", &|part| session.vehicle_id.contains(part))
            && is("set", &|set| session.policy_set == set)
            && is("mode", &|mode| session.mode == mode)
            && is("trait", &|wanted| TRAITS.iter().any(|(name, has)| *name == wanted && has(session)))
    };
    let mut wanted: Vec<_> = all().filter(is_wanted).collect();
    wanted.sort_by_key(|&(session, replica)| (&session.vehicle_id, replica));
    let page =
        query.get("page").and_then(|page| page.parse().ok()).unwrap_or(0).min(wanted.len().saturating_sub(1) / PAGE);
    let vehicles = wanted.iter().skip(page * PAGE).take(PAGE).map(|&(session, replica)| {
        let mut object = json::session(session);
        object["replica"] = replica.into();
        object
    });
    json!({
        "replicas": replicas.iter().zip(&pictures).map(|(it, picture)| replica(it, picture)).collect::<Value>(),
        "total": all().count(), "modes": modes.collect::<Value>(), "traits": BTreeMap::from(traits),
        "matching": wanted.len(), "page": page, "page_size": PAGE, "vehicles": vehicles.collect::<Value>(),
    })
}

fn replica(replica: &Replica, picture: &Picture) -> Value {
    let candidates = picture.sets.sets.iter().filter_map(|set| Some((&set.name, set.candidate.as_ref()?)));
    let examples = candidates.flat_map(|(set, candidate)| candidate.examples.iter().map(|it| json::example(set, it)));
    json!({
        "address": replica.address, "error": picture.error.as_ref().map(ToString::to_string),
        "age_s": picture.taken.map(|taken| taken.elapsed().as_secs()),
        "sets": picture.sets.sets.iter().map(json::set).collect::<Value>(),
        "load_errors": picture.sets.errors.iter().map(json::load_error).collect::<Value>(),
        "examples": examples.collect::<Value>(),
    })
}

pub async fn vehicle(replicas: &[Arc<Replica>], query: &Query) -> Value {
    let replica = query.get("replica").and_then(|place| replicas.get(place.parse::<usize>().ok()?));
    let Some((replica, id)) = replica.zip(query.get("id")) else { return json!({ "error": "no such replica" }) };
    match replica.session(id).await {
        Ok(Some(session)) => {
            let mut object = json::session(&session);
            object["changes"] = session.changes.iter().map(json::change).collect();
            object
        }
        Ok(None) => json!({ "error": "it has no session on this replica any more" }),
        Err(error) => json!({ "error": error.to_string() }),
    }
}
