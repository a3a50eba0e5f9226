use std::collections::HashMap;
use std::collections::hash_map::Entry;

use crate::policy::diagnostic::closest;
use crate::policy::syntax::Name;
use crate::policy::{Remark, Span};

struct Declaration<T> {
    meaning: T,
    span: Span,
    /// A `fn` is checked again at each call, and must not see what was declared after it.
    visible_from: u32,
    used: bool,
}

/// A name space that remembers which names were used.
pub(super) struct Scope<'a, T>(HashMap<&'a str, Declaration<T>>);

impl<T> Default for Scope<'_, T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<'a, T: Clone> Scope<'a, T> {
    /// False if the name is taken.
    pub fn declare(&mut self, name: Name<'a>, meaning: T) -> bool {
        self.declare_after(name.span, name, meaning)
    }

    /// Like `declare`, for a name that means something only behind `span`.
    pub fn declare_after(&mut self, span: Span, name: Name<'a>, meaning: T) -> bool {
        let Entry::Vacant(place) = self.0.entry(name.text) else { return false };
        place.insert(Declaration { meaning, span: name.span, visible_from: span.end, used: false });
        true
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn resolve(&mut self, name: Name<'_>) -> Option<T> {
        let declaration = self.0.get_mut(name.text).filter(|found| found.visible_from <= name.span.start)?;
        declaration.used = true;
        Some(declaration.meaning.clone())
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.0.keys().copied()
    }

    pub fn unused(&self) -> impl Iterator<Item = Remark> {
        let unused = self.0.iter().filter(|(name, declaration)| !declaration.used && !name.starts_with('_'));
        unused.map(|(name, declaration)| {
            Remark::new(declaration.span, format!("unused name `{name}`"), "remove it, or start its name with `_`")
        })
    }
}

/// The error for a name that is none of `known`.
pub(super) fn unknown<'a>(kind: &str, name: Name<'_>, known: impl Iterator<Item = &'a str>, advice: &str) -> Remark {
    let hint = closest(name.text, known).map_or_else(|| advice.to_owned(), |near| format!("did you mean `{near}`?"));
    Remark::new(name.span, format!("unknown {kind} `{}`", name.text), hint)
}
