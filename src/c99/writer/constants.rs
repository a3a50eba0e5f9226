//! Constants and indices, as literals, as formulas of the counters, or as tables.

use std::collections::HashMap;

use super::Writer;
use crate::c99::code::{Code, Kind};
use crate::c99::grid::Grid;
use crate::c99::library::Section;
use crate::c99::plan::Plan;
use crate::c99::text::{comment, initialiser, literal};
use crate::policy::model::Defined;

/// A formula of whole numbers up to this cannot overflow an `int`.
const LARGEST_WHOLE: i64 = 1 << 24;

pub struct Constants {
    /// The value and the definition of each constant number that has a name.
    numbers: HashMap<Box<str>, (u64, usize)>,
    /// The definition of each constant array that has a name, by its values.
    arrays: HashMap<Vec<u64>, usize>,
    /// The values that the statement being written spells, each with its definition unless it is spelled otherwise too.
    mentioned: HashMap<u64, Option<usize>>,
    /// The name of what has been defined, by its definition or by its text.
    named: HashMap<usize, String>,
    tables: HashMap<(&'static str, String), String>,
}

impl Constants {
    pub fn new(plan: &Plan<'_>) -> Self {
        let (mut numbers, mut arrays) = (HashMap::new(), HashMap::new());
        let bits = |term| plan.terms.constant(term).map(f64::to_bits);
        for (place, definition) in plan.model.definitions.iter().enumerate().rev() {
            match definition.value {
                Defined::Number(term) => {
                    numbers.extend(bits(term).map(|bits| (definition.name.clone(), (bits, place))))
                }
                Defined::List(list) => {
                    let values: Option<Vec<_>> = plan.terms[list].iter().map(|&term| bits(term)).collect();
                    arrays.extend(values.map(|values| (values, place)));
                }
                Defined::Truth(_) | Defined::Other => {}
            }
        }
        Self { numbers, arrays, mentioned: HashMap::new(), named: HashMap::new(), tables: HashMap::new() }
    }

    /// A term has only the value of a constant. It gets its name back where the `words` leave no doubt of that.
    pub fn mention(&mut self, words: &str) {
        self.mentioned.clear();
        for word in words.split(|letter: char| !letter.is_alphanumeric() && letter != '_' && letter != '.') {
            let named = self.numbers.get(word).map(|&(bits, definition)| (bits, Some(definition)));
            if let Some((bits, definition)) = named.or_else(|| Some((word.parse::<f64>().ok()?.to_bits(), None))) {
                let known = self.mentioned.entry(bits).or_insert(definition);
                *known = known.filter(|_| *known == definition);
            }
        }
    }
}

impl Writer<'_> {
    /// The constant of each pass, by its bits.
    pub(super) fn constant(&mut self, bits: &Grid<u64>) -> Code {
        let bits = bits.narrowed();
        if let Some(bits) = bits.single() {
            return self.single_constant(f64::from_bits(bits));
        }
        let whole = |bits: u64| {
            let whole = (f64::from_bits(bits) as i64).clamp(-LARGEST_WHOLE, LARGEST_WHOLE);
            ((whole as f64).to_bits() == bits).then_some(whole)
        };
        let formula = bits.try_map(whole).and_then(|wholes| wholes.affine());
        if let Some(formula) = formula.filter(|formula| formula.is_within(-LARGEST_WHOLE, LARGEST_WHOLE)) {
            return Code::whole(&formula.text());
        }
        let values: Vec<_> = bits.cells().iter().map(|cell| cell.unwrap_or(0)).collect();
        let definition = self.constants.arrays.get(&values).map(|&place| &self.plan.model.definitions[place]);
        let wish = definition.map_or_else(|| "numbers".to_owned(), |definition| format!("const_{}", definition.name));
        let table = self.table(&wish, "double", values.into_iter().map(|bits| literal(f64::from_bits(bits))));
        Code::name(Kind::Number, format!("{table}[{}]", bits.place().text()))
    }

    fn single_constant(&mut self, value: f64) -> Code {
        let Some(&Some(place)) = self.constants.mentioned.get(&value.to_bits()) else { return Code::number(value) };
        let name = self.constants.named.entry(place).or_insert_with(|| {
            let definition = &self.plan.model.definitions[place];
            let name = self.names.fresh(&format!("const_{}", definition.name));
            let origin = comment(&self.plan.cite(definition.span, &self.plan.words(definition.span)));
            let text = format!("static const double {name} = {}; {origin}", literal(value));
            self.library.add(Section::Constants, [&*name], text);
            name
        });
        Code::named_number(name, value)
    }

    /// The index of each pass. It is below `length` in every pass, the holes included.
    pub fn index(&mut self, indices: &Grid<usize>, length: usize) -> String {
        let indices = indices.map(|index| index as i64).narrowed();
        if let Some(formula) = indices.affine().filter(|formula| formula.is_within(0, length as i64 - 1)) {
            return formula.text();
        }
        let c_type = match indices.values().max() {
            Some(..0x100) => "uint8_t",
            Some(..0x1_0000) => "uint16_t",
            _ => "int32_t",
        };
        let table = self.table("indices", c_type, indices.cells().iter().map(|cell| cell.unwrap_or(0).to_string()));
        format!("{table}[{}]", indices.place().text())
    }

    /// The name of a constant array. Equal ones are written once.
    pub fn table(&mut self, wish: &str, c_type: &'static str, items: impl IntoIterator<Item = String>) -> String {
        let name = self.constants.tables.entry((c_type, initialiser(items))).or_insert_with_key(|(_, values)| {
            let name = self.names.fresh(wish);
            self.written_bytes += values.len();
            self.library.add(Section::Constants, [&*name], format!("static const {c_type} {name}[] = {values};"));
            name
        });
        name.clone()
    }
}
