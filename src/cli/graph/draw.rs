//! Draws a set's rules and automata.

use crate::engine::PolicySet;
use crate::policy::model::{Group, Wording};

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(crate) enum GraphFormat {
    Mermaid,
    Dot,
}

/// Accepting locations have a double border, traps are dashed, and the initial location has an arrow from a dot.
/// A group's rules stand in a box.
pub(crate) fn graph(set: &PolicySet, format: GraphFormat) -> String {
    let groups = set.model().groups.iter().enumerate().map(|(index, group)| Drawing::new(set, index, group));
    let lines: Vec<String> = match format {
        GraphFormat::Mermaid => {
            let style = "  classDef trap stroke:#c00,stroke-dasharray:4 3".to_owned();
            ["flowchart LR".to_owned(), style].into_iter().chain(groups.flat_map(Drawing::mermaid)).collect()
        }
        GraphFormat::Dot => {
            let header = [format!("digraph \"{}\" {{", set.name()), "  rankdir=LR".to_owned()];
            header.into_iter().chain(groups.flat_map(Drawing::dot)).chain(["}".to_owned()]).collect()
        }
    };
    lines.join("\n")
}

struct Node {
    id: String,
    label: String,
    accepting: bool,
    is_trap: bool,
}

/// Nodes are named by number, so that a location called `end` or `node` is no keyword to the drawing tool. Labels
/// are policy text, which holds no quote or backslash.
struct Drawing<'a> {
    id: String,
    name: &'a str,
    rules: Vec<String>,
    nodes: Vec<Node>,
    edges: Vec<(String, String, String)>,
}

impl<'a> Drawing<'a> {
    fn new(set: &PolicySet, index: usize, group: &'a Group) -> Self {
        let id = |location: usize| format!("g{index}_{location}");
        let (mut nodes, mut edges) = (Vec::new(), Vec::new());
        let locations = if group.automaton.is_written() { &*group.automaton.locations } else { &[] };
        for (number, (location, live)) in locations.iter().zip(group.liveness.by_location()).enumerate() {
            let mark = match live {
                Some(true) => "",
                Some(false) => " (trap)",
                None => " (trap for some clock values)",
            };
            let label = format!("{}{mark}", location.name);
            nodes.push(Node { id: id(number), label, accepting: location.accepting, is_trap: live != Some(true) });
            for transition in &location.transitions {
                let (guard, whole_move) =
                    (transition.guard_span.words(set.text()), transition.move_span.words(set.text()));
                let label =
                    whole_move.split_once(' ').map_or(guard.clone(), |(_, effects)| format!("{guard} / {effects}"));
                edges.push((id(number), id(transition.target as usize), label));
            }
        }
        let words = |wording: &Wording| wording.span.words(set.text());
        let emissions = set.model().outputs.iter().zip(&group.emissions);
        let mut rules: Vec<_> = (group.suspensions.iter().map(|rule| format!("suspend when {}", words(&rule.wording))))
            .chain(emissions.map(|(output, emission)| format!("emit {} = {}", output.name, words(&emission.wording))))
            .chain(group.requirements.iter().map(|rule| format!("require {}", words(&rule.wording))))
            .collect();
        if rules.is_empty() && nodes.is_empty() {
            rules.push("any well-formed output".to_owned());
        }
        Self { id: format!("g{index}"), name: &group.name, rules, nodes, edges }
    }

    fn mermaid(self) -> Vec<String> {
        let Self { id, name, .. } = &self;
        let escaped = |label: &str| label.replace('<', "#lt;").replace('>', "#gt;").replace('*', "#42;");
        let mut lines = vec![format!("  subgraph {id} [\"{name}\"]")];
        if !self.rules.is_empty() {
            let rules: Vec<_> = self.rules.iter().map(|rule| escaped(rule)).collect();
            lines.push(format!("    {id}_rules[\"{}\"]", rules.join("<br>")));
        }
        if !self.nodes.is_empty() {
            lines.push(format!("    {id}_start((\" \")) --> {id}_0"));
        }
        for Node { id, label, accepting, is_trap } in &self.nodes {
            let shape = if *accepting { format!("(((\"{label}\")))") } else { format!("([\"{label}\"])") };
            lines.push(format!("    {id}{shape}{}", if *is_trap { ":::trap" } else { "" }));
        }
        for (from, to, label) in &self.edges {
            lines.push(format!("    {from} -->|\"{}\"| {to}", escaped(label)));
        }
        lines.push("  end".to_owned());
        lines
    }

    fn dot(self) -> Vec<String> {
        let Self { id, name, .. } = &self;
        let mut lines = vec![format!("  subgraph cluster_{id} {{"), format!("    label=\"{name}\"")];
        if !self.rules.is_empty() {
            lines.push(format!("    {id}_rules [shape=box, label=\"{}\\l\"]", self.rules.join("\\l")));
        }
        if !self.nodes.is_empty() {
            lines.extend([format!("    {id}_start [shape=point]"), format!("    {id}_start -> {id}_0")]);
        }
        for Node { id, label, accepting, is_trap } in &self.nodes {
            let (borders, style) = (1 + u8::from(*accepting), if *is_trap { ", style=dashed, color=red" } else { "" });
            lines.push(format!("    {id} [label=\"{label}\", peripheries={borders}{style}]"));
        }
        lines.extend(self.edges.iter().map(|(from, to, label)| format!("    {from} -> {to} [label=\"{label}\"]")));
        lines.push("  }".to_owned());
        lines
    }
}
