//! A world in a file of its own, for `--world`.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::policy::lexer::{Kind, Lexer, Token};
use crate::policy::{files, text};

pub struct WorldFile(String);

impl WorldFile {
    pub fn read(path: &Path) -> Result<Self> {
        let world = text::normalise(&text::decode(&files::read(path).with_context(|| path.display().to_string())?));
        let is_world = tokens(&world).next().is_some_and(|first| first.text == "world");
        ensure!(is_world, "{}: expected `world {{ ... }}`, and nothing else", path.display());
        Ok(Self(world))
    }

    /// A set's text, with this world before its closing brace.
    pub fn within(&self, set: &[u8]) -> String {
        let mut set = text::normalise(&text::decode(set));
        let end = tokens(&set).last().map_or(0, |brace| brace.span.start as usize);
        set.insert_str(end, &format!("{}\n", self.0));
        set
    }
}

/// Up to the first error.
fn tokens(text: &str) -> impl Iterator<Item = Token<'_>> {
    let mut lexer = Lexer::new(text);
    std::iter::from_fn(move || lexer.next_token().ok().filter(|token| token.kind != Kind::End))
}
