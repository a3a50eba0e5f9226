use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::channel::Channel;
use super::compile::compile;
use super::explain::claims::Watch;
use super::program::{Compiled, Program};
use super::state::holds::Causes;
use super::state::saved::VERSION_MARK;
use crate::policy::channel::Port;
use crate::policy::model::Model;
use crate::policy::world::World;
use crate::policy::{self, Diagnostics, Limits, text};

/// A compiled policy set. It never changes, and clones share it.
#[derive(Clone)]
pub struct PolicySet(Arc<Shared>);

struct Shared {
    text: String,
    /// As a checkpoint names it.
    version_mark: String,
    compiled: Compiled,
    causes: OnceLock<Causes>,
    watch: OnceLock<Watch>,
}

impl PolicySet {
    /// Compiles a set from its text, or from a file's bytes in UTF-8, UTF-16 or Windows-1252.
    pub fn compile(source: impl AsRef<[u8]>) -> Result<Self, Diagnostics> {
        Self::compile_with(source, Limits::default())
    }

    /// Like [`compile`](Self::compile), with limits of your own.
    pub fn compile_with(source: impl AsRef<[u8]>, limits: Limits) -> Result<Self, Diagnostics> {
        Self::from_text(text::normalise(&text::decode(source.as_ref())), limits, &[])
    }

    /// The set as it is judged in its world: each `let` that is sensed there is an input, and stands before the others.
    pub(crate) fn in_world(&self) -> Result<Self, Diagnostics> {
        match &self.model().world.iter().flat_map(World::sensed_lets).collect::<Vec<_>>()[..] {
            [] => Ok(self.clone()),
            lets => Self::from_text(self.text().to_owned(), Limits::default(), lets),
        }
    }

    fn from_text(text: String, limits: Limits, lets_as_inputs: &[(&str, bool)]) -> Result<Self, Diagnostics> {
        let model = policy::check(&text, limits, lets_as_inputs)?;
        let version: String = Sha256::digest(&text)[..8].iter().map(|byte| format!("{byte:02x}")).collect();
        let (version_mark, compiled) =
            (format!("{VERSION_MARK}{version}"), Compiled { program: compile(&model), model });
        Ok(Self(Arc::new(Shared { text, version_mark, compiled, causes: OnceLock::new(), watch: OnceLock::new() })))
    }

    /// The name after `policyset`.
    pub fn name(&self) -> &str {
        &self.0.compiled.model.name
    }

    /// A hash of the text, the same whatever the file's encoding and line ends.
    pub fn version(&self) -> &str {
        &self.0.version_mark[VERSION_MARK.len()..]
    }

    /// The input channels, in the order in which a [`Manager`](super::Manager) takes their values.
    pub fn inputs(&self) -> Vec<Channel> {
        channels(&self.0.compiled.model.inputs)
    }

    /// The output channels, in the order of their values in an output and in a command.
    pub fn outputs(&self) -> Vec<Channel> {
        channels(&self.0.compiled.model.outputs)
    }

    /// The names of all groups, computed ones included, in the order of their priority.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.compiled.model.groups.iter().map(|group| &*group.name)
    }

    /// The names of the groups that are not computed, in the order of a manager's flags and outputs.
    pub fn vehicle_groups(&self) -> impl Iterator<Item = &str> {
        self.model().vehicle_groups().map(|(_, group)| &*group.name)
    }

    /// The period that the set is written for, if it states one.
    pub fn tick(&self) -> Option<Duration> {
        self.model().tick
    }

    /// How far each value of the command moves towards the fallback in one tick, with `inf` for all the way. It is
    /// empty if none has a step.
    pub fn fallback_steps(&self) -> &[f64] {
        &self.model().fallback_steps
    }

    /// The command that is released when no group is eligible, or approached by [steps](Self::fallback_steps).
    #[inline]
    pub fn fallback(&self) -> &[f64] {
        &self.0.compiled.model.fallback
    }

    /// Works out now what only the daemon needs, so that no tick has to.
    pub(crate) fn prepare(&self) {
        self.causes();
        self.watch();
    }

    pub(super) fn causes(&self) -> &Causes {
        self.0.causes.get_or_init(|| Causes::of(self.model()))
    }

    pub(super) fn watch(&self) -> &Watch {
        self.0.watch.get_or_init(|| Watch::new(self))
    }

    pub(super) fn version_mark(&self) -> &str {
        &self.0.version_mark
    }

    pub(crate) fn text(&self) -> &str {
        &self.0.text
    }

    #[inline]
    pub(crate) fn model(&self) -> &Model {
        &self.0.compiled.model
    }

    #[inline]
    pub(super) fn compiled(&self) -> &Compiled {
        &self.0.compiled
    }

    #[inline]
    pub(super) fn program(&self) -> &Program {
        &self.0.compiled.program
    }
}

fn channels(ports: &[Port]) -> Vec<Channel> {
    ports.iter().map(|port| Channel::new(&port.name, port.length as usize)).collect()
}

impl fmt::Debug for PolicySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PolicySet").field("name", &self.name()).field("version", &self.version()).finish()
    }
}
