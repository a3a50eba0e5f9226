//! What a session's past holds back, so that no move to another version lets it go.
//!
//! A *cause* is a piece of state that can keep a group from driving: a `let` with history, a location or a variable.
//! [`causes`] finds them once for a set. A *hold* is a cause that does so now. A session may move only if each of its
//! holds is *covered* by one in the state that it would have afterwards, which [`cover`] decides. [`mark`] puts holds in
//! a checkpoint, for a replica that lacks the version which wrote it.

mod causes;
mod cover;
mod mark;

use std::fmt;
use std::hash::{Hash, Hasher};

pub(in crate::engine) use self::causes::Causes;
use self::causes::{Cause, Trigger};
pub(in crate::engine) use self::cover::Cover;
use crate::engine::manager::{Manager, Mode};
use crate::engine::program::since;
use crate::engine::verdict::Verdict;
use crate::policy::history::Memory;

/// Some of a version's inputs, with a bit for each place. The last bit stands for all further ones.
type Inputs = u64;

fn input_bit(place: usize) -> Inputs {
    1 << place.min(63)
}

/// How firmly a cause holds its group.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Grip {
    /// It has some say. It counts only while the group is not eligible.
    Doubtful,
    /// It tightens a rule.
    Partial,
    /// It alone keeps the group from driving.
    Sure,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    /// It holds its group because of something that happened.
    Stop,
    /// It holds its group until something happens, as it does in a new session.
    Start,
    /// It lets its group drive, which holds back those of lower priority.
    Lead,
}

/// When a hold lets go.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum End {
    /// After this many more ticks, unless it is renewed.
    After(u32),
    OnInput,
    Never,
}

#[derive(Debug, Clone, Copy)]
struct Nature {
    role: Role,
    grip: Grip,
    /// The inputs that bring it about, and those that end it.
    setting: Inputs,
    releasing: Inputs,
    /// How many ticks it looks back, if that is all that it remembers.
    horizon: Option<u32>,
}

impl Nature {
    /// The inputs that are there only to end it.
    fn acknowledging(self) -> Inputs {
        self.releasing & !self.setting
    }
}

#[derive(Debug, Clone, Copy)]
pub(in crate::engine) struct Hold<'a> {
    pub group: &'a str,
    /// In words, which also tell it from the group's other causes in any version.
    source: &'a str,
    nature: Nature,
    end: End,
    /// Its cause's, where the version is at hand.
    warm_up: u32,
}

impl Hold<'_> {
    pub fn is_of_let(&self, name: &str) -> bool {
        self.source.strip_prefix('`').and_then(|rest| rest.strip_suffix('`')) == Some(name)
    }

    /// Whether it is a location that only an input, or nothing, leads out of.
    pub fn is_lasting_location(&self) -> bool {
        self.source.starts_with("the location") && self.nature.grip == Grip::Sure && self.end >= End::OnInput
    }

    /// Whether the input at this place has a part in bringing it about.
    pub fn is_set_by(&self, place: usize) -> bool {
        self.nature.setting & input_bit(place) != 0
    }

    /// How many ticks of standing still make up for forgetting it, if any do.
    pub fn ticks_to_forget(&self) -> Option<u32> {
        if let End::After(ticks) = self.end { Some(ticks) } else { self.nature.horizon }
    }

    fn is_like(&self, other: &Self) -> bool {
        (self.group, self.source, self.nature.role) == (other.group, other.source, other.nature.role)
    }
}

impl fmt::Display for Hold<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Those of a checkpoint are a client's text.
        let (group, source) = (self.group.escape_debug(), self.source.escape_debug());
        match (self.nature.role, self.nature.grip) {
            (Role::Lead, _) => write!(f, "{source} lets `{group}` drive")?,
            (_, Grip::Doubtful) => write!(f, "{source} may be what holds `{group}` back")?,
            _ => write!(f, "{source} holds `{group}` back")?,
        }
        match self.end {
            End::After(ticks) => write!(f, " for up to {ticks} more ticks"),
            End::OnInput => Ok(()),
            End::Never => write!(f, " for good"),
        }
    }
}

impl Manager {
    /// The causes that hold now. Of several in one `let`, only the firmest of each role.
    fn causes_in_force(&self) -> impl Iterator<Item = (&Cause, End)> {
        self.set.causes().families().filter_map(|family| {
            let in_force = family.iter().filter_map(|cause| Some((cause, self.end_of(cause)?)));
            in_force.max_by_key(|&(cause, end)| (cause.nature.grip, end))
        })
    }

    /// `None` if it does not hold now.
    fn end_of(&self, cause: &Cause) -> Option<End> {
        match cause.trigger {
            Trigger::Monitor { history, while_active, end } => {
                let store = self.set.program().stores[history as usize];
                let Memory::Since { high, .. } = store.memory else { return None };
                let state = &self.registers[store.registers()];
                match (since::value(state, high), while_active) {
                    (0.0, true) | (1.0, false) => None,
                    (_, true) if high.is_finite() => Some(End::After((high - state[since::AGES + 1]) as u32)),
                    _ => Some(end),
                }
            }
            Trigger::Always => Some(End::OnInput),
            Trigger::Location { group, location, .. } if self.location_index(group) != location => None,
            Trigger::Location { group, .. } if self.is_retired(group) => Some(End::Never),
            Trigger::Location { countdown: Some((clock, bound)), .. } => {
                Some(End::After((bound - self.value(clock)) as u32))
            }
            Trigger::Location { .. } => Some(End::OnInput),
            Trigger::Variable { term, initial } => (self.value(term) != initial).then_some(End::OnInput),
        }
    }

    /// Whether a move must keep the hold of this cause, going by who drove in the last tick.
    fn minds(&self, Cause { group, nature, is_latch, .. }: &Cause) -> bool {
        let driver = self.released_group();
        let is_relevant = match nature.role {
            Role::Stop => true,
            Role::Start => driver.is_none_or(|driver| *group <= driver),
            Role::Lead => return *is_latch || (driver == Some(*group) && group + 1 < self.groups.len()),
        };
        is_relevant && (nature.grip > Grip::Doubtful || self.groups[*group].verdict != Verdict::Eligible)
    }

    /// Those that a move must keep. Before the first tick there is no past.
    fn minded_causes(&self) -> impl Iterator<Item = (&Cause, End)> {
        self.causes_in_force().filter(|(cause, _)| self.mode != Mode::BeforeFirstTick && self.minds(cause))
    }

    fn hold<'a>(&'a self, (cause, end): (&'a Cause, End)) -> Hold<'a> {
        let group = &self.set.model().groups[cause.group].name;
        Hold { group, source: &cause.source, nature: cause.nature, end, warm_up: cause.warm_up }
    }

    /// What a move must keep.
    pub(in crate::engine) fn holds(&self) -> Vec<Hold<'_>> {
        self.minded_causes().map(|it| self.hold(it)).collect()
    }

    /// What a move must keep, given the `next` tick of this state and the first tick of a `fresh` one on the same input.
    ///
    /// A hold that the input ends is gone. One that the input brings about by itself is not due to the past, unless it
    /// was there before and waits for an acknowledgement, which is how a button is held down.
    pub(in crate::engine) fn holds_after<'a>(&self, next: &'a Self, fresh: &Self) -> Vec<Hold<'a>> {
        let before = self.holds();
        let of_input: Vec<_> = fresh.causes_in_force().map(|it| fresh.hold(it)).collect();
        let is_of_input = |hold: &Hold<'_>| {
            let needs_no_word = hold.nature.acknowledging() == 0 && hold.end != End::Never;
            hold.nature.role != Role::Start
                && of_input.iter().any(|it| it.is_like(hold) && it.end >= hold.end)
                && (needs_no_word || !before.iter().any(|it| it.is_like(hold)))
        };
        let minded = next.causes_in_force().filter(|(cause, _)| self.minds(cause));
        minded.map(|it| next.hold(it)).filter(|hold| !is_of_input(hold)).collect()
    }

    /// Whether each input, by its place, has a part in a hold. `None` unless there are holds, and time alone ends none.
    pub(in crate::engine) fn inputs_of_lasting_holds(&self) -> Option<impl Fn(usize) -> bool> {
        let mut inputs = None;
        for hold in self.minded_causes().map(|it| self.hold(it)) {
            if hold.ticks_to_forget().is_some() {
                return None;
            }
            *inputs.get_or_insert(0) |= hold.nature.setting | hold.nature.releasing;
        }
        inputs.map(|inputs| move |place| inputs & input_bit(place) != 0)
    }

    /// Hashes the causes that hold now, and how the last tick went.
    pub(in crate::engine) fn hash_causes(&self, hasher: &mut impl Hasher) {
        self.causes_in_force().for_each(|(cause, end)| (cause.group, &cause.mark, end).hash(hasher));
        self.verdicts().for_each(|verdict| verdict.hash(hasher));
        (self.released_group(), self.last_command() == self.set.fallback()).hash(hasher);
    }

    /// Those that an understudy has found by itself, and that the state by name must not lose either.
    pub(in crate::engine) fn stops(&self) -> Vec<Hold<'_>> {
        let mut holds = self.holds();
        holds.retain(|hold| hold.nature.role == Role::Stop && hold.nature.grip > Grip::Doubtful);
        holds
    }
}
