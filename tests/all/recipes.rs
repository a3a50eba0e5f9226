//! What the recipes' own tests cannot say.

use std::f64::consts::PI;

use runtime_interchange::engine::{Manager, PolicySet};

use crate::support::repository;

fn text(name: &str) -> String {
    std::fs::read_to_string(repository(&format!("policies/recipes/{name}.vdta"))).unwrap()
}

fn recipe(name: &str) -> Manager {
    Manager::new(&PolicySet::compile(text(name)).unwrap())
}

/// The mode and the command after some equal ticks, in which every group asks for `output`.
fn after(manager: &mut Manager, ticks: usize, input: &[f64], output: &[f64]) -> (String, Vec<f64>) {
    let outputs = vec![output; manager.set().vehicle_groups().count()];
    let tick = |_| {
        manager.input(input).unwrap();
        let release = manager.release(&outputs).unwrap();
        (release.group().unwrap_or("fallback").to_owned(), release.command().to_vec())
    };
    (0..ticks).map(tick).fold(Default::default(), |_, latest| latest)
}

#[test]
fn each_fits_on_one_page() {
    for name in ["mux", "zones", "gate", "geofence", "ttc"] {
        let text = text(name);
        let lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        assert!(lines.count() <= 45 && text.lines().all(|line| line.chars().count() <= 120), "{name}");
    }
}

/// A wall across the way, with nothing else in sight.
fn wall(distance: f64, first: f64, step: f64) -> Vec<f64> {
    let cosines = (0..1080).map(|ray| (first + f64::from(ray) * step).cos());
    cosines.map(|cosine| if cosine > 0.5 { distance / cosine } else { f64::INFINITY }).collect()
}

#[test]
fn zones_leaves_the_share_of_the_way_to_a_stop_that_is_free() {
    // At 1 m/s that way is 0.39 + 1 / 3 m long. The nose is at 0.24 m, and the margin is 0.05 m.
    let (mode, command) = after(&mut recipe("zones"), 1, &wall(0.6, -PI, PI / 540.0), &[1.0, 0.0]);
    assert!(mode == "slowed" && (command[0] - 0.31 / (0.39 + 1.0 / 3.0)).abs() < 1e-6, "{mode} {command:?}");
}

#[test]
fn ttc_leaves_the_speed_that_can_be_braked_away() {
    let input = [&wall(2.0, -0.75 * PI, 1.5 * PI / 1079.0)[..], &[0.0]].concat();
    let speed = after(&mut recipe("ttc"), 1, &input, &[7.0, 0.0]).1[0];
    assert!((speed * (0.08 + 0.025) + speed * speed / 14.0 - (2.0 - 0.29 - 0.08)).abs() < 1e-6, "{speed}");
}
