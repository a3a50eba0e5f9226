//! Picks what one vehicle sent out of a recording, and puts it in the order of a set.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};

use super::Event;
use crate::engine::{Binding, Layout, Misfit, PolicySet};
use crate::proto::recording::{Session, Tick};

pub(crate) struct Driven {
    pub number: u64,
    pub input: Vec<f64>,
    /// `None` if the tick closed without them.
    pub outputs: Option<Vec<Vec<f64>>>,
}

pub(crate) struct Drive<'a> {
    set: &'a PolicySet,
    /// Without it, only one vehicle may fit the set.
    chosen: Option<&'a str>,
    found: Option<String>,
    /// Those of the vehicle that fit, by their numbers.
    sessions: HashMap<u64, (Layout, Binding)>,
    last_misfit: Option<Misfit>,
}

impl<'a> Drive<'a> {
    pub fn new(set: &'a PolicySet, vehicle: Option<&'a str>) -> Self {
        Self { set, chosen: vehicle, found: None, sessions: HashMap::new(), last_misfit: None }
    }

    /// Gives the vehicle's tick, if that is what the event is.
    pub fn follow(&mut self, event: Event) -> Result<Option<Driven>> {
        match event {
            Event::Session(session) => self.begin(&session).map(|()| None),
            Event::Tick(tick, _) => self.tick(&tick),
            Event::Policy(_) | Event::Gap(_) | Event::Lost | Event::CutOff => Ok(None),
        }
    }

    fn begin(&mut self, session: &Session) -> Result<()> {
        // Each run of the daemon numbers its sessions anew.
        self.sessions.remove(&session.session);
        if self.chosen.is_some_and(|chosen| chosen != session.vehicle_id) {
            return Ok(());
        }
        let layout = session.opened.as_ref().context("a session has no layout")?.layout();
        match Binding::new(&layout, self.set) {
            Ok(binding) => {
                let (first, other) =
                    (self.found.get_or_insert_with(|| session.vehicle_id.clone()), &session.vehicle_id);
                ensure!(first == other, "the recording has both {first:?} and {other:?}: choose with --vehicle");
                self.sessions.insert(session.session, (layout, binding));
            }
            Err(misfit) => self.last_misfit = Some(misfit),
        }
        Ok(())
    }

    fn tick(&self, tick: &Tick) -> Result<Option<Driven>> {
        let Some((layout, binding)) = self.sessions.get(&tick.session) else { return Ok(None) };
        let (input, outputs) = (tick.input.as_ref().context("a tick is incomplete")?, tick.outputs.as_ref());
        ensure!(
            input.values.len() == layout.input_width()
                && outputs.is_none_or(|it| it.groups.len() == layout.groups.len()),
            "tick {} does not fit its session",
            input.tick
        );
        Ok(Some(Driven {
            number: input.tick,
            input: binding.input_of_set(&input.values),
            outputs: outputs.map(|outputs| binding.outputs_of_set(&outputs.groups, self.set)),
        }))
    }

    /// Says why, if the recording had no such vehicle.
    pub fn conclude(self) -> Result<()> {
        match (self.found, self.last_misfit, self.chosen) {
            (None, Some(misfit), _) => bail!("no recorded session fits the set: {misfit}"),
            (None, None, Some(vehicle)) => bail!("no recorded session is of the vehicle {vehicle:?}"),
            _ => Ok(()),
        }
    }
}
