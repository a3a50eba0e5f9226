//! Random rules, computed groups, history, generators and claims.

use super::generate::NUMBERS;
use super::{Condition, Expr, Generator, Group, Rules, Selection, Set, Source};

/// What may be written at the place being generated.
#[derive(Default)]
pub struct Context {
    outputs: Vec<Source>,
    in_let: bool,
    in_generator: bool,
    in_claim_of: Option<usize>,
}

impl Generator {
    pub fn modern(seed: u64) -> Self {
        let mut generator = Self::new(seed);
        generator.context = Some(Context::default());
        generator
    }

    pub(super) fn modern_set(&mut self, name: &str, depth: usize) -> Set {
        self.context = Some(Context { in_let: true, ..Context::default() });
        self.lets = vec![self.expr(depth), self.expr(depth.max(1))];
        let pasts = vec![self.past(depth), self.past(depth)];
        self.shared = pasts.iter().enumerate().map(|(index, it)| Condition::Let(index, it.clone().into())).collect();
        let computed: Vec<_> = (0..=self.below(3)).map(|_| self.below(3) == 0).collect();
        let groups = (0..computed.len()).map(|index| self.ruled_group(index, &computed, depth)).collect();
        let in_claim_of = Some(computed.len());
        self.context = Some(Context { outputs: vec![Source::Output], in_claim_of, ..Context::default() });
        let claims =
            (0..3).map(|_| Condition::Implies(self.condition(depth).into(), self.condition(depth).into())).collect();
        let step = self.pick(&[None, None, Some(0.0), Some(0.75)]);
        Set { name: name.to_owned(), sticky: self.below(3) == 0, lets: self.lets.clone(), pasts, step, groups, claims }
    }

    fn ruled_group(&mut self, index: usize, computed: &[bool], depth: usize) -> Group {
        let others: Vec<_> =
            (0..computed.len()).filter(|&it| it < index || !computed[it]).map(Source::Proposal).collect();
        let reading = |outputs: Vec<Source>| Some(Context { outputs, ..Context::default() });
        self.context = reading(Vec::new());
        let suspensions = (0..self.pick(&[0, 0, 1, 2])).map(|_| self.condition(depth)).collect();
        self.context = reading(others.clone());
        let emission = computed[index].then(|| ([(); 3].map(|()| self.expr(depth)), self.condition(0)));
        self.context = reading([others, vec![Source::Output; 3]].concat());
        let requirements = (0..self.below(3)).map(|_| self.condition(depth)).collect();
        let rules = Rules { suspensions, requirements, emission };
        let group = match self.below(3) {
            0 => Group { rules, ..self.group(depth) },
            _ => Group { clocks: 0, variables: Vec::new(), locations: Vec::new(), rules },
        };
        (self.clocks, self.variables) = (0, 0);
        group
    }

    pub(super) fn readable_output(&mut self) -> Source {
        match self.context.as_ref().map(|context| context.outputs.clone()) {
            None => Source::Output,
            Some(outputs) if outputs.is_empty() => Source::Last,
            Some(outputs) => self.pick(&outputs),
        }
    }

    fn condition(&mut self, depth: usize) -> Condition {
        let clocks = std::mem::take(&mut self.clocks);
        let condition = self.guard(depth, 1);
        self.clocks = clocks;
        condition
    }

    fn past(&mut self, depth: usize) -> Condition {
        let (name, count) = self.pick(&[("once", 1), ("historically", 1), ("since", 2), ("latched", 2), ("prev", 1)]);
        let mut conditions: Vec<_> = (0..count).map(|_| self.condition(depth.saturating_sub(1))).collect();
        let (low, high) = (self.below(4) as f64, self.pick(&[0.0, 1.0, 3.0, f64::INFINITY]));
        let bounds = self.pick(&[vec![], vec![high], vec![low, low + high]]);
        match name {
            "prev" => Condition::Prev(conditions.remove(0).into(), self.pick(&[None, Some(false), Some(true)])),
            "latched" => Condition::Past(name, conditions, Vec::new()),
            _ => Condition::Past(name, conditions, bounds),
        }
    }

    /// Its filter is never constant, and its range never empty: then the engine would not see what it reads.
    fn over_rays<T>(&mut self, depth: usize, element: impl FnOnce(&mut Self) -> T) -> (Box<T>, Selection) {
        let was_inside = std::mem::replace(&mut self.context.as_mut().unwrap().in_generator, true);
        let (from, element) = (self.below(3), element(self));
        let filter =
            (self.below(2) == 0).then(|| Condition::Compare(self.comparison(), Expr::Ray, self.expr(depth)).into());
        self.context.as_mut().unwrap().in_generator = was_inside;
        (element.into(), Selection(from, from + 1 + self.below(4 - from), filter))
    }

    pub(super) fn modern_atom(&mut self, depth: usize) -> Option<Condition> {
        let &Context { in_let, in_claim_of, .. } = self.context.as_ref()?;
        if let Some(groups) = in_claim_of.filter(|_| self.below(3) == 0) {
            return Some(Condition::Released(self.below(groups + 1).checked_sub(1)));
        }
        let inner = depth.checked_sub(1)?;
        Some(match self.below(12) {
            0 => {
                let (element, selection) = self.over_rays(inner, |it| it.condition(inner));
                Condition::Quantify(self.pick(&["any", "all"]), element, selection)
            }
            1 => Condition::Inside(self.expr(inner), self.expr(inner)),
            2 => Condition::Implies(self.condition(inner).into(), self.condition(inner).into()),
            3 | 4 if in_let => self.past(inner),
            _ => return None,
        })
    }

    pub(super) fn modern_expr(&mut self, depth: usize) -> Option<Expr> {
        let &Context { in_let, in_generator, .. } = self.context.as_ref()?;
        if in_generator && self.below(3) == 0 {
            return Some(self.pick(&[Expr::Ray, Expr::Ray, Expr::Index]));
        }
        let (inner, reduction) = (depth.checked_sub(1)?, self.pick(&["min", "max", "sum", "mean"]));
        Some(match self.below(14) {
            0 | 1 => {
                let (element, selection) = self.over_rays(inner, |it| it.expr(inner));
                Expr::Generate(reduction, element, selection)
            }
            2 => {
                let (element, selection) = self.over_rays(inner, |it| it.condition(inner));
                Expr::Count(element, selection)
            }
            3 => Expr::OfList(reduction, vec![self.expr(inner), self.expr(0)]),
            4 => Expr::Interpolate(
                self.expr(inner).into(),
                vec![Expr::Number(2.0), self.expr(0), Expr::Number(self.pick(&NUMBERS))],
            ),
            5 | 6 if in_let => Expr::Prev(self.expr(inner).into(), self.pick(&[None, Some(1.0)])),
            7 | 8 if in_let => Expr::OfWindow(reduction, self.expr(inner).into(), 1 + self.below(4)),
            _ => return None,
        })
    }
}
