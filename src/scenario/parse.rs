//! Reads a file of tests, line by line, in the words of the policy language.

use std::ops::Range;

use super::{Change, Comparison, Expectation, Scenarios, Step, Test};
use crate::engine::{FALLBACK, PolicySet, Verdict};
use crate::policy::channel::Port;
use crate::policy::lexer::{Kind, Lexer, Token};
use crate::policy::world::World;
use crate::policy::{Diagnostics, Remark, Span, closest};

/// In place of an input's value: it reads the world again.
const SENSED: &str = "sensed";
const MAX_TICKS: u64 = 10_000_000;
const MAX_VALUES: usize = 1 << 24;
/// People write `0.3` for what `0.1 * 3` gives.
const TOLERANCE: f64 = 1e-6;

const COMPARISONS: [(&str, Comparison); 6] = [
    ("=", is_close),
    ("==", is_close),
    ("<", |released, expected| released < expected),
    ("<=", |released, expected| released <= expected),
    (">", |released, expected| released > expected),
    (">=", |released, expected| released >= expected),
];

fn is_close(released: f64, expected: f64) -> bool {
    (released - expected).abs() <= TOLERANCE * released.abs().max(1.0)
}

type Parsed<T> = Result<T, Remark>;

/// `text` has `\n` for line ends.
pub(crate) fn parse(text: &str, set: &PolicySet) -> Result<Scenarios, Diagnostics> {
    let (mut scenarios, mut errors) = (Scenarios { given: Vec::new(), tests: Vec::new() }, Vec::new());
    let (mut start, mut room) = (0, Room { ticks: MAX_TICKS, values: MAX_VALUES });
    for line in text.split('\n') {
        let lexer = Lexer::starting_at(&text[..start + line.len()], start);
        start += line.len() + 1;
        let rest = line.trim().strip_prefix("test");
        if let Some(name) =
            rest.filter(|rest| rest.starts_with(char::is_whitespace) && !rest.trim_start().starts_with('='))
        {
            if name.contains("->") {
                let (span, hint) = (
                    lexer.clone().next_token().map(|it| it.span).unwrap_or_default(),
                    "begin its ticks on the next line",
                );
                errors.push(Remark::new(span, "a test's name holds `->`", hint));
            }
            scenarios.tests.push(Test { name: name.trim().to_owned(), steps: Vec::new() });
            continue;
        }
        let read = Line::new(lexer, set, &mut room, text).and_then(|line| line.read(&mut scenarios));
        errors.extend(read.err());
    }
    if errors.is_empty() {
        let checks_nothing = |test: &&Test| test.steps.iter().all(|step| step.expectations.is_empty());
        let problem = match scenarios.tests.iter().find(checks_nothing) {
            Some(test) => Some((test.steps.first(), format!("the test {:?} expects nothing", test.name))),
            None => scenarios.tests.is_empty().then(|| (None, "the file has no test".to_owned())),
        };
        errors.extend(problem.map(|(step, message)| {
            Remark::new(
                step.map_or(Span::default(), |step| step.span),
                message,
                "write `test NAME`, and below it `gap = 1 -> MODE`",
            )
        }));
    }
    if errors.is_empty() { Ok(scenarios) } else { Err(Diagnostics::new(errors, text)) }
}

/// What is left of a file's limits.
struct Room {
    ticks: u64,
    values: usize,
}

struct Line<'a> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    previous: Span,
    set: &'a PolicySet,
    room: &'a mut Room,
    text: &'a str,
}

impl<'a> Line<'a> {
    fn new(mut lexer: Lexer<'a>, set: &'a PolicySet, room: &'a mut Room, text: &'a str) -> Parsed<Self> {
        lexer.next_token().map(|token| Self { lexer, token, previous: token.span, set, room, text })
    }

    fn advance(&mut self) -> Parsed<Token<'a>> {
        self.previous = self.token.span;
        Ok(std::mem::replace(&mut self.token, self.lexer.next_token()?))
    }

    fn eat(&mut self, text: &str) -> Parsed<bool> {
        if self.token.text == text { self.advance().map(|_| true) } else { Ok(false) }
    }

    fn expected(&self, what: &str, hint: &str) -> Remark {
        let found = if self.token.kind == Kind::End {
            "the end of the line".to_owned()
        } else {
            format!("`{:.40}`", self.token.text)
        };
        Remark::new(self.token.span, format!("expected {what}, found {found}"), hint)
            .suspecting_decimal_comma(self.text)
    }

    fn expect(&mut self, text: &str, hint: &str) -> Parsed<()> {
        if self.eat(text)? { Ok(()) } else { Err(self.expected(&format!("`{text}`"), hint)) }
    }

    fn list<T>(&mut self, element: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut elements = vec![element(self)?];
        while self.eat(",")? {
            elements.push(element(self)?);
        }
        Ok(elements)
    }

    /// Whether the line goes on with this word of the format, rather than with a channel or group of that name.
    fn eat_word(&mut self, word: &str) -> Parsed<bool> {
        let is_name = self.lexer.clone().next_token().is_ok_and(|next| ["=", ".", "["].contains(&next.text));
        if is_name { Ok(false) } else { self.eat(word) }
    }

    fn read(mut self, scenarios: &mut Scenarios) -> Parsed<()> {
        let (start, form) =
            (self.token.span, "write `gap = 1, planner.v = 2 for 3s -> planner, v = 2`; each part may be left out");
        if self.token.kind == Kind::End {
            return Ok(());
        }
        let Some(test) = scenarios.tests.last_mut() else {
            self.expect("given", "`given gap = 1` sets a value for all tests, and `test NAME` begins one")?;
            scenarios.given.extend(self.list(Self::change)?);
            return if self.token.kind == Kind::End { Ok(()) } else { Err(self.expected("`,`", form)) };
        };
        let mut is_repeated = self.eat_word("for")?;
        let changes = if is_repeated || self.token.text == "->" { Vec::new() } else { self.list(Self::change)? };
        is_repeated = is_repeated || self.eat("for")?;
        let ticks = if is_repeated { self.ticks()? } else { 1 };
        let expectations = if self.eat("->")? { self.list(Self::expectation)? } else { Vec::new() };
        if self.token.kind != Kind::End {
            return Err(self.expected("`,`, `for` or `->`", form));
        }
        let span = start.to(self.previous);
        let too_long =
            || Remark::new(span, format!("the tests take more than the limit of {MAX_TICKS} ticks"), "shorten them");
        self.room.ticks = self.room.ticks.checked_sub(ticks).ok_or_else(too_long)?;
        test.steps.push(Step { span, changes, ticks, expectations });
        Ok(())
    }

    fn ticks(&mut self) -> Parsed<u64> {
        let form = "write `for 2s`, or `for 20 ticks`";
        let ticks = match (self.token.kind, self.set.tick()) {
            (Kind::Duration(duration), Some(tick)) => duration.as_nanos().div_ceil(tick.as_nanos()) as f64,
            (Kind::Duration(_), None) => {
                return Err(self.expected("a number of ticks", "a duration needs a `tick` in the set"));
            }
            (Kind::Number(ticks), _) => ticks,
            _ => 0.0,
        };
        if ticks < 1.0 || ticks.fract() != 0.0 {
            return Err(self.expected("a duration, or a whole number of ticks", form));
        }
        if matches!(self.advance()?.kind, Kind::Number(_)) && !self.eat("tick")? {
            self.expect("ticks", form)?;
        }
        Ok(ticks as u64)
    }

    fn unknown<'k>(&self, name: Token<'_>, kinds: &str, known: impl Iterator<Item = &'k str>) -> Remark {
        let known: Vec<_> = known.collect();
        let near = (name.kind == Kind::Name && name.text.len() <= 128)
            .then(|| closest(name.text, known.iter().copied()))
            .flatten();
        let hint = near
            .map_or_else(|| format!("there are: {:.200}", known.join(", ")), |near| format!("did you mean `{near}`?"));
        Remark::new(name.span, format!("expected {kinds} of `{}`, found `{:.40}`", self.set.name(), name.text), hint)
            .suspecting_decimal_comma(self.text)
    }

    fn change(&mut self) -> Parsed<Change> {
        let (model, name) = (self.set.model(), self.advance()?);
        let group = self.set.vehicle_groups().position(|group| group == name.text);
        let is_none = self.token.text == "=" && self.lexer.clone().next_token().is_ok_and(|next| next.text == "none");
        if let Some(group) = group.filter(|_| is_none) {
            return self.advance().and_then(|_| self.advance()).map(|_| Change::Silence(group));
        }
        if let Some(change) = self.change_in_world(name)? {
            return Ok(change);
        }
        let (group, name) = if group.is_some() && self.eat(".")? { (group, self.advance()?) } else { (None, name) };
        let inputs = if group.is_some() { &[][..] } else { &model.inputs };
        let Some(port) = inputs.iter().chain(&model.outputs).find(|port| port.name == name.text) else {
            let channels = inputs.iter().chain(&model.outputs).map(|port| port.name.as_str());
            let channels = channels.chain(model.world.iter().flat_map(World::given_names));
            return Err(self.unknown(
                name,
                "a channel, or `GROUP.OUTPUT`,",
                channels.chain(self.set.vehicle_groups().filter(|it| *it != name.text)),
            ));
        };
        let slots = self.slots(port)?;
        self.expect("=", "write `NAME = VALUE`")?;
        let is_input = inputs.iter().any(|input| input.name == port.name);
        if let Some(world) = model.world.as_ref().filter(|_| is_input && self.token.text == SENSED) {
            let lets = world.sensed_lets().count();
            return self.advance().map(|_| Change::Reading(lets + slots.start..lets + slots.end, None));
        }
        let values = self.values(slots.len())?;
        Ok(if is_input { Change::Input(slots, values) } else { Change::Output(group, slots, values) })
    }

    /// For the name of a state, a choice or a sensed `let`.
    fn change_in_world(&mut self, name: Token<'_>) -> Parsed<Option<Change>> {
        let Some(world) = self.set.model().world.as_ref().filter(|_| self.token.text == "=") else { return Ok(None) };
        if let Some(place) = world.sensed_lets().position(|(own, _)| own == name.text) {
            self.advance()?;
            let value = if self.eat(SENSED)? { None } else { Some(self.number()?) };
            return Ok(Some(Change::Reading(place..place + 1, value)));
        }
        let Some(place) = world.given_names().position(|own| own == name.text) else { return Ok(None) };
        let (start, value) = (self.advance()?.span, self.number()?);
        if !value.is_finite() {
            let hint = "the world has real numbers; for a dead sensor, give its input `nan`";
            return Err(Remark::new(start.to(self.previous), format!("`{}` must be finite", name.text), hint));
        }
        Ok(Some(Change::Given(place, value)))
    }

    fn comparison(&mut self) -> Parsed<Comparison> {
        let Some(&(_, comparison)) = COMPARISONS.iter().find(|(symbol, _)| *symbol == self.token.text) else {
            return Err(self.expected("a comparison", "write `v = 1` or `v <= 0`"));
        };
        self.advance().map(|_| comparison)
    }

    fn expectation(&mut self) -> Parsed<(Span, Expectation)> {
        let (model, name) = (self.set.model(), self.advance()?);
        let group = self.set.groups().position(|group| group == name.text);
        let states = || model.world.iter().flat_map(|world| &world.states).map(|state| &*state.name);
        let is_alone = self.token.kind == Kind::End || self.token.text == ",";
        let expectation = match (group, model.outputs.iter().find(|port| port.name == name.text)) {
            _ if is_alone && (group.is_some() || name.text == FALLBACK) => Expectation::Mode(group),
            (Some(group), _) if self.eat("is")? => {
                let word = self.advance()?;
                let verdict =
                    Verdict::OF_POLICIES.into_iter().find(|verdict| verdict.as_str().eq_ignore_ascii_case(word.text));
                let known = Verdict::OF_POLICIES.into_iter().map(Verdict::as_str);
                Expectation::Verdict(group, verdict.ok_or_else(|| self.unknown(word, "a verdict", known))?)
            }
            (_, Some(port)) => {
                let slots = self.slots(port)?;
                Expectation::Command(slots.clone(), self.comparison()?, self.values(slots.len())?)
            }
            _ if let Some(state) = states().position(|state| state == name.text) => {
                Expectation::State(state, self.comparison()?, self.number()?)
            }
            (Some(_), None) => return Err(self.expected("`,` or `is`", "write `planner`, or `planner is REJECTED`")),
            (None, None) => {
                let known =
                    self.set.groups().chain([FALLBACK]).chain(model.outputs.iter().map(|port| port.name.as_str()));
                return Err(self.unknown(name, "a mode or an output", known.chain(states())));
            }
        };
        Ok((name.span.to(self.previous), expectation))
    }

    fn slots(&mut self, port: &Port) -> Parsed<Range<usize>> {
        if !self.eat("[")? {
            return Ok(port.range());
        }
        let (start, from) = (self.previous, self.number()?);
        let to = if self.eat(":")? { self.number()? } else { from + 1.0 };
        self.expect("]", "write `a[i]` or `a[i:j]`")?;
        if !(0.0 <= from && from < to && to <= port.length.into() && from.fract() == 0.0 && to.fract() == 0.0) {
            let hint = format!("it has {0} values, so the widest slice is `[0:{0}]`", port.length);
            return Err(Remark::new(start.to(self.previous), format!("this is no part of `{}`", port.name), hint));
        }
        Ok(port.start as usize + from as usize..port.start as usize + to as usize)
    }

    fn values(&mut self, count: usize) -> Parsed<Vec<f64>> {
        let start = self.token.span;
        let too_many = || {
            Remark::new(start, format!("the tests hold more than the limit of {MAX_VALUES} values"), "split the file")
        };
        self.room.values = self.room.values.checked_sub(count).ok_or_else(too_many)?;
        if !self.eat("[")? {
            return Ok(vec![self.number()?; count]);
        }
        let values = self.list(Self::number)?;
        self.expect("]", "write `[a, b, c]`")?;
        if values.len() != count {
            let message = format!("expected {count} values, found {}", values.len());
            return Err(Remark::new(start.to(self.previous), message, "one number fills them all")
                .suspecting_decimal_comma(self.text));
        }
        Ok(values)
    }

    fn number(&mut self) -> Parsed<f64> {
        let sign = if self.eat("-")? { -1.0 } else { 1.0 };
        let value = match (self.token.kind, self.token.text.to_ascii_lowercase().as_str()) {
            (Kind::Number(value), _) => value,
            (_, "true") => 1.0,
            (_, "false") => 0.0,
            (_, "inf") => f64::INFINITY,
            (_, "nan") => f64::NAN,
            _ => return Err(self.expected("a value", "write a number, `true`, `false`, `inf` or `nan`")),
        };
        self.advance().map(|_| sign * value)
    }
}
