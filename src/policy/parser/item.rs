use super::{Parsed, Parser};
use crate::policy::channel::ValueType;
use crate::policy::hazard::HazardKind;
use crate::policy::lexer::Kind;
use crate::policy::model::Selection;
use crate::policy::syntax::{
    Channel, Expr, ExprKind, Fallback, FallbackValue, Group, Item, Location, Name, Transition,
};

const ITEMS: [&str; 14] = [
    "input", "output", "const", "let", "fn", "fallback", "select", "group", "tick", "ensure", "allow", "shape",
    "world", "}",
];
const GROUP_ITEMS: [&str; 8] = ["require", "suspend", "emit", "clock", "var", "accepting", "rejecting", "}"];

impl<'a> Parser<'a> {
    /// Reads up to the opening brace, and gives the set's name.
    pub fn header(&mut self) -> Parsed<Name<'a>> {
        let form = "a file holds `policyset NAME { ... }`";
        self.expect("policyset", form)?;
        let name = self.name()?;
        self.expect("{", form)?;
        Ok(name)
    }

    /// The next item, or `None` after the closing brace.
    pub fn item(&mut self) -> Parsed<Option<Item<'a>>> {
        if !ITEMS.contains(&self.token.text) {
            return Err(self.expected_one_of(&ITEMS, "each item of a set starts with one of these words"));
        }
        Ok(Some(match self.advance()?.text {
            "input" => Item::Input(self.channel()?),
            "output" => Item::Output(self.channel()?),
            "const" => self.definition().map(|(name, value)| Item::Const(name, value))?,
            "let" => self.definition().map(|(name, value)| Item::Let(name, value))?,
            "fn" => self.function()?,
            "fallback" => Item::Fallback(self.list(Self::fallback)?),
            "select" => self.selection()?,
            "group" => Item::Group(self.group()?),
            "tick" => self.tick()?,
            "ensure" => self.claim().map(|(name, condition)| Item::Ensure(name, condition))?,
            "world" => Item::World(self.previous, self.world()?),
            "shape" => self.definition().map(|(name, form)| Item::Shape(name, form))?,
            "allow" => self.allowance()?,
            _ if self.token.kind == Kind::End => return Ok(None),
            _ => return Err(self.expected("the end of the file", "a file holds one set; is there a `}` too many?")),
        }))
    }

    fn channel(&mut self) -> Parsed<Channel<'a>> {
        let form = "write `NAME: float`, `int`, `bool` or `float[LENGTH]`";
        let name = self.name()?;
        self.expect(":", form)?;
        let value_type = match self.token.text {
            "float" => ValueType::Float,
            "int" => ValueType::Int,
            "bool" => ValueType::Bool,
            _ => return Err(self.expected_one_of(&["float", "int", "bool"], form)),
        };
        self.advance()?;
        let mut length = None;
        if value_type == ValueType::Float && self.eat("[")? {
            length = Some(self.expression()?);
            self.expect("]", form)?;
        } else if self.at("[") {
            return Err(self.expected("the next item", "only `float` comes in arrays"));
        }
        let range = if self.eat("in")? { Some(self.range()?) } else { None };
        Ok(Channel { name, value_type, length, range })
    }

    pub(super) fn range(&mut self) -> Parsed<(Expr<'a>, Expr<'a>)> {
        let form = "write `in [LOW, HIGH]`";
        self.expect("[", form)?;
        let low = self.list_element()?;
        self.expect(",", form)?;
        let high = self.expression()?;
        self.expect("]", form)?;
        Ok((low, high))
    }

    pub(super) fn definition(&mut self) -> Parsed<(Name<'a>, Expr<'a>)> {
        let name = self.name()?;
        self.expect("=", "write `NAME = VALUE`")?;
        Ok((name, self.expression()?))
    }

    fn function(&mut self) -> Parsed<Item<'a>> {
        let form = "write `fn NAME(a, b) = EXPRESSION`";
        let name = self.name()?;
        self.expect("(", form)?;
        let parameters = self.list(Self::name)?;
        self.expect(")", form)?;
        self.expect("=", form)?;
        Ok(Item::Fn(name, parameters, self.expression()?))
    }

    fn fallback(&mut self) -> Parsed<Fallback<'a>> {
        let form = "write `fallback OUTPUT = VALUE, ARRAY = [a, b]`";
        let output = self.name()?;
        self.expect("=", form)?;
        let value = if self.eat("[")? {
            let values = self.list(Self::list_element)?;
            self.expect("]", form)?;
            FallbackValue::List(values)
        } else {
            FallbackValue::Fill(self.expression()?)
        };
        let step = if self.eat("by")? { Some(self.expression()?) } else { None };
        Ok(Fallback { output, value, step })
    }

    fn tick(&mut self) -> Parsed<Item<'a>> {
        let Kind::Duration(period) = self.token.kind else {
            return Err(self.expected("a duration", "write `tick 100ms`, with the unit right behind the number"));
        };
        Ok(Item::Tick(period, self.advance()?.span))
    }

    fn allowance(&mut self) -> Parsed<Item<'a>> {
        let form = "write `allow fallback`, or `allow HAZARD in GROUP \"why it is safe\"`";
        if self.eat("fallback")? {
            return Ok(Item::AllowFallback);
        }
        let Some(kind) = HazardKind::ALL.into_iter().find(|kind| self.at(kind.name())) else {
            return Err(
                self.expected_one_of(&[&["fallback"][..], &HazardKind::ALL.map(HazardKind::name)].concat(), form)
            );
        };
        self.advance()?;
        self.expect("in", form)?;
        let (group, reason) = (self.name()?, self.token.text.trim_matches('"').trim());
        if self.token.kind != Kind::Text || reason.is_empty() {
            return Err(self.expected("a reason in quotes", form));
        }
        self.advance().map(|_| Item::AllowHazard(kind, group, reason))
    }

    pub(super) fn claim(&mut self) -> Parsed<(Name<'a>, Expr<'a>)> {
        let name = self.name()?;
        self.expect(":", "a claim has a name: `ensure NAME: CONDITION`")?;
        Ok((name, self.expression()?))
    }

    fn selection(&mut self) -> Parsed<Item<'a>> {
        let selection = match self.token.text {
            "priority" => Selection::Priority,
            "sticky" => Selection::Sticky,
            _ => return Err(self.expected_one_of(&["priority", "sticky"], "without `select`, it is `priority`")),
        };
        Ok(Item::Select(selection, self.advance()?.span))
    }

    fn group(&mut self) -> Parsed<Group<'a>> {
        let form = "a group holds its rules, clocks and variables, and after them its locations";
        let mut group = Group {
            name: self.name()?,
            clocks: Vec::new(),
            variables: Vec::new(),
            suspensions: Vec::new(),
            requirements: Vec::new(),
            emissions: Vec::new(),
            locations: Vec::new(),
        };
        self.expect("{", form)?;
        loop {
            if self.eat("clock")? {
                group.clocks.extend(self.list(Self::name)?);
            } else if self.eat("var")? {
                group.variables.push(self.definition()?);
            } else if self.eat("require")? {
                group.requirements.push(self.expression()?);
            } else if self.eat("suspend")? {
                self.expect("when", "write `suspend when CONDITION`")?;
                group.suspensions.push(self.expression()?);
            } else if self.eat("emit")? {
                group.emissions.extend(self.list(Self::definition)?);
            } else {
                break;
            }
        }
        while self.at("accepting") || self.at("rejecting") {
            group.locations.push(self.location()?);
        }
        if !self.eat("}")? {
            let choices = if group.locations.is_empty() { &GROUP_ITEMS[..] } else { &GROUP_ITEMS[5..] };
            return Err(self.expected_one_of(choices, form));
        }
        Ok(group)
    }

    fn location(&mut self) -> Parsed<Location<'a>> {
        let form = "a location holds `when GUARD -> TARGET` any number of times, then at most one `else -> TARGET`";
        let accepting = self.advance()?.text == "accepting";
        let name = self.name()?;
        self.expect("{", form)?;
        let mut transitions = Vec::new();
        while self.eat("when")? {
            let guard = self.expression()?;
            transitions.push(self.transition(guard)?);
        }
        if self.eat("else")? {
            transitions.push(self.transition(Expr { kind: ExprKind::Truth(true), span: self.previous })?);
            self.expect("}", form)?;
        } else if !self.eat("}")? {
            return Err(self.expected_one_of(&["when", "else", "reset", "set", "}"], form));
        }
        Ok(Location { name, accepting, transitions })
    }

    fn transition(&mut self, guard: Expr<'a>) -> Parsed<Transition<'a>> {
        self.expect("->", "write `when GUARD -> TARGET`, and join conditions with `and` or `or`")?;
        let target = self.name()?;
        let resets = if self.eat("reset")? { self.list(Self::name)? } else { Vec::new() };
        let assignments = if self.eat("set")? { self.list(Self::definition)? } else { Vec::new() };
        if self.at("reset") {
            return Err(self.expected("the next transition", "write one `reset a, b`, and put it before `set`"));
        }
        Ok(Transition { guard, target, resets, assignments, move_span: target.span.to(self.previous) })
    }
}
