//! What a history function keeps in its registers, and how a tick advances it.

use super::register::Register;
use crate::policy::history::Memory;

/// The registers of a `since`. Kleene's logic is followed as two plain cases, the one in which every undefined
/// argument is false and the one in which it is true. Nothing here depends on the upper bound.
pub mod since {
    /// For each case, how many ticks ago `q` last held, looking only beyond the lower bound; `inf` if it never did.
    pub const AGES: usize = 0;
    /// For each case, for how many ticks in a row `p` has held.
    pub const RUNS: usize = 2;
    /// Where in the ring the oldest value is.
    pub const OLDEST: usize = 4;
    /// `q` in the ticks that are still within the lower bound.
    pub const RING: usize = 5;

    /// Whether a truth value holds in each case.
    pub fn cases(truth: f64) -> [bool; 2] {
        [truth == 1.0, truth != 0.0]
    }

    pub fn value(state: &[f64], high: f64) -> f64 {
        match [0, 1].map(|case| state[AGES + case] <= state[RUNS + case].min(high)) {
            [true, _] => 1.0,
            [false, true] => f64::NAN,
            [false, false] => 0.0,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Store {
    pub memory: Memory,
    pub first: Register,
}

impl Store {
    /// The registers before a session's first tick.
    pub fn initial(memory: Memory) -> Vec<f64> {
        match memory {
            Memory::Previous { first, .. } => vec![first],
            Memory::Window { length } => vec![f64::NAN; length as usize],
            Memory::Since { low, starts_set, .. } => {
                let mut state = vec![0.0; since::RING + low as usize];
                state[since::AGES..since::RUNS].fill(if starts_set { 0.0 } else { f64::INFINITY });
                state
            }
        }
    }

    pub fn registers(self) -> std::ops::Range<usize> {
        let length = match self.memory {
            Memory::Previous { .. } => 1,
            Memory::Window { length } => length as usize,
            Memory::Since { low, .. } => since::RING + low as usize,
        };
        self.first as usize..self.first as usize + length
    }

    /// Takes in this tick's arguments, and gives the function's value. A window's is in its registers instead.
    #[inline(never)]
    pub fn advance(self, p: f64, q: f64, registers: &mut [f64]) -> f64 {
        let state = &mut registers[self.registers()];
        let Memory::Since { low, high, is_negated, .. } = self.memory else {
            let oldest = state[0];
            state.copy_within(1.., 0);
            state[state.len() - 1] = p;
            return oldest;
        };
        let mut delayed = q;
        if low > 0 {
            let oldest = state[since::OLDEST] as u32;
            delayed = std::mem::replace(&mut state[since::RING + oldest as usize], q);
            state[since::OLDEST] = ((oldest + 1) % low).into();
        }
        for (case, (p, q)) in since::cases(p).into_iter().zip(since::cases(delayed)).enumerate() {
            state[since::AGES + case] = if q { low.into() } else { state[since::AGES + case] + 1.0 };
            state[since::RUNS + case] = if p { state[since::RUNS + case] + 1.0 } else { 0.0 };
        }
        let value = since::value(state, high);
        if is_negated { 1.0 - value } else { value }
    }
}
