//! Ticks for the real engine.

use std::rc::Rc;

use crate::engine::Manager;
use crate::trace::{Row, WorldTick};

/// What a vehicle sends in one tick, in the set's own layout.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Scene {
    pub input: Vec<f64>,
    pub outputs: Vec<Vec<f64>>,
    /// The tick closes without outputs, as after a missed deadline.
    pub is_skipped: bool,
    /// What a world did meanwhile, in a run of the closed loop.
    pub world: Option<WorldTick>,
}

impl Scene {
    /// Gives the group that is released.
    pub fn play(&self, manager: &mut Manager) -> Option<usize> {
        manager.input(&self.input).ok()?;
        if self.is_skipped { manager.skip() } else { manager.release(&self.outputs) }.ok()?.group_index()
    }
}

/// Scenes, each for some ticks in a row.
#[derive(Debug, Clone, Default)]
pub struct Trace(pub Vec<(Rc<Scene>, usize)>);

impl Trace {
    pub fn ticks(&self) -> usize {
        self.0.iter().map(|&(_, ticks)| ticks).sum()
    }

    pub fn then(mut self, scene: &Rc<Scene>, ticks: usize) -> Self {
        self.0.extend((ticks > 0).then(|| (scene.clone(), ticks)));
        self
    }

    pub fn scenes(&self) -> impl Iterator<Item = &Rc<Scene>> {
        self.0.iter().flat_map(|(scene, ticks)| std::iter::repeat_n(scene, *ticks))
    }

    pub fn truncated(&self, mut ticks: usize) -> Self {
        self.0.iter().fold(Self::default(), |trace, (scene, held)| {
            let kept = ticks.min(*held);
            ticks -= kept;
            trace.then(scene, kept)
        })
    }

    pub fn rows(&self) -> impl Iterator<Item = Row> {
        self.scenes().map(|it| Row {
            time: None,
            input: it.input.clone(),
            outputs: Some(it.outputs.clone()),
            is_skipped: it.is_skipped,
            world: it.world.clone(),
        })
    }
}
