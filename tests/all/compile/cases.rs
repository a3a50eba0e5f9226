//! The sets and ticks that the C is held to.

use std::collections::HashSet;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use runtime_interchange::engine::{Manager, Verdict};

use super::PolicySet;
use super::arrays::Arrays;
use super::batch::Batch;
use super::grammar::Grammar;
use super::ticks::{Tick, random_ticks};
use crate::support::repository;

const TICKS: usize = 400;

/// Puts the grammar's `let`s into the command, where each bit is compared.
const SHOWN: &str = "  group shown {
    suspend when not flag
    emit pair = [clamp(number0 ?? 77, -1e308, 1e308), clamp(number1 ?? 77, -1e308, 1e308)], lamp = true,
      step = (if truth0 then 1 else 0) ?? 2, u = (if truth1 then 1 else 0) ?? 2
  }
  group g0 {";

/// Stand-ins for the functions whose last bits are the platform's.
const PORTABLE: [(&str, &str); 8] = [
    ("sin(", "abs("),
    ("cos(", "ceil("),
    ("atan2(", "min("),
    ("tan(", "floor("),
    ("exp(", "abs("),
    ("ln(", "sqrt("),
    ("hypot(", "max("),
    ("pow(", "blend("),
];

/// `RID_SEEDS=100..400` tries others.
pub fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(seeds) = std::env::var("RID_SEEDS") else { return usual };
    let (first, end) = seeds.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}

fn entries(directory: &str) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(repository(directory)).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn label(kind: &str, path: &Path) -> String {
    format!("{kind}_{}", path.file_stem().unwrap().to_str().unwrap().replace('-', "_"))
}

fn shipped() -> Vec<PathBuf> {
    let paths = [entries("policies"), entries("policies/recipes")].concat();
    let sets: Vec<_> = paths.into_iter().filter(|path| path.extension().is_some_and(|it| it == "vdta")).collect();
    assert!(sets.len() >= 8);
    sets
}

pub fn of_grammar(seed: u64) -> String {
    let mut grammar = Grammar::new(seed);
    let witness = grammar.pick(&[SHOWN, SHOWN, "  group g0 {"]);
    grammar.text().replacen("  group g0 {", witness, 1)
}

pub fn portable(text: &str) -> Option<String> {
    let text = PORTABLE.iter().fold(text.to_owned(), |text, (from, to)| text.replace(from, to));
    PolicySet::compile(&text).is_ok().then_some(text)
}

pub fn of_arrays(seed: u64) -> String {
    Arrays::new(seed).text()
}

impl Batch {
    pub fn add_conformance(&mut self) {
        let cases = entries("tests/conformance");
        assert!(cases.len() >= 12);
        for case in cases {
            let text = fs::read_to_string(case.join("set.vdta")).unwrap();
            self.add_as(&label("case", &case), &text, &case.join("ticks.jsonl"));
        }
    }

    pub fn add_shipped_with_their_tests(&mut self) {
        for set in shipped() {
            self.add_as(&label("tested", &set), &fs::read_to_string(&set).unwrap(), &set.with_extension("test"));
        }
    }

    pub fn add_shipped_with_random_ticks(&mut self, seed: u64) {
        for set in shipped() {
            self.add_with_random_ticks(&label("shaken", &set), &fs::read_to_string(&set).unwrap(), seed);
        }
    }

    /// Gives the verdicts that come up.
    pub fn add_with_random_ticks(&mut self, name: &str, text: &str, seed: u64) -> HashSet<Verdict> {
        let ticks = random_ticks(text, seed, TICKS);
        let trace = self.write(&format!("{name}.jsonl"), ticks.iter().map(Tick::line).collect::<String>());
        self.add_as(name, text, Path::new(&trace));
        let mut manager = Manager::new(&PolicySet::compile(text).unwrap());
        ticks.iter().flat_map(|tick| tick.verdicts(&mut manager)).collect()
    }
}
