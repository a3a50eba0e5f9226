//! Looks for a run of the closed loop that breaks a claim, and makes it short. Only [`run::confirm`] needs to be trusted.
//!
//! Half of the [plans](plan) are drawn afresh. The others are neighbours of the plan that has come closest to breaking some part
//! of a claim, which finds the crashes that need a certain start or a certain moment.

mod plan;
mod run;

use self::plan::{Leg, Plan, Planner};
use self::run::{Run, confirm, record};
use super::listed;
use crate::engine::PolicySet;
use crate::policy::function::Function;
use crate::policy::world::{Formula, Place, World};
use crate::verify::search::sampler::Sampler;
use crate::verify::trace::Trace;
use crate::world::Values;

/// For shortening one run.
const SHORTENING_BUDGET: usize = 50_000_000;
/// How deep `and`, `or` and `not` are looked into for a margin.
const MAX_LOGIC_DEPTH: u32 = 4;

/// A part of a claim, with the plan that has come closest to breaking it.
struct Goal {
    claim: usize,
    part: Place,
    closest: Option<(f64, Plan)>,
}

pub struct Search<'a> {
    set: &'a PolicySet,
    world: &'a World,
    planner: Planner<'a>,
    /// Of the claims that are not broken yet.
    goals: Vec<Goal>,
    /// For each claim, a plan that ends with the tick that breaks it.
    crashes: Vec<Option<Plan>>,
    spent: usize,
}

impl<'a> Search<'a> {
    pub fn new(set: &'a PolicySet, world: &'a World, sampler: Sampler<'a>) -> Self {
        let claims = world.claims.iter().enumerate();
        let goals =
            claims.flat_map(|(claim, it)| it.parts.iter().map(move |&part| Goal { claim, part, closest: None }));
        let (planner, crashes) = (Planner::new(set.model(), world, sampler), vec![None; world.claims.len()]);
        Self { set, world, planner, goals: goals.collect(), crashes, spent: 0 }
    }

    pub fn has_broken(&self, claim: usize) -> bool {
        self.crashes[claim].is_some()
    }

    pub fn run(&mut self, budget: usize) {
        self.spent = 0;
        while self.spent < budget && !self.goals.is_empty() {
            let goal = self.planner.below(2 * self.goals.len());
            let plan = match self.goals.get(goal).and_then(|goal| goal.closest.clone()) {
                Some((_, closest)) => self.planner.neighbour(closest),
                None => self.planner.plan(),
            };
            self.attempt(&plan, budget);
        }
    }

    fn attempt(&mut self, plan: &Plan, budget: usize) {
        let (world, mut run) = (self.world, Run::new(self.set, self.world, plan));
        let (mut margins, mut suspects) = (vec![f64::INFINITY; self.goals.len()], Vec::new());
        let mut note = |values: &Values<f64>, is_start: bool| {
            for (goal, least) in self.goals.iter().zip(&mut margins) {
                // How close the start is says nothing of the plan.
                if !is_start {
                    *least = least.min(margin(world, values, goal.part, MAX_LOGIC_DEPTH));
                }
                if values[goal.part] == 0.0 && !suspects.contains(&goal.claim) {
                    suspects.push(goal.claim);
                }
            }
        };
        note(&run.values, true);
        'plan: for leg in &plan.legs {
            let (mut before, mut still_for) = (Vec::new(), 0);
            for _ in 0..leg.ticks {
                if run.cost() > budget / 4 || !run.tick(leg) {
                    break 'plan;
                }
                note(&run.values, false);
                still_for = if run.values.states(world) == before { still_for + 1 } else { 0 };
                run.values.states(world).clone_into(&mut before);
                // The rest of the leg would be more of the same.
                if still_for > self.planner.horizon() {
                    break;
                }
            }
        }
        self.spent += run.cost();
        for (goal, margin) in self.goals.iter_mut().zip(margins) {
            if goal.closest.as_ref().is_none_or(|(closest, _)| margin <= *closest) {
                goal.closest = Some((margin, plan.clone()));
            }
        }
        for claim in suspects {
            if let Some(crash) = self.until_broken(plan, claim) {
                self.crashes[claim] = Some(crash);
                self.goals.retain(|goal| goal.claim != claim);
            }
        }
    }

    /// The plan up to a tick that is sure to break the claim: the first that seems to, or one soon after if that is in doubt.
    fn until_broken(&mut self, plan: &Plan, claim: usize) -> Option<Plan> {
        let (parts, mut run) = (&self.world.claims[claim].parts, Run::new(self.set, self.world, plan));
        let (mut legs, mut doubts, mut crash) = (ticks_of(plan), 0_u32, None);
        for tick in 0.. {
            if parts.iter().any(|&part| run.values[part] == 0.0) {
                doubts += 1;
                if doubts.is_power_of_two() {
                    self.spent += 4 * run.cost();
                    crash = Some(truncated(plan, tick)).filter(|it| confirm(self.set, self.world, it, claim).is_some());
                }
            }
            if crash.is_some() || !legs.next().is_some_and(|leg| run.tick(leg)) {
                break;
            }
        }
        self.spent += run.cost();
        crash
    }

    /// The shortest and plainest run that it finds to break a claim, and what happens in it.
    pub fn crash(&mut self, claim: usize) -> Option<(Trace, String)> {
        let (world, mut plan) = (self.world, self.crashes[claim].take()?);
        self.spent = 0;
        while let Some(simpler) = simplifications(world, &plan).into_iter().find_map(|simpler| {
            let crash = (self.spent < SHORTENING_BUDGET).then(|| self.until_broken(&simpler, claim))??;
            (intricacy(&crash) < intricacy(&plan)).then_some(crash)
        }) {
            plan = simpler;
        }
        let trace = confirm(self.set, world, &plan, claim)?;
        let words = world.claims[claim].span.words(self.set.text());
        let Some(last) = trace.0.last().and_then(|(scene, _)| scene.world.as_ref()) else {
            // A trace needs a tick, and any will do.
            let first_tick = truncated(&Plan { start: plan.start.clone(), ..self.planner.plan() }, 1);
            let trace = record(self.set, world, &first_tick).map_or(trace, |(trace, _)| trace);
            let start = listed(world.states.iter().map(|state| &*state.name).zip(plan.start));
            return Some((trace, format!("at the start, `{words}` is false: {start}")));
        };
        let states = listed(world.states.iter().map(|state| (&*state.name, last.after[&*state.name])));
        let reason = format!("after tick {}, `{words}` is false: {states}", trace.ticks() - 1);
        Some((trace, reason))
    }
}

fn ticks_of(plan: &Plan) -> impl Iterator<Item = &Leg> {
    plan.legs.iter().flat_map(|leg| std::iter::repeat_n(leg, leg.ticks))
}

fn truncated(plan: &Plan, mut ticks: usize) -> Plan {
    let legs = plan.legs.iter().filter_map(|leg| {
        let kept = ticks.min(leg.ticks);
        ticks -= kept;
        (kept > 0).then(|| Leg { ticks: kept, ..leg.clone() })
    });
    Plan { start: plan.start.clone(), legs: legs.collect() }
}

/// How far a truth value is from false, or if it is negative from true.
fn margin(world: &World, values: &Values<f64>, place: Place, depth: u32) -> f64 {
    let of = |part: Place| margin(world, values, part, depth - 1);
    match world.formulas[place] {
        Formula::Apply(Function::Less | Function::AtMost, a, b) => values[b] - values[a],
        Formula::Apply(Function::Equal, a, b) => -(values[b] - values[a]).abs(),
        Formula::Apply(Function::KleeneAnd, a, b) if depth > 0 => of(a).min(of(b)),
        Formula::Apply(Function::KleeneOr, a, b) if depth > 0 => of(a).max(of(b)),
        Formula::Apply(Function::Not, a, _) if depth > 0 => -of(a),
        _ => 2.0 * values[place] - 1.0,
    }
}

/// What a reader has to take in: first the faults that are not needed, then the ticks, the legs and the errors.
fn intricacy(plan: &Plan) -> [usize; 4] {
    let count = |has: fn(&Leg) -> bool| plan.legs.iter().filter(|leg| has(leg)).count();
    let faults = count(|leg| leg.scene.is_skipped) + count(|leg| leg.errors.iter().any(|error| error.is_nan()));
    let errors = count(|leg| leg.errors.iter().any(|&error| error != 0.0));
    [faults, plan.legs.iter().map(|leg| leg.ticks).sum(), plan.legs.len(), errors]
}

/// Plans that may break the claim too. Each has some ticks to spare at its end.
fn simplifications(world: &World, plan: &Plan) -> Vec<Plan> {
    let mut all = Vec::new();
    let mut with = |change: &dyn Fn(&mut Plan)| {
        let mut simpler = plan.clone();
        change(&mut simpler);
        simpler.legs.last_mut().into_iter().for_each(|last| last.ticks = 2 * last.ticks + 10);
        all.push(simpler);
    };
    for (place, leg) in plan.legs.iter().enumerate() {
        with(&|plan| plan.legs = vec![Leg { ticks: ticks_of(plan).count(), ..leg.clone() }]);
        with(&|plan| _ = plan.legs.remove(place));
        [leg.ticks / 2, leg.ticks - 1].iter().for_each(|&ticks| with(&|plan| plan.legs[place].ticks = ticks));
        for (choice, end) in world.choices.iter().enumerate().flat_map(|(place, it)| it.range.map(|end| (place, end))) {
            with(&|plan| plan.legs[place].choices[choice] = end);
        }
        with(&|plan| plan.legs[place].errors = leg.errors.iter().map(|_| 0.0).collect());
        with(&|plan| std::rc::Rc::make_mut(&mut plan.legs[place].scene).is_skipped = false);
    }
    for (place, state) in world.states.iter().enumerate() {
        let starts = state.start.into_iter().chain(state.start.map(|end| end.midpoint(plan.start[place])));
        starts.filter(|&start| start != plan.start[place]).for_each(|start| with(&|plan| plan.start[place] = start));
    }
    all
}
