//! The version that does not drive a session, run beside it from a copy of its state.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use crate::daemon::rollout::trial::{Finding, Trial};
use crate::daemon::sets::lineup::Version;
use crate::engine::{BoundManager, CannotMove};
use crate::proto::{ShadowExample, ShadowSide};

/// At most 50 ticks a second of one vehicle count towards a withdrawal, so that a fast one cannot outvote the fleet.
const SAMPLING_PERIOD: Duration = Duration::from_millis(200);
const SAMPLES_IN_A_PERIOD: u32 = 10;

pub struct Shadow {
    version: Arc<Version>,
    pub trial: Arc<Trial>,
    /// Then this is the stable version.
    pub candidate_drives: bool,
    manager: Result<BoundManager, CannotMove>,
    /// The place in the set of a group whose output the last tick lacked.
    lacked: Option<usize>,
    /// The last tick's finding, with the groups that the driver and the shadow released.
    last: (Finding, Option<usize>, Option<usize>),
    sampled: Option<(Instant, u32)>,
    /// What each of the vehicle's groups gave when it last ran, if it has.
    last_outputs: Vec<Option<Vec<f64>>>,
}

/// One tick of the two versions.
#[derive(Debug, Clone, Copy)]
pub struct Comparison {
    pub finding: Finding,
    /// It is unlike the tick before.
    pub is_news: bool,
    /// If it counts towards a withdrawal: 1 if only the candidate gave the fallback, and -1 if only the stable version.
    pub extra_fallbacks: Option<i64>,
}

impl Shadow {
    /// `state` is a copy of the session's, from which it starts unless `old` runs this version already.
    pub fn kept_or_cast(
        old: Option<Box<Self>>,
        version: &Arc<Version>,
        trial: &Arc<Trial>,
        candidate_drives: bool,
        mut state: BoundManager,
    ) -> Box<Self> {
        let cast = move || state.migrate(&version.set).map(|()| state);
        match old {
            Some(old) if Arc::ptr_eq(&old.version, version) => {
                Box::new(Self { manager: old.manager.or_else(|_| cast()), trial: trial.clone(), ..*old })
            }
            old => Box::new(Self {
                version: version.clone(),
                trial: trial.clone(),
                candidate_drives,
                manager: cast(),
                lacked: None,
                last: (Finding::Same, None, None),
                sampled: None,
                last_outputs: old.map(|old| old.last_outputs).unwrap_or_default(),
            }),
        }
    }

    pub fn obstacle(&self) -> Option<&CannotMove> {
        self.manager.as_ref().err()
    }

    /// For what happens to the session between ticks, and for its input.
    pub fn manager(&mut self) -> Option<&mut BoundManager> {
        self.manager.as_mut().ok()
    }

    /// Ends the tick that `driver` has just ended.
    pub fn release(&mut self, driver: &BoundManager, outputs: Option<&[&[f64]]>, now: Instant) -> Comparison {
        let given: Option<Vec<_>> = outputs.map(|outputs| {
            outputs.iter().zip(driver.suspended()).map(|(&it, is_off)| (!is_off).then_some(it)).collect()
        });
        given.iter().for_each(|given| self.note_outputs(given));
        let counts = self.candidate_drives && given.is_some() && self.samples(now);
        let (mut finding, mut released, mut extra_fallbacks) = (Finding::Unjudged, None, None);
        if let Ok(manager) = &mut self.manager {
            let has_fallen_back = driver.released_group().is_none();
            let may_lack = given.iter().flatten().any(Option::is_none);
            let before = (counts && has_fallen_back && may_lack).then(|| manager.clone());
            let skip = |manager: &mut BoundManager| manager.release(None::<&[&[f64]]>).map(|_| None);
            let lacked = if let Some(given) = &given { manager.release_in_part(given) } else { skip(manager) };
            (self.lacked, released) = (lacked.unwrap_or_default(), manager.released_group());
            let bits = |value: &f64| value.to_bits();
            let is_same = manager.group() == driver.group()
                && manager.borrow_command().iter().map(bits).eq(driver.borrow_command().iter().map(bits));
            finding = if self.lacked.is_some() {
                finding
            } else if is_same {
                Finding::Same
            } else {
                Finding::Differs
            };
            let would_fall_back =
                released.is_none() && (self.lacked.is_none() || before.is_some_and(|it| self.is_stopped_too(it)));
            extra_fallbacks = counts.then(|| i64::from(has_fallen_back) - i64::from(would_fall_back));
        }
        let seen = (finding, driver.released_group(), released);
        let is_news = std::mem::replace(&mut self.last, seen) != seen && finding != Finding::Same;
        Comparison { finding, is_news, extra_fallbacks }
    }

    fn note_outputs(&mut self, given: &[Option<&[f64]>]) {
        self.last_outputs.resize(given.len(), None);
        for (last, output) in self.last_outputs.iter_mut().zip(given) {
            output.inspect(|output| (**output).clone_into(last.get_or_insert_default()));
        }
    }

    /// To suspend a group is the commonest way to strand a vehicle, so such a tick cannot be left out of a withdrawal.
    /// It is excused if the stable version would refuse what the group last asked for.
    fn is_stopped_too(&self, mut stable: BoundManager) -> bool {
        let outputs: Vec<_> = self.last_outputs.iter().map(Option::as_deref).collect();
        stable.release_in_part(&outputs) == Ok(None) && stable.released_group().is_none()
    }

    fn samples(&mut self, now: Instant) -> bool {
        self.sampled.take_if(|(since, _)| now - *since >= SAMPLING_PERIOD);
        let (_, count) = self.sampled.get_or_insert((now, 0));
        *count = count.saturating_add(1);
        *count <= SAMPLES_IN_A_PERIOD
    }

    /// Of the last tick.
    pub fn example(&self, driver: &BoundManager, vehicle_id: &str, tick: u64) -> ShadowExample {
        let side = |manager: &BoundManager| ShadowSide {
            mode: manager.mode().unwrap_or_default().to_owned(),
            command: manager.command(),
            cause: manager.cause(),
        };
        let unjudged = |cause| ShadowSide { cause, ..ShadowSide::default() };
        let own = match (&self.manager, self.lacked) {
            (Err(obstacle), _) => unjudged(format!("it cannot run from this session's state: {obstacle}")),
            (Ok(manager), Some(group)) => unjudged(format!(
                "it would have run `{}`, which was suspended and so has no output to judge",
                manager.set().model().groups[group].name
            )),
            (Ok(manager), None) => side(manager),
        };
        let [stable, candidate] =
            if self.candidate_drives { [own, side(driver)] } else { [side(driver), own] }.map(Some);
        let (time, vehicle_id) = (Some(SystemTime::now().into()), vehicle_id.to_owned());
        ShadowExample { time, vehicle_id, tick, candidate_drove: self.candidate_drives, stable, candidate }
    }
}
