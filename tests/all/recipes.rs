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
fn each_fits_in_25_lines() {
    for name in ["mux", "zones", "gate", "geofence", "ttc"] {
        let text = text(name);
        let lines = text.lines().filter(|line| !line.trim_start().starts_with('#'));
        assert!(lines.clone().count() <= 25 && lines.clone().all(|line| line.chars().count() <= 120), "{name}");
    }
}

#[test]
fn a_long_scan_is_judged_ray_by_ray() {
    // A wall across the way, with nothing else in sight.
    let wall = |distance: f64, field: f64| -> Vec<f64> {
        let cosines = (0..1080).map(|ray| ((f64::from(ray) / 1080.0 - 0.5) * field).cos());
        cosines.map(|cosine| if cosine > 0.5 { distance / cosine } else { f64::INFINITY }).collect()
    };
    let zones = |scan: &[f64], v: f64| after(&mut recipe("zones"), 1, scan, &[v, 1.0]);
    assert_eq!(zones(&wall(5.0, 2.0 * PI), 1.0), ("planner".into(), vec![1.0, 1.0]));
    assert!((zones(&wall(1.15, 2.0 * PI), 1.0).1[0] - 0.75).abs() < 1e-9, "0.9 m in 1.2 s");
    assert_eq!(zones(&wall(1.15, 2.0 * PI), -1.0).0, "planner");
    assert_eq!(zones(&wall(0.75, 2.0 * PI), 0.5), ("slowed".into(), vec![0.15, 0.3]));
    assert_eq!(zones(&wall(0.3, 2.0 * PI), 0.5).0, "fallback");

    let ttc = |scan: &[f64], speed: f64, v: f64| after(&mut recipe("ttc"), 1, &[scan, &[speed]].concat(), &[v, 0.0]).0;
    let scan = wall(2.0, 1.5 * PI);
    assert_eq!([ttc(&scan, 3.9, 3.9), ttc(&scan, 0.0, 1.0), ttc(&scan, -1.0, -1.0)], ["driver"; 3]);
    assert_eq!([ttc(&scan, 4.1, 1.0), ttc(&scan, 0.0, 4.1), ttc(&scan, f64::NAN, 1.0)], ["fallback"; 3]);

    for (rays, value, drives) in
        [(540..545, f64::NAN, true), (532..548, 65.535, false), (1079..1080, f64::NEG_INFINITY, false)]
    {
        let mut scan = vec![f64::INFINITY; 1080];
        scan[rays].fill(value);
        assert_eq!([zones(&scan, 1.0).0 != "fallback", ttc(&scan, 1.0, 1.0) != "fallback"], [drives; 2], "{value}");
    }
}
