//! The Rust client on strings, for the simulation of a fleet. `puppet.py` is its twin, and describes the protocol.

use std::io::{self, BufRead};
use std::time::Duration;

use runtime_interchange::client::{Batch, Endpoint, Mode, Values, Vehicle};
use serde_json::{Value, json};

/// From the inputs to each vehicle's speed, and whether the daemon released it.
type Step = Box<dyn FnMut(&Values, Duration) -> Vec<(f64, bool)>>;

fn vehicle(id: &str, state_file: &str, replicas: Vec<Endpoint>, patience: Duration) -> anyhow::Result<Step> {
    let builder = Vehicle::builder(id).controller("planner", |_| Ok(Values::new().with("v", [1.0])));
    let builder = builder.group("planner", ["planner"]).state_file(state_file).connect_timeout(patience);
    let mut car = builder.connect_any(replicas)?;
    Ok(Box::new(move |inputs, budget| match car.step(inputs, budget) {
        Ok(decision) => vec![(decision.command["v"][0], !matches!(decision.mode, Mode::LocalFallback(_)))],
        Err(_) => vec![(car.fallback()["v"][0], false)],
    }))
}

fn batch(ids: &[&str], state_file: &str, replicas: Vec<Endpoint>, patience: Duration) -> anyhow::Result<Step> {
    let planner = |_: &Values, rows: &[bool]| Ok(Values::new().with("v", vec![1.0; rows.len()]));
    let builder = Batch::builder(ids.iter().copied()).controller("planner", planner).group("planner", ["planner"]);
    let mut fleet = builder.state_file(state_file).connect_timeout(patience).connect_any(replicas)?;
    Ok(Box::new(move |inputs, budget| match fleet.step(inputs, budget) {
        Ok(decisions) => {
            let is_released = |row| !matches!(decisions.mode(row), Some(Mode::LocalFallback(_)));
            decisions.command["v"].iter().enumerate().map(|(row, &speed)| (speed, is_released(row))).collect()
        }
        Err(_) => fleet.fallback()["v"].iter().map(|&speed| (speed, false)).collect(),
    }))
}

fn main() -> anyhow::Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [ids, state_file, addresses @ ..] = &arguments[..] else { anyhow::bail!("usage: IDS STATE_FILE ADDRESS...") };
    let (replicas, patience) = (addresses.iter().map(Endpoint::new).collect(), Duration::from_secs(2));
    let mut step = match Vec::from_iter(ids.split(','))[..] {
        [id] => vehicle(id, state_file, replicas, patience)?,
        ref ids => batch(ids, state_file, replicas, patience)?,
    };
    println!("[]");
    for line in io::stdin().lock().lines() {
        let (budget, inputs): (f64, serde_json::Map<String, Value>) = serde_json::from_str(&line?)?;
        let numbers = |rows: &Value| {
            Vec::from_iter(rows.as_array().into_iter().flatten().map(|it| it.as_f64().unwrap_or(f64::NAN)))
        };
        let inputs = inputs.iter().fold(Values::new(), |all, (name, rows)| all.with(name, numbers(rows)));
        println!("{}", json!(step(&inputs, Duration::from_secs_f64(budget))));
    }
    Ok(())
}
