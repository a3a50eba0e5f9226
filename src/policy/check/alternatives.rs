//! Takes a claim apart as it is written, so that a warning can name the part by which it says nothing.

use super::Checker;
use crate::policy::function::Function;
use crate::policy::model::Alternative;
use crate::policy::syntax::{Expr, ExprKind};

const MAX_ALTERNATIVES: usize = 8;

impl<'a> Checker<'a> {
    /// Of an expression that has just been checked, while its wording is still being noted. The outer ones come first.
    pub(super) fn alternatives(&self, expr: &Expr<'a>) -> Vec<Alternative> {
        let whole = |expr: &Expr<'a>, is_premise| {
            self.noted_truth(expr).map(|condition| Alternative { span: expr.span, condition, is_premise })
        };
        let side = |expr| whole(expr, false).into_iter().chain(self.alternatives(expr));
        let mut alternatives: Vec<_> = match &expr.kind {
            ExprKind::Implies(sides) => whole(&sides[0], true).into_iter().chain(side(&sides[1])).collect(),
            ExprKind::Logic(Function::Or, sides) => sides.iter().flat_map(side).collect(),
            ExprKind::Logic(_, parts) => parts.iter().flat_map(|part| self.alternatives(part)).collect(),
            ExprKind::Name(name) => self.alternatives_of_lets.get(name.text).cloned().unwrap_or_default(),
            _ => Vec::new(),
        };
        alternatives.truncate(MAX_ALTERNATIVES);
        alternatives
    }
}
