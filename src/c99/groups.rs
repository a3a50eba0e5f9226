//! The functions of one group: its rules, and its output.

use super::automaton::{self, Machine};
use super::code::{Code, Kind};
use super::grid::Grid;
use super::library::Section;
use super::plan::Stage;
use super::text::{comment, function};
use super::writer::{Site, Writer};
use crate::policy::channel::ValueType;
use crate::policy::model::{Group, Rule};

/// The names of a group's functions.
pub struct Functions {
    /// Gives the verdict after the input: `NO_OUTPUT` for a group that is to run.
    pub sense: String,
    /// Gives a running group's verdict on its output, and steps its automaton.
    pub judge: String,
    /// For a computed group: gives its output, or `NULL`.
    pub emit: Option<String>,
    pub machine: Option<Machine>,
}

pub fn write(writer: &mut Writer<'_>) -> Vec<Functions> {
    let groups = &writer.plan.model.groups;
    let functions = |group: &Group| {
        let machine = group.automaton.is_written().then(|| automaton::write(writer, group));
        Functions {
            sense: sense(writer, group, machine.as_ref()),
            emit: group.is_computed().then(|| emit(writer, group)),
            judge: judge(writer, group, machine.as_ref()),
            machine,
        }
    };
    groups.iter().map(functions).collect()
}

/// Adds a function that takes the manager, and perhaps one thing more.
pub fn define(
    writer: &mut Writer<'_>,
    group: &Group,
    role: &str,
    about: &str,
    signature: (&str, Option<&str>),
    body: &[String],
) -> String {
    let (result, parameter) = signature;
    let name = writer.names.fresh(&format!("{role}_{}", group.name));
    let parameters = ["$name_manager *m"].into_iter().chain(parameter).map(|it| writer.public.fill(it));
    let parameters: Vec<_> = parameters.collect();
    let head = format!("static {}{name}", writer.public.fill(result));
    let definition = function(&head, &parameters.iter().map(String::as_str).collect::<Vec<_>>(), body);
    let about = comment(&writer.plan.cite(group.span, &format!("group {}: {about}", group.name)));
    writer.library.add(Section::Groups, [&*name], format!("{about}\n{definition}"));
    name
}

pub fn give(writer: &mut Writer<'_>, verdict: &str) {
    writer.line(format!("return {}_{verdict};", writer.public.capitals));
}

/// True if it always does.
pub fn give_when(writer: &mut Writer<'_>, condition: &Code, verdict: &str) -> bool {
    writer.when(condition, |writer| give(writer, verdict))
}

fn quote(writer: &mut Writer<'_>, keyword: &str, rule: &Rule) {
    writer.quote(rule.wording.span, &format!("{keyword} {}", writer.plan.words(rule.wording.span)));
}

fn sense(writer: &mut Writer<'_>, group: &Group, machine: Option<&Machine>) -> String {
    let body = writer.body(Site::at(Stage::Admission), |writer| {
        let mut is_undefined = Code::flag(false);
        for rule in &group.suspensions {
            quote(writer, "suspend when", rule);
            let condition = Grid::one(rule.condition);
            let holds = writer.test(&condition, true);
            if give_when(writer, &holds, "SUSPENDED") {
                return;
            }
            if writer.may_be_nan(&condition) {
                let any = is_undefined.or(writer.test(&condition, false).is(false));
                is_undefined = writer.shortened(any);
            }
        }
        match machine {
            _ if give_when(writer, &is_undefined, "BAD_INPUT") => {}
            Some(machine) => writer.line(format!("return {}(m);", machine.admit)),
            None => give(writer, "NO_OUTPUT"),
        }
    });
    define(
        writer,
        group,
        "sense",
        "whether it is suspended, or is to run and has no output yet",
        ("$name_verdict ", None),
        &body,
    )
}

fn emit(writer: &mut Writer<'_>, group: &Group) -> String {
    let body = writer.body(Site::at(Stage::Judgement), |writer| {
        let ports = writer.plan.model.outputs.iter().zip(writer.public.outputs.clone());
        for ((port, member), emission) in ports.zip(&group.emissions) {
            let span = emission.wording.span;
            writer.quote(span, &format!("emit {} = {}", port.name, writer.plan.words(span)));
            let kind = if port.domain.value_type == ValueType::Bool { Kind::Truth } else { Kind::Number };
            writer.for_each(emission.values.len(), |writer, places| {
                let value = writer.value(&places.map(|place| emission.values[place]));
                // A truth value is emitted as 0 or 1, even if it was read as -0.
                let value = if value.kind == Kind::Number { value.to(kind) } else { value }.to(Kind::Number);
                let index = writer.index(places, emission.values.len());
                let index = if port.is_array { format!("[{index}]") } else { String::new() };
                writer.line(format!("emitted->{member}{index} = {value};"));
            });
        }
        writer.line(format!("return {}(emitted) ? NULL : emitted;", writer.channels.is_missing));
    });
    define(writer, group, "emit", "its output, or NULL", ("const $name_output *", Some("$name_output *emitted")), &body)
}

fn judge(writer: &mut Writer<'_>, group: &Group, machine: Option<&Machine>) -> String {
    let body = writer.body(Site::at(Stage::Judgement), |writer| {
        let is_well_formed = Code::call(Kind::Flag, &writer.channels.is_well_formed, &[&"output"]);
        let is_missing = Code::name(Kind::Flag, "output == NULL");
        for (condition, verdict) in [(is_missing, "NO_OUTPUT"), (is_well_formed.is(false), "BAD_OUTPUT")] {
            writer.when(&condition, |writer| {
                machine.iter().for_each(|machine| writer.line(format!("{}(m);", machine.coast)));
                give(writer, verdict);
            });
        }
        if let Some(Machine { step, .. }) = machine {
            if group.requirements.is_empty() {
                return writer.line(format!("return {step}(m, output);"));
            }
            // A rule reads no clock and no variable, so it is the same after the step as before.
            writer.line(format!("const {}_verdict verdict = {step}(m, output);", writer.public.prefix));
            let is_refused = Code::name(Kind::Flag, writer.public.fill("verdict != $NAME_ELIGIBLE"));
            writer.when(&is_refused, |writer| writer.line("return verdict;"));
        }
        for rule in &group.requirements {
            quote(writer, "require", rule);
            let fails = writer.test(&Grid::one(rule.condition), true).is(false);
            if give_when(writer, &fails, "REJECTED") {
                return;
            }
        }
        give(writer, "ELIGIBLE");
    });
    define(
        writer,
        group,
        "judge",
        "the verdict on its output",
        ("$name_verdict ", Some("const $name_output *output")),
        &body,
    )
}
