//! The pieces of C's text: literals, comments and layout.

use crate::engine::PolicySet;

const WIDTH: usize = 112;
/// A comment quotes no more of the set than this.
const LONGEST_COMMENT: usize = 600;

/// The shortest decimal that reads back as the same bits.
pub fn literal(value: f64) -> String {
    match value {
        f64::INFINITY => "HUGE_VAL".to_owned(),
        f64::NEG_INFINITY => "-HUGE_VAL".to_owned(),
        _ if value.is_nan() => "NOT_A_NUMBER".to_owned(),
        _ => format!("{value:?}"),
    }
}

/// A comment that nothing in `words` can end or continue, whatever the compiler's character set.
pub fn comment(words: &str) -> String {
    let mut safe = String::new();
    for letter in words.chars().take(LONGEST_COMMENT) {
        let letter = if letter.is_ascii_graphic() && letter != '\\' { letter } else { ' ' };
        // Two question marks may begin a trigraph.
        if safe.ends_with("??") || matches!((safe.chars().last(), letter), (Some('*'), '/') | (Some('/'), '*')) {
            safe.push(' ');
        }
        safe.push(letter);
    }
    let rest = words.chars().nth(LONGEST_COMMENT).map(|_| "...");
    format!("/* {} */", wrapped(safe.split_whitespace().chain(rest)).join("\n   "))
}

/// A string literal. All but plain characters are escaped, with three digits so that no digit can follow on.
pub fn string(text: &str) -> String {
    let escaped = text.bytes().map(|byte| match byte {
        b' '..=b'~' if !b"\"\\?".contains(&byte) => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

fn wrapped(words: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for word in words {
        match lines.last_mut() {
            Some(line) if line.len() + word.as_ref().len() < WIDTH => *line += &format!(" {}", word.as_ref()),
            _ => lines.push(word.as_ref().to_owned()),
        }
    }
    lines
}

/// `{a, b}`, over several lines if it is long.
pub fn initialiser(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    match &wrapped(items.into_iter().map(|item| format!("{},", item.as_ref())))[..] {
        [line] if line.len() < WIDTH / 2 => format!("{{{}}}", line.trim_end_matches(',')),
        lines => format!("{{\n{}}}", indented(lines)),
    }
}

/// Each line ends with a line break.
pub fn indented(lines: &[impl AsRef<str>]) -> String {
    let lines = lines.iter().flat_map(|text| text.as_ref().split('\n'));
    lines.map(|line| if line.is_empty() { "\n".to_owned() } else { format!("    {line}\n") }).collect()
}

/// `head { body }`.
pub fn braced(head: &str, body: &[impl AsRef<str>]) -> String {
    format!("{head}{}{{\n{}}}", if head.is_empty() { "" } else { " " }, indented(body))
}

/// The parts that are not empty, with an empty line between two.
pub fn paragraphs(parts: impl Iterator<Item = Vec<String>>) -> Vec<String> {
    parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(&String::new())
}

/// The template with each part in the place of the line `$part`, and indented as that is.
pub fn with_parts(template: &str, parts: &[(&str, Vec<String>)]) -> String {
    let mut text = String::new();
    for line in template.lines() {
        let part = parts.iter().find(|(name, _)| line.trim_start().strip_prefix('$') == Some(name));
        let Some((_, statements)) = part else {
            text += &format!("{line}\n");
            continue;
        };
        let indent = &line[..line.len() - line.trim_start().len()];
        let lines = statements.iter().flat_map(|statement| statement.split('\n'));
        text.extend(lines.map(|line| if line.is_empty() { "\n".to_owned() } else { format!("{indent}{line}\n") }));
    }
    text
}

/// The identifiers in C code, apart from its comments, its strings and the members that it picks.
pub fn identifiers(mut code: &str) -> impl Iterator<Item = &str> {
    let is_in_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    std::iter::from_fn(move || {
        loop {
            let past = |start: usize, end: &str| code[start..].split_once(end).map_or("", |(_, rest)| rest);
            code = match code.as_bytes() {
                [] => return None,
                [b'/', b'*', ..] => past(2, "*/"),
                [b'"', ..] => past(1, "\""),
                [b'-', b'>', ..] => code[2..].trim_start_matches(is_in_word),
                [b'.' | b'0'..=b'9', ..] => code[1..].trim_start_matches(is_in_word),
                _ if code.starts_with(is_in_word) => {
                    let word;
                    (word, code) = code.split_at(code.find(|letter| !is_in_word(letter)).unwrap_or(code.len()));
                    return Some(word);
                }
                _ => &code[code.ceil_char_boundary(1)..],
            };
        }
    })
}

/// A function's definition. It marks the parameters that it does not use, of which compilers would warn.
pub fn function(head: &str, parameters: &[&str], body: &[String]) -> String {
    let is_used = |name: &&str| body.iter().any(|line| identifiers(line).any(|word| word == *name));
    let names = parameters.iter().filter_map(|parameter| identifiers(parameter.split('[').next()?).last());
    let unused = names.filter(|name| !is_used(name)).map(|name| format!("(void){name};"));
    let lines: Vec<_> = unused.chain(body.iter().cloned()).collect();
    format!("{head}({})\n{{\n{}}}", parameters.join(", "), indented(&lines))
}

pub fn banner(set: &PolicySet, what: &str) -> String {
    let (name, version) = (set.name(), set.version());
    comment(&format!(
        "{what} of the policy set `{name}`, version {version}. Written by `rid compile`: edit the set instead."
    )) + "\n"
}
