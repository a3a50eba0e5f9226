//! Guards as branching programs. No operand is NaN by the time one runs, so every comparison can be built from `<`.

use std::collections::HashMap;

use super::register::Register;

/// A test to start from or, counting down from `u32::MAX`, an answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Decision(u32);

impl Decision {
    pub const NONE: Self = Self(u32::MAX);

    pub fn answer(index: usize) -> Self {
        Self(u32::MAX - 1 - index as u32)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Test {
    a: Register,
    b: Register,
    if_less: Decision,
    otherwise: Decision,
}

#[derive(Default)]
pub struct Decisions {
    tests: Vec<Test>,
    /// The tests of the location being built, so that equal branches are seen to be equal.
    recent: HashMap<Test, Decision>,
}

impl Decisions {
    pub fn start_location(&mut self) {
        self.recent = HashMap::new();
    }

    pub fn less(&mut self, a: Register, b: Register, if_less: Decision, otherwise: Decision) -> Decision {
        if if_less == otherwise {
            return otherwise;
        }
        let test = Test { a, b, if_less, otherwise };
        *self.recent.entry(test).or_insert_with(|| {
            self.tests.push(test);
            Decision(self.tests.len() as u32 - 1)
        })
    }

    /// The answer's index, which for [`Decision::NONE`] is past the end of any list.
    #[inline]
    pub fn decide(&self, mut at: Decision, registers: &[f64]) -> usize {
        while let Some(test) = self.tests.get(at.0 as usize) {
            at = if registers[test.a as usize] < registers[test.b as usize] {
                // Not rare, but as predictable as a mode. The hint gets a branch, which need not wait for the operands.
                std::hint::cold_path();
                test.if_less
            } else {
                test.otherwise
            };
        }
        (u32::MAX - 1).wrapping_sub(at.0) as usize
    }
}
