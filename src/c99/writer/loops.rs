//! Generators, reductions of arrays, and `sweep`.

use super::truths::logic;
use super::values::{FEW, arithmetic};
use super::{Lanes, Writer};
use crate::c99::code::{Code, Kind};
use crate::c99::grid::Grid;
use crate::c99::plan::Place;
use crate::c99::text::{braced, literal};
use crate::policy::function::{Fold, Function, Reduction};
use crate::policy::term::{Term, TermId};

/// A generator of no more elements reads better without a loop.
const LONGEST_UNROLLED: usize = 3;

impl<'a> Writer<'a> {
    /// The elements of a generator, or the motion and then the ranges of a `sweep`.
    fn list(&self, term: TermId) -> &'a [TermId] {
        match self.plan.terms[term] {
            Term::Fold(_, list) | Term::Sweep(_, list) => &self.plan.terms[list],
            _ => &[],
        }
    }

    pub(super) fn folded(&mut self, fold: Fold, lanes: &Lanes) -> Code {
        let lists = lanes.map(|term| self.list(term));
        let lengths = lists.map(<[_]>::len);
        let longest = lengths.values().max().unwrap_or(0);
        if !self.spend(lanes.len() * longest) {
            return Code::flag(false);
        }
        let kind = match fold {
            Fold::Any | Fold::All if self.may_be_nan(lanes) => Kind::Truth,
            Fold::Any | Fold::All => Kind::Flag,
            _ => Kind::Number,
        };
        let neutral = Code::number(fold.neutral()).to(kind);
        let is_short = longest <= LONGEST_UNROLLED || (longest <= FEW && !self.plan.are_alike(lists.first()));
        if is_short && lengths.single().is_some() {
            return (0..longest).fold(neutral, |so_far, place| {
                let joined = self.joined(fold, kind, so_far, &lists.map(|list| list[place]));
                self.shortened(joined)
            });
        }

        // An integer counts faster, above all on a core that has no `double`.
        let is_count = fold == Fold::Count && !self.may_be_nan(lanes);
        let result = Code::name(kind, self.variable(&format!("{fold:?}").to_lowercase()));
        let bound = self.index(&lengths, longest + 1);
        let condition = |counter: &str| match (fold, kind) {
            (Fold::All, Kind::Flag) => format!("{counter} < {bound} && {result}"),
            (Fold::Any | Fold::All, _) => {
                format!("{counter} < {bound} && {}", result.clone().is(fold == Fold::Any).is(false))
            }
            _ => format!("{counter} < {bound}"),
        };
        let passes = self.repeat_while(longest, condition, |writer, axis| {
            let elements = lists.spread(axis, |list, pass| list.get(pass).copied());
            let statement = match kind {
                _ if is_count => format!("{result} += {};", writer.test(&elements, true).choose_integer()),
                Kind::Flag => format!("{result} = {};", writer.test(&elements, true)),
                _ => format!("{result} = {};", writer.joined(fold, kind, result.clone(), &elements).to(kind)),
            };
            writer.line(statement);
        });
        let (c_type, first) = if is_count { ("int", "0".to_owned()) } else { (kind.c_type(), neutral.to_string()) };
        self.define(&result.to_string(), format!("{c_type} {result} = {first};\n{passes}"));
        if is_count { Code::whole(&result.to_string()) } else { result }
    }

    /// One step of a fold whose result is of this `kind`. Where that is never undefined, no element that counts is.
    fn joined(&mut self, fold: Fold, kind: Kind, so_far: Code, elements: &Lanes) -> Code {
        match (kind, fold) {
            (Kind::Flag, Fold::Any) => so_far.or(self.test(elements, true)),
            (Kind::Flag, _) => so_far.and(self.test(elements, true)),
            (Kind::Truth, _) => logic(fold.function(), so_far, self.value(elements)),
            (_, Fold::Min | Fold::Max) if so_far.constant() == Some(fold.neutral()) => self.number(elements),
            _ => arithmetic(fold.function(), &so_far, &self.number(elements), self.may_be_nan(elements)),
        }
    }

    /// Unlike a fold, a reduction passes over NaN, and is NaN only if nothing else is there.
    pub(super) fn reduced(&mut self, reduction: Reduction, place: Place, length: usize, lanes: &Lanes) -> Code {
        if !self.spend(lanes.len() * length) {
            return Code::flag(false);
        }
        let (starts, may_be_nan) = (lanes.map(|term| self.plan.place(term).1), self.may_be_nan(lanes));
        let threshold = self.number(&self.argument(lanes, 0));
        let threshold = self.simplified(threshold);
        let [result, known] = ["reduced", "known"].map(|role| Code::name(Kind::Number, self.variable(role)));
        let is_extreme = matches!(reduction, Reduction::Min | Reduction::Max);
        let passes = self.repeat(length, |writer, axis| {
            let element = writer.read(place, &starts.spread(axis, |start, pass| Some(start + pass)));
            let element = writer.simplified(element);
            let next = match reduction {
                Reduction::Min if may_be_nan => Code::call(Kind::Number, "least_known", &[&result, &element]),
                Reduction::Max if may_be_nan => Code::call(Kind::Number, "most_known", &[&result, &element]),
                Reduction::Min => arithmetic(Function::Min, &result, &element, false),
                Reduction::Max => arithmetic(Function::Max, &result, &element, false),
                Reduction::Sum | Reduction::Mean => result.arithmetic('+', &element),
                Reduction::CountBelow => result.arithmetic('+', &element.compared("<", &threshold).to(Kind::Number)),
            };
            let step = format!("{result} = {next};");
            writer.line(match may_be_nan && !is_extreme {
                true => braced(&format!("if (!is_nan({element}))"), &[step, format!("{known}++;")]),
                false => step,
            });
        });
        let first = match reduction {
            _ if is_extreme && may_be_nan => f64::NAN,
            Reduction::Min => f64::INFINITY,
            Reduction::Max => f64::NEG_INFINITY,
            // Only this zero leaves the first element as it is, whichever zero that may be.
            Reduction::Sum | Reduction::Mean => -0.0,
            Reduction::CountBelow => 0.0,
        };
        let mut statements = vec![format!("double {result} = {};", literal(first)), passes];
        let mut count = Code::number(length as f64);
        if may_be_nan && !is_extreme {
            statements.insert(1, format!("int {known} = 0;"));
            let mut is_undefined = Code::name(Kind::Flag, format!("{known} == 0"));
            if reduction == Reduction::CountBelow {
                is_undefined = is_undefined.or(threshold.lacks_value());
            }
            statements.push(braced(&format!("if ({is_undefined})"), &[format!("{result} = NOT_A_NUMBER;")]));
            count = Code::whole(&known.to_string());
        }
        if reduction == Reduction::Mean {
            statements.push(format!("{result} /= {count};"));
        }
        self.define(&result.to_string(), statements.join("\n"));
        result
    }

    pub(super) fn swept(&mut self, sweep: u32, lanes: &Lanes) -> Code {
        let lists = lanes.map(|term| self.list(term));
        let scans = lists.map(|list| &list[4..]);
        let rays = scans.first().len();
        if !self.spend(lanes.len() * rays) {
            return Code::flag(false);
        }
        let may_be_lost = scans.values().flatten().any(|&range| self.range(range).nan);
        let [margin, forward, left, turn] = [0, 1, 2, 3].map(|place| self.number(&lists.map(|list| list[place])));
        let geometry = self.geometry(sweep, lanes.first());
        let call = |ranges: &str| {
            Code::call(Kind::Number, "sweep", &[&geometry, &ranges, &may_be_lost, &margin, &forward, &left, &turn])
        };
        if let Some(array) = scans.single().and_then(|scan| self.stored_array(scan)) {
            return call(&array);
        }
        // Other calls use the same scratch array, so this one follows its filling at once.
        let scratch = self.scratch(rays);
        let filling = self.repeat(rays, |writer, axis| {
            let range = writer.number(&scans.spread(axis, |scan, ray| Some(scan[ray])));
            writer.line(format!("{scratch}[{}] = {range};", axis.counter()));
        });
        let name = self.variable("share");
        self.declare(&name, &format!("{filling}\n"), call(&scratch))
    }

    /// A pointer to the constant part of a `sweep`.
    fn geometry(&mut self, sweep: u32, term: TermId) -> String {
        let Term::Sweep(_, list) = self.plan.terms[term] else { unreachable!("the lanes are sweeps") };
        let (geometry, ..) = self.plan.terms.swept(sweep, list);
        let vector = |[x, y]: [f64; 2]| format!("{{{}, {}}}", literal(x), literal(y));
        let edge =
            |(start, direction, length)| format!("{{{}, {}, {}}}", vector(start), vector(direction), literal(length));
        let rays = self.table("ray_directions", "vector", geometry.rays().map(vector));
        let edges = self.table("outline_edges", "edge", geometry.edges().map(edge));
        let (ray_count, edge_count, reach) = (geometry.rays().len(), geometry.edges().len(), literal(geometry.reach()));
        self.table("sweep_geometry", "geometry", [format!("{{{rays}, {ray_count}, {edges}, {edge_count}, {reach}}}")])
    }

    /// Computes these terms into an array. Those that nothing uses may be left out.
    pub fn fill(&mut self, array: &str, kind: Kind, terms: &[TermId]) {
        self.for_each(terms.len(), |writer, places: &Grid<usize>| {
            let lanes = places.filter_map(|place| Some(terms[place]).filter(|&term| writer.plan.is_used(term)));
            let (value, index) = (writer.value(&lanes).to(kind), writer.index(places, terms.len()));
            writer.end_with_assignment(&format!("{array}[{index}]"), &value);
        });
    }
}
