//! Brings a checkpoint's stop about again, under a version that holds it in another form or by another name.
//!
//! A live session would wait on its own version. A replica that has just started may lack that one, and to refuse the
//! vehicle would leave it with no way to be acknowledged. So the new version is shown a made-up tick, in which the inputs
//! that set the stop are broken, true or false, and all others are broken. The result counts only if it passes the same
//! test as any move.

use std::collections::HashSet;

use super::holds::Hold;
use crate::engine::manager::Manager;

/// The states after each such tick. `inputs` are those of the version that has the `holds`, in its order.
pub(in crate::engine) fn reenactments(by_name: &Manager, holds: &[&Hold<'_>], inputs: &[&str]) -> Vec<Manager> {
    let is_setting = |&(place, _): &(usize, &str)| holds.iter().any(|hold| hold.is_set_by(place));
    let setting: HashSet<_> = inputs.iter().copied().enumerate().filter(is_setting).map(|(_, name)| name).collect();
    let reenact = |value| {
        let mut input = vec![f64::NAN; by_name.set.program().input_width];
        let ports = by_name.set.model().inputs.iter().filter(|port| setting.contains(&*port.name));
        ports.for_each(|port| input[port.range()].fill(value));
        let mut state = by_name.clone();
        state.input(&input).ok()?;
        state.skip().ok()?;
        state.take_place_of(by_name.clone());
        Some(state)
    };
    [f64::NAN, 1.0, 0.0].into_iter().filter_map(reenact).collect()
}
