//! A hold in a checkpoint: `@hold GROUP ROLE GRIP SETTING RELEASING HORIZON SOURCE`, and a number for its end.

use super::{End, Grip, Hold, Nature, Role};
use crate::engine::manager::Manager;

const PREFIX: &str = "@hold ";
const ROLES: [(Role, &str); 3] = [(Role::Stop, "stop"), (Role::Start, "start"), (Role::Lead, "lead")];
const GRIPS: [(Grip, &str); 3] = [(Grip::Doubtful, "doubtful"), (Grip::Partial, "partial"), (Grip::Sure, "sure")];

pub(super) fn spell(group: &str, source: &str, Nature { role, grip, setting, releasing, horizon }: Nature) -> String {
    let (role, grip) = (ROLES[role as usize].1, GRIPS[grip as usize].1);
    let horizon = horizon.map_or("-".to_owned(), |ticks| ticks.to_string());
    format!("{PREFIX}{group} {role} {grip} {setting:x} {releasing:x} {horizon} {source}")
}

impl Manager {
    /// A mark for each hold that a move must keep.
    pub(in crate::engine) fn hold_marks(&self) -> impl Iterator<Item = (&str, u32)> {
        self.minded_causes().map(|(cause, end)| match end {
            End::Never => (&*cause.mark, 0),
            End::OnInput => (&*cause.mark, 1),
            End::After(ticks) => (&*cause.mark, ticks.saturating_add(2)),
        })
    }
}

impl<'a> Hold<'a> {
    pub fn from_mark((mark, end): (&'a str, u32)) -> Option<Self> {
        let mut words = mark.strip_prefix(PREFIX)?.splitn(7, ' ');
        let [group, role, grip, setting, releasing, horizon, source] = [(); 7].map(|()| words.next());
        let nature = Nature {
            role: ROLES.iter().find(|it| Some(it.1) == role)?.0,
            grip: GRIPS.iter().find(|it| Some(it.1) == grip)?.0,
            setting: u64::from_str_radix(setting?, 16).ok()?,
            releasing: u64::from_str_radix(releasing?, 16).ok()?,
            horizon: horizon?.parse().ok(),
        };
        let end = match end {
            0 => End::Never,
            1 => End::OnInput,
            ticks => End::After(ticks - 2),
        };
        Some(Self { group: group?, source: source?, nature, end, warm_up: 0 })
    }
}
