//! The ways in which a set that loads can do what its author did not mean.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HazardKind {
    DrivesBlind,
    SkippedElements,
    LostPress,
    TrapNotEntered,
    FrozenTimeout,
    LockedOut,
    HeldAtRest,
}

impl HazardKind {
    pub const ALL: [Self; 7] = [
        Self::DrivesBlind,
        Self::SkippedElements,
        Self::LostPress,
        Self::TrapNotEntered,
        Self::FrozenTimeout,
        Self::LockedOut,
        Self::HeldAtRest,
    ];

    /// As `allow` and `rid check --json` spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::DrivesBlind => "drives_blind",
            Self::SkippedElements => "skipped_elements",
            Self::LostPress => "lost_press",
            Self::TrapNotEntered => "trap_not_entered",
            Self::FrozenTimeout => "frozen_timeout",
            Self::LockedOut => "locked_out",
            Self::HeldAtRest => "held_at_rest",
        }
    }
}

/// An author's word that one kind of hazard is meant in one group.
#[derive(Debug)]
pub(crate) struct Allowance {
    pub kind: HazardKind,
    pub group: u32,
    pub reason: Box<str>,
}
