//! Random sets from the whole grammar. They go on until each construct has stood inside each other one, and in each place.
//!
//! The tests of `rid compile` take this file in too, so it uses only the public API.

use std::collections::BTreeSet;

use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::PolicySet;

/// What a construct reads or is, of the things that only some places allow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Need {
    Nothing,
    History,
    Let,
    Output,
    Proposal,
    Variable,
    Clock,
    Release,
    Index,
}
use Need::*;

/// In a template, `N` is any number and `C` any condition. The other capitals are in [`CHOICES`].
#[rustfmt::skip]
const NUMBERS: &[(&str, Need)] = &[
    ("K", Nothing), ("a", Nothing), ("b", Nothing), ("near", Nothing), ("gear", Nothing), ("bit", Nothing),
    ("scan[1]", Nothing), ("long[3]", Nothing), ("last(u)", Nothing), ("last(step)", Nothing), ("R(last(pair))", Nothing),
    ("R(scan)", Nothing), ("R(scan[1:3])", Nothing), ("R(long)", Nothing),
    ("number0", Let), ("u", Output), ("step", Output), ("R(pair)", Output), ("P.u", Proposal), ("P.step", Proposal),
    ("R(P.pair)", Proposal), ("x", Variable), ("i", Index), ("long[i]", Index),
    ("(N + N)", Nothing), ("(N - N)", Nothing), ("(N * N)", Nothing), ("(N / N)", Nothing), ("(N ?? N)", Nothing),
    ("(-(N))", Nothing), ("(N * K)", Nothing), ("(K / N)", Nothing), ("abs(N)", Nothing), ("sqrt(N)", Nothing),
    ("floor(N)", Nothing), ("ceil(N)", Nothing), ("exp(N)", Nothing), ("ln(N)", Nothing), ("sin(N)", Nothing),
    ("cos(N)", Nothing), ("tan(N)", Nothing), ("atan2(N, N)", Nothing), ("hypot(N, N)", Nothing), ("pow(N, N)", Nothing),
    ("min(N, N)", Nothing), ("max(N, N)", Nothing), ("clamp(N, N, N)", Nothing), ("blend(N, N)", Nothing), (IF, Nothing),
    ("interp(N, [-1, 0.5, 3], [2, N, 1])", Nothing), ("R([N, N])", Nothing), ("count_below(scan, N)", Nothing),
    ("count_below(long, N)", Nothing), ("R(N for i in 0:3)", Nothing), ("R(N for i in 0:3 if C)", Nothing),
    (COUNT, Nothing), ("R(N for i in 0:L)", Nothing), ("count(C for i in 0:L)", Nothing), ("R([N for i in 0:3])", Nothing),
    ("sweep(scan, -1, 0.5, [0.5, -0.5, 0], [0.5, 0.5, -0.5], 0.1, N, N)", Nothing),
    ("prev(N)", History), ("prev(N, K)", History), ("R(window(N, W))", History),
];
#[rustfmt::skip]
const CONDITIONS: &[(&str, Need)] = &[
    ("T", Nothing), ("flag", Nothing), ("last(lamp)", Nothing), ("truth0", Let), ("lamp", Output), ("P.lamp", Proposal),
    ("released(G)", Release), ("(t O K)", Clock), ("(t O N)", Clock), ("(-(N) O t)", Clock),
    ("(N O N)", Nothing), (COMPARISON, Nothing), ("is_nan(N)", Nothing), ("(not C)", Nothing), ("(C and C)", Nothing),
    ("(C or C)", Nothing), ("(C implies C)", Nothing), ("Q(C for i in 0:3)", Nothing), ("Q(C for i in 0:3 if C)", Nothing),
    ("Q(C for i in 0:L)", Nothing), ("inside(N, N, [-1, 3, 3, 1], [-1, -1, 3, 0.5])", Nothing),
    ("prev(C)", History), ("prev(C, T)", History), ("once(CB)", History), ("historically(CB)", History),
    ("since(C, CB)", History), ("latched(C, C)", History), ("latched(C, C, true)", History),
];
const IF: &str = "(if C then N else N)";
/// These two lead from a number to a condition, and back.
const COUNT: &str = "count(C for i in 0:3)";
const COMPARISON: &str = "(N O K)";

const CHOICES: [(char, &[&str]); 8] = [
    ('K', &["0", "(-0)", "1", "2", "(-1)", "0.5", "3", "4", "7", "0.12", "pi", "tick", "len(scan)", "1e300", "inf"]),
    ('R', &["min", "max", "sum", "mean"]),
    ('O', &["<", "<=", "==", "!=", ">=", ">"]),
    ('Q', &["any", "all"]),
    ('T', &["true", "false"]),
    ('G', &["g0", "g1", "g2", "fallback"]),
    ('W', &["1", "2", "3", "300ms", "34"]),
    ('B', &["", ", 0", ", 2", ", 300ms", ", 1, 3", ", 2, 2", ", 2, inf", ", 33, inf", ", 33, 35", ", 34, 34"]),
];

type Place = (&'static str, &'static [Need]);
const FIRST_LET: Place = ("the first lets", &[History]);
const LET: Place = ("let", &[History, Let]);
const SUSPENSION: Place = ("suspend when", &[Let]);
const REQUIREMENT: Place = ("require", &[Let, Output, Proposal]);
const EMISSION: Place = ("emit", &[Let, Proposal]);
const GUARD: Place = ("when", &[Let, Output, Proposal, Variable, Clock]);
const ASSIGNMENT: Place = ("set", &[Let, Output, Proposal, Variable, Clock]);
const CLAIM: Place = ("ensure", &[Let, Output, Release]);
const PLACES: [Place; 7] = [LET, SUSPENSION, REQUIREMENT, EMISSION, GUARD, ASSIGNMENT, CLAIM];

const HEAD: &str = "policyset random {
  tick 100ms
  input a: float in [-4, 4]
  input b: float
  input near: float in [0.12, 9.7]
  input gear: int in [-6, 3]
  input bit: int in [0, 1]
  input flag: bool
  input scan: float[4] in [0, 9]
  input long: float[70] in [0, 9]
  output u: float in [-5, 4.9]
  output pair: float[2]
  output step: int in [0, 3]
  output lamp: bool
  fn blend(p, q) = min(p, (p + q) / 2)";
/// Its variables show the lets' values in every tick.
const WITNESS: &str = "  group witness {
    var n0 = 0  var n1 = 0  var c0 = 0  var c1 = 0
    require false
    accepting on { else -> on set n0 = number0 ?? 77, n1 = number1 ?? 77,
      c0 = (if truth0 then 1 else 0) ?? 2, c1 = (if truth1 then 1 else 0) ?? 2 }
  }";

/// The outer one is a place or a construct.
type Pair = (&'static str, &'static str);

fn constructs() -> impl Iterator<Item = (&'static str, Need)> {
    NUMBERS.iter().chain(CONDITIONS).copied()
}

fn need_of(template: &str) -> Need {
    constructs().find(|&(it, _)| it == template).map_or(Nothing, |(_, need)| need)
}

fn is_number(template: &str) -> bool {
    NUMBERS.iter().any(|&(it, _)| it == template)
}

fn has_holes(template: &str) -> bool {
    template.contains(['N', 'C'])
}

fn allows((name, needs): Place, (outer, inner): Pair) -> bool {
    let is_allowed = |template| matches!(need_of(template), Nothing | Index) || needs.contains(&need_of(template));
    (outer == name || (has_holes(outer) && is_allowed(outer)))
        && is_allowed(inner)
        && (outer, need_of(inner)) != (IF, Clock)
}

pub struct Grammar {
    random: Pcg64,
    /// The pairs that no set has had yet, and those of the set that is being written.
    pub missing: BTreeSet<Pair>,
    written: BTreeSet<Pair>,
    place: Place,
    /// The constructs around the one that is being written.
    around: Vec<&'static str>,
    /// The groups whose proposals may be read.
    proposers: Vec<&'static str>,
}

impl Grammar {
    pub fn new(seed: u64) -> Self {
        let outers = PLACES.map(|(name, _)| name).into_iter().chain(constructs().map(|(it, _)| it));
        let pairs = outers.flat_map(|outer| constructs().map(move |(inner, _)| (outer, inner)));
        let missing = pairs.filter(|&pair| PLACES.into_iter().any(|place| allows(place, pair))).collect();
        let (written, around, proposers) = Default::default();
        Self { random: Pcg64::seed_from_u64(seed), missing, written, place: LET, around, proposers }
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    /// That of a set that loads.
    pub fn text(&mut self) -> String {
        loop {
            self.written.clear();
            let text = self.attempt();
            match PolicySet::compile(&text) {
                Ok(_) => {
                    self.missing.retain(|pair| !self.written.contains(pair));
                    return text;
                }
                Err(errors) => assert!(errors.errors()[0].message().contains("NaN"), "{errors}\n{text}"),
            }
        }
    }

    fn attempt(&mut self) -> String {
        let (eased, whole) = (self.pick(&["", " by 0", " by 0.75"]), self.pick(&["", " by 1"]));
        let mut lines =
            vec![HEAD.to_owned(), format!("  fallback u = -1{eased}, pair = [0.5, 2], step = 1{whole}, lamp = 0")];
        lines.push(format!("  select {}", self.pick(&["priority", "sticky"])));
        for (number, place) in [FIRST_LET, LET].into_iter().enumerate() {
            lines.push(format!("  let number{number} = {}", self.whole(place, 'N')));
            lines.push(format!("  let truth{number} = {}", self.whole(place, 'C')));
        }
        self.proposers = vec!["g0"];
        for name in ["g0", "g1", "g2"] {
            let is_computed = name != "g0" && self.pick(&[false, true]);
            lines.push(format!("  group {name} {{\n    {}\n  }}", self.group(is_computed).join("\n    ")));
            self.proposers.push(name);
        }
        lines.push(WITNESS.to_owned());
        lines.extend((0..2).map(|number| format!("  ensure claim{number}: {}", self.whole(CLAIM, 'C'))));
        lines.join("\n") + "\n}\n"
    }

    fn group(&mut self, is_computed: bool) -> Vec<String> {
        let mut lines = Vec::new();
        for (word, place) in [("suspend when", SUSPENSION), ("require", REQUIREMENT)] {
            lines.extend((self.random.random_bool(0.3)).then(|| format!("{word} {}", self.whole(place, 'C'))));
        }
        if is_computed {
            let (u, wide, lamp) = (self.whole(EMISSION, 'N'), self.pick(&["0", "b ?? 0"]), self.whole(EMISSION, 'C'));
            let u = self.pick(&["clamp(_ ?? 0, -5, 4.9)", "_"]).replace('_', &u);
            let step = self.pick(&["1", "1", "bit", "abs(gear)", "near", "clamp(a, 0.2, 0.8)"]);
            lines.push(format!("emit u = {u}, pair = {wide}, step = {step}, lamp = {lamp}"));
            lines.extend(self.random.random_bool(0.3).then(|| "require step <= 2".to_owned()));
        }
        if self.random.random_bool(0.6) {
            lines.push("clock t  var x = 1".to_owned());
            let locations = &["l0", "l1", "l2"][..self.pick(&[1, 2, 3])];
            for name in locations {
                let mut guards: Vec<_> =
                    (0..self.pick(&[1, 2])).map(|_| format!("when {}", self.whole(GUARD, 'C'))).collect();
                guards.extend(self.random.random_bool(0.8).then(|| "else".to_owned()));
                let transitions: Vec<_> = guards.into_iter().map(|guard| self.transition(&guard, locations)).collect();
                lines.push(format!(
                    "{} {name} {{ {} }}",
                    self.pick(&["accepting", "accepting", "rejecting"]),
                    transitions.join("  ")
                ));
            }
        }
        lines
    }

    fn transition(&mut self, guard: &str, locations: &[&str]) -> String {
        let assignment = self.random.random_bool(0.2).then(|| format!(" set x = {}", self.whole(ASSIGNMENT, 'N')));
        format!(
            "{guard} -> {}{}{}",
            self.pick(locations),
            self.pick(&["", "", "", " reset t"]),
            assignment.unwrap_or_default()
        )
    }

    /// An expression for a place. Most often it has a pair that is still missing.
    fn whole(&mut self, place: Place, hole: char) -> String {
        self.place = place;
        let missing = self.missing.iter().filter(|&&pair| !self.written.contains(&pair)).copied();
        let candidates = missing.sample(&mut self.random, 64);
        let wanted = candidates.into_iter().find(|&pair| allows(place, pair)).filter(|_| self.random.random_bool(0.7));
        let plan =
            wanted.map_or(Vec::new(), |(outer, inner)| if outer == place.0 { vec![inner] } else { vec![outer, inner] });
        self.expression(hole, &plan, 2)
    }

    /// It has the constructs of the `plan`, each inside the one before, and others up to `depth` deep.
    fn expression(&mut self, hole: char, mut plan: &[&'static str], depth: usize) -> String {
        let is_in_generator = self.around.iter().any(|it| it.contains(" for "));
        let is_allowed = |need| match need {
            Nothing => true,
            Index => is_in_generator,
            Clock if self.around.contains(&IF) => false,
            _ => self.place.1.contains(&need),
        };
        let template = match plan.first() {
            Some(&next) if is_number(next) == (hole == 'N') && is_allowed(need_of(next)) => {
                plan = &plan[1..];
                next
            }
            Some(_) if hole == 'N' => COUNT,
            Some(_) => COMPARISON,
            None => {
                let is_leaf = depth == 0 || (hole == 'N' && self.random.random());
                let table = if hole == 'N' { NUMBERS } else { CONDITIONS }.iter();
                let fitting = table.filter(|&&(it, need)| is_allowed(need) && has_holes(it) != is_leaf);
                fitting.choose(&mut self.random).unwrap().0
            }
        };
        self.written.extend(self.around.iter().chain([&self.place.0]).map(|&outer| (outer, template)));
        self.fill(template, plan, depth.saturating_sub(1))
    }

    fn fill(&mut self, template: &'static str, plan: &[&'static str], depth: usize) -> String {
        let planned_hole = template.match_indices(['N', 'C']).choose(&mut self.random).map(|(at, _)| at);
        let length = if self.around.iter().any(|it| it.contains('L')) { "5" } else { "66" };
        let proposers = self.proposers.clone();
        self.around.push(template);
        let parts = template.char_indices().map(|(at, letter)| match CHOICES.iter().find(|it| it.0 == letter) {
            Some((_, choices)) => self.pick(choices).to_owned(),
            None if matches!(letter, 'N' | 'C') => {
                self.expression(letter, if planned_hole == Some(at) { plan } else { &[] }, depth)
            }
            None if letter == 'P' => self.pick(&proposers).to_owned(),
            None if letter == 'L' => length.to_owned(),
            None => letter.to_string(),
        });
        let text = parts.collect();
        self.around.pop();
        text
    }
}
