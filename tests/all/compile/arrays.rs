//! Random sets that are full of arrays. The model has each generator written out and its constants folded, and the C
//! makes a loop of that again, so these have every kind of irregularity that an index can cause.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::PolicySet;

const HEAD: &str = "policyset arrays {
  tick 100ms
  input a: float in [-4, 4]
  input b: float
  input gear: int in [0, 3]
  input flag: bool
  input scan: float[24] in [0.12, 9.7]
  input far: float[40] in [0, 30]
  input wide: float[10] in [-4, 4]
  input free: float[9]
  output u: float in [-5, 4.9]
  output row: float[9]
  output duty: float[8] in [0.1, 1]
  output lamp: bool
  const TABLE = [3, -0, 0.5, 1, 0, 2, 2, -1, 7, inf, 0.12, 1]
  const RAMP = [0.25 * i for i in 0:24]
  fn finite(x) = clamp(x ?? 77, -1e308, 1e308)";

/// In a template `N` is a number, `C` a condition, `A` an array, `E` an element, `I` a constant that may have the
/// indices in it, and `W` a small one that is whole. The other capitals are in [`CHOICES`].
#[rustfmt::skip]
const NUMBERS: &[&str] = &[
    "(N + N)", "(N - N)", "(N * N)", "(N / N)", "(N ?? N)", "(E ?? K)", "(E * I)", "(-N)", "abs(N)", "sqrt(N)", "floor(N)",
    "min(N, N)", "max(N, N)", "clamp(N, -1, N)", "(if C then N else N)", "(if W O 2 then N else N)", "(E * cos(W))",
    "R(A)", "R(A)", "R(A)", "count_below(A, N)", "interp(N, [-1, 0, 0.5, 1, 2, 3, 4, 7, 9], [2, N, 1, 0, 3, 3, 5, a, 1])",
];
#[rustfmt::skip]
const CONDITIONS: &[&str] = &[
    "(N O N)", "(N O K)", "(E O I)", "(E O N)", "(W O 2)", "is_nan(N)", "(not C)", "(C and C)", "(C or C)", "(C implies C)",
    "inside(N, N, [-1, 1, 3, 3, 2, 1, 0, -1], [-1, -2, -1, 3, 1, 0.5, 4, 2])",
];
#[rustfmt::skip]
const PAST_NUMBERS: &[&str] = &[
    "prev(N)", "prev(N, I)", "R(window(N, 3))", "R(window(E, 1 + W))", "window(N, 9)[W]", "R(window(N, 12)[2:11])",
];
#[rustfmt::skip]
const PAST_CONDITIONS: &[&str] = &[
    "prev(C)", "prev(C, true)", "once(CB)", "historically(CB)", "since(C, CB)", "once(C, W)", "historically(C, W, W + 9)",
    "latched(C, C)", "latched(C, C, true)",
];
const CHOICES: [(char, &[&str]); 4] = [
    ('K', &["0", "(-0)", "1", "2", "(-1)", "0.5", "3", "9.7", "0.12", "inf"]),
    ('R', &["min", "max", "sum", "mean"]),
    ('O', &["<", "<", "<=", "==", "!=", ">=", ">", ">"]),
    ('B', &["", ", 2", ", 1, 3", ", 2, inf", ", 8, 9", ", 33, 35"]),
];
/// The most passes through the generators around an expression.
const MOST_PASSES: usize = 200;

/// The names that can be read in some place.
#[derive(Clone, Default)]
struct Scope {
    numbers: Vec<String>,
    truths: Vec<String>,
    arrays: Vec<(String, usize)>,
    has_history: bool,
}

impl Scope {
    /// With the outputs, as `spelling` has them in place of `_`.
    fn with_outputs(&self, spelling: &str) -> Self {
        let (mut scope, spelt) = (Self { has_history: false, ..self.clone() }, |name| spelling.replace('_', name));
        scope.numbers.push(spelt("u"));
        scope.truths.push(spelt("lamp"));
        scope.arrays.extend([(spelt("row"), 9), (spelt("duty"), 8)]);
        scope
    }
}

pub struct Arrays {
    random: Pcg64,
    scope: Scope,
    /// The end of the range of each generator around. Their indices are `i0`, `i1` and so on.
    ends: Vec<usize>,
    lines: Vec<String>,
}

impl Arrays {
    pub fn new(seed: u64) -> Self {
        Self { random: Pcg64::seed_from_u64(seed), scope: Scope::default(), ends: Vec::new(), lines: Vec::new() }
    }

    /// That of a set that loads.
    pub fn text(&mut self) -> String {
        loop {
            let text = self.attempt();
            match PolicySet::compile(&text) {
                Ok(_) => return text,
                Err(errors) => assert!(errors.errors()[0].message().contains("NaN"), "{errors}\n{text}"),
            }
        }
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.random).unwrap().clone()
    }

    fn say(&mut self, template: &str) {
        let line = self.fill(template, 3);
        self.lines.push(line);
    }

    fn attempt(&mut self) -> String {
        let arrays = [("scan", 24), ("scan", 24), ("far", 40), ("wide", 10), ("free", 9), ("TABLE", 12), ("RAMP", 24)];
        let given = Scope {
            numbers: ["a", "b", "gear"].map(String::from).into(),
            truths: vec!["flag".to_owned()],
            arrays: arrays.map(|(name, length)| (name.to_owned(), length)).into(),
            has_history: false,
        };
        let (eased, selection) =
            (self.pick(&["", " by 0", " by 0.25"]), self.pick(&["priority", "priority", "sticky"]));
        let fallback = format!("fallback u = -1, row = RAMP[3:12]{eased}, duty = 0.5{eased}, lamp = 0");
        self.lines = vec![HEAD.to_owned(), fallback, format!("select {selection}")];
        self.scope = Scope { has_history: true, ..given.with_outputs("last(_)") };
        self.lets("early");
        self.lets("later");
        let of_input = Scope { has_history: false, ..self.scope.clone() };
        self.scope = of_input.with_outputs("pilot._");
        self.lets("asked");

        // These two show what they compute in the command, where each bit is compared.
        for (name, turn) in [("first", "gear != 0"), ("second", "gear > 1")] {
            let row = self.pick(&["[finite(N), finite(N), finite(N), finite(N), finite(N), 0, 1, 2, 3]", ""]);
            let row = if row.is_empty() { self.listed(9, "finite(N)", 3) } else { self.fill(row, 3) };
            let duty = self.listed(8, "clamp(N ?? 1, 0.1, 1)", 1);
            self.say(&format!(
                "group {name} {{ suspend when {turn}  emit u = clamp(N ?? 0, -5, 4.9), lamp = C or flag,"
            ));
            self.lines.push(format!("  row = {row}, duty = {duty} }}"));
            self.scope = self.scope.with_outputs(&format!("{name}._"));
        }
        self.scope = self.scope.with_outputs("_");
        self.lets("own");
        let of_output = self.scope.clone();
        for name in ["pilot", "spare", "reserve"] {
            self.lines.push(format!("group {name} {{"));
            for (scope, rule) in [(&of_input, "suspend when C and flag"), (&of_output, "require C")] {
                self.scope = scope.clone();
                if self.random.random() {
                    self.say(rule);
                }
            }
            // In a trap it would propose nothing more for the others to read.
            if name != "pilot" {
                self.automaton();
            }
            self.lines.push("}".to_owned());
        }
        self.lines.join("\n  ") + "\n}\n"
    }

    fn lets(&mut self, name: &str) {
        let length = self.pick(&[3, 8, 12, 24]);
        let template = self.pick(&["N", "N", "E ?? inf"]);
        let array = self.listed(length, template, 2);
        self.lines.push(format!("let {name}_array = {array}"));
        self.scope.arrays.push((format!("{name}_array"), length));
        self.say(&format!("let {name}_number = N"));
        self.scope.numbers.push(format!("{name}_number"));
        self.say(&format!("let {name}_truth = C"));
        self.scope.truths.push(format!("{name}_truth"));
    }

    /// Whether `wait` and `late` are traps hangs on their clocks.
    fn automaton(&mut self) {
        self.scope.numbers.extend(["x", "y"].map(String::from));
        self.say("clock t, s  var x = 1  var y = 0");
        let reset = self.pick(&["", " reset t", " reset s", " reset t, s", " reset t, s"]);
        self.say(&format!(
            "accepting on {{ when C -> wait{reset} set x = N ?? 0, y = x  when C -> on set y = N  else -> on }}"
        ));
        self.say(
            "rejecting wait { when t O 3 and s < 40 -> on reset s  when (s O N) and C -> late  when t < 60 -> wait }",
        );
        self.say("rejecting late { when t < 30 and C -> on reset t  when s O 4 -> wait reset t  else -> late }");
    }

    fn fill(&mut self, template: &str, depth: usize) -> String {
        let part = |letter| match letter {
            'N' => self.number(depth),
            'C' => self.condition(depth),
            'A' => self.array(depth),
            'E' => self.element(),
            'W' => self.index(9),
            'I' => {
                let template = self.pick(&["K", "W", "(W - 2)", "(0.5 * W)"]);
                self.fill(template, 0)
            }
            _ => CHOICES.iter().find(|it| it.0 == letter).map_or(letter.to_string(), |it| self.pick(it.1).to_owned()),
        };
        template.chars().map(part).collect()
    }

    fn number(&mut self, depth: usize) -> String {
        let template = match self.random.random_range(0..if depth == 0 { 4 } else { 16 }) {
            0 => return self.pick(&self.scope.numbers.clone()),
            1 => "I",
            2 | 3 => "E",
            4..8 => {
                let (call, element) = self.pick(&[("R", "N"), ("R", "N"), ("count", "C")]);
                return self.generator(call, element, depth - 1);
            }
            8 | 9 if self.scope.has_history => self.pick(PAST_NUMBERS),
            10 if self.ends.is_empty() => {
                "sweep(A, -2, 0.2, [0.5, 0.5, -0.5, -0.5], [-0.3, 0.3, 0.3, -0.3], 0.1, N, a, N)"
            }
            _ => self.pick(NUMBERS),
        };
        self.fill(template, depth.saturating_sub(1))
    }

    fn condition(&mut self, depth: usize) -> String {
        let template = match self.random.random_range(0..if depth == 0 { 3 } else { 12 }) {
            0 => return self.pick(&self.scope.truths.clone()),
            1 | 2 => "(E O I)",
            3..6 => {
                let call = self.pick(&["any", "all"]);
                return self.generator(call, "C", depth - 1);
            }
            6..8 if self.scope.has_history => self.pick(PAST_CONDITIONS),
            _ => self.pick(CONDITIONS),
        };
        self.fill(template, depth.saturating_sub(1))
    }

    fn array(&mut self, depth: usize) -> String {
        let (name, length) = self.pick(&self.scope.arrays.clone());
        let part = self.random.random_range(1..=length);
        let start = self.index(length - part + 1);
        match self.random.random_range(0..6) {
            0 | 1 => name,
            2 => format!("{name}[{start}:{start} + {part}]"),
            3 => format!("{name}[{start}:{length}]"),
            4 => self.fill("[N, E, E, I]", depth),
            _ => {
                let length = self.length();
                self.listed(length, "N", depth)
            }
        }
    }

    fn element(&mut self) -> String {
        let (name, length) = self.pick(&self.scope.arrays.clone());
        format!("{name}[{}]", self.index(length))
    }

    /// A whole number below `end`.
    fn index(&mut self, end: usize) -> String {
        let Some(inner) = self.ends.len().checked_sub(1) else { return self.random.random_range(0..end).to_string() };
        let (i, j) = (self.pick(&[inner, inner, 0]), self.random.random_range(0..=inner));
        let (most, other) = (self.ends[i] - 1, self.ends[j] - 1);
        let (index, most) = match self.random.random_range(0..10) {
            0 => (self.random.random_range(0..end).to_string(), 0),
            1 => (format!("({most} - i{i})"), most),
            2 => (format!("(2 * i{i} + 1)"), 2 * most + 1),
            3 => (format!("(i{i} + i{j})"), most + other),
            4 => (format!("floor(i{i} * i{j} / 3)"), most * other / 3),
            _ => (format!("i{i}"), most),
        };
        if most < end { index } else { format!("min({index}, {})", end - 1) }
    }

    fn length(&mut self) -> usize {
        let room = MOST_PASSES / self.ends.iter().product::<usize>();
        self.pick(&[2, 3, 4, 8, 8, 9, 10, 12, 24]).min(room).max(1)
    }

    fn within(&mut self, end: usize, template: &str, depth: usize) -> String {
        self.ends.push(end);
        let text = self.fill(template, depth);
        self.ends.pop();
        text
    }

    fn listed(&mut self, length: usize, element: &str, depth: usize) -> String {
        self.within(length, &format!("[{element} for i{} in 0:{length}]", self.ends.len()), depth)
    }

    /// Within another its range may be ragged, or slide, or be empty.
    fn generator(&mut self, call: &str, element: &str, depth: usize) -> String {
        let length = self.length();
        let (bound, shift) = (self.index(length + 1), self.index(4));
        let (range, end) = match self.random.random_range(0..6) {
            0 => (format!("0:{bound}"), length),
            1 => (format!("{bound}:{length}"), length),
            2 => (format!("{shift}:{shift} + {length}"), length + 3),
            _ => (format!("0:{length}"), length),
        };
        let filter = self.pick(&["", "", " if C"]);
        self.within(end, &format!("{call}({element} for i{} in {range}{filter})", self.ends.len()), depth)
    }
}
