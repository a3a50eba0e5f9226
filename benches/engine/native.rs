//! `policies/f110.vdta` written directly in Rust, with all the checks of a tick.

use runtime_interchange::engine::Verdict;

use crate::front::front;

const CLEAR: f64 = 1.2;
const CLOSE: f64 = 0.6;
const SETTLE: u64 = 6;
const FALLBACK: [f64; 2] = [0.0, -8.0];

#[derive(Clone, Copy, Default, PartialEq)]
enum Cautious {
    #[default]
    Pid,
    TooFast,
    Close,
}

#[derive(Default)]
pub struct Native {
    front: f64,
    least_braking: f64,
    warned: bool,
    cautious: Cautious,
    detecting: bool,
    clocks: [u64; 3],
    held_back: [Option<Verdict>; 3],
    previous: Option<Option<usize>>,
}

pub struct Release {
    pub verdicts: [Verdict; 3],
    pub group: Option<usize>,
    pub command: [f64; 2],
    pub mode_changed: bool,
}

/// The output if it is well formed, and otherwise the verdict on it.
fn checked(output: &[f64]) -> Result<[f64; 2], Verdict> {
    match *output {
        [steer, accel] if (-15.0..=15.0).contains(&steer) && (-8.0..=4.0).contains(&accel) => Ok([steer, accel]),
        [] => Err(Verdict::NoOutput),
        _ => Err(Verdict::BadOutput),
    }
}

impl Native {
    pub fn input(&mut self, values: &[f64]) -> [bool; 3] {
        assert_eq!(values.len(), 62);
        let speed = values[61];
        let front = front(&values[..61], speed);
        let room = front - 0.4 - speed * 0.1;
        self.front = front;
        self.least_braking = (speed - (16.0 * if room < 0.0 { 0.0 } else { room }).sqrt()) / 0.1;
        self.held_back = if front.is_nan() {
            [Some(Verdict::BadInput); 3]
        } else {
            [None, (front > CLEAR).then_some(Verdict::Suspended), None]
        };
        self.held_back.map(|verdict| verdict.is_some())
    }

    pub fn release(&mut self, outputs: &[&[f64]; 3]) -> Release {
        let verdict = |output: Result<_, Verdict>, accepts| match output {
            Ok(_) if accepts => Verdict::Eligible,
            Ok(_) => Verdict::Rejected,
            Err(verdict) => verdict,
        };
        let normal = self.held_back[0].unwrap_or_else(|| {
            self.warned = self.is_alert(0, self.warned);
            verdict(checked(outputs[0]), !self.warned)
        });
        let cautious = self.held_back[1].unwrap_or_else(|| {
            let output = checked(outputs[1]);
            self.step_cautious(output.ok());
            verdict(output, self.cautious == Cautious::Pid)
        });
        let stopping = self.held_back[2].unwrap_or_else(|| {
            self.detecting = self.is_alert(2, self.detecting);
            verdict(checked(outputs[2]), self.detecting)
        });
        let verdicts = [normal, cautious, stopping];
        let group = verdicts.iter().position(|&verdict| verdict == Verdict::Eligible);
        let command = group.map_or(FALLBACK, |group| [outputs[group][0], outputs[group][1]]);
        Release {
            verdicts,
            group,
            command,
            mode_changed: self.previous.replace(group).is_some_and(|previous| previous != group),
        }
    }

    /// `normal` and `stopping` are the same automaton, with opposite locations accepting.
    fn is_alert(&mut self, group: usize, was_alert: bool) -> bool {
        let is_near = self.front <= CLEAR;
        self.clocks[group] = if is_near { 0 } else { self.clocks[group].saturating_add(1) };
        is_near || (was_alert && self.clocks[group] < SETTLE)
    }

    fn step_cautious(&mut self, output: Option<[f64; 2]>) {
        let (seen, was_close) = (self.clocks[1].saturating_add(1), self.cautious == Cautious::Close);
        (self.cautious, self.clocks[1]) = match output {
            _ if self.front < CLOSE || (was_close && self.front <= CLOSE) => (Cautious::Close, 0),
            _ if was_close && seen < SETTLE => (Cautious::Close, seen),
            Some([_, accel]) if -accel < self.least_braking => (Cautious::TooFast, seen),
            Some(_) => (Cautious::Pid, seen),
            None => return,
        };
    }
}
