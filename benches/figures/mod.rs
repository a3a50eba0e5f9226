//! What both benchmarks print: a table, and last one line of JSON.

use serde_json::{Map, Value};

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub struct Figures(Map<String, Value>);

impl Figures {
    pub fn new() -> Self {
        println!("{:40}{:>12}{:>12}  {:6}{:>9}{:>9}", "", "ours", "other", "", "ratio", "at most");
        Self(Map::new())
    }

    /// Takes our figure and the other's from each of several interleaved rounds, and reports the median ratio.
    pub fn compare(
        &mut self,
        key: &str,
        unit: &str,
        target: Option<f64>,
        rounds: impl IntoIterator<Item = (f64, f64)>,
    ) {
        let (ours, others): (Vec<_>, Vec<_>) = rounds.into_iter().unzip();
        let ratio = median(ours.iter().zip(&others).map(|(ours, other)| ours / other).collect());
        let goal = target
            .map_or(String::new(), |target| format!("{target:9}{}", if ratio > target { "  missed" } else { "" }));
        println!("{key:40}{:12.2}{:12.2}  {unit:6}{ratio:9.4}{goal}", median(ours), median(others));
        self.0.insert(key.to_owned(), ratio.into());
    }

    pub fn note(&mut self, key: &str, unit: &str, value: f64) {
        println!("{key:40}{value:12.2}{:12}  {unit}", "");
        self.0.insert(key.to_owned(), value.into());
    }

    pub fn finish(self) {
        println!("{}", Value::Object(self.0));
    }
}

/// A field of `/proc/PID/status`, in bytes.
pub fn memory(process: &str, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).expect("the benchmarks need Linux");
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0
}
