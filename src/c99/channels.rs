//! What the values of each channel read as, and which outputs are well formed.

use super::code::{Code, Kind};
use super::library::{Library, Section};
use super::names::{Names, Public};
use super::plan::is_scan;
use super::text::{braced, comment, function, literal};
use crate::policy::channel::{Domain, Port, ValueType};
use crate::policy::model::Model;

/// The names of the functions. The library drops those that are not called.
pub struct Channels {
    read_inputs: Vec<String>,
    output_domains: Vec<Domain>,
    /// Of an output.
    pub is_well_formed: String,
    /// Keeps an output, or `NULL`, as other groups read it.
    pub propose: String,
    /// Of an output: whether some value is NaN.
    pub is_missing: String,
}

impl Channels {
    pub fn new(model: &Model, public: &Public, names: &mut Names, library: &mut Library) -> Self {
        let mut define = |result: &str, wish: &str, about: &str, parameters: &[&str], body: Vec<String>| {
            let name = names.fresh(wish);
            let definition = function(&format!("static inline {result} {name}"), parameters, &body);
            library.add(Section::Channels, [&*name], format!("{}\n{definition}", comment(about)));
            name
        };
        let read_inputs = model.inputs.iter().map(|port| {
            let about = format!("What a value of `{}` reads as.", port.name);
            let body = vec![format!("return {};", read_input(port.domain))];
            define("double", &format!("read_{}", port.name), &about, &["double value"], body)
        });
        let read_inputs = read_inputs.collect();

        let output = public.fill("const $name_output *output");
        let value = |member: &str| Code::name(Kind::Number, format!("output->{member}"));
        let every = |start: &str, test: &dyn Fn(Domain, Code) -> Code| {
            let steps = for_each_output(model, public, |port, member| {
                format!("all = all && {};", test(port.domain, value(member)))
            });
            [vec![format!("bool all = {start};")], steps].concat()
        };
        let body = [every("true", &|domain, value| admits(domain, &value)), vec!["return all;".to_owned()]].concat();
        let is_well_formed = define("bool", "is_well_formed", "Whether each value fits its channel.", &[&output], body);
        let body = [every("true", &|_, value| value.lacks_value().is(false)), vec!["return !all;".to_owned()]].concat();
        let is_missing = define("bool", "is_missing", "Whether some value is NaN.", &[&output], body);

        let are_finite = every("output != NULL", &|_, value| Code::call(Kind::Flag, "is_finite", &[&value]));
        let copies = for_each_output(model, public, |port, member| {
            format!("kept->{member} = all ? {} : NOT_A_NUMBER;", read_proposal(port.domain, value(member)))
        });
        let about = "Keeps an output as other groups read it: all NaN unless it is there, and all finite.";
        let kept = public.fill("$name_output *kept");
        let propose = define("void", "propose", about, &[&kept, &output], [are_finite, copies].concat());
        let output_domains = model.outputs.iter().map(|port| port.domain).collect();
        Self { read_inputs, output_domains, is_well_formed, propose, is_missing }
    }

    pub fn read_input(&self, port: usize, value: &Code) -> Code {
        Code::call(Kind::Number, &self.read_inputs[port], &[value])
    }

    /// What a value of a well-formed output reads as.
    pub fn nearest(&self, port: usize, value: Code) -> Code {
        nearest_to_admitted(self.output_domains[port], value)
    }
}

/// A statement for each value of an output, which it gets as a member or as an element of one.
pub fn for_each_output(model: &Model, public: &Public, statement: impl Fn(&Port, &str) -> String) -> Vec<String> {
    let ports = model.outputs.iter().zip(&public.outputs);
    ports.map(|(port, member)| for_each_value(port, |index| statement(port, &format!("{member}{index}")))).collect()
}

/// A statement for each value of a channel, which it gets as what follows the channel's name: `[i]`, or nothing.
pub fn for_each_value(port: &Port, statement: impl Fn(&str) -> String) -> String {
    match port.is_array {
        true => braced(&format!("for (int i = 0; i < {}; i++)", port.length), &[statement("[i]")]),
        false => statement(""),
    }
}

/// Whether every scan of `input` is plain.
pub fn are_plain(model: &Model, public: &Public) -> Code {
    let scans = model.inputs.iter().zip(&public.inputs).filter(|(port, _)| is_scan(port));
    scans.fold(Code::flag(true), |all, (Port { length, domain, .. }, member)| {
        // Adding zero turns -0 into 0, whose bits are the least of those that are not negative.
        let [low, high] = [domain.low, domain.high].map(|end| literal(end + 0.0));
        all.and(Code::call(Kind::Flag, "is_plain", &[&format!("input->{member}"), length, &low, &high]))
    })
}

fn admits(domain: Domain, value: &Code) -> Code {
    let [low, high] = [domain.outer_low, domain.outer_high].map(literal);
    Code::call(Kind::Flag, if domain.is_whole() { "is_whole_within" } else { "is_within" }, &[value, &low, &high])
}

pub fn nearest(domain: Domain, value: &Code) -> Code {
    Code::call(Kind::Number, "nearest", &[value, &literal(domain.low), &literal(domain.high)])
}

fn nearest_to_admitted(domain: Domain, value: Code) -> Code {
    if domain.has_plain_ends() { value } else { nearest(domain, &value) }
}

fn read_input(domain: Domain) -> Code {
    let value = Code::name(Kind::Number, "value");
    let outside = match domain.is_whole() {
        true => Code::number(f64::NAN),
        false => Code::call(Kind::Number, "infinite_or_lost", &[&value]),
    };
    admits(domain, &value).choose(nearest_to_admitted(domain, value), outside)
}

/// In brackets, where it needs them.
fn read_proposal(domain: Domain, value: Code) -> String {
    match domain.value_type {
        ValueType::Bool => format!("(is_whole_within({value}, 0.0, 1.0) ? {value} : NOT_A_NUMBER)"),
        _ if domain.has_plain_ends() => value.to_string(),
        _ => format!("({})", admits(domain, &value).choose(nearest(domain, &value), value)),
    }
}
