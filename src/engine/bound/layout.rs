//! Binds a vehicle's channels and groups to a set's, by name.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

use crate::engine::channel::Channel;
use crate::engine::set::PolicySet;
use crate::policy::channel::Port;
use crate::policy::model::Group;

/// What a vehicle has, in the order in which it sends it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Layout {
    pub inputs: Vec<Channel>,
    pub outputs: Vec<Channel>,
    pub groups: Vec<String>,
}

impl Layout {
    pub fn of(set: &PolicySet) -> Self {
        Self { inputs: set.inputs(), outputs: set.outputs(), groups: set.vehicle_groups().map(str::to_owned).collect() }
    }

    pub fn input_width(&self) -> usize {
        self.inputs.iter().map(Channel::length).sum()
    }
}

/// Every way in which a layout does not fit a set.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.0.join("; "))]
pub(crate) struct Misfit(Vec<String>);

/// For each of the set's channels in turn, where the vehicle has it. `None` if both have the same order.
#[derive(Debug, Clone)]
pub(in crate::engine) struct Placement(Option<Box<[Range<usize>]>>);

impl Placement {
    fn new(kind: &str, ports: &[Port], channels: &[Channel], faults: &mut Vec<String>) -> Self {
        let offered: HashMap<_, _> = Channel::placed(channels).collect();
        let mut places = Vec::new();
        for Port { name, length, .. } in ports {
            match offered.get(name.as_str()) {
                Some(place) if place.len() == *length as usize => places.push(place.clone()),
                Some(place) => {
                    faults.push(format!("{kind} `{name}` has {} values, the set needs {length}", place.len()))
                }
                None => faults.push(format!("{kind} `{name}` is missing")),
            }
        }
        let same = channels.len() == ports.len() && ports.iter().map(Port::range).eq(places.iter().cloned());
        Self((!same).then(|| places.into()))
    }

    pub fn is_identity(&self) -> bool {
        self.0.is_none()
    }

    /// Appends the vehicle's values in the set's order.
    pub fn gather(&self, values: &[f64], in_set_order: &mut Vec<f64>) {
        match &self.0 {
            None => in_set_order.extend(values),
            Some(places) => places.iter().for_each(|place| in_set_order.extend(&values[place.clone()])),
        }
    }

    /// The set's values in the vehicle's order. Every place must be bound, as those of outputs are.
    pub fn scatter<'a>(&self, mut in_set_order: &'a [f64]) -> Cow<'a, [f64]> {
        let mut values = Cow::from(in_set_order);
        for place in self.0.iter().flatten() {
            let channel;
            (channel, in_set_order) = in_set_order.split_at(place.len());
            values.to_mut()[place.clone()].copy_from_slice(channel);
        }
        values
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Binding {
    pub(in crate::engine) inputs: Placement,
    pub(in crate::engine) outputs: Placement,
    /// For each of the set's groups that is not computed, its place among the vehicle's.
    pub in_layout: Box<[usize]>,
    /// For each of the vehicle's groups, its place in the set.
    pub in_set: Box<[Option<usize>]>,
}

impl Binding {
    pub fn new(layout: &Layout, set: &PolicySet) -> Result<Self, Misfit> {
        let mut faults = Vec::new();
        let model = set.model();
        let inputs = Placement::new("input", &model.inputs, &layout.inputs, &mut faults);
        let outputs = Placement::new("output", &model.outputs, &layout.outputs, &mut faults);
        let declared: HashSet<_> = model.outputs.iter().map(|port| port.name.as_str()).collect();
        let surplus = layout.outputs.iter().filter(|channel| !declared.contains(channel.name()));
        faults.extend(surplus.map(|channel| format!("output `{}` is not in the set", channel.name().escape_debug())));

        let offered: HashMap<_, _> = layout.groups.iter().map(String::as_str).zip(0..).collect();
        let (mut in_layout, mut in_set) = (Vec::new(), vec![None; layout.groups.len()]);
        for (index, Group { name, .. }) in model.vehicle_groups() {
            match offered.get(&**name) {
                Some(&place) => {
                    in_layout.push(place);
                    in_set[place] = Some(index);
                }
                None => faults.push(format!("group `{name}` is missing")),
            }
        }
        if !faults.is_empty() {
            return Err(Misfit(faults));
        }
        Ok(Self { inputs, outputs, in_layout: in_layout.into(), in_set: in_set.into() })
    }

    /// An input of the layout's width, in the set's order.
    pub fn input_of_set(&self, input: &[f64]) -> Vec<f64> {
        let mut in_set_order = Vec::new();
        self.inputs.gather(input, &mut in_set_order);
        in_set_order
    }

    /// Likewise an output for each of the layout's groups. One of the wrong length stays as it is.
    pub fn outputs_of_set(&self, outputs: &[impl AsRef<[f64]>], set: &PolicySet) -> Vec<Vec<f64>> {
        let output_at = |&place: &usize| {
            let (output, mut in_set_order) = (outputs[place].as_ref(), Vec::new());
            if output.len() != set.fallback().len() {
                return output.to_vec();
            }
            self.outputs.gather(output, &mut in_set_order);
            in_set_order
        };
        self.in_layout.iter().map(output_at).collect()
    }
}
