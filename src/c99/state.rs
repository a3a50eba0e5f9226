//! The fields of a manager.

use super::code::Kind;
use super::text::comment;

/// In the order in which they are laid out. Each size is a multiple of the alignments that follow, so that no
/// platform pads between fields, and the header can state the size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Type {
    Double,
    Output,
    Count,
    Index,
    Byte,
    Bool,
}

impl From<Kind> for Type {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Number => Self::Double,
            Kind::Flag => Self::Bool,
            Kind::Truth => Self::Byte,
        }
    }
}

struct Field {
    name: String,
    of: Type,
    /// `None` for a single value.
    length: Option<usize>,
    about: String,
}

pub struct State {
    fields: Vec<Field>,
    output_type: String,
    output_bytes: usize,
}

impl State {
    pub fn new(output_type: String, output_values: usize) -> Self {
        Self { fields: Vec::new(), output_type, output_bytes: 8 * output_values }
    }

    pub fn add(&mut self, name: &str, of: Type, length: Option<usize>, about: &str) {
        self.fields.push(Field { name: name.to_owned(), of, length, about: about.to_owned() });
    }

    /// Makes an array at least this long.
    pub fn lengthen(&mut self, name: &str, length: usize) {
        let fields = self.fields.iter_mut().filter(|field| field.name == name);
        fields.for_each(|field| field.length = field.length.max(Some(length)));
    }

    fn c_type(&self, of: Type) -> (&str, usize) {
        match of {
            Type::Double => ("double", 8),
            Type::Output => (&self.output_type, self.output_bytes),
            Type::Count => ("uint64_t", 8),
            Type::Index => ("int32_t", 4),
            Type::Byte => ("uint8_t", 1),
            Type::Bool => ("bool", 1),
        }
    }

    fn used_bytes(&self) -> usize {
        self.fields.iter().map(|field| self.c_type(field.of).1 * field.length.unwrap_or(1)).sum()
    }

    pub fn bytes(&self) -> usize {
        self.used_bytes().next_multiple_of(8)
    }

    pub fn declarations(&self) -> Vec<String> {
        let mut fields: Vec<_> = self.fields.iter().collect();
        fields.sort_by_key(|field| field.of);
        let declaration = |Field { name, of, length, about }: &Field| {
            let length = length.map(|length| format!("[{length}]")).unwrap_or_default();
            let about = if about.is_empty() { String::new() } else { format!(" {}", comment(about)) };
            format!("{} {name}{length};{about}", self.c_type(*of).0)
        };
        let padding = Some(self.bytes() - self.used_bytes()).filter(|&bytes| bytes > 0);
        fields.into_iter().map(declaration).chain(padding.map(|bytes| format!("uint8_t padding[{bytes}];"))).collect()
    }
}
