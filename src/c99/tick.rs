//! The public functions. `runtime/tick.c` has their text, with a line `$part` for each part that depends on the set.

use super::channels::{for_each_output, for_each_value, nearest};
use super::code::{Code, Kind};
use super::groups::Functions;
use super::library::Section;
use super::stages::Stages;
use super::state::Type;
use super::text::{braced, comment, initialiser, literal, string, with_parts};
use super::writer::Writer;
use crate::policy::model::{Model, Selection};

const TEMPLATE: &str = include_str!("runtime/tick.c");
const NO_OUTPUTS: &str = "static const $name_output *const none[$NAME_VEHICLE_GROUPS] = {NULL};\noutputs = outputs != NULL ? outputs : none;";

/// One group, as the public functions speak of it.
struct Member<'a> {
    functions: &'a Functions,
    enumerator: &'a str,
    /// Its place among the flags and outputs, unless it is computed.
    slot: Option<&'a str>,
    proposal: Option<&'a str>,
    verdict: String,
    is_running: String,
    /// A pointer to its output.
    output: String,
}

pub fn reserved() -> impl Iterator<Item = &'static str> {
    super::text::identifiers(TEMPLATE)
}

pub fn write(writer: &mut Writer<'_>, groups: &[Functions], stages: &Stages) -> String {
    let model = writer.plan.model;
    declare(writer);
    let (public, propose) = (&writer.public, &writer.channels.propose);
    let members = groups.iter().enumerate().map(|(index, functions)| {
        let (enumerator, slot) = (&public.groups[index], public.slots[index].as_deref());
        let verdict = format!("m->verdicts[{enumerator}]");
        Member {
            functions,
            enumerator,
            slot,
            proposal: writer.storage.proposals.get(&index).map(String::as_str),
            is_running: format!("{verdict} == {}_NO_OUTPUT", public.capitals),
            verdict,
            output: slot.map_or_else(|| format!("&emitted{index}"), |slot| format!("outputs[{slot}]")),
        }
    });
    let members: Vec<_> = members.collect();
    let each =
        |statement: &dyn Fn(&Member<'_>) -> Option<String>| members.iter().filter_map(statement).collect::<Vec<_>>();

    let inputs = writer.storage.inputs.iter().map(|(&port, field)| {
        for_each_value(&model.inputs[port], |index| {
            let value = Code::name(Kind::Number, format!("input->{}{index}", public.inputs[port]));
            format!("{field}{index} = {};", writer.channels.read_input(port, &value))
        })
    });
    let on_input: Vec<_> = inputs.chain(stages.on_input.iter().cloned()).collect();
    let proposals = each(&|it| {
        let output = it.slot.map_or("NULL".to_owned(), |_| format!("{} ? {} : NULL", it.is_running, it.output));
        Some(format!("{propose}(&{}, {output});", it.proposal?))
    });
    let choice = |condition: String, it: &Member<'_>| {
        let condition = format!("if ({condition}{} == {}_ELIGIBLE)", it.verdict, public.capitals);
        Some(braced(&condition, &[format!("return give(m, {}, {}, command);", it.enumerator, it.output)]))
    };
    let incumbents = each(&|it| choice(format!("m->released == {} && ", it.enumerator), it));
    let incumbents = if model.selection == Selection::Sticky { incumbents } else { Vec::new() };
    let flags = each(&|it| Some(format!("suspended[{}] = {} != {}_NO_OUTPUT;", it.slot?, it.verdict, public.capitals)));
    let unused = |name: &str, is_used: bool| Vec::from_iter((!is_used).then(|| format!("(void){name};")));

    let parts = [
        ("initial", writer.initial.clone()),
        ("ease", ease(writer)),
        ("input", [unused("input", !on_input.is_empty()), on_input].concat()),
        ("sense", each(&|it| Some(format!("{} = (uint8_t){}(m);", it.verdict, it.functions.sense)))),
        ("outputs", if flags.is_empty() { unused("outputs", false) } else { vec![public.fill(NO_OUTPUTS)] }),
        ("flags", [unused("suspended", !flags.is_empty()), flags].concat()),
        ("proposals", [proposals, stages.on_proposals.clone()].concat()),
        ("judge", each(&|it| Some(judge(writer, it)))),
        ("choose", [incumbents, each(&|it| choice(String::new(), it))].concat()),
        (
            "coast",
            each(&|it| {
                let coast = format!("{}(m);", it.functions.machine.as_ref()?.coast);
                Some(braced(&format!("if ({})", it.is_running), &[coast]))
            }),
        ),
        (
            "locations",
            each(&|it| {
                let name = format!("return {};", it.functions.machine.as_ref()?.location_name);
                Some(braced(&format!("if (group == {})", it.enumerator), &[name]))
            }),
        ),
        (
            "groups",
            vec![format!(
                "static const char *const names[] = {};",
                initialiser(model.groups.iter().map(|it| string(&it.name)))
            )],
        ),
    ];
    with_parts(&super::header::fill(writer, TEMPLATE), &parts)
}

/// The fields and constants that the template uses.
fn declare(writer: &mut Writer<'_>) {
    let model = writer.plan.model;
    let state = &mut writer.state;
    state.add("last", Type::Output, None, "the last command");
    state.add("released", Type::Index, None, "whose it was");
    state.add("verdicts", Type::Byte, Some(model.groups.len()), "");
    state.add("phase", Type::Byte, None, "");
    state.add("mode_changed", Type::Bool, None, "");
    let constants = [
        ("fallback", "Released when no group is eligible.", &model.fallback),
        ("steps", "How far the fallback moves each value in a tick.", &model.fallback_steps),
    ];
    for (name, about, values) in constants.into_iter().filter(|(.., values)| !values.is_empty()) {
        let text = format!("static const {}_output {name} = {};", writer.public.prefix, output(model, values));
        writer.library.add(Section::Constants, [name], format!("{}\n{text}", comment(about)));
    }
}

fn output(model: &Model, values: &[f64]) -> String {
    initialiser(model.outputs.iter().map(|port| match &values[port.range()] {
        &[value] if !port.is_array => literal(value),
        values => initialiser(values.iter().map(|&value| literal(value))),
    }))
}

fn ease(writer: &Writer<'_>) -> Vec<String> {
    let model = writer.plan.model;
    if model.fallback_steps.is_empty() {
        return Vec::new();
    }
    let steps = for_each_output(model, &writer.public, |port, member| {
        let last = nearest(port.domain, &Code::name(Kind::Number, format!("m->last.{member}")));
        let eased =
            Code::call(Kind::Number, "ease", &[&format!("fallback.{member}"), &last, &format!("steps.{member}")]);
        format!("eased.{member} = {};", nearest(port.domain, &eased))
    });
    vec![braced("if (m->phase != NOT_READY)", &steps)]
}

fn judge(writer: &Writer<'_>, member: &Member<'_>) -> String {
    let Member { functions: Functions { judge, emit, .. }, verdict, is_running, output, .. } = member;
    let when_running = |statements: &[String]| braced(&format!("if ({is_running})"), statements);
    let Some(emit) = emit else { return when_running(&[format!("{verdict} = (uint8_t){judge}(m, {output});")]) };
    let prefix = &writer.public.prefix;
    let mut statements = vec![format!("const {prefix}_output *const output = {emit}(m, {output});")];
    statements.extend(member.proposal.map(|proposal| format!("{}(&{proposal}, output);", writer.channels.propose)));
    statements.push(format!("{verdict} = (uint8_t){judge}(m, output);"));
    format!("{prefix}_output {} = fallback;\n{}", output.trim_start_matches('&'), when_running(&statements))
}
