//! Identifiers for the user's names. Any name works, and one is changed only where C or C++ might take it amiss.

use std::collections::{HashMap, HashSet};

use crate::policy::channel::Port;
use crate::policy::model::{Group, Model};

/// The keywords of C and C++, and the macros in small letters that compilers and standard headers define.
const TAKEN: &str = "alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t \
    char32_t class co_await co_return co_yield compl concept const const_cast consteval constexpr constinit continue \
    contract_assert decltype default delete do double dynamic_cast else enum explicit export extern false float for \
    friend goto if inline int long mutable namespace new noexcept not not_eq nullptr operator or or_eq private \
    protected public register reinterpret_cast requires restrict return short signed sizeof static static_assert \
    static_cast struct switch template this thread_local throw true try typedef typeid typename typeof typeof_unqual \
    union unsigned using virtual void volatile wchar_t while xor xor_eq \
    complex errno i386 imaginary linux math_errhandling mips noreturn signgam sparc stderr stdin stdout sun unix \
    d_fileno h_addr h_errno sa_handler sa_sigaction sched_priority st_atime st_ctime st_mtime";

/// A set of one of these names would hide a standard header, or clash with a standard `NAME_init`.
const TAKEN_PREFIXES: &str = "aio alloca assert atomic cnd complex ctype endian errno features fenv float inttypes iso646 \
    limits locale math mtx newlib pthread_attr pthread_barrier pthread_cond pthread_mutex pthread_rwlock pthread_spin sem \
    setjmp signal stdalign stdarg stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string strings \
    tgmath threads time uchar unistd wchar wctype";

/// Hands out identifiers, each once.
#[derive(Default)]
pub struct Names {
    given: HashSet<String>,
    /// The last number that was put behind each wish.
    numbers: HashMap<String, usize>,
}

impl Names {
    pub fn reserve(&mut self, name: &str) {
        self.given.insert(name.to_owned());
    }

    /// `wish`, or that with a number behind it.
    pub fn fresh(&mut self, wish: &str) -> String {
        let mut name = wish.to_owned();
        while !self.given.insert(name.clone()) {
            let number = self.numbers.entry(wish.to_owned()).or_insert(1);
            *number += 1;
            name = format!("{wish}_{number}");
        }
        name
    }
}

/// The names in the header.
pub struct Public {
    pub prefix: String,
    /// The prefix of macros and enumerators.
    pub capitals: String,
    /// The member for each channel.
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    /// The enumerator for each group's place among all groups.
    pub groups: Vec<String>,
    /// And for its place among the vehicle's, unless it is computed.
    pub slots: Vec<Option<String>>,
}

impl Public {
    pub fn new(model: &Model) -> Self {
        let is_taken = TAKEN_PREFIXES.split(' ').any(|taken| taken.eq_ignore_ascii_case(&model.name));
        let prefix = match model.name.trim_start_matches('_') {
            name if is_taken || name != model.name => format!("set_{name}"),
            name => name.to_owned(),
        };
        let (capitals, mut names) = (prefix.to_ascii_uppercase(), Names::default());
        let groups: Vec<_> = model.groups.iter().map(|group| names.fresh(&group.name.to_ascii_uppercase())).collect();
        let slot = |(name, group): (&String, &Group)| (!group.is_computed()).then(|| format!("{capitals}_SLOT_{name}"));
        Self {
            inputs: members(&model.inputs),
            outputs: members(&model.outputs),
            slots: groups.iter().zip(&model.groups).map(slot).collect(),
            groups: groups.iter().map(|name| format!("{capitals}_GROUP_{name}")).collect(),
            prefix,
            capitals,
        }
    }

    /// Fills in a template's `$name` and `$NAME`.
    pub fn fill(&self, template: &str) -> String {
        template.replace("$name", &self.prefix).replace("$NAME", &self.capitals)
    }
}

/// A name that can stay keeps it, whatever the others become.
fn members(ports: &[Port]) -> Vec<String> {
    let mut names = Names::default();
    ports.iter().for_each(|port| names.reserve(&port.name));
    let member = |Port { name, .. }: &Port| match name {
        _ if name.starts_with('_') => names.fresh(&format!("channel{name}")),
        _ if TAKEN.split(' ').any(|taken| taken == name) || may_be_macro(name) => names.fresh(&format!("{name}_")),
        _ => name.clone(),
    };
    ports.iter().map(member).collect()
}

/// As `EOF` is, and `M_PIl`, `PRId64` and `si_pid`.
fn may_be_macro(name: &str) -> bool {
    !name.contains(|letter: char| letter.is_ascii_lowercase())
        || ["L_", "M_", "P_", "PRI", "SCN", "si_", "sigev_"].iter().any(|start| name.starts_with(start))
}
