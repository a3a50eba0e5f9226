//! The definitions that a C file may need. Only those that it uses are written, as compilers warn of the others.

use std::collections::{HashMap, HashSet};

use super::text::identifiers;

/// The checks of the compiler's options, and what every file has.
const PRELUDE: &str = include_str!("runtime/prelude.c");
/// Definitions, with an empty line between two and none within one. Each stands after those that it uses.
const RUNTIME: [&str; 3] =
    [include_str!("runtime/operations.c"), include_str!("runtime/history.c"), include_str!("runtime/sweep.c")];
const POSTLUDE: &str = "#ifdef WITHOUT_FMA_INSTRUCTIONS\n#pragma clang attribute pop\n#endif\n";

/// The parts of the file, in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    Runtime,
    Constants,
    Channels,
    Values,
    Groups,
}

impl Section {
    fn title(self) -> &'static str {
        match self {
            Self::Runtime => "The operations of the language",
            Self::Constants => "Constants",
            Self::Channels => "Channels",
            Self::Values => "What is computed once for all groups",
            Self::Groups => "Groups",
        }
    }
}

pub struct Library {
    pieces: Vec<(Section, String)>,
    /// The piece that defines each name.
    homes: HashMap<String, usize>,
}

impl Library {
    pub fn new() -> Self {
        let mut library = Self { pieces: Vec::new(), homes: HashMap::new() };
        for piece in RUNTIME.iter().flat_map(|file| file.trim_end().split("\n\n")) {
            library.add(Section::Runtime, defined_name(piece), piece.to_owned());
        }
        library
    }

    /// The identifiers that the C in `runtime/` has.
    pub fn reserved() -> impl Iterator<Item = &'static str> {
        RUNTIME.into_iter().chain([PRELUDE]).flat_map(identifiers)
    }

    pub fn add<'a>(&mut self, section: Section, names: impl IntoIterator<Item = &'a str>, text: String) {
        self.homes.extend(names.into_iter().map(|name| (name.to_owned(), self.pieces.len())));
        self.pieces.push((section, text));
    }

    /// The `public` functions behind all that they need.
    pub fn link(&self, public: &str) -> String {
        let (mut used, mut pending) = (HashSet::new(), vec![public]);
        while let Some(text) = pending.pop() {
            let homes = identifiers(text).filter_map(|name| self.homes.get(name).copied());
            pending.extend(homes.filter(|&home| used.insert(home)).map(|home| &*self.pieces[home].1));
        }
        let mut used: Vec<_> = used.into_iter().map(|home| (self.pieces[home].0, home)).collect();
        used.sort_unstable();

        let mut file = PRELUDE.to_owned();
        for section in used.chunk_by(|a, b| a.0 == b.0) {
            file += &format!("\n/* ---- {} ---- */\n", section[0].0.title());
            file.extend(section.iter().map(|&(_, home)| format!("\n{}\n", self.pieces[home].1)));
        }
        format!("{file}\n/* ---- The tick ---- */\n\n{public}\n{POSTLUDE}")
    }
}

/// The last word of a `typedef`, and otherwise the last before a function's parameters or a constant's value.
fn defined_name(piece: &str) -> Option<&str> {
    let code = piece.strip_prefix("/*").and_then(|rest| rest.split_once("*/\n")).map_or(piece, |(_, code)| code);
    identifiers(if code.starts_with("typedef") { code } else { code.split(['(', '=']).next()? }).last()
}
