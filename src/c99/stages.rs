//! What is computed once for all groups: from the input, and from the outputs of the vehicle's groups.
//!
//! A `let` is computed only if something asks for it, and only what stands behind it can. So they are written from the
//! last to the first.

use super::channels::are_plain;
use super::grid::Grid;
use super::history::Store;
use super::library::Section;
use super::plan::Stage;
use super::text::{braced, comment, function, paragraphs};
use super::writer::{Site, Writer};

/// The statements that run each stage.
pub struct Stages {
    pub on_input: Vec<String>,
    pub on_proposals: Vec<String>,
}

pub fn write(writer: &mut Writer<'_>) -> Stages {
    let (manager, input) =
        (writer.public.fill("$name_manager *restrict m"), writer.public.fill("const $name_input *restrict input"));
    let call = |writer: &mut Writer<'_>, wish: &str, about: &str, parameters: &[&str], body: &[String]| {
        let name = writer.names.fresh(wish);
        let definition = function(&format!("static void {name}"), parameters, body);
        writer.library.add(Section::Values, [&*name], format!("{}\n{definition}", comment(about)));
        format!("{name}({});", ["m", "input"][..parameters.len()].join(", "))
    };

    let on_proposals = match &versions(writer, Stage::Proposals, &[false])[0][..] {
        [] => Vec::new(),
        body => vec![call(writer, "compute_on_proposals", "What reads the groups' outputs.", &[&manager], body)],
    };

    let has_scans = writer.plan.plain_ranges.is_some();
    let bodies = versions(writer, Stage::Input, if has_scans { &[false, true] } else { &[false] });
    let about = "What reads only the input and the past.";
    let on_any = call(writer, "compute_on_input", about, &[&manager, &input], &bodies[0]);
    let on_input = match &bodies[..] {
        [any, plain] if any != plain => {
            let about = "The same, with less to do, where each value of each scan is in range or `inf`.";
            let on_plain = call(writer, "compute_on_plain_input", about, &[&manager, &input], plain);
            let when_plain = braced(&format!("if ({})", are_plain(writer.plan.model, &writer.public)), &[on_plain]);
            vec![format!("{when_plain} {}", braced("else", &[on_any]))]
        }
        _ if bodies[0].is_empty() => Vec::new(),
        _ => vec![on_any],
    };
    Stages { on_input, on_proposals }
}

/// The statements of a stage, once for each value of [`Site::is_plain`].
fn versions<'a>(writer: &mut Writer<'a>, stage: Stage, are_plain: &[bool]) -> Vec<Vec<String>> {
    let plan = writer.plan;
    let mut versions = vec![Vec::new(); are_plain.len()];
    let mut prepend = |writer: &mut Writer<'a>, definition, write: &dyn Fn(&mut Writer<'a>)| {
        for (parts, &is_plain) in versions.iter_mut().zip(are_plain) {
            parts.push(writer.body(Site { stage, definition, is_plain }, write));
        }
    };

    let kept = writer.storage.kept.iter().filter(|&(&term, _)| plan.stage(term) == stage);
    let kept: Vec<_> = kept.map(|(&term, field)| (term, field.clone())).collect();
    prepend(writer, usize::MAX, &|writer| {
        for (term, field) in &kept {
            if let Some(&span) = plan.model.spellings.get(term) {
                writer.quote(span, &plan.words(span));
            }
            let value = writer.value(&Grid::one(*term)).to(plan.kind([*term]));
            writer.line(format!("{field} = {value};"));
        }
    });

    for (place, definition) in plan.model.definitions.iter().enumerate().rev() {
        let banks = plan.banks.partition_point(|it| it.definition < place)
            ..plan.banks.partition_point(|it| it.definition <= place);
        let stores: Vec<_> = banks.filter(|_| stage == Stage::Input).map(|bank| Store::new(writer, bank)).collect();
        let index = plan.lets.binary_search_by_key(&place, |it| it.definition).ok();
        let wanted = index.and_then(|index| Some((index, writer.storage.lets.get(&index)?.clone())));
        let wanted = wanted.filter(|&(index, _)| plan.lets[index].stage == stage);
        if stores.is_empty() && wanted.is_none() {
            continue;
        }
        prepend(writer, place, &|writer| {
            writer.quote(definition.span, &format!("let {}", plan.words(definition.span)));
            stores.iter().for_each(|store| store.advance(writer));
            wanted.iter().for_each(|(index, field)| assign(writer, *index, field));
        });
    }
    versions.into_iter().map(|parts| paragraphs(parts.into_iter().rev().map(in_own_scope))).collect()
}

fn assign(writer: &mut Writer<'_>, index: usize, field: &str) {
    let (it, kind) = (&writer.plan.lets[index], writer.let_kind(index));
    if it.is_array {
        writer.fill(field, kind, &it.terms);
    } else {
        let value = writer.value(&Grid::one(it.terms[0])).to(kind);
        writer.end_with_assignment(field, &value);
    }
}

/// Each part numbers its variables anew. A comment and one statement, or less, declare none.
fn in_own_scope(statements: Vec<String>) -> Vec<String> {
    let is_comment = |statement: &&String| statement.starts_with("/*") && statement.ends_with("*/");
    let (heading, rest) = statements.split_at(statements.iter().take_while(is_comment).count());
    if rest.len() > 1 { [heading, &[braced("", rest)]].concat() } else { statements }
}
