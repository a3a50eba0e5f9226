//! The header. `runtime/header.h` has its text.

use super::names::Public;
use super::text::{banner, comment, identifiers, initialiser, string, with_parts};
use super::writer::Writer;
use crate::policy::channel::Port;

const TEMPLATE: &str = include_str!("runtime/header.h");

/// What no name within the C file may be.
pub fn public_names(public: &Public) -> Vec<String> {
    let enumerators = public.groups.iter().chain(public.slots.iter().flatten()).cloned();
    identifiers(&public.fill(TEMPLATE)).map(str::to_owned).chain(enumerators).collect()
}

/// Fills in the names of a template, and `$SLOTS`, the length of an array with an element for each of the vehicle's groups.
pub fn fill(writer: &Writer<'_>, template: &str) -> String {
    // C has no arrays of no length.
    let has_slots = writer.public.slots.iter().any(Option::is_some);
    writer.public.fill(&template.replace("$SLOTS", if has_slots { "$NAME_VEHICLE_GROUPS" } else { "" }))
}

/// The start of the C file: it must be built with the header that was written with it.
pub fn include(writer: &Writer<'_>) -> String {
    let text = "#include \"$name.h\"\n\n#ifndef $GUARD\n#error \"$name.h is of another version of the set\"\n#endif\n";
    writer.public.fill(&text.replace("$GUARD", &guard(writer)))
}

fn guard(writer: &Writer<'_>) -> String {
    format!("$NAME_{}_H", writer.plan.set.version().to_ascii_uppercase())
}

pub fn write(writer: &Writer<'_>) -> String {
    let (set, model, public) = (writer.plan.set, writer.plan.model, &writer.public);
    let slots: Vec<_> = public.slots.iter().flatten().collect();
    let define = |name: &str, value: String| format!("#define {}_{name} {value}", public.capitals);
    let mut constants = vec![
        define("VERSION", string(set.version())),
        define("GROUPS", model.groups.len().to_string()),
        define("VEHICLE_GROUPS", slots.len().to_string()),
        define("STATE_BYTES", writer.state.bytes().to_string()),
    ];
    constants.extend(
        model
            .tick
            .map(|tick| define("TICK_NANOSECONDS", format!("UINT64_C({})", tick.as_nanos().min(u64::MAX.into())))),
    );
    let slots = (!slots.is_empty()).then(|| {
        let about = comment("The place of each of the vehicle's groups among the flags and the outputs.");
        format!("\n{about}\nenum {};", initialiser(slots))
    });
    let parts = [
        ("constants", constants),
        ("groups", [format!("enum {};", initialiser(&public.groups))].into_iter().chain(slots).collect()),
        ("inputs", members(writer, &model.inputs, &public.inputs)),
        ("outputs", members(writer, &model.outputs, &public.outputs)),
        ("state", writer.state.declarations()),
    ];
    let text = with_parts(&fill(writer, &TEMPLATE.replace("$GUARD", &guard(writer))), &parts);
    format!("{}\n{text}", banner(set, "The interface"))
}

fn members(writer: &Writer<'_>, ports: &[Port], names: &[String]) -> Vec<String> {
    let member = |(port, name): (&Port, &String)| {
        let length = if port.is_array { format!("[{}]", port.length) } else { String::new() };
        format!("double {name}{length}; {}", comment(&writer.plan.cite(port.span, &describe(port))))
    };
    match ports {
        [] => vec!["double unused; /* C has no empty struct. */".to_owned()],
        _ => ports.iter().zip(names).map(member).collect(),
    }
}

fn describe(Port { name, domain, .. }: &Port) -> String {
    let value_type = format!("{:?}", domain.value_type).to_lowercase();
    let end = |end: f64| if end.abs() == f64::MAX { end * f64::INFINITY } else { end };
    format!("{name}: {value_type} in [{:?}, {:?}]", end(domain.low), end(domain.high))
}
