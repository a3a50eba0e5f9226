//! Each tick that the engine takes is one that the pictures allow. `RID_TEST_SEED` varies the sets.

mod formulas;
mod grammar;
mod intervals;

use std::rc::Rc;

use self::grammar::Grammar;
use super::formulas::Encoding;
use super::joint::Joint;
use crate::engine::{Manager, PolicySet};
use crate::policy::channel::Port;
use crate::policy::model::Model;
use crate::policy::ranges::Health;
use crate::verify::difference::first_difference;
use crate::verify::search::sampler::Sampler;
use crate::verify::trace::{Scene, Trace};

fn seed() -> u64 {
    std::env::var("RID_TEST_SEED").map_or(0, |seed| seed.parse().unwrap())
}

/// Scenes near the thresholds, now and then with a zero's other sign or an end that has been through 32 bits.
fn run(model: &Model, health: Health, sampler: &mut Sampler<'_>, ticks: usize) -> Trace {
    let mut trace = Trace::default();
    while trace.ticks() < ticks {
        let mut scene = Scene::clone(&sampler.scene(health, trace.0.last().map(|(scene, _)| scene)));
        let mut sharpen = |ports: &[Port], values: &mut [f64]| {
            for port in ports {
                let edges = [-0.0, port.domain.outer_low, port.domain.outer_high];
                let edge = edges.get(sampler.below(16)).filter(|&&edge| port.domain.admits(edge));
                edge.zip(values.get_mut(port.range())).into_iter().for_each(|(&edge, values)| values.fill(edge));
            }
        };
        sharpen(&model.inputs, &mut scene.input);
        scene.outputs.iter_mut().for_each(|output| sharpen(&model.outputs, output));
        trace = trace.then(&Rc::new(scene), [1, 1, 1, 2, ticks / 4][sampler.below(5)]);
    }
    trace.truncated(ticks)
}

/// Long enough for the longest bound of the set.
fn ticks_for(set: &PolicySet) -> usize {
    if set.text().contains(" 34") || set.text().contains(" 33") { 44 } else { 16 }
}

#[derive(Debug, Default)]
struct Tally {
    runs: usize,
    /// Those that were too much for the solver. What the formulas decide by themselves is checked there too.
    open: usize,
    steps_over_intervals: usize,
}

impl Tally {
    fn conclude(&mut self, mut follower: formulas::Follower<'_>) -> Result<(), String> {
        self.runs += 1;
        let is_possible = follower.is_possible();
        self.open += usize::from(is_possible.is_none());
        is_possible.unwrap_or(true).then_some(()).ok_or("the solver calls the run impossible".to_owned())
    }
}

fn follow_one(set: &PolicySet, health: Health, trace: &Trace, tally: &mut Tally) -> Result<(), String> {
    let (model, mut manager) = (set.model(), Manager::new(set));
    let picture = Encoding::new(model).unwrap().tick(health);
    let (mut formulas, mut intervals) =
        (formulas::Follower::new(model, &picture), intervals::Follower::new(set, health));
    for (tick, scene) in trace.scenes().enumerate() {
        scene.play(&mut manager);
        let mut expect = || {
            formulas.take(scene)?;
            formulas.expect_groups(&manager, 0, 0)?;
            formulas.expect_command_and_claims(&manager, &scene.input)?;
            intervals.expect(&manager, &scene.input)
        };
        expect().map_err(|why| format!("in tick {tick}, {why}: {scene:?}"))?;
    }
    tally.steps_over_intervals += intervals.steps_followed;
    tally.conclude(formulas)
}

#[test]
fn both_pictures_allow_the_engine_on_every_construct_inside_every_other() {
    let (mut grammar, mut tally) = (Grammar::new(seed()), Tally::default());
    let pairs = grammar.missing.len();
    while !grammar.missing.is_empty() {
        let set = PolicySet::compile(grammar.text()).unwrap();
        let mut sampler = Sampler::new(set.model(), None);
        for health in [Health::Sound, Health::Any] {
            let trace = run(set.model(), health, &mut sampler, ticks_for(&set));
            follow_one(&set, health, &trace, &mut tally)
                .unwrap_or_else(|why| panic!("{}\n{health:?}: {why}", set.text()));
        }
        assert!(tally.runs < 4000, "these never came up: {:?}", grammar.missing);
    }
    println!("{pairs} pairs of constructs, {tally:?}");
    assert!(pairs > 4000 && 5 * tally.open < tally.runs && tally.steps_over_intervals > 10 * tally.runs, "{tally:?}");
}

/// Up to their first difference, as the two share `last(o)`.
fn follow_both(sets: [&PolicySet; 2], tally: &mut Tally) -> Result<(), String> {
    let joint = Joint::new(sets.map(PolicySet::model));
    let picture = Encoding::new(&joint.model).unwrap().tick_of_both(Health::Any, &joint.sides);
    let mut trace = run(&joint.model, Health::Any, &mut Sampler::new(&joint.model, None), 16);
    for (scene, _) in &mut trace.0 {
        // The two have the same groups, which have one output each.
        let outputs = &mut Rc::make_mut(scene).outputs;
        outputs.truncate(outputs.len() / 2);
        outputs.extend_from_within(..);
    }
    let (traces, groups) = (joint.apart(&trace), sets[0].groups().len());
    let difference = first_difference(sets, &traces).map(|(tick, _)| tick);
    let (mut managers, mut formulas) = (sets.map(Manager::new), formulas::Follower::new(&joint.model, &picture));
    let scenes = trace.scenes().zip(traces[0].scenes().zip(traces[1].scenes())).enumerate();
    for (tick, (scene, (old, new))) in scenes.take(difference.map_or(usize::MAX, |tick| tick + 1)) {
        old.play(&mut managers[0]);
        new.play(&mut managers[1]);
        let mut expect = || {
            formulas.take(scene)?;
            formulas.expect_groups(&managers[0], 0, 0)?;
            formulas.expect_groups(&managers[1], groups, groups + 1)?;
            formulas.expect_bit(picture.claims[0], difference != Some(tick), "that they agree")
        };
        expect().map_err(|why| format!("in tick {tick}, {why}: {scene:?}"))?;
    }
    tally.conclude(formulas)
}

#[test]
fn the_picture_of_two_versions_allows_what_each_does() {
    const EDITS: [(&str, &str); 6] = [
        ("[-4, 4]", "[-3, 4]"),
        ("[0, 9]", "[0, 8.3]"),
        ("[-6, 3]", "[-6, 2]"),
        (" < ", " <= "),
        (" * ", " / "),
        ("by 0.75", "by 0.5"),
    ];
    let (mut grammar, mut tally) = (Grammar::new(seed() + 1), Tally::default());
    while tally.runs < 250 {
        let (old, (from, to)) = (PolicySet::compile(grammar.text()).unwrap(), grammar.pick(&EDITS));
        let Ok(new) = PolicySet::compile(old.text().replacen(from, to, 1)) else { continue };
        follow_both([&old, &new], &mut tally)
            .unwrap_or_else(|why| panic!("{}\nwith {from} as {to}: {why}", old.text()));
    }
    assert!(5 * tally.open < tally.runs, "{tally:?}");
}

/// In a random set a clock is soon reset, or its group stuck. Here it runs past the bound that it is compared with.
#[test]
fn both_pictures_follow_a_clock_as_far_as_any_bound() {
    let timer = |guard: &str| {
        let text = format!(
            "policyset timer {{ input gear: int in [-6, -1]  output u: float  fallback u = 0
             group g {{ clock t  rejecting a {{ when {guard} -> b  else -> a }}  accepting b {{ when {guard} -> b  else -> a }} }} }}"
        );
        PolicySet::compile(text).unwrap()
    };
    let bounds = ["-gear", "-(gear * 2)", "abs(gear) + 3", "9 / -gear", "max(gear + 9, 2)", "-(gear ?? -9)"];
    let mut tally = Tally::default();
    for (bound, order) in bounds.iter().flat_map(|bound| ["<", "<=", "==", ">=", ">"].map(|order| (bound, order))) {
        let (old, new) = (timer(&format!("t {order} {bound}")), timer(&format!("{bound} {order} t")));
        let trace = run(old.model(), Health::Sound, &mut Sampler::new(old.model(), None), 16);
        let mut follow = || {
            follow_one(&old, Health::Sound, &trace, &mut tally)?;
            follow_both([&old, &old], &mut tally)?;
            follow_both([&new, &new], &mut tally)
        };
        follow().unwrap_or_else(|why| panic!("t {order} {bound}: {why}"));
    }
}
