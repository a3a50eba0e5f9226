//! Random ticks for any set: on its thresholds, at the ends of its ranges and broken, with sound stretches between.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::engine::{Channel, Manager, Verdict};
use serde_json::{Value, json};

use super::PolicySet;

#[derive(Clone)]
pub struct Tick {
    pub input: Vec<f64>,
    pub outputs: Vec<Vec<f64>>,
    pub is_skipped: bool,
}

impl Tick {
    /// As a line of a trace.
    pub fn line(&self) -> String {
        let words = |values: &Vec<f64>| values.iter().map(|value| format!("{value:?}")).collect::<Value>();
        let outputs: Value = self.outputs.iter().map(words).collect();
        format!("{}\n", json!({"input": words(&self.input), "outputs": outputs, "skipped": self.is_skipped}))
    }

    pub fn verdicts(&self, manager: &mut Manager) -> Vec<Verdict> {
        manager.input(&self.input).unwrap();
        if self.is_skipped { manager.skip() } else { manager.release(&self.outputs) }.unwrap().verdicts().collect()
    }
}

#[derive(Clone, Copy)]
struct Port {
    length: usize,
    is_whole: bool,
    low: f64,
    high: f64,
}

impl Port {
    /// The API does not give a channel's range, so this reads it from the text, where its ends are plain numbers.
    fn of(set: &PolicySet, text: &str, kind: &str) -> Vec<Self> {
        let port = |channel: &Channel| {
            let declaration = text.split_once(&format!("{kind} {}:", channel.name())).map_or("", |(_, rest)| rest);
            let declaration = declaration.split(['\n', ':']).next().unwrap().trim();
            let ends = declaration.split_once(" in [").and_then(|(_, range)| range.split(']').next()?.split_once(','));
            let ends = ends.and_then(|(low, high)| low.trim().parse().ok().zip(high.trim().parse().ok()));
            let (low, high) =
                if declaration.starts_with("bool") { (0.0, 1.0) } else { ends.unwrap_or((f64::MIN, f64::MAX)) };
            Self { length: channel.length(), is_whole: !declaration.starts_with("float"), low, high }
        };
        if kind == "input" { set.inputs() } else { set.outputs() }.iter().map(port).collect()
    }
}

struct Dice {
    random: Pcg64,
    /// Each number in the set's text.
    thresholds: Vec<f64>,
    /// How often a value is broken.
    faults: f64,
}

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    fn value(&mut self, Port { is_whole, low, high, .. }: Port) -> f64 {
        let single = |end: f64| f64::from(end as f32);
        if self.random.random_bool(self.faults) {
            let beyond = [low.min(single(low)).next_down(), high.max(single(high)).next_up(), high + 1.0, 0.5];
            let (beyond, infinity) = (self.pick(&beyond), f64::INFINITY);
            return self.pick(&[f64::NAN, -f64::NAN, infinity, infinity, -infinity, beyond, beyond]);
        }
        let threshold = *self.thresholds.choose(&mut self.random).unwrap();
        let value = match self.random.random_range(0..24) {
            0 => self.pick(&[low, high]),
            1 if single(high - low).is_finite() => return self.pick(&[single(low), single(high)]),
            2 => self.pick(&[0.0, -0.0]),
            3 => self.pick(&[5e-324, -1e-310, 1e-160, 1e160, 9e15]),
            4 => self.pick(&[threshold.next_down(), threshold.next_up()]),
            5..9 => self.pick(&[threshold, threshold, -threshold]),
            9..14 => f64::from(self.random.random_range(-8..=16)) / 2.0,
            _ if high - low < 1e3 => self.random.random_range(low..=high),
            _ => self.random.random_range(-10.0..10.0),
        };
        (if is_whole { value.round() } else { value }).clamp(low, high)
    }

    /// An array is level, or ragged, or changes in one value or in one stretch.
    fn vary(&mut self, ports: &[Port], mut values: &mut [f64], share: f64) {
        for &port in ports {
            let channel = values.split_off_mut(..port.length).unwrap();
            if !self.random.random_bool(share) {
                continue;
            }
            let start = self.random.random_range(0..port.length);
            match self.random.random_range(0..4) {
                _ if share == 1.0 => channel.fill(self.value(port)),
                0 => channel.fill(self.value(port)),
                1 if port.length < 100 => channel.fill_with(|| self.value(port)),
                2 => channel[start] = self.value(port),
                _ => channel[start..=self.random.random_range(start..port.length)].fill(self.value(port)),
            }
        }
    }
}

pub fn random_ticks(text: &str, seed: u64, count: usize) -> Vec<Tick> {
    let set = PolicySet::compile(text).unwrap();
    let (inputs, outputs) = (Port::of(&set, text, "input"), Port::of(&set, text, "output"));
    let numbers = text.split(|letter: char| !letter.is_ascii_digit() && letter != '.').flat_map(str::parse);
    let mut dice = Dice { random: Pcg64::seed_from_u64(seed), thresholds: numbers.chain([1.0]).collect(), faults: 0.0 };
    let mut tick = Tick {
        input: vec![0.0; inputs.iter().map(|port| port.length).sum()],
        outputs: set.vehicle_groups().map(|_| set.fallback().to_vec()).collect(),
        is_skipped: false,
    };
    let mut ticks = Vec::new();
    while ticks.len() < count {
        dice.faults = dice.pick(&[0.0, 0.0, 0.0, 0.02, 0.2]);
        // A stretch begins with all values anew, so that nothing stays broken.
        for share in [1.0].into_iter().chain([dice.pick(&[0.2, 0.5, 0.9]); 12]) {
            dice.vary(&inputs, &mut tick.input, share);
            tick.outputs.iter_mut().for_each(|output| dice.vary(&outputs, output, share));
            let mut sent = Tick { is_skipped: dice.random.random_bool(dice.faults / 2.0), ..tick.clone() };
            for output in &mut sent.outputs {
                if dice.random.random_bool(dice.faults) {
                    output.resize(dice.pick(&[0, 0, output.len() + 1]), 0.0);
                }
            }
            let held = if dice.random.random_bool(0.02) { 37 } else { dice.pick(&[1, 1, 1, 1, 2, 4]) };
            ticks.extend(std::iter::repeat_n(sent, held));
        }
    }
    ticks.truncate(count);
    ticks
}
