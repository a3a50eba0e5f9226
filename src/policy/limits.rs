/// How deep brackets, `if`, `not`, signs and `fn` calls may nest. It is fixed because it protects the stack.
pub(crate) const MAX_NESTING: usize = 128;
pub(crate) const MAX_NAME_BYTES: usize = 128;
/// The most values in one array, and in all inputs or all outputs together.
pub(crate) const MAX_VALUES: usize = 1 << 16;
/// The most names in one list of parameters, of a group's clocks and variables, or of a world's states and choices.
pub(crate) const MAX_LOCAL_NAMES: usize = 256;
/// What a set may remember. Together they keep a checkpoint far below the daemon's limit on a message.
pub(crate) const MAX_HISTORY_FUNCTIONS: usize = 8192;
pub(crate) const MAX_WINDOW_VALUES: u64 = 1 << 15;
pub(crate) const MAX_DELAYED_TICKS: u64 = 1 << 16;
pub(crate) const MAX_SHAPES: usize = 64;
/// Of an outline that is swept or drawn.
pub(crate) const MAX_CORNERS: usize = 512;
/// Enough for a dozen operations on each ray of a large scan.
pub(crate) const MAX_WORLD_FORMULAS: usize = 1 << 16;
pub(crate) const MAX_ERRORS: usize = 50;

/// The sizes past which a policy set is refused. The defaults are the daemon's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The length of the text, in bytes.
    pub text_bytes: u32,
    /// The number of groups.
    pub groups: usize,
    /// The number of operations in the set, with every `fn` and generator written out. A `let` counts once.
    pub expanded_size: u64,
    /// The work of finding live states: for each rejecting location, its clock valuations times its transitions' size.
    /// A policy that would pass it still loads, with a warning, and its liveness ignores its clocks.
    pub liveness_steps: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { text_bytes: 1 << 20, groups: 1024, expanded_size: 1 << 20, liveness_steps: 1 << 27 }
    }
}
