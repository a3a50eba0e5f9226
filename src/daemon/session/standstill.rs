//! Whether a vehicle stands still under one version and not under another.
//!
//! The daemon knows no speeds, but it knows the command at rest: the fallback. A vehicle stands if it gets the fallback,
//! or a command equal to it. It also stands where the two versions differ only in outputs that one has long kept at
//! rest, as when the speed is nil and the steering goes on.

use crate::engine::BoundManager;

/// How long an output must have been at rest, so that one that only passes through does not count.
const PINNED_TICKS: u32 = 20;

#[derive(Default)]
pub struct Standstill {
    /// For each value of the driver's command, the ticks in a row for which it has been at rest.
    resting: Vec<u32>,
}

/// For each value of the last command. One that the fallback leaves where it is counts as at rest.
fn at_rest(manager: &BoundManager) -> Vec<bool> {
    let (command, steps) = (manager.borrow_command(), manager.fallback_steps());
    let is_at_rest = |(place, rest): (usize, f64)| command[place] == rest || steps.get(place) == Some(&0.0);
    manager.fallback().into_iter().enumerate().map(is_at_rest).collect()
}

fn stands(manager: &BoundManager) -> bool {
    manager.released_group().is_none() || at_rest(manager).into_iter().all(|it| it)
}

impl Standstill {
    /// Call it after each tick.
    pub fn note(&mut self, driver: &BoundManager) {
        let at_rest = at_rest(driver);
        self.resting.resize(at_rest.len(), 0);
        for (ticks, is_at_rest) in self.resting.iter_mut().zip(at_rest) {
            *ticks = if is_at_rest { ticks.saturating_add(1) } else { 0 };
        }
    }

    /// 1 if the vehicle stands only under `driver`, and -1 if only under `other`. One that is not known would move.
    pub fn excess(&self, driver: &BoundManager, other: Option<&BoundManager>) -> i64 {
        let Some(other) = other else { return stands(driver).into() };
        if stands(driver) || stands(other) {
            return i64::from(stands(driver)) - i64::from(stands(other));
        }
        let (command, others) = (driver.borrow_command(), other.borrow_command());
        let mut differing = (0..command.len()).filter(|&place| command[place] != others[place]).peekable();
        (differing.peek().is_some() && differing.all(|place| self.resting[place] >= PINNED_TICKS)).into()
    }
}
