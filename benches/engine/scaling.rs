//! One manager with very many copies of the three policies.

use std::fmt::Write;
use std::hint::black_box;
use std::time::Instant;

use runtime_interchange::engine::{Manager, PolicySet};
use runtime_interchange::policy::Limits;

use crate::figures::{Figures, memory};
use crate::{F110, Tick};

const COPIES: [usize; 4] = [100_000, 200_000, 300_000, 400_000];
const PASSES: usize = 7;

fn copies(count: usize) -> PolicySet {
    let (header, groups) = F110.split_once("  ensure ").unwrap().0.split_once("  group ").unwrap();
    let code = groups.lines().map(|line| line.split('#').next().unwrap()).flat_map(str::split_whitespace);
    let groups = code.collect::<Vec<_>>().join(" ");
    let mut text = header.to_owned();
    for copy in 0..count {
        groups.split(" group ").for_each(|group| writeln!(text, "group c{copy}_{group}").unwrap());
    }
    let mut limits = Limits::default();
    (limits.text_bytes, limits.groups, limits.expanded_size, limits.liveness_steps) =
        (u32::MAX, usize::MAX, u64::MAX, u64::MAX);
    PolicySet::compile_with(text + "}", limits).unwrap()
}

/// `trace` is short, and passes through every mode.
pub fn measure(trace: &[Tick], figures: &mut Figures) {
    let mut managers = COPIES.map(|count| {
        let (before, start) = (memory("self", "VmRSS"), Instant::now());
        let manager = Manager::new(&copies(count));
        figures.note(&format!("build_s_{count}"), "s", start.elapsed().as_secs_f64());
        figures.note(&format!("memory_mb_{count}"), "MB", (memory("self", "VmRSS") - before) / 1e6);
        manager
    });
    let millis = |manager: &mut Manager, tick: &Tick| {
        let outputs: Vec<&[f64]> = tick.outputs().into_iter().cycle().take(manager.set().groups().len()).collect();
        let start = Instant::now();
        black_box(manager.input(&tick.input).unwrap());
        black_box(manager.release(&outputs).unwrap());
        start.elapsed().as_secs_f64() * 1e3
    };
    // The sizes take turns at each tick, so that a busy moment of the machine slows them alike.
    let ticks = trace.iter().cycle().take(PASSES * trace.len());
    let rounds: Vec<_> = ticks.map(|tick| managers.each_mut().map(|manager| millis(manager, tick))).collect();
    for (index, target) in [(1, None), (2, None), (3, Some(4.4))] {
        let key = format!("time_{}x_policies", index + 1);
        figures.compare(&key, "ms", target, rounds.iter().map(|round| (round[index], round[0])));
    }
}
