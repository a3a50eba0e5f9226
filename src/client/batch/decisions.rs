use tonic::Status;

use crate::client::{Error, Failure, GroupReport, Mode, Values};
use crate::proto::packed::indices;
use crate::proto::{BatchRelease, FallbackReason, Verdict};

/// What each vehicle of a batch is to apply in this tick, and why. Its methods panic for a row that the batch lacks.
#[derive(Debug)]
pub struct Decisions {
    /// The commands by output channel, each row after row.
    pub command: Values,
    /// The controllers that gave no output although they were to run.
    pub failures: Vec<Failure>,
    /// Or why none came in time.
    pub(super) release: Result<BatchRelease, String>,
    pub(super) groups: Vec<String>,
    pub(super) skipped: Vec<bool>,
    pub(super) mode_changed: Vec<bool>,
}

impl Decisions {
    /// The name at one place of an array that counts in the release's names.
    fn name<'a>(release: &'a BatchRelease, array: &[u8], place: usize) -> &'a str {
        let index = array.get(4 * place..).and_then(|rest| indices(rest).next());
        index.and_then(|index| release.names.get(index)).map_or("", String::as_str)
    }

    /// Empty for any fallback.
    pub(super) fn group(&self, row: usize) -> &str {
        self.release.as_ref().map_or("", |release| Self::name(release, &release.groups, row))
    }

    /// Whose command a row has. `None` if it skipped the tick; its command is then the fallback's constants.
    pub fn mode(&self, row: usize) -> Option<Mode> {
        (!self.skipped[row]).then(|| match (&self.release, self.error(row), self.group(row)) {
            (Err(cause), ..) => Mode::LocalFallback(cause.clone()),
            (_, Some(error), _) => Mode::LocalFallback(error.to_string()),
            (Ok(release), None, "") => {
                let reason =
                    release.fallback_reasons.get(row).and_then(|&it| FallbackReason::try_from(i32::from(it)).ok());
                Mode::Fallback(reason.unwrap_or_default())
            }
            (_, None, group) => Mode::Group(group.to_owned()),
        })
    }

    /// For each row, whether another group, or the fallback, drove in its previous tick.
    pub fn mode_changed(&self) -> &[bool] {
        &self.mode_changed
    }

    /// For people: the rules and values that decided, in a tick in which the daemon changed the row's mode.
    pub fn cause(&self, row: usize) -> Option<&str> {
        self.release.as_ref().ok()?.causes.get(&(row as u32)).map(String::as_str)
    }

    /// What each policy made of its group. Empty for a row that had no release.
    pub fn groups(&self, row: usize) -> Vec<GroupReport> {
        let Ok(release) = &self.release else { return Vec::new() };
        let report = |(name, place): (&String, usize)| {
            let verdict = Verdict::try_from(i32::from(*release.verdicts.get(place)?)).ok();
            let location = Self::name(release, &release.locations, place).to_owned();
            Some(GroupReport {
                name: name.clone(),
                verdict: verdict.filter(|&it| it != Verdict::Unspecified)?,
                location,
            })
        };
        self.groups.iter().zip(row * self.groups.len()..).filter_map(report).collect()
    }

    /// Why a row has no session, as when another program has taken its vehicle, or it cannot resume here.
    pub fn error(&self, row: usize) -> Option<Error> {
        Some(Status::from(self.release.as_ref().ok()?.ended.get(&(row as u32))?).into())
    }
}
