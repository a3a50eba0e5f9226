//! A tick of two versions side by side, with the same inputs and outputs.
//!
//! They share `last(o)`, and the history that both keep of the same thing. That is exact up to their first difference.

use std::collections::BTreeMap;

use super::{Encoding, Formulas, Side};
use crate::policy::channel::ValueType;
use crate::policy::ranges::Health;
use crate::policy::term::Source;
use crate::verify::proof::solver::{Bit, Circuit};

impl Encoding<'_> {
    /// Its one claim is that the two decide alike.
    pub fn tick_of_both(&self, health: Health, sides: &[Side; 2]) -> Formulas {
        let mut builder = self.builder(health, Circuit::new());
        let mut old = builder.drive(&sides[0]);
        let command = builder.command(&old);
        builder.contexts = old.contexts.drain(..).map(|context| (context.output().to_vec(), context)).collect();
        let new = builder.drive(&sides[1]);

        // By name, with `None` for the fallback: whether the vehicle is to run it, whether it is released, and with what.
        let mut modes = BTreeMap::new();
        for (which, (side, driven)) in sides.iter().zip([&old, &new]).enumerate() {
            let groups = self.model.groups[side.groups.clone()].iter().map(Some).chain([None]);
            for (place, group) in groups.enumerate() {
                let runs =
                    group.filter(|group| !group.is_computed()).map_or(Bit::FALSE, |_| driven.judgements[place].runs);
                let absent = (Bit::FALSE, Bit::FALSE, &[][..]);
                modes.entry(group.map(|group| &group.name)).or_insert([absent; 2])[which] =
                    (runs, driven.released[place], &driven.commands[place]);
            }
        }
        let (circuit, mut agreements) = (&mut builder.encoder.circuit, Vec::new());
        for [(ran, was_released, old_command), (runs, is_released, new_command)] in modes.into_values() {
            agreements.extend([(ran, runs), (was_released, is_released)].map(|(a, b)| circuit.choose_bit(a, b, !b)));
            for ((&a, &b), slot) in old_command.iter().zip(new_command).zip(0..) {
                let is_truth = self.model.domain(Source::Output, slot).value_type == ValueType::Bool;
                let is_same = if is_truth { circuit.equal(a, b) } else { circuit.identical(a, b) };
                agreements.push(circuit.or(!was_released, is_same));
            }
        }
        let agree = circuit.all(agreements);
        let judgements = old.judgements.into_iter().chain(new.judgements).collect();
        builder.finish(command, judgements, [old.released, new.released].concat(), vec![agree])
    }
}
