//! Bearer tokens. Only their hashes are kept, so a look-up's timing says nothing about a token, and no error
//! message repeats anything from the file.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use sha2::{Digest, Sha256};

const MIN_TOKEN_LENGTH: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TokenHash([u8; 32]);

impl TokenHash {
    pub fn of(token: &[u8]) -> Self {
        Self(Sha256::digest(token).into())
    }

    pub fn of_new(token: &str) -> Result<Self> {
        ensure!(token.len() >= MIN_TOKEN_LENGTH, "a token has at least {MIN_TOKEN_LENGTH} characters");
        ensure!(token.bytes().all(|byte| byte.is_ascii_graphic()), "a token is one word of printable ASCII");
        Ok(Self::of(token.as_bytes()))
    }
}

/// Vehicle ids, and id prefixes that end in `*`.
#[derive(Clone)]
pub struct IdPatterns(Arc<[String]>);

impl IdPatterns {
    pub fn cover(&self, id: &str) -> bool {
        self.0.iter().any(|pattern| pattern.strip_suffix('*').map_or(pattern == id, |prefix| id.starts_with(prefix)))
    }
}

/// Reads lines of `TOKEN ID...`.
pub fn parse(text: &str) -> Result<HashMap<TokenHash, IdPatterns>> {
    let mut tokens = HashMap::new();
    for (line, number) in text.lines().zip(1..) {
        let mut words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
        let Some(token) = words.next() else { continue };
        let hash = TokenHash::of_new(token).map_err(|error| error.context(format!("line {number}")))?;
        let patterns = IdPatterns(words.map(str::to_owned).collect());
        if patterns.0.is_empty() {
            bail!("line {number}: expected `TOKEN ID...`, where an id that ends in `*` is a prefix");
        }
        ensure!(tokens.insert(hash, patterns).is_none(), "line {number}: this token is on an earlier line too");
    }
    Ok(tokens)
}
