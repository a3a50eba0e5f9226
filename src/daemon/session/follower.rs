//! Moves a session to the version of its set that it is to run as soon as it can go, and keeps the other as its shadow.

use std::sync::Arc;

use super::shadow::Shadow;
use crate::daemon::sets::lineup::{Lineup, Slot, Version};
use crate::engine::{BoundManager, CannotMove, Understudy};

/// An impasse is tried again this often all the same, in case something else has been keeping the session back.
const MOST_TICKS_UNTRIED: u32 = 32;

pub struct Follower {
    slot: Slot,
    /// The lineup under which nothing is left to try.
    settled: Option<Arc<Lineup>>,
    impasse: Option<Impasse>,
    version: Arc<Version>,
    _driving: Arc<()>,
    waiting_for: Option<(Arc<Version>, CannotMove)>,
    /// The other versions that run beside the session: its shadow's, and any that it waits for.
    understudies: Vec<Understudy>,
    shadow: Option<Box<Shadow>>,
}

/// The last try to move, which failed under a lasting stop. A try runs several ticks on copies of the session's manager,
/// and a stop may last for hours, so the next waits until something has changed.
struct Impasse {
    lineup: Arc<Lineup>,
    /// See [`BoundManager::impasse`].
    digest: u64,
    ticks_untried: u32,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Progress {
    pub has_moved: bool,
    pub is_new_text: bool,
    /// The state does not follow from the one before by name.
    pub has_new_state: bool,
    /// This is the first time that the version which it waits for has turned it down.
    pub began_to_wait: bool,
}

fn runs(understudy: &Understudy, version: &Version) -> bool {
    understudy.manager.set().version() == version.set.version()
}

impl Follower {
    pub fn new(slot: Slot, version: Arc<Version>) -> Self {
        let _driving = version.drivers.clone();
        Self {
            slot,
            settled: None,
            impasse: None,
            version,
            _driving,
            waiting_for: None,
            understudies: Vec::new(),
            shadow: None,
        }
    }

    pub fn version(&self) -> &Version {
        &self.version
    }

    pub fn is_on_candidate(&self) -> bool {
        self.slot.load().is_candidate(&self.version)
    }

    pub fn waiting_for(&self) -> Option<(&Version, &CannotMove)> {
        self.waiting_for.as_ref().map(|(version, cause)| (&**version, cause))
    }

    pub fn shadow(&self) -> Option<(&Shadow, Option<&Understudy>)> {
        let shadow = self.shadow.as_deref()?;
        Some((shadow, self.understudies.iter().find(|it| runs(it, &shadow.version))))
    }

    /// For what happens to the session between ticks, and for its input.
    pub fn understudies(&mut self) -> impl Iterator<Item = &mut Understudy> {
        self.understudies.iter_mut()
    }

    /// The shadow with its understudy, and all other understudies.
    pub fn cast_members(&mut self) -> (Option<&mut Shadow>, Option<&mut Understudy>, Vec<&mut Understudy>) {
        let (shadow, mut own, mut others) = (self.shadow.as_deref_mut(), None, Vec::new());
        for understudy in &mut self.understudies {
            if shadow.as_ref().is_some_and(|shadow| runs(understudy, &shadow.version)) {
                own = Some(understudy);
            } else {
                others.push(understudy);
            }
        }
        (shadow, own, others)
    }

    /// Call it between ticks, with the input of the next.
    pub fn catch_up(&mut self, manager: &mut BoundManager, vehicle_id: &str, input: &[f64]) -> Option<Progress> {
        let lineup = self.slot.load();
        let must_leave = self.shadow.as_ref().is_some_and(|it| it.candidate_drives) && !lineup.has_staged_candidate();
        if !must_leave && self.settled.as_ref().is_some_and(|seen| Arc::ptr_eq(seen, &lineup)) {
            return None;
        }
        let digest = manager.impasse(&self.understudies, input).filter(|_| !must_leave);
        if let Some(impasse) = &mut self.impasse
            && Arc::ptr_eq(&impasse.lineup, &lineup)
            && digest == Some(impasse.digest)
            && impasse.ticks_untried < MOST_TICKS_UNTRIED
        {
            impasse.ticks_untried += 1;
            return None;
        }
        let (lineup, left, mut progress) = (Arc::clone(&lineup), self.version.clone(), Progress::default());
        let (wanted, awaited) = (lineup.version_for(vehicle_id), self.waiting_for.take());
        if let Err(cause) = self.go(manager, wanted, input, &mut progress) {
            // A candidate that does not fit keeps no vehicle from a new stable version.
            if lineup.is_candidate(wanted) {
                let _ = self.go(manager, &lineup.stable, input, &mut progress);
            }
            self.waiting_for = Some((wanted.clone(), cause));
        }
        let is_on_candidate = lineup.is_candidate(&self.version);
        self.shadow = lineup.candidate.as_ref().map(|candidate| {
            let other = if is_on_candidate { &lineup.stable } else { &candidate.version };
            let mut shadow = Shadow::kept_or_new(self.shadow.take(), other, &candidate.trial, is_on_candidate);
            shadow.is_awaited = lineup.is_candidate(wanted) && !is_on_candidate;
            shadow
        });
        let is_cast = self.recast(manager, &lineup, input);
        let waits_for_good = self.waiting_for.iter().all(|(_, cause)| matches!(cause, CannotMove::Layout(_)));
        let is_settled = is_cast && waits_for_good;
        progress.began_to_wait =
            self.waiting_for.is_some() && awaited.is_none_or(|(version, _)| !Arc::ptr_eq(&version, wanted));
        progress.has_moved = !Arc::ptr_eq(&left, &self.version);
        let digest = digest.filter(|_| !is_settled && !progress.has_moved);
        self.impasse = digest.map(|digest| Impasse { lineup: lineup.clone(), digest, ticks_untried: 0 });
        self.settled = is_settled.then_some(lineup);
        progress.is_new_text = left.set.version() != self.version.set.version();
        Some(progress)
    }

    fn go(
        &mut self,
        manager: &mut BoundManager,
        to: &Arc<Version>,
        input: &[f64],
        progress: &mut Progress,
    ) -> Result<(), CannotMove> {
        if to.set.version() != self.version.set.version() {
            let successor = manager.successor(&to.set, self.understudies.iter().find(|it| runs(it, to)), input)?;
            progress.has_new_state |= successor.is_understudy;
            self.understudies.push(Understudy::informed(std::mem::replace(manager, successor.manager)));
        }
        (self.version, self._driving) = (to.clone(), to.drivers.clone());
        Ok(())
    }

    /// Leaves an understudy for each version of the lineup but the session's own. False while that may still change.
    fn recast(&mut self, manager: &BoundManager, lineup: &Lineup, input: &[f64]) -> bool {
        let (mut known, mut is_final) = (std::mem::take(&mut self.understudies), true);
        let versions = lineup.candidate.iter().map(|candidate| &candidate.version).chain([&lineup.stable]);
        for version in versions.filter(|it| it.set.version() != self.version.set.version()) {
            let kept = known.iter().position(|it| runs(it, version)).map(|place| known.swap_remove(place));
            let mut cast = kept.map_or_else(|| manager.cast(&version.set), Ok);
            if let Ok(understudy) = &mut cast
                && understudy.ignorance.is_some()
            {
                understudy.ignorance = manager.successor(&version.set, Some(understudy), input).err();
            }
            let obstacle = cast.as_ref().map_or_else(|cause| Some(cause.clone()), |it| it.ignorance.clone());
            is_final &= matches!(obstacle, None | Some(CannotMove::Layout(_)));
            if let Some(shadow) = self.shadow.as_mut().filter(|shadow| Arc::ptr_eq(&shadow.version, version)) {
                shadow.obstacle = obstacle;
            }
            self.understudies.extend(cast);
        }
        is_final
    }
}
