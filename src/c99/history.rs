//! The history functions. `runtime/history.c` has what they do in a tick.

use super::code::{Code, Kind};
use super::names::Names;
use super::plan::{Bank, Plan};
use super::state::{State, Type};
use super::text::literal;
use super::writer::Writer;
use crate::policy::history::Memory;
use crate::policy::term::TermId;

/// Of the counts of one `since`.
const COUNTS: usize = 4;

/// Adds the field that holds a bank's values in this tick, and gives its name.
pub fn declare(plan: &Plan<'_>, bank: &Bank, names: &mut Names, state: &mut State) -> String {
    let (role, of) = match bank.memory {
        Memory::Previous { .. } => ("prev", Type::Double),
        Memory::Window { .. } => ("window", Type::Double),
        Memory::Since { .. } => ("since", Type::Byte),
    };
    let name = names.fresh(&format!("{role}_{}", plan.model.definitions[bank.definition].name));
    state.add(&name, of, Some(bank.histories.len() * bank.values_each()), "");
    name
}

/// A bank, with the fields that only advancing it needs.
pub struct Store<'a> {
    bank: &'a Bank,
    values: String,
    /// A `prev`'s next values, or the counts of a `since`.
    memory: String,
    /// For a `since` with a lower bound: the truths that are still within it, and the place of the oldest.
    ring: Option<(String, String)>,
}

impl<'a> Store<'a> {
    pub fn new(writer: &mut Writer<'a>, index: usize) -> Self {
        let (bank, values) = (&writer.plan.banks[index], format!("m->{}", writer.storage.banks[index]));
        let (name, count) = (&writer.plan.model.definitions[bank.definition].name, bank.histories.len());
        let (mut memory, mut ring) = (String::new(), None);
        match bank.memory {
            Memory::Previous { first, .. } => {
                memory = writer.field(&format!("next_{name}"), Type::Double, Some(count), "");
                writer.initial.push(format!("fill({memory}, {count}, {});", literal(first)));
            }
            Memory::Window { length } => {
                writer.initial.push(format!("fill({values}, {}, NOT_A_NUMBER);", count * length as usize));
            }
            Memory::Since { low, starts_set, .. } => {
                memory = writer.field(&format!("counts_{name}"), Type::Count, Some(COUNTS * count), "");
                writer.initial.extend((!starts_set).then(|| format!("start_unset({memory}, {count});")));
                ring = (low > 0).then(|| {
                    let truths = writer.field(&format!("ring_{name}"), Type::Byte, Some(count * low as usize), "");
                    (truths, writer.field(&format!("oldest_{name}"), Type::Index, None, ""))
                });
            }
        }
        Self { bank, values, memory, ring }
    }

    pub fn advance(&self, writer: &mut Writer<'_>) {
        let Self { bank, values, memory, ring } = self;
        let (plan, count) = (writer.plan, bank.histories.len());
        let arguments = |place: usize| -> Vec<TermId> {
            plan.terms.arguments(plan.model.histories[bank.histories[place]].term).collect()
        };
        writer.for_each(count, |writer, places| {
            let [p, q] = [0, 1].map(|argument| places.map(|place| arguments(place)[argument]));
            let mut start = |stride: usize| writer.index(&places.map(|place| place * stride), count * stride);
            let place = start(1);
            let statement = match bank.memory {
                Memory::Previous { .. } => {
                    format!("{values}[{place}] = {memory}[{place}];\n{memory}[{place}] = {};", writer.number(&p))
                }
                Memory::Window { length } => {
                    let start = start(length as usize);
                    format!("slide(&{values}[{start}], {length}, {});", writer.number(&p))
                }
                Memory::Since { low, high, is_negated, .. } => {
                    let (counts, ring_start) = (format!("&{memory}[{}]", start(COUNTS)), start(low.max(1) as usize));
                    let [p, q] = [p, q].map(|lanes| writer.value(&lanes).to(Kind::Truth));
                    let q = match ring {
                        Some((truths, oldest)) => format!("exchange(&{truths}[{ring_start} + {oldest}], {q})"),
                        None => q.to_string(),
                    };
                    let high =
                        if high < u64::MAX as f64 { format!("UINT64_C({})", high as u64) } else { "NEVER".into() };
                    let since = Code::call(Kind::Truth, "since", &[&counts, &p, &q, &format!("{low}u"), &high]);
                    let since = if is_negated { Code::call(Kind::Truth, "opposite", &[&since]) } else { since };
                    format!("{values}[{place}] = {since};")
                }
            };
            writer.line(statement);
        });
        if let (Some((_, oldest)), Memory::Since { low, .. }) = (ring, bank.memory) {
            writer.line(format!("{oldest} = ({oldest} + 1) % {low};"));
        }
    }
}
