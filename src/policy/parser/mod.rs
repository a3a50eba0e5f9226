//! Recursive descent over the grammar in `docs/language.md`, one item at a time.

mod expression;
mod item;
mod world;

use super::diagnostic::closest;
use super::lexer::{Kind, Lexer, Token};
use super::limits::MAX_NAME_BYTES;
use super::syntax::Name;
use super::{Remark, Span};

type Parsed<T> = Result<T, Remark>;

pub(super) struct Parser<'a> {
    text: &'a str,
    lexer: Lexer<'a>,
    token: Token<'a>,
    previous: Span,
    nesting: usize,
    /// Whether a comma here would separate two expressions.
    in_list: bool,
    /// Errors whose intent was plain enough to read on.
    pub slips: Vec<Remark>,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Parsed<Self> {
        let mut lexer = Lexer::new(text);
        let token = lexer.next_token()?;
        Ok(Self { text, lexer, token, previous: Span::default(), nesting: 0, in_list: false, slips: Vec::new() })
    }

    fn advance(&mut self) -> Parsed<Token<'a>> {
        let token = std::mem::replace(&mut self.token, self.lexer.next_token()?);
        self.previous = token.span;
        Ok(token)
    }

    fn at(&self, text: &str) -> bool {
        self.token.text == text
    }

    fn eat(&mut self, text: &str) -> Parsed<bool> {
        let found = self.at(text);
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    fn expect(&mut self, text: &str, hint: &str) -> Parsed<()> {
        if self.eat(text)? { Ok(()) } else { Err(self.expected_one_of(&[text], hint)) }
    }

    fn name(&mut self) -> Parsed<Name<'a>> {
        match self.token.kind {
            Kind::Name if self.token.text.len() > MAX_NAME_BYTES => Err(Remark::new(
                self.token.span,
                format!("this name is longer than the limit of {MAX_NAME_BYTES} characters"),
                "shorten it",
            )),
            Kind::Name => self.advance().map(|Token { text, span, .. }| Name { text, span }),
            Kind::Keyword => Err(self.expected("a name", &format!("`{}` is a keyword", self.token.text))),
            _ => Err(self.expected("a name", "a name starts with a letter or `_`")),
        }
    }

    /// One or more of something, with commas between them.
    fn list<T>(&mut self, mut element: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut elements = vec![element(self)?];
        while self.eat(",")? {
            elements.push(element(self)?);
        }
        Ok(elements)
    }

    fn slip(&mut self, span: Span, message: &str, hint: &str) {
        self.slips.push(Remark::new(span, message, hint));
    }

    fn expected_one_of(&self, choices: &[&str], hint: &str) -> Remark {
        let quoted: Vec<_> = choices.iter().map(|choice| format!("`{choice}`")).collect();
        let misspelt = (self.token.kind == Kind::Name && self.token.text.len() <= MAX_NAME_BYTES)
            .then(|| closest(self.token.text, choices.iter().copied()))
            .flatten();
        let hint = misspelt.map_or_else(|| hint.to_owned(), |word| format!("did you mean `{word}`?"));
        match quoted.as_slice() {
            [others @ .., last] if !others.is_empty() => {
                self.expected(&format!("{} or {last}", others.join(", ")), &hint)
            }
            _ => self.expected(&quoted.concat(), &hint),
        }
    }

    fn expected(&self, what: &str, hint: &str) -> Remark {
        let Token { kind, text, span } = self.token;
        if kind == Kind::End {
            return Remark::new(span, format!("expected {what}, but the file ends"), format!("is it cut off? {hint}"));
        }
        let found = &text[..text.floor_char_boundary(MAX_NAME_BYTES)];
        Remark::new(span, format!("expected {what}, found `{found}`"), hint).suspecting_decimal_comma(self.text)
    }
}
