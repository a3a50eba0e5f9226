//! A full `f110` tick, in the engine and as C, against the same set in plain Rust, in RTLola, and against the
//! controllers that it guards.

mod bounds;
mod child;
mod compiled;
#[path = "../figures/mod.rs"]
mod figures;
mod front;
mod native;
mod recipes;
mod rtlola;
mod rtlola_compiled;
mod scaling;
#[path = "../../src/policy/sweep.rs"]
#[expect(dead_code, reason = "the plain rivals need only its geometry")]
mod sweep;
mod timing;

use std::hint::black_box;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::engine::{Manager, PolicySet};
use runtime_interchange::sim::controllers::Controllers;
use runtime_interchange::sim::network::Network;
use runtime_interchange::sim::{Command, Sensors, sample_trace};

use self::figures::{Figures, median};
use self::native::Native;
use self::rtlola::RtLola;
use self::timing::nanos_per_tick;

const F110: &str = include_str!("../../policies/f110.vdta");
const TRIALS: u64 = 10;
const ROUNDS: usize = 101;

struct Tick {
    sensors: Sensors,
    input: Vec<f64>,
    suspended: [bool; 3],
    outputs: [Vec<f64>; 3],
    group: usize,
}

impl Tick {
    fn outputs(&self) -> [&[f64]; 3] {
        self.outputs.each_ref().map(Vec::as_slice)
    }

    fn for_rtlola(&self) -> [f64; 3] {
        let front = self.input[25..36].iter().copied().fold(f64::INFINITY, f64::min);
        [front, self.sensors.speed, self.outputs[1].get(1).copied().unwrap_or_default()]
    }
}

/// The nanoseconds that each took for a tick, in one round.
struct Round {
    ours: f64,
    compiled: f64,
    /// Likewise, when it is handed the front distance as RTLola is.
    compiled_modes: f64,
    plain: f64,
    /// RTLola's interpreter.
    interpreted: f64,
    /// What RTLola's compiler generates.
    generated: f64,
    generated_with_front: f64,
    /// The controllers.
    guarded: f64,
}

/// The published network's shape. Its speed does not depend on its weights.
fn network() -> Network {
    let mut random = Pcg64::seed_from_u64(1);
    let mut row = |length| (0..length).map(|_| random.random_range(-0.1..0.1)).collect::<Vec<f32>>();
    let mut layer = |(inputs, neurons)| ((0..neurons).map(|_| row(inputs)).collect(), row(neurons), "Tanh".to_owned());
    Network::new([(61, 128), (128, 128), (128, 1)].map(&mut layer).into()).unwrap()
}

fn record(set: &PolicySet, network: &Network) -> Vec<Tick> {
    let (mut manager, mut controllers) = (Manager::new(set), Controllers::new(network));
    let tick = |sensors: Sensors| {
        let input = sensors.values();
        let suspended = manager.input(&input).unwrap().try_into().unwrap();
        let values = |Command { steer, accel }| vec![steer, accel];
        let outputs = controllers.run(&sensors, suspended).map(|output| output.map(values).unwrap_or_default());
        Tick { sensors, input, suspended, group: manager.release(&outputs).unwrap().group_index().unwrap(), outputs }
    };
    sample_trace(set, TRIALS).unwrap().into_iter().map(tick).collect()
}

/// The plain version must also agree where sensors and controllers fail.
fn assert_same_answers(set: &PolicySet, trace: &[Tick]) {
    let mut rtlola = RtLola::new();
    assert!(trace.iter().all(|tick| rtlola.tick(tick.for_rtlola()) == tick.group));
    assert!((0..3).all(|group| trace.iter().any(|tick| tick.group == group)), "the trace visits every mode");

    let (mut manager, mut native, mut random) = (Manager::new(set), Native::default(), Pcg64::seed_from_u64(2));
    for (number, tick) in trace.iter().cycle().take(20 * trace.len()).enumerate() {
        let (mut input, mut outputs) = (tick.input.clone(), tick.outputs());
        let odd = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 0.0, 0.6, 1.2, 99.0][random.random_range(0..7)];
        let odd_output = [odd; 2];
        match random.random_range(0..20) {
            _ if number < trace.len() => {}
            0 => input[..61].fill(odd),
            1 => input[random.random_range(25..36)] = odd,
            2 => input[61] = odd,
            3 | 4 => outputs[random.random_range(0..3)] = &odd_output[..random.random_range(0..=2)],
            _ => {}
        }
        assert_eq!(manager.input(&input).unwrap(), native.input(&input));
        let (ours, plain) = (manager.release(&outputs).unwrap(), native.release(&outputs));
        assert!(ours.verdicts().eq(plain.verdicts));
        assert_eq!(
            (ours.group_index(), ours.command(), ours.mode_changed()),
            (plain.group, &plain.command[..], plain.mode_changed)
        );
    }
}

/// `f110` with `front` as an input, in the place of the scan.
fn compiled_modes(trace: &[Tick]) -> child::Child {
    let (head, rest) = F110.split_once("  let sound").unwrap();
    let head = head.replace("policyset f110", "policyset modes").replace("ranges: float[61]", "front: float");
    let groups = &rest[rest.find("  fn kin").unwrap()..rest.find("  ensure").unwrap()];
    let inputs: Vec<_> = trace.iter().map(Tick::for_rtlola).collect();
    let ticks: Vec<_> = inputs.iter().zip(trace).map(|(input, tick)| (&input[..2], tick.outputs())).collect();
    compiled::start(&format!("{head}{groups}}}"), &ticks)
}

fn main() {
    let (set, network) = (PolicySet::compile(F110).unwrap(), network());
    let trace = record(&set, &network);
    assert_same_answers(&set, &trace);

    let (mut manager, mut native, mut rtlola) = (Manager::new(&set), Native::default(), RtLola::new());
    let mut controllers = Controllers::new(&network);
    let ticks: Vec<_> = trace.iter().map(|tick| (tick.input.as_slice(), tick.outputs())).collect();
    let events: Vec<_> = trace.iter().map(Tick::for_rtlola).collect();
    let mut as_c = compiled::start(F110, &ticks);
    let mut modes_as_c = compiled_modes(&trace);
    let (mut handed_front, mut computing_front) = rtlola_compiled::start(&trace);
    let round = |_| {
        let ours = nanos_per_tick(&ticks, 20, |(input, outputs)| {
            black_box(manager.input(input).unwrap());
            let release = manager.release(outputs).unwrap();
            black_box((release.command(), release.group_index(), release.mode_changed()));
        });
        let plain = nanos_per_tick(&ticks, 20, |(input, outputs)| {
            black_box(native.input(input));
            black_box(native.release(outputs));
        });
        let (compiled, compiled_modes) = (as_c.nanos_per_tick(20), modes_as_c.nanos_per_tick(20));
        let (generated, generated_with_front) = (handed_front.nanos_per_tick(20), computing_front.nanos_per_tick(20));
        let interpreted = nanos_per_tick(&events, 1, |event| _ = black_box(rtlola.tick(*event)));
        let guarded = nanos_per_tick(&trace, 1, |tick| _ = black_box(controllers.run(&tick.sensors, tick.suspended)));
        Round { ours, compiled, compiled_modes, plain, interpreted, generated, generated_with_front, guarded }
    };
    let rounds: Vec<_> = (0..ROUNDS).map(round).collect();

    let mut figures = Figures::new();
    let mut compare =
        |key, target, pair: fn(&Round) -> (f64, f64)| figures.compare(key, "ns", target, rounds.iter().map(pair));
    compare("time_vs_native", Some(2.0), |it| (it.ours, it.plain));
    compare("time_vs_rtlola", Some(0.04), |it| (it.ours, it.interpreted));
    compare("overhead_vs_controllers", Some(0.01), |it| (it.ours, it.guarded));
    compare("compiled_vs_native", Some(1.2), |it| (it.compiled, it.plain));
    compare("compiled_overhead_vs_controllers", Some(0.022), |it| (it.compiled, it.guarded));
    compare("compiled_vs_rtlola_compiler", Some(1.0), |it| (it.compiled, it.generated));
    compare("compiled_vs_rtlola_compiler_with_front", None, |it| (it.compiled, it.generated_with_front));
    compare("compiled_modes_vs_rtlola_compiler", None, |it| (it.compiled_modes, it.generated));
    let checkpoint = |_| nanos_per_tick(&ticks, 1, |_| _ = black_box(manager.checkpoint("car-1", Some(7)).unwrap()));
    figures.note("checkpoint_ns", "ns", median((0..ROUNDS).map(checkpoint).collect()));
    recipes::measure(&mut figures);
    bounds::measure(&mut figures);
    let visits_every_mode = |ticks: &&[Tick]| (0..3).all(|group| ticks.iter().any(|tick| tick.group == group));
    scaling::measure(trace.windows(12).find(visits_every_mode).unwrap(), &mut figures);
    figures.finish();
}
