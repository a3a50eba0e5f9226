//! Prints a set with no more brackets than precedence needs, so that the parser is tested too.

use std::fmt::{Display, Formatter, Result};

use super::{Condition, Expr, INPUTS, KNOTS, OUTPUTS, POLYGON, Place, Selection, Set, Source};

fn bracketed(text: String, level: u8, at_least: u8) -> String {
    if level < at_least { format!("({text})") } else { text }
}

fn whole_channel(place: Place) -> String {
    let name = place.channels()[place.1].0;
    match place.0 {
        Source::Last => format!("last({name})"),
        Source::Proposal(group) => format!("g{group}.{name}"),
        Source::Input | Source::Output => name.to_owned(),
    }
}

fn list(elements: &[Expr]) -> String {
    elements.iter().map(|it| expr(it, 0)).collect::<Vec<_>>().join(", ")
}

fn generator(name: &str, element: String, Selection(from, to, filter): &Selection) -> (String, u8) {
    let filter = filter.as_ref().map_or(String::new(), |filter| format!(" if {}", condition(filter, 0)));
    (format!("{name}({element} for i in {from}:{to}{filter})"), 9)
}

fn prev(of: String, first: Option<impl Display>) -> (String, u8) {
    (first.map_or(format!("prev({of})"), |first| format!("prev({of}, {first})")), 9)
}

fn expr(it: &Expr, at_least: u8) -> String {
    let (text, level) = match it {
        Expr::Number(value) => (value.to_string(), if value.is_sign_negative() { 8 } else { 9 }),
        Expr::Read(place) if place.channels()[place.1].1 == 1 => (whole_channel(*place), 9),
        Expr::Read(place) => (format!("{}[{}]", whole_channel(*place), place.2), 9),
        Expr::Clock(index) => (format!("c{index}"), 9),
        Expr::Variable(index) => (format!("v{index}"), 9),
        Expr::Let(index, _) => (format!("shared{index}"), 9),
        Expr::Reduce(name, place, threshold) => {
            let threshold = threshold.as_ref().map_or(String::new(), |threshold| format!(", {}", expr(threshold, 0)));
            (format!("{name}({}[{}:{}]{threshold})", whole_channel(*place), place.2, place.3), 9)
        }
        Expr::Call(name, arguments) => (format!("{name}({})", list(arguments)), 9),
        Expr::Index => ("i".to_owned(), 9),
        Expr::Ray => ("scan[i]".to_owned(), 9),
        Expr::Generate(name, element, selection) => generator(name, expr(element, 0), selection),
        Expr::Count(element, selection) => generator("count", condition(element, 0), selection),
        Expr::OfList(name, elements) => (format!("{name}([{}])", list(elements)), 9),
        Expr::Interpolate(x, ys) => (format!("interp({}, {KNOTS:?}, [{}])", expr(x, 0), list(ys)), 9),
        Expr::Prev(a, first) => prev(expr(a, 0), *first),
        Expr::OfWindow(name, a, length) => (format!("{name}(window({}, {length}))", expr(a, 0)), 9),
        Expr::Negate(a) => (format!("-{}", expr(a, 8)), 8),
        Expr::Operator(symbol, a, b) => {
            let level = match *symbol {
                "??" => 5,
                "+" | "-" => 6,
                _ => 7,
            };
            (format!("{} {symbol} {}", expr(a, level), expr(b, level + 1)), level)
        }
        Expr::If(c, a, b) => (format!("if {} then {} else {}", condition(c, 0), expr(a, 0), expr(b, 0)), 0),
    };
    bracketed(text, level, at_least)
}

fn condition(it: &Condition, at_least: u8) -> String {
    let (text, level) = match it {
        Condition::Constant(truth) => (truth.to_string(), 9),
        Condition::Channel(place) => (whole_channel(*place), 9),
        Condition::IsNan(a) => (format!("is_nan({})", expr(a, 0)), 9),
        Condition::Compare(symbol, a, b) => (format!("{} {symbol} {}", expr(a, 5), expr(b, 5)), 4),
        Condition::Not(a) => (format!("not {}", condition(a, 3)), 3),
        Condition::And(a, b) => (format!("{} and {}", condition(a, 2), condition(b, 2)), 2),
        Condition::Or(a, b) => (format!("{} or {}", condition(a, 1), condition(b, 1)), 1),
        Condition::Implies(a, b) => (format!("{} implies {}", condition(a, 1), condition(b, 1)), 0),
        Condition::Let(index, _) => (format!("past{index}"), 9),
        Condition::Quantify(name, element, selection) => generator(name, condition(element, 0), selection),
        Condition::Inside(x, y) => {
            (format!("inside({}, {}, {:?}, {:?})", expr(x, 0), expr(y, 0), POLYGON[0], POLYGON[1]), 9)
        }
        Condition::Prev(a, first) => prev(condition(a, 0), *first),
        Condition::Past(name, conditions, bounds) => {
            let arguments = conditions.iter().map(|it| condition(it, 0)).chain(bounds.iter().map(f64::to_string));
            (format!("{name}({})", arguments.collect::<Vec<_>>().join(", ")), 9)
        }
        Condition::Released(group) => {
            (format!("released({})", group.map_or("fallback".into(), |it| format!("g{it}"))), 9)
        }
    };
    bracketed(text, level, at_least)
}

impl Display for Set {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        writeln!(f, "policyset {} {{", self.name)?;
        for (kind, channels) in [("input", &INPUTS[..]), ("output", &OUTPUTS)] {
            for (name, length, value_type, low, high) in channels {
                let length = if *length > 1 { format!("[{length}]") } else { String::new() };
                writeln!(f, "{kind} {name}: {value_type}{length} in [{low}, {high}]")?;
            }
        }
        let step = self.step.map_or(String::new(), |step| format!(" by {step}"));
        writeln!(f, "fallback u = -1{step}, pair = [0.5, 2], lamp = true\nfn blend(p, q) = p * 2 - q")?;
        writeln!(f, "select {}", if self.sticky { "sticky" } else { "priority" })?;
        for (index, value) in self.lets.iter().enumerate() {
            writeln!(f, "let shared{index} = {}", expr(value, 0))?;
        }
        for (index, value) in self.pasts.iter().enumerate() {
            writeln!(f, "let past{index} = {}", condition(value, 0))?;
        }
        for (index, claim) in self.claims.iter().enumerate() {
            writeln!(f, "ensure claim{index}: {}", condition(claim, 0))?;
        }
        for (index, group) in self.groups.iter().enumerate() {
            writeln!(f, "group g{index} {{")?;
            group.rules.suspensions.iter().try_for_each(|it| writeln!(f, "  suspend when {}", condition(it, 0)))?;
            group.rules.requirements.iter().try_for_each(|it| writeln!(f, "  require {}", condition(it, 0)))?;
            if let Some(([u, pair @ ..], lamp)) = &group.rules.emission {
                writeln!(f, "  emit lamp = {}, u = {}, pair = [{}]", condition(lamp, 0), expr(u, 0), list(pair))?;
            }
            (0..group.clocks).try_for_each(|clock| writeln!(f, "  clock c{clock}"))?;
            group
                .variables
                .iter()
                .enumerate()
                .try_for_each(|(index, value)| writeln!(f, "  var v{index} = {value}"))?;
            for (index, location) in group.locations.iter().enumerate() {
                writeln!(f, "  {} l{index} {{", if location.accepting { "accepting" } else { "rejecting" })?;
                for transition in &location.transitions {
                    write!(f, "    when {} -> l{}", condition(&transition.guard, 0), transition.target)?;
                    for (place, clock) in transition.resets.iter().enumerate() {
                        write!(f, "{} c{clock}", if place == 0 { " reset" } else { "," })?;
                    }
                    for (place, (variable, value)) in transition.assignments.iter().enumerate() {
                        write!(f, "{} v{variable} = {}", if place == 0 { " set" } else { "," }, expr(value, 0))?;
                    }
                    writeln!(f)?;
                }
                writeln!(f, "  }}")?;
            }
            writeln!(f, "}}")?;
        }
        writeln!(f, "}}")
    }
}
