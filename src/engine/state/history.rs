//! Carries what one history function remembers into a checkpoint, and from there into a version with other bounds.

use super::saved::{SavedMemory, SavedSince};
use crate::engine::program::since::{AGES, OLDEST, RING, RUNS, cases};
use crate::policy::history::{HistoryFunction, Memory};

impl SavedMemory {
    pub fn of(function: HistoryFunction, state: &[f64]) -> Self {
        match function {
            HistoryFunction::Prev => Self::Prev(state[0]),
            HistoryFunction::Window => Self::Window(state.to_vec()),
            HistoryFunction::Once => Self::Once(SavedSince::of(state)),
            HistoryFunction::Historically => Self::Historically(SavedSince::of(state)),
            HistoryFunction::Since => Self::Since(SavedSince::of(state)),
            HistoryFunction::Latched => Self::Latched(SavedSince::of(state)),
        }
    }

    pub fn function(&self) -> HistoryFunction {
        match self {
            Self::Prev(_) => HistoryFunction::Prev,
            Self::Window(_) => HistoryFunction::Window,
            Self::Once(_) => HistoryFunction::Once,
            Self::Historically(_) => HistoryFunction::Historically,
            Self::Since(_) => HistoryFunction::Since,
            Self::Latched(_) => HistoryFunction::Latched,
        }
    }

    /// Whether this is a `latched` that is true or undefined.
    pub fn is_held_latch(&self) -> bool {
        matches!(self, Self::Latched(SavedSince { ages: [_, Some(age)], runs: [_, run], .. }) if age <= run)
    }

    /// `state` is that of the same function, as it is before a first tick.
    pub fn restore(&self, memory: Memory, state: &mut [f64]) {
        match self {
            Self::Prev(value) => {
                let fits = !matches!(memory, Memory::Previous { is_truth: true, .. }) || [0.0, 1.0].contains(value);
                state[0] = if fits { *value } else { f64::NAN };
            }
            Self::Window(values) => state.iter_mut().rev().zip(values.iter().rev()).for_each(|(to, from)| *to = *from),
            Self::Once(since) | Self::Historically(since) | Self::Since(since) | Self::Latched(since) => {
                since.restore(state);
            }
        }
    }
}

impl SavedSince {
    fn of(state: &[f64]) -> Self {
        let (newer, older) = state[RING..].split_at(state[OLDEST] as usize);
        Self {
            ages: [0, 1].map(|case| Some(state[AGES + case]).filter(|age| age.is_finite()).map(|age| age as u64)),
            runs: [0, 1].map(|case| state[RUNS + case] as u64),
            delayed: older.iter().chain(newer).map(|&truth| if truth.is_nan() { 2 } else { truth as u8 }).collect(),
        }
    }

    fn restore(&self, state: &mut [f64]) {
        let low = state.len() - RING;
        let mut ages = self.ages.map(|age| age.map_or(f64::INFINITY, |age| age as f64));
        // Of the ticks beyond the old lower bound, only the latest one with `q` is known. If the new bound reaches
        // past it, those before it are undefined: to call them false could turn a rule true.
        let truth_at = |age: usize| match self.delayed.len().checked_sub(age + 1) {
            Some(place) => [0.0, 1.0].get(usize::from(self.delayed[place])).copied().unwrap_or(f64::NAN),
            None if age as f64 == ages[0] => 1.0,
            None if age as f64 >= ages[1] => f64::NAN,
            None => 0.0,
        };
        state[RING..].iter_mut().rev().enumerate().for_each(|(age, truth)| *truth = truth_at(age));
        let beyond: Vec<_> = (low..self.delayed.len()).map(|age| (age as f64, cases(truth_at(age)))).collect();
        if ages[0] < low as f64 {
            ages[0] = f64::INFINITY;
        }
        ages[1] = ages[1].max(low as f64);
        for case in 0..2 {
            state[AGES + case] = beyond.iter().find(|(_, holds)| holds[case]).map_or(ages[case], |&(age, _)| age);
            state[RUNS + case] = self.runs[case] as f64;
        }
    }
}
