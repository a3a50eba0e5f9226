//! Compares each tick of a session with that of the version which does not drive it.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::standstill::Standstill;
use crate::daemon::rollout::trial::{Agreement, Stranding, Trial};
use crate::daemon::sets::lineup::Version;
use crate::engine::{BoundManager, CannotMove, Lack};
use crate::proto::{ShadowExample, ShadowSide};

/// At most 50 ticks a second of one vehicle count towards a withdrawal, so that a fast one cannot outvote the fleet.
const SAMPLING_PERIOD: Duration = Duration::from_millis(200);
const SAMPLES_IN_A_PERIOD: u32 = 10;

/// What each of the vehicle's groups gave, with `None` for one that was suspended.
pub type Given<'a> = Vec<Option<&'a [f64]>>;

pub struct Shadow {
    pub version: Arc<Version>,
    pub trial: Arc<Trial>,
    /// Then this is the stable version.
    pub candidate_drives: bool,
    /// This is the candidate, and the session would be on it if it could move.
    pub is_awaited: bool,
    /// Why it cannot speak for this session.
    pub obstacle: Option<CannotMove>,
    lack: Option<Lack>,
    /// The last tick's agreement, with the groups that the driver and the shadow released.
    last: (Agreement, Option<usize>, Option<usize>),
    sampled: Option<(Instant, u32)>,
    standstill: Standstill,
    /// What each of the vehicle's groups gave when it last ran, if it has.
    last_outputs: Vec<Option<Vec<f64>>>,
}

/// One tick of the two versions.
#[derive(Debug, Clone, Copy)]
pub struct Comparison {
    pub agreement: Agreement,
    /// It is unlike the tick before.
    pub is_news: bool,
    /// If it counts towards a withdrawal.
    pub stranding: Option<Stranding>,
    /// A claim of the stable version that the candidate breaks, by its place.
    pub broken_claim: Option<usize>,
}

/// Ends the tick of a version that did not give the flags.
pub fn release_beside(manager: &mut BoundManager, given: Option<&Given<'_>>) -> Option<Lack> {
    match given {
        Some(given) => manager.release_in_part(given).unwrap_or_default(),
        None => manager.release(None::<&[&[f64]]>).ok().and(None),
    }
}

/// A claim of the stable version that its own release keeps, and the candidate's does not.
fn broken_claim(stable: &BoundManager, candidate: &BoundManager) -> Option<usize> {
    stable.claims_broken_by(candidate).into_iter().find(|claim| !stable.broken_claims().contains(claim))
}

impl Shadow {
    pub fn kept_or_new(
        old: Option<Box<Self>>,
        version: &Arc<Version>,
        trial: &Arc<Trial>,
        candidate_drives: bool,
    ) -> Box<Self> {
        match old {
            Some(mut old) if Arc::ptr_eq(&old.version, version) => {
                old.trial = trial.clone();
                old
            }
            old => Box::new(Self {
                version: version.clone(),
                trial: trial.clone(),
                candidate_drives,
                is_awaited: false,
                obstacle: None,
                lack: None,
                last: (Agreement::Same, None, None),
                sampled: None,
                standstill: Standstill::default(),
                last_outputs: old.map(|old| old.last_outputs).unwrap_or_default(),
            }),
        }
    }

    /// Ends the tick that `driver` has just ended.
    pub fn release(
        &mut self,
        own: Option<&mut BoundManager>,
        driver: &BoundManager,
        given: Option<&Given<'_>>,
        now: Instant,
    ) -> Comparison {
        given.into_iter().for_each(|given| self.note_outputs(given));
        let counts = self.candidate_drives && given.is_some() && self.samples(now);
        let mut comparison =
            Comparison { agreement: Agreement::Unjudged, is_news: false, stranding: None, broken_claim: None };
        let mut released = None;
        if let Some(own) = own {
            let is_lacking = |(is_suspended, output): (bool, &Option<_>)| !is_suspended && output.is_none();
            let may_lack = own.suspended().zip(given.into_iter().flatten()).any(is_lacking);
            let before = (may_lack && self.obstacle.is_none() && (counts || self.is_awaited)).then(|| own.clone());
            (self.lack, released) = (release_beside(own, given), own.released_group());
            if self.obstacle.is_none() {
                let before = before.filter(|_| self.lack.is_some());
                comparison.agreement = self.agreement(own, driver);
                if self.candidate_drives {
                    self.standstill.note(driver);
                    comparison.stranding = counts.then(|| self.stranding(own, before, driver));
                    comparison.broken_claim =
                        broken_claim(own, driver).filter(|_| comparison.agreement != Agreement::Same);
                } else if self.is_awaited {
                    let supposed = before.map(|before| self.supposing(before, &own.trial_output()).0);
                    comparison.broken_claim = broken_claim(driver, supposed.as_ref().unwrap_or(own));
                }
            }
        }
        let seen = (comparison.agreement, driver.released_group(), released);
        comparison.is_news = std::mem::replace(&mut self.last, seen) != seen && comparison.agreement != Agreement::Same;
        comparison
    }

    fn agreement(&self, own: &BoundManager, driver: &BoundManager) -> Agreement {
        let is_same_mode = own.group() == driver.group();
        let Some(Lack { is_read, .. }) = self.lack else {
            let bits = |value: &f64| value.to_bits();
            let is_same_command = own.borrow_command().iter().map(bits).eq(driver.borrow_command().iter().map(bits));
            return if is_same_mode && is_same_command { Agreement::Same } else { Agreement::Differs };
        };
        // A group whose output is lacking was suspended, and so is not the one that drove. If that one lost without it,
        // it loses with it too, unless it is computed from it.
        let mut verdicts = own.set().groups().zip(own.manager().verdicts());
        let may_run = verdicts.any(|(group, verdict)| group == driver.group() && !verdict.is_suspended());
        if is_same_mode || (is_read && may_run) { Agreement::Unjudged } else { Agreement::Differs }
    }

    /// To suspend a group is the commonest way to strand a vehicle, so a tick that lacks an output cannot be left out.
    /// It is excused if the stable version would stand too, given what the group last asked for.
    fn stranding(&self, own: &BoundManager, before: Option<BoundManager>, driver: &BoundManager) -> Stranding {
        let supposed = before.map(|before| self.supposing(before, &[]));
        let stable = match &supposed {
            None => Some(own),
            Some((stable, lack)) => lack.is_none().then_some(stable),
        };
        let falls_back = |manager: &BoundManager| manager.released_group().is_none();
        Stranding {
            fallbacks: i64::from(falls_back(driver)) - i64::from(stable.is_some_and(falls_back)),
            standstills: self.standstill.excess(driver, stable),
        }
    }

    /// The release if each group had given what it last did, or else `otherwise` unless that is empty.
    fn supposing(&self, mut manager: BoundManager, otherwise: &[f64]) -> (BoundManager, Option<Lack>) {
        let otherwise = Some(otherwise).filter(|output| !output.is_empty());
        let given = self.last_outputs.iter().map(|output| output.as_deref().or(otherwise)).collect();
        let lack = release_beside(&mut manager, Some(&given));
        (manager, lack)
    }

    fn note_outputs(&mut self, given: &[Option<&[f64]>]) {
        self.last_outputs.resize(given.len(), None);
        for (last, output) in self.last_outputs.iter_mut().zip(given) {
            output.inspect(|output| (**output).clone_into(last.get_or_insert_default()));
        }
    }

    fn samples(&mut self, now: Instant) -> bool {
        self.sampled.take_if(|(since, _)| now - *since >= SAMPLING_PERIOD);
        let (_, count) = self.sampled.get_or_insert((now, 0));
        *count = count.saturating_add(1);
        *count <= SAMPLES_IN_A_PERIOD
    }

    /// Of the last tick.
    pub fn example(&self, own: Option<&BoundManager>, driver: &BoundManager, id: &str, tick: u64) -> ShadowExample {
        let side = |manager: &BoundManager| ShadowSide {
            mode: manager.mode().unwrap_or_default().to_owned(),
            command: manager.command(),
            cause: manager.cause(),
        };
        let unknown = |cause| ShadowSide { cause, ..ShadowSide::default() };
        let own = match (&self.obstacle, own, self.lack) {
            (Some(obstacle), ..) => unknown(format!("it cannot run from this session's state: {obstacle}")),
            (None, Some(own), None) => side(own),
            (None, _, lack) => unknown(format!(
                "it would have run `{}`, which was suspended and so has no output to judge",
                lack.map_or("", |lack| &self.version.set.model().groups[lack.group].name)
            )),
        };
        let [stable, candidate] =
            if self.candidate_drives { [own, side(driver)] } else { [side(driver), own] }.map(Some);
        let (time, vehicle_id) = (Some(SystemTime::now().into()), id.to_owned());
        ShadowExample { time, vehicle_id, tick, candidate_drove: self.candidate_drives, stable, candidate }
    }
}
