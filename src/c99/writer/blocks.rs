//! Statements, and the blocks that they stand in.

use std::collections::{HashMap, HashSet};

use super::{Lanes, Question, Site, Writer};
use crate::c99::code::Code;
use crate::c99::grid::{Axis, Grid};
use crate::c99::text::{braced, comment, identifiers};
use crate::policy::Span;

struct Statement {
    text: String,
    /// The variable that it only serves to compute.
    defines: Option<String>,
}

#[derive(Default)]
pub struct Block {
    statements: Vec<Statement>,
    /// The answers that are in scope here.
    pub(super) known: HashMap<(Lanes, Question), Code>,
    is_loop: bool,
}

impl Block {
    /// Without the variables that were not needed after all, of which compilers would warn.
    fn finish(self) -> Vec<String> {
        let (mut used, mut kept) = (HashSet::new(), Vec::new());
        for statement in self.statements.iter().rev() {
            if statement.defines.as_deref().is_none_or(|name| used.contains(name)) {
                used.extend(identifiers(&statement.text));
                kept.push(statement.text.clone());
            }
        }
        kept.reverse();
        kept
    }
}

impl Writer<'_> {
    pub(super) fn innermost(&mut self) -> &mut Block {
        self.blocks.last_mut().expect("statements are written within `body`")
    }

    /// The statements that `write` writes for a function, or for a part of one that shares no variable with the rest.
    pub fn body(&mut self, site: Site, write: impl FnOnce(&mut Self)) -> Vec<String> {
        self.site = site;
        self.scope(write)
    }

    /// The statements that `write` writes for a block within the open one.
    pub fn scope(&mut self, write: impl FnOnce(&mut Self)) -> Vec<String> {
        let variables = self.variables;
        let statements = self.within(Block::default(), write);
        self.variables = variables;
        statements
    }

    fn within(&mut self, block: Block, write: impl FnOnce(&mut Self)) -> Vec<String> {
        self.blocks.push(block);
        write(self);
        self.blocks.pop().map_or_else(Vec::new, Block::finish)
    }

    pub fn line(&mut self, text: impl Into<String>) {
        self.push(text.into(), None);
    }

    /// Statements that compute `variable`, and do nothing else.
    pub(super) fn define(&mut self, variable: &str, text: String) {
        self.push(text, Some(variable.to_owned()));
    }

    fn push(&mut self, text: String, defines: Option<String>) {
        self.written_bytes += text.len();
        self.innermost().statements.push(Statement { text, defines });
    }

    /// Says which part of the set the next statements are.
    pub fn quote(&mut self, span: Span, words: &str) {
        self.constants.mention(words);
        self.line(comment(&self.plan.cite(span, words)));
    }

    /// A name for a variable. It has no underscore, and so differs from all that hold a name of the user's.
    pub fn variable(&mut self, role: &str) -> String {
        self.variables += 1;
        format!("{role}{}", self.variables)
    }

    /// `heading` is empty or ends with a line break.
    pub fn declare(&mut self, name: &str, heading: &str, code: Code) -> Code {
        self.define(name, format!("{heading}const {} {name} = {code};", code.kind.c_type()));
        Code::name(code.kind, name)
    }

    /// `target = value;` as the last statement of its block, where the value needs no variable of its own.
    pub fn end_with_assignment(&mut self, target: &str, value: &Code) {
        let (statements, start) =
            (&mut self.innermost().statements, format!("const {} {value} = ", value.kind.c_type()));
        let declared = statements.pop_if(|last| last.text.starts_with(&start));
        let rest =
            declared.map_or_else(|| format!("{value};"), |declaration| declaration.text[start.len()..].to_owned());
        self.line(format!("{target} = {rest}"));
    }

    /// `if (condition) { ... }`, for statements that end with a `return`. True if nothing behind it can be reached.
    pub fn when(&mut self, condition: &Code, write: impl FnOnce(&mut Self)) -> bool {
        if condition.is_constant(true) {
            write(self);
        } else if !condition.is_constant(false) {
            let body = self.scope(write);
            self.line(braced(&format!("if ({condition})"), &body));
        }
        condition.is_constant(true)
    }

    pub(super) fn open_loops(&self) -> usize {
        self.blocks.iter().filter(|block| block.is_loop).count()
    }

    /// A loop of at most `length` passes, which goes on while `condition` holds of its counter.
    pub(super) fn repeat_while(
        &mut self,
        length: usize,
        condition: impl FnOnce(&str) -> String,
        write: impl FnOnce(&mut Self, Axis),
    ) -> String {
        let axis = Axis { block: self.blocks.len(), depth: self.open_loops(), length };
        let body = self.within(Block { is_loop: true, ..Block::default() }, |writer| write(writer, axis));
        let counter = axis.counter();
        braced(&format!("for (int {counter} = 0; {}; {counter}++)", condition(&counter)), &body)
    }

    pub(super) fn repeat(&mut self, length: usize, write: impl FnOnce(&mut Self, Axis)) -> String {
        self.repeat_while(length, |counter| format!("{counter} < {length}"), write)
    }

    /// Writes statements for each of `length` places, as a loop if there are several.
    pub fn for_each(&mut self, length: usize, write: impl FnOnce(&mut Self, &Grid<usize>)) {
        if length == 1 {
            return write(self, &Grid::one(0));
        }
        let text = self.repeat(length, |writer, axis| write(writer, &Grid::along(axis, 0..length)));
        self.line(text);
    }

    /// Writes ahead of all loops that lie within the block `inside`, or ahead of all loops. `write` learns if there are any.
    pub(super) fn outside_loops<T>(&mut self, inside: Option<usize>, write: impl FnOnce(&mut Self, bool) -> T) -> T {
        let mut inner = inside.map_or(0, |block| block + 1)..self.blocks.len();
        let first_loop = inner.find(|&block| self.blocks[block].is_loop).unwrap_or(self.blocks.len());
        let set_aside = self.blocks.split_off(first_loop);
        let result = write(self, !set_aside.is_empty());
        self.blocks.extend(set_aside);
        result
    }
}
