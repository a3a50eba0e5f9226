//! Proves a world's claims by induction over the ticks of the closed loop.
//!
//! The *candidates* are the parts of the claims. Those that hold at the start are assumed together, and each must then hold after
//! the tick. One that does not is dropped, and the others are tried again without it, until none is dropped (Houdini: Flanagan and
//! Leino, 2001). What is left holds for ever, if the world is defined wherever it holds.
//!
//! For a claim that is not proved so, Z3's Horn solver looks for an invariant, in a linear picture. That is only one more candidate. So a `proved`
//! rests on [`Induction::sift`], on [`reach`], and on the picture of the loop.

mod closed_loop;
mod floats;
mod physics;
mod reach;
mod script;
mod z3;

use std::ops::Range;

use self::closed_loop::{Cell, ClosedLoop, Detail};
use self::script::Script;
use self::z3::{Expression, NONLINEAR_STRATEGIES, PLAIN_STRATEGY, Reply, TIME_FOR_A_QUESTION, Unusable, Z3};
use super::listed;
use crate::policy::ranges::Health;
use crate::policy::world::World;
use crate::verify::prover::Prover;

/// In operations. A larger script is beyond Z3 in the time that it gets.
const MAX_SCRIPT: usize = 50_000;
/// A question that is not linear is asked for each mode apart, up to this many.
const MAX_SEPARATE_MODES: usize = 8;

const TOO_LARGE: &str = "the set and its world are too large for a proof";

/// Why there is no proof, as the end of a sentence.
type Proof = Result<(), String>;

/// For each claim. Only those that are `wanted` are worked for.
pub fn prove(prover: &Prover<'_>, world: &World, wanted: &[bool]) -> Vec<Proof> {
    let none = |why: &str| vec![Err(why.to_owned()); world.claims.len()];
    if !wanted.contains(&true) {
        return none("no proof was tried");
    }
    let Some(tick) = prover.tick(Health::Any) else { return none(TOO_LARGE) };
    let attempt = || {
        let (z3, mut proofs) = (Z3::find()?, none(TOO_LARGE));
        for detail in [Detail::Relevant, Detail::All] {
            let [closed_loop, linear] = [Script::default(), Script::without_products()]
                .map(|script| ClosedLoop::new(prover.set.model(), world, tick, detail, script));
            if closed_loop.script.len() > MAX_SCRIPT {
                break;
            }
            let open: Vec<_> =
                wanted.iter().zip(&proofs).map(|(&is_wanted, proof)| is_wanted && proof.is_err()).collect();
            let induction = Induction::new(&z3, world, &closed_loop, prover.set.text());
            for (proof, new) in
                proofs.iter_mut().zip(induction.prove(&open, &linear)?).filter(|(proof, _)| proof.is_err())
            {
                *proof = new;
            }
            if !closed_loop.leaves_out_comparisons
                || wanted.iter().zip(&proofs).all(|(is_wanted, it)| !is_wanted || it.is_ok())
            {
                break;
            }
        }
        Ok(proofs)
    };
    attempt().unwrap_or_else(|why: Unusable| none(&why.to_string()))
}

struct Candidate {
    /// That it holds now, and that it holds after the tick.
    holds: [String; 2],
    standing: Proof,
}

struct Induction<'a> {
    z3: &'a Z3,
    world: &'a World,
    closed_loop: &'a ClosedLoop,
    text: &'a str,
    /// The parts of the claims, and then the invariants that were found.
    candidates: Vec<Candidate>,
    /// Of those invariants.
    definitions: String,
}

impl<'a> Induction<'a> {
    fn new(z3: &'a Z3, world: &'a World, closed_loop: &'a ClosedLoop, text: &'a str) -> Self {
        let candidate =
            |holds: &[_; 2]| Candidate { holds: holds.each_ref().map(ToString::to_string), standing: Ok(()) };
        let candidates = closed_loop.parts.iter().map(candidate).collect();
        Self { z3, world, closed_loop, text, candidates, definitions: String::new() }
    }

    fn parts_of(&self, claim: usize) -> Range<usize> {
        let first = self.world.claims[..claim].iter().map(|claim| claim.parts.len()).sum();
        first..first + self.world.claims[claim].parts.len()
    }

    fn standing_of(&self, claim: usize) -> Proof {
        self.candidates[self.parts_of(claim)].iter().try_for_each(|part| part.standing.clone())
    }

    fn prove(mut self, wanted: &[bool], linear: &ClosedLoop) -> Result<Vec<Proof>, Unusable> {
        // A solver that denies everything, or a picture with no tick in it, would prove anything.
        if let Reply::Unsatisfiable = self.ask(&self.closed_loop.is_start.to_string())? {
            return Err(Unusable::Nonsense("that the world has no first tick".to_owned()));
        }
        self.sift()?;
        let mut proofs: Vec<_> = (0..wanted.len()).map(|claim| self.standing_of(claim)).collect();
        let parts = self.candidates.len();
        for claim in (0..wanted.len()).filter(|&claim| wanted[claim] && proofs[claim].is_err()) {
            self.find_invariant(claim, linear)?;
        }
        if self.candidates.len() > parts {
            self.sift()?;
            for claim in (0..wanted.len()).filter(|&claim| self.standing_of(claim).is_ok()) {
                proofs[claim] = Ok(());
            }
        }
        Ok(proofs)
    }

    fn ask(&self, goal: &str) -> Result<Reply, Unusable> {
        let states = &self.closed_loop.cells[..self.world.states.len()];
        let names: String = states.iter().map(|cell| format!("{} {} ", cell.now, cell.after)).collect();
        let values = format!("(set-option :pp.decimal true)\n(get-value ({names}0.0))");
        let script = &self.closed_loop.script;
        let strategies =
            if script.is_nonlinear { &NONLINEAR_STRATEGIES[..] } else { &[(PLAIN_STRATEGY, TIME_FOR_A_QUESTION)] };
        let assertion = script.assertion(goal);
        for &(strategy, time) in strategies {
            match self.z3.ask(&format!("{}{assertion}{strategy}\n{values}", self.definitions), time)? {
                Reply::Undecided => {}
                decided => return Ok(decided),
            }
        }
        Ok(Reply::Undecided)
    }

    fn all_standing(&self) -> String {
        let standing = self.candidates.iter().filter(|candidate| candidate.standing.is_ok());
        standing.fold(self.closed_loop.is_within_reach.to_string(), |all, candidate| all + " " + &candidate.holds[0])
    }

    /// Whether a tick from a state that keeps all standing candidates can leave `conclusion` false.
    fn refute(&self, assumed: &str, conclusion: &str) -> Result<Reply, Unusable> {
        let ClosedLoop { script, modes, .. } = self.closed_loop;
        let cases = match script.is_nonlinear && modes.len() <= MAX_SEPARATE_MODES {
            true => modes.iter().map(ToString::to_string).collect(),
            false => vec!["true".to_owned()],
        };
        let mut reply = Reply::Unsatisfiable;
        for case in cases {
            match self.ask(&format!("{assumed} {case} (not {conclusion})"))? {
                Reply::Unsatisfiable => {}
                Reply::Undecided => reply = Reply::Undecided,
                refuted => return Ok(refuted),
            }
        }
        Ok(reply)
    }

    /// Leaves standing only candidates that hold for ever.
    fn sift(&mut self) -> Result<(), Unusable> {
        let ClosedLoop { is_start, is_defined, .. } = self.closed_loop;
        for place in 0..self.candidates.len() {
            let reply = self.ask(&format!("{is_start} (not {})", self.candidates[place].holds[0]))?;
            self.candidates[place].standing =
                self.judge(reply, |[now, _]| format!("it may not hold at the start: {now}"));
        }
        let mut dropped = None;
        loop {
            let (assumed, rested_on) = (format!("{} {is_defined}", self.all_standing()), dropped.take());
            for place in 0..self.candidates.len() {
                if self.candidates[place].standing.is_ok() {
                    let reply = self.refute(&assumed, &self.candidates[place].holds[1])?;
                    self.candidates[place].standing = self.judge(reply, |states| self.hint(states, rested_on));
                    dropped = dropped.or(self.candidates[place].standing.is_err().then_some(place));
                }
            }
            if dropped.is_none() {
                break;
            }
        }
        if !is_defined.is(true) {
            let reply = self.refute(&self.all_standing(), &is_defined.to_string())?;
            let standing = self.judge(reply, |[now, _]| {
                format!("the world may divide by zero or the like, and so proves nothing. It does from {now}: mend it, or add a claim that rules out such a state")
            });
            self.candidates.iter_mut().filter(|_| standing.is_err()).for_each(|it| it.standing = standing.clone());
        }
        Ok(())
    }

    /// `explain` is given the world's states before and after a tick that refutes.
    fn judge(&self, reply: Reply, explain: impl FnOnce([String; 2]) -> String) -> Proof {
        match reply {
            Reply::Unsatisfiable => Ok(()),
            Reply::Undecided => Err("Z3 did not decide it within its time and memory".to_owned()),
            Reply::Satisfiable(model) => {
                let pairs = model.first().map_or(&[][..], Expression::parts);
                let value = |place: usize| pairs.get(place)?.parts().get(1)?.number();
                Err(explain([0, 1].map(|when| {
                    let states = self.world.states.iter().enumerate();
                    listed(states.filter_map(|(place, state)| Some((&*state.name, value(2 * place + when)?))))
                })))
            }
        }
    }

    fn hint(&self, [now, after]: [String; 2], rested_on: Option<usize>) -> String {
        let claim =
            (0..self.world.claims.len()).find(|&claim| rested_on.is_some_and(|it| self.parts_of(claim).contains(&it)));
        match claim.map(|claim| &self.world.claims[claim]) {
            Some(claim) => format!(
                "its proof would rest on `{}`, which is not proved: without `{:.80}`, a tick leads from {now} to {after}",
                claim.name,
                claim.span.words(self.text)
            ),
            None => format!(
                "the claims do not prove it: all hold at {now}, and a tick leads from there to {after}. If no run comes to such a state, add a claim that says why"
            ),
        }
    }

    /// Adds as a candidate what the Horn solver takes for an invariant that implies a claim.
    fn find_invariant(&mut self, claim: usize, linear: &ClosedLoop) -> Result<(), Unusable> {
        let (ClosedLoop { script, cells, is_start, is_within_reach, .. }, name) = (linear, format!("invariant{claim}"));
        let of = |cells: &[Cell], part: fn(&Cell) -> String| cells.iter().map(part).collect::<Vec<_>>().join(" ");
        // Both pictures have the same cells, under other names.
        let [holds, holds_in_exact] = [cells, &self.closed_loop.cells].map(|cells| {
            [of(cells, |cell| cell.now.to_string()), of(cells, |cell| cell.after.to_string())]
                .map(|it| format!("({name} {it})"))
        });
        let all_of = |places: &mut dyn Iterator<Item = usize>| {
            places.map(|it| format!(" {}", linear.parts[it][0])).collect::<String>()
        };
        let standing = all_of(&mut (0..linear.parts.len()).filter(|&part| self.candidates[part].standing.is_ok()));
        let (reached, parts) = (format!("{} {is_within_reach}{standing}", holds[0]), all_of(&mut self.parts_of(claim)));
        // These rewritings would give an invariant with quantifiers.
        let options =
            ["slice", "inline_linear", "inline_eager"].map(|it| format!("(set-option :fp.xform.{it} false)\n"));
        let question = [
            format!(
                "(set-logic HORN)\n{}(declare-fun {name} ({}) Bool)\n",
                options.concat(),
                of(cells, |cell| format!("{:?}", cell.sort))
            ),
            script.clause(&is_start.to_string(), &holds[0]),
            script.clause(&reached, &holds[1]),
            script.clause(&format!("{reached} (not (and true{parts}))"), "false"),
            "(check-sat)\n(get-model)".to_owned(),
        ];
        let Reply::Satisfiable(model) = self.z3.ask(&question.concat(), TIME_FOR_A_QUESTION)? else { return Ok(()) };
        let is_wanted =
            |it: &&Expression| matches!(it.parts(), [word, own, _, _, _] if word.is("define-fun") && own.is(&name));
        if let Some(definition) = model.iter().flat_map(Expression::parts).find(is_wanted) {
            self.definitions += &format!("{definition}\n");
            self.candidates.push(Candidate { holds: holds_in_exact, standing: Err(String::new()) });
        }
        Ok(())
    }
}
