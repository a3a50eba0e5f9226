//! What a policy can say of its group.

use std::fmt;

/// What a policy made of its group in one tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// The policy moved to an accepting location, and every `require` holds.
    Eligible,
    /// The policy moved to a rejecting location, or a `require` does not hold.
    Rejected,
    /// Suspended: a `suspend when` holds, or after this input the policy could never accept again.
    Suspended,
    /// Suspended: a guard or a `suspend when` needs an input value that is not a number.
    BadInput,
    /// The group was to run but gave no output.
    NoOutput,
    /// The output does not fit its channels, or leaves a guard undefined.
    BadOutput,
    /// No transition could be taken.
    Blocked,
    /// Suspended: the vehicle has this group, but the set has no policy for it.
    NotInSet,
}

impl Verdict {
    /// Those that a policy can give, in the order of their discriminants.
    pub(crate) const OF_POLICIES: [Self; 7] = [
        Self::Eligible,
        Self::Rejected,
        Self::Suspended,
        Self::BadInput,
        Self::NoOutput,
        Self::BadOutput,
        Self::Blocked,
    ];

    /// Whether the group was told not to run.
    pub fn is_suspended(self) -> bool {
        matches!(self, Self::Suspended | Self::BadInput | Self::NotInSet)
    }

    /// The name that the protocol, the logs and the documentation use, such as `BAD_INPUT`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Eligible => "ELIGIBLE",
            Self::Rejected => "REJECTED",
            Self::Suspended => "SUSPENDED",
            Self::BadInput => "BAD_INPUT",
            Self::NoOutput => "NO_OUTPUT",
            Self::BadOutput => "BAD_OUTPUT",
            Self::Blocked => "BLOCKED",
            Self::NotInSet => "NOT_IN_SET",
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
