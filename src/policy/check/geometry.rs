//! `sweep`, and the shapes that draw a vehicle.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::Checker;
use super::value::{Argument, Value};
use crate::policy::Span;
use crate::policy::channel::Port;
use crate::policy::limits::{MAX_CORNERS, MAX_SHAPES};
use crate::policy::shape::{Form, Shape};
use crate::policy::sweep::Sweep;
use crate::policy::syntax::{Expr, ExprKind, Name};
use crate::policy::term::{Source, TermId};

const CORNERS_OF_A_CIRCLE: u32 = 48;
const FORMS: &str = "write `polygon(XS, YS)`, `circle(RADIUS)`, `ring(INPUT, FIRST_ANGLE, STEP)`, \
                     `arc(SPEED, TURN_RATE)` or `arc(SPEED, STEERING, WHEELBASE)`";

impl<'a> Checker<'a> {
    /// `sweep(ranges, first, step, xs, ys, margin, forward, turn)`, perhaps with `left` behind them.
    pub(super) fn sweep(&mut self, arguments: &[Argument], span: Span) -> Option<TermId> {
        let &[(ranges, ranges_span), first, step, xs, ys, ref motion @ ..] = arguments else { return None };
        let (ranges, motion) = (self.as_array(ranges, ranges_span), self.numbers(motion));
        let (first, step, corners) = (self.finite(first), self.finite(step), self.corners(xs, ys));
        let (ranges, motion) = (self.elements(ranges?, ranges_span)?, motion?);
        let Some(sweep) = Sweep::new(ranges.len() as u32, first?, step?, &corners?) else {
            self.error(
                xs.1.to(ys.1),
                "this outline encloses nothing, or is vast",
                "list its corners in order, in metres",
            );
            return None;
        };
        self.spend_in_tick(sweep.cost(), span);
        let left = motion.get(3).copied().unwrap_or_else(|| self.model.terms.number(0.0));
        Some(self.model.terms.sweep(Arc::new(sweep), [motion[0], motion[1], left, motion[2]], &ranges))
    }

    fn finite(&mut self, (value, span): Argument) -> Option<f64> {
        let number = self.as_number(value, span).and_then(|term| self.constant_term(term, span))?;
        if !number.is_finite() {
            self.error(span, "this must be finite", "give metres or radians");
        }
        number.is_finite().then_some(number)
    }

    fn corners(&mut self, xs: Argument, ys: Argument) -> Option<Vec<[f64; 2]>> {
        let [x_terms, y_terms] = self.table(xs, ys, 1)?;
        if !(3..=MAX_CORNERS).contains(&x_terms.len()) {
            self.error(xs.1, format!("a polygon has 3 to {MAX_CORNERS} corners"), "list them in order, all round");
            return None;
        }
        let corner = |(x, y)| Some([self.finite((Value::Number(x), xs.1))?, self.finite((Value::Number(y), ys.1))?]);
        x_terms.into_iter().zip(y_terms).map(corner).collect()
    }

    pub(super) fn shape(&mut self, name: Name<'a>, expr: &Expr<'a>) {
        if self.model.shapes.iter().any(|shape| shape.name == name.text) {
            self.declared_twice(name);
        }
        if self.model.shapes.len() == MAX_SHAPES {
            return self.give_up(name.span, format!("more than the limit of {MAX_SHAPES} shapes"), "use fewer");
        }
        let form = self.form(expr);
        self.model.shapes.extend(form.map(|form| Shape { name: name.text.to_owned(), form }));
    }

    fn form(&mut self, expr: &Expr<'a>) -> Option<Form> {
        let (name, written) = match &expr.kind {
            ExprKind::Call(name, arguments) => (name.text, &arguments[..]),
            _ => ("", &[][..]),
        };
        Some(match (name, &self.arguments(written)[..]) {
            ("polygon", &[xs, ys]) => {
                let (xs, ys) = self.corners(xs, ys)?.into_iter().map(|[x, y]| (x, y)).unzip();
                Form::Polygon { xs, ys }
            }
            ("circle", &[radius]) => {
                let radius = self.finite(radius)?;
                let angles = (0..CORNERS_OF_A_CIRCLE).map(|it| TAU * f64::from(it) / f64::from(CORNERS_OF_A_CIRCLE));
                let (xs, ys) = angles.map(|angle| (radius * angle.cos(), radius * angle.sin())).unzip();
                Form::Polygon { xs, ys }
            }
            ("ring", &[_, first, step]) => Form::Ring {
                input: self.channel_named(&written[0], Source::Input)?,
                first: self.finite(first)?,
                step: self.finite(step)?,
            },
            ("arc", &[_, _, ref wheelbase @ ..]) if wheelbase.len() <= 1 => Form::Arc {
                speed: self.channel_named(&written[0], Source::Output)?,
                turn: self.channel_named(&written[1], Source::Output)?,
                wheelbase: match wheelbase.first() {
                    Some(&wheelbase) => Some(self.finite(wheelbase)?),
                    None => None,
                },
            },
            _ => {
                self.error(expr.span, "this is no shape", FORMS);
                return None;
            }
        })
    }

    /// An input that is an array, or an output that is none.
    fn channel_named(&mut self, expr: &Expr<'a>, source: Source) -> Option<String> {
        let is_input = source == Source::Input;
        let is_named = |port: &&Port| matches!(expr.kind, ExprKind::Name(name) if name.text == port.name);
        let port = self.model.ports(source).iter().find(is_named).filter(|port| port.is_array == is_input);
        let name = port.map(|port| port.name.clone());
        if name.is_none() {
            let expected = if is_input { "an input that is an array" } else { "an output that is one number" };
            self.error(expr.span, format!("expected the name of {expected}"), FORMS);
        }
        name
    }
}
