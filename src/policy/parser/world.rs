use super::{Parsed, Parser};
use crate::policy::syntax::{Fact, Sense, Start};

const FACTS: [&str; 7] = ["state", "choose", "let", "sense", "next", "ensure", "}"];

impl<'a> Parser<'a> {
    pub(super) fn world(&mut self) -> Parsed<Vec<Fact<'a>>> {
        self.expect("{", "write `world { ... }`; a world has no name")?;
        let mut facts = Vec::new();
        loop {
            if !FACTS.contains(&self.token.text) {
                return Err(self.expected_one_of(&FACTS, "each line of a world starts with one of these words"));
            }
            match self.advance()?.text {
                "state" => facts.push(self.state()?),
                "choose" => facts.push(self.choice()?),
                "let" => facts.push(self.definition().map(|(name, value)| Fact::Let(name, value))?),
                "sense" => facts.push(Fact::Sense(self.sense()?)),
                "next" => facts.extend(self.list(Self::definition)?.into_iter().map(|it| Fact::Next(it.0, it.1))),
                "ensure" => facts.push(self.claim().map(|(name, condition)| Fact::Ensure(name, condition))?),
                _ => return Ok(facts),
            }
        }
    }

    fn state(&mut self) -> Parsed<Fact<'a>> {
        let name = self.name()?;
        if self.eat("in")? {
            return Ok(Fact::State(name, Start::Within(self.range()?)));
        }
        self.expect("=", "say where it starts: `state NAME = VALUE`, or `state NAME in [LOW, HIGH]`")?;
        Ok(Fact::State(name, Start::At(self.expression()?)))
    }

    fn choice(&mut self) -> Parsed<Fact<'a>> {
        let name = self.name()?;
        self.expect("in", "write `choose NAME in [LOW, HIGH]`; for a fixed value, use `let`")?;
        Ok(Fact::Choose(name, self.range()?))
    }

    fn sense(&mut self) -> Parsed<Sense<'a>> {
        let (form, input) = ("write `sense INPUT = VALUE`, and perhaps `within ERROR`", self.name()?);
        let mut index = None;
        if self.eat("[")? {
            index = Some(self.expression()?);
            self.expect("]", form)?;
        }
        self.expect("=", form)?;
        let value = self.expression()?;
        let error = if self.eat("within")? { Some(self.expression()?) } else { None };
        Ok(Sense { input, index, value, error })
    }
}
