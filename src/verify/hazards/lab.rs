//! What the experiments start from: moments of healthy driving.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::rc::Rc;

use super::Suspicion;
use crate::engine::{Manager, PolicySet};
use crate::policy::channel::Port;
use crate::policy::hazard::HazardKind;
use crate::policy::model::Model;
use crate::policy::ranges::Health;
use crate::policy::{Remark, Span};
use crate::verify::search::sampler::Sampler;
use crate::verify::search::tick_cost;
use crate::verify::trace::{Scene, Trace};

/// For each experiment. It takes about half a second.
const BUDGET: usize = 100_000_000;
const MAX_RUNS: usize = 400;
const MAX_MOMENTS: usize = 96;
/// How many moments are kept that have the same mode, verdicts and locations.
const VARIETY: usize = 6;
const MAX_VALUES: usize = 12;

/// A session, and how it came to be where it is.
#[derive(Clone)]
pub struct Run {
    pub manager: Manager,
    pub trace: Trace,
    /// The place of the group last released, or for the fallback the number of groups.
    pub mode: usize,
}

impl Run {
    pub fn start(set: &PolicySet) -> Self {
        Self { manager: Manager::new(set), trace: Trace::default(), mode: 0 }
    }
}

/// A session in which a group drives if the next tick is `scene`.
#[derive(Clone)]
pub struct Moment {
    pub before: Run,
    pub scene: Rc<Scene>,
    pub group: usize,
}

pub struct Lab<'a> {
    pub set: &'a PolicySet,
    pub model: &'a Model,
    pub sampler: Sampler<'a>,
    pub moments: Rc<[Moment]>,
    pub found: Vec<Suspicion>,
    /// Each group that was reported to drive blind, with the first slot of the input.
    pub blind_spots: HashSet<(usize, u32)>,
    ticks_left: usize,
}

pub fn with_input(scene: &Scene, slots: impl IntoIterator<Item = usize>, value: f64) -> Rc<Scene> {
    let mut scene = scene.clone();
    slots.into_iter().for_each(|slot| scene.input[slot] = value);
    Rc::new(scene)
}

/// Every group asks for this value at these places.
pub fn with_output(scene: &Scene, slots: Range<usize>, value: f64) -> Rc<Scene> {
    let mut scene = scene.clone();
    scene.outputs.iter_mut().filter_map(|output| output.get_mut(slots.clone())).for_each(|values| values.fill(value));
    Rc::new(scene)
}

impl<'a> Lab<'a> {
    pub fn new(set: &'a PolicySet, sampler: Sampler<'a>) -> Self {
        let mut lab = Self {
            set,
            model: set.model(),
            sampler,
            moments: Rc::new([]),
            found: Vec::new(),
            blind_spots: HashSet::new(),
            ticks_left: 0,
        };
        let mut moments = Vec::new();
        lab.renew_budget();
        lab.wander(&mut moments);
        moments.sort_by_key(|moment| moment.before.trace.ticks());
        Self { moments: moments.into(), ..lab }
    }

    pub fn renew_budget(&mut self) {
        self.ticks_left = BUDGET / tick_cost(self.set.model());
    }

    fn wander(&mut self, moments: &mut Vec<Moment>) -> Option<()> {
        let start = Run::start(self.set);
        let (mut seen, aimed) = (HashMap::new(), self.sampler.aimed.clone());
        for number in 0..MAX_RUNS {
            let mut run = start.clone();
            for step in 0..4 {
                let previous = run.trace.0.last().map(|(scene, _)| scene);
                let scene = aimed
                    .get(number)
                    .filter(|_| step == 0)
                    .cloned()
                    .unwrap_or_else(|| self.sampler.scene(Health::Sound, previous));
                // Each scene is tried at once, and then when it has been held.
                for ticks in [1, self.sampler.hold()] {
                    let after = self.play(&run, &scene, 1)?;
                    let locations = |run: &Run| {
                        (0..self.model.groups.len()).map(|it| run.manager.location_index(it)).collect::<Vec<_>>()
                    };
                    let kept = seen
                        .entry((after.mode, after.manager.verdicts().collect::<Vec<_>>(), locations(&run)))
                        .or_insert(0);
                    let is_new =
                        !moments.iter().any(|it| it.scene == scene && locations(&it.before) == locations(&run));
                    if after.mode < self.model.groups.len() && *kept < VARIETY && is_new {
                        *kept += 1;
                        moments.push(Moment { before: run.clone(), scene: scene.clone(), group: after.mode });
                    }
                    (moments.len() < MAX_MOMENTS).then_some(())?;
                    run = self.play(&after, &scene, ticks - 1)?;
                }
            }
        }
        Some(())
    }

    /// `None` once the budget is spent.
    pub fn play(&mut self, from: &Run, scene: &Rc<Scene>, ticks: usize) -> Option<Run> {
        self.ticks_left = self.ticks_left.checked_sub(ticks + 1)?;
        let (mut manager, mut mode) = (from.manager.clone(), from.mode);
        (0..ticks).for_each(|_| mode = scene.play(&mut manager).unwrap_or(self.model.groups.len()));
        Some(Run { manager, trace: from.trace.clone().then(scene, ticks), mode })
    }

    /// Working values that an input might have had instead.
    pub fn alternatives(&self, port: &Port) -> Vec<f64> {
        let aimed = self.sampler.aimed.iter().map(|scene| scene.input[port.start as usize]);
        let (notable, mut values) = (self.sampler.notable(port.domain), Vec::new());
        for value in notable.iter().copied().take(MAX_VALUES / 2).chain(aimed).chain(notable.iter().copied()) {
            values.extend((values.len() < MAX_VALUES && !values.contains(&value)).then_some(value));
        }
        values
    }

    /// The scenes that differ from `scene` in one input, with that input and its value.
    pub fn variations(&self, scene: &Scene, with_dead: bool) -> Vec<(&'a Port, f64, Rc<Scene>)> {
        let values = |port: &'a Port| {
            self.alternatives(port).into_iter().chain(with_dead.then_some(f64::NAN)).map(move |it| (port, it))
        };
        let varied = self
            .model
            .inputs
            .iter()
            .flat_map(values)
            .map(|(port, value)| (port, value, with_input(scene, port.range(), value)));
        varied.filter(|(.., varied)| **varied != *scene).take((1 << 20) / (1 + scene.input.len())).collect()
    }

    pub fn name(&self, mode: usize) -> String {
        self.model.groups.get(mode).map_or("the fallback".to_owned(), |group| format!("`{}`", group.name))
    }

    pub fn has(&self, kind: HazardKind, group: usize) -> bool {
        self.found.iter().any(|it| it.kind == kind && it.group == group)
    }

    pub fn report(&mut self, kind: HazardKind, group: usize, span: Span, [cause, cure]: [String; 2], run: Run) {
        self.found.push(Suspicion { kind, group, remark: Remark::new(span, cause, cure), trace: run.trace });
    }
}

/// Some of an input's values, as the text would name them.
pub fn slice_name(port: &Port, slots: &Range<usize>) -> String {
    let start = port.start as usize;
    if *slots == port.range() {
        port.name.clone()
    } else {
        format!("{}[{}:{}]", port.name, slots.start - start, slots.end - start)
    }
}
