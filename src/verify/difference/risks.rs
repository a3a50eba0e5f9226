//! The claims of a new version that a session can break because it arrives with the old version's state.
//!
//! A vehicle at 3 m/s that gets a limit of 1 m/s breaks it while the fallback eases down, though a new session never does.

use std::cell::OnceCell;

use crate::engine::{Manager, MigrationError, PolicySet, Probe};
use crate::policy::ranges::Health;
use crate::verify::decide::{SEARCH_BUDGET, SHORT_SEARCH_BUDGET, is_never};
use crate::verify::proof::formulas::Encoding;
use crate::verify::proof::joint::Joint;
use crate::verify::prover::{Answer, explain_after};
use crate::verify::search::Search;
use crate::verify::search::sampler::Sampler;
use crate::verify::trace::Trace;

/// A move costs as much as many ticks.
const COST_OF_MOVES: usize = 8;

#[derive(Debug)]
pub(crate) struct Risk {
    pub claim: String,
    pub reason: String,
    /// The ticks under the old version, and those under the new one, of which the last breaks the claim.
    pub traces: Option<[Trace; 2]>,
}

/// `answers` are the prover's for the new version's claims. One that a new session breaks too is no risk of the move.
pub(crate) fn risks(sets @ [old, new]: [&PolicySet; 2], answers: &[Answer]) -> Vec<Risk> {
    // A session that cannot move from where it starts may do so from elsewhere.
    let is_barred = matches!(
        Manager::new(old).migrate(new),
        Err(MigrationError::Output(_) | MigrationError::Input(_) | MigrationError::Tick { .. })
    );
    if answers.is_empty() || old.name() != new.name() || is_barred {
        return Vec::new();
    }
    let joint = Joint::new(sets.map(PolicySet::model));
    let sound = Encoding::new(&joint.model).map(|it| it.tick_of_both(Health::Sound, &joint.sides));
    let (sampler, formulas) = (Sampler::new(&joint.model, sound.as_ref()), OnceCell::new());
    let encode = || Encoding::new(new.model())?.tick_of_arrival(&Encoding::new(old.model())?);

    let risk = |(claim, answer): (usize, &Answer)| {
        let first_breach = |trace: &Trace| breach(sets, &joint.apart(trace), claim);
        let mut search = Search::new(&joint.model, Health::Any, |trace| first_breach(trace).map(|it| it.tick));
        let mut found = search.run(&mut sampler.clone(), SHORT_SEARCH_BUDGET / COST_OF_MOVES);
        if found.is_none() {
            let is_safe = formulas.get_or_init(encode).as_ref().is_some_and(|it| is_never(it, !it.claims[claim]));
            found = (!is_safe).then(|| search.run(&mut sampler.clone(), SEARCH_BUDGET / COST_OF_MOVES))?;
        }
        let name = new.model().claims[claim].name.to_string();
        let Some((trace, Breach { tick, move_at, arrived })) =
            found.and_then(|it| Some(it.clone()).zip(first_breach(&it)))
        else {
            let reason =
                "it is proved for a new session only; for one that moves it is neither proved nor refuted".into();
            return answer.is_proved().then_some(Risk { claim: name, reason, traces: None });
        };
        let [before, after] = joint.apart(&trace);
        let (before, after) = (Trace(before.0[..move_at].to_vec()), Trace(after.0[move_at..].to_vec()));
        let why = explain_after(arrived, &after, claim);
        let reason = format!("a session moves before tick {}, and in tick {tick}, {why}", before.ticks());
        Some(Risk { claim: name, reason, traces: Some([before, after]) })
    };
    answers.iter().enumerate().filter(|(_, answer)| answer.trace().is_none()).filter_map(risk).collect()
}

struct Breach {
    tick: usize,
    /// The place of the scene before which the session moves, and its state then.
    move_at: usize,
    arrived: Manager,
}

/// The earliest, of the sessions that move between two scenes.
fn breach([old, new]: [&PolicySet; 2], [before, after]: &[Trace; 2], claim: usize) -> Option<Breach> {
    let condition = new.model().claims[claim].rule.condition;
    let (mut session, mut probe) = (Manager::new(old), Probe::new(new, &[condition]));
    let (mut ticks_before, mut breaches) = (0, Vec::new());
    for (move_at, (scene, ticks)) in (1..before.0.len()).zip(&before.0) {
        (0..*ticks).for_each(|_| _ = scene.play(&mut session));
        ticks_before += ticks;
        let mut arrived = session.clone();
        if ticks_before == 0 || arrived.migrate_keeping_stops(new).is_err() {
            continue;
        }
        let mut moved = arrived.clone();
        let ticks_after = Trace(after.0[move_at..].to_vec()).scenes().position(|scene| {
            scene.play(&mut moved);
            probe.read(&moved, &scene.input)(condition) != 1.0
        });
        breaches.extend(ticks_after.map(|ticks| Breach { tick: ticks_before + ticks, move_at, arrived }));
    }
    breaches.into_iter().min_by_key(|breach| breach.tick)
}
