//! The recipes in closed loops, with good drivers as well as bad ones.
//!
//! Each test prints its figures. For those of the manual:
//! `RID_SEEDS=1000..1040 cargo test --release --test loops -- --nocapture`

mod drone;
mod plane;
mod race;
mod rooms;
mod track;
mod wheel;

use std::ops::Range;

use runtime_interchange::engine::{Manager, PolicySet};

/// A recipe, with these of its constants changed as a user would.
fn recipe(name: &str, constants: &[(&str, &[f64])]) -> PolicySet {
    let mut text =
        std::fs::read_to_string(format!("{}/policies/recipes/{name}.vdta", env!("CARGO_MANIFEST_DIR"))).unwrap();
    for (constant, values) in constants {
        let start = text.find(&format!("const {constant} = [")).unwrap();
        let end = start + text[start..].find(']').unwrap();
        text.replace_range(start..=end, &format!("const {constant} = {values:?}"));
    }
    PolicySet::compile(text).unwrap()
}

/// The command for one tick of a set with one group of the vehicle's.
fn guarded<const N: usize>(manager: &mut Manager, input: &[f64], wish: [f64; N]) -> [f64; N] {
    manager.input(input).unwrap();
    manager.release(&[wish]).unwrap().command().try_into().unwrap()
}

fn seeds() -> Range<u64> {
    let given = std::env::var("RID_SEEDS").unwrap_or("0..3".to_owned());
    let (first, end) = given.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}
