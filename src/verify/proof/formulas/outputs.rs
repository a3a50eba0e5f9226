//! What a group offers, as formulas.
//!
//! An output has two faces. `raw` is what is released, and `read` is what a rule sees: the nearest value in range, which differs
//! only by rounding to 32 bits. For a vehicle's well-formed output the two are pictured as one. Nothing can tell: claims and
//! `last(o)` see `read`, and two versions that release the same group of the vehicle's release the same bits.

use super::expression::Encoder;
use crate::policy::channel::{Domain, ValueType};
use crate::policy::function::Function;
use crate::policy::interval::Interval;
use crate::policy::model::Group;
use crate::policy::ranges::Health;
use crate::policy::term::Source;
use crate::verify::proof::solver::{Bit, Circuit, Num};

#[derive(Clone)]
pub struct Offer {
    pub is_well_formed: Bit,
    /// What the values read as, if it is well formed.
    pub read: Vec<Num>,
    /// Whether the values are all there, and finite.
    is_finite: Bit,
    pub raw: Vec<Num>,
}

pub fn domains(encoder: &Encoder<'_>) -> Vec<Domain> {
    encoder.model.outputs.iter().flat_map(|port| port.range().map(|_| port.domain)).collect()
}

fn within(circuit: &mut Circuit, value: Num, low: f64, high: f64) -> Bit {
    let (low, high) = (circuit.number(low), circuit.number(high));
    let ends = [circuit.at_most(low, value), circuit.at_most(value, high)];
    circuit.all(ends)
}

fn admits(circuit: &mut Circuit, values: &[Num], domains: &[Domain]) -> Bit {
    values.iter().zip(domains).fold(Bit::TRUE, |all, (&value, domain)| {
        let is_fractional = if domain.is_whole() { circuit.is_fractional(value) } else { Bit::FALSE };
        let is_within = within(circuit, value, domain.outer_low, domain.outer_high);
        circuit.all([all, is_within, !is_fractional])
    })
}

pub fn clamp(circuit: &mut Circuit, value: Num, low: Num, high: Num) -> Num {
    let raised = circuit.apply(Function::Max, value, low);
    circuit.apply(Function::Min, raised, high)
}

pub fn nearest(circuit: &mut Circuit, value: Num, domain: Domain) -> Num {
    let (low, high) = (circuit.number(domain.low), circuit.number(domain.high));
    clamp(circuit, value, low, high)
}

impl Offer {
    /// Whatever a controller may give. How it is malformed matters only if another group reads it.
    pub fn of_vehicle(encoder: &mut Encoder<'_>, is_read: bool, is_skipped: Bit) -> Self {
        let (domains, is_sound) = (domains(encoder), encoder.health == Health::Sound);
        let read: Vec<_> = domains.iter().map(|&domain| encoder.free_in(domain)).collect();
        let circuit = &mut encoder.circuit;
        let is_flawed = if is_sound { Bit::FALSE } else { circuit.free_bit() };
        let is_well_formed = circuit.and(!is_flawed, !is_skipped);
        let mut offer = Self { is_well_formed, is_finite: is_well_formed, raw: read.clone(), read };
        if is_read && !is_sound {
            let wild: Vec<_> = domains.iter().map(|_| circuit.free(Interval::new(f64::MIN, f64::MAX), false)).collect();
            let conditions = [circuit.free_bit(), !admits(circuit, &wild, &domains), !is_skipped];
            let is_wild = circuit.all(conditions);
            offer.is_finite = circuit.or(is_well_formed, is_wild);
            offer.raw =
                offer.raw.iter().zip(wild).map(|(&tame, wild)| circuit.choose(is_well_formed, tame, wild)).collect();
        }
        offer
    }

    /// It is checked like any other, so a fraction for an `int` makes it malformed. In a skipped tick it is missing.
    pub fn computed(encoder: &mut Encoder<'_>, group: &Group, is_skipped: Bit) -> Self {
        let (domains, raw): (_, Vec<_>) =
            (domains(encoder), group.emitted().map(|term| encoder.number(term)).collect());
        let circuit = &mut encoder.circuit;
        let finite: Vec<_> = raw.iter().map(|&value| within(circuit, value, f64::MIN, f64::MAX)).collect();
        let is_admitted = admits(circuit, &raw, &domains);
        Self {
            is_well_formed: circuit.and(is_admitted, !is_skipped),
            read: raw.iter().zip(&domains).map(|(&value, &domain)| nearest(circuit, value, domain)).collect(),
            is_finite: circuit.all(finite.into_iter().chain([!is_skipped])),
            raw,
        }
    }

    /// The values as the vehicle sends them, or NaN for no output.
    pub fn sent(&self, circuit: &mut Circuit) -> Vec<Num> {
        let nan = circuit.number(f64::NAN);
        self.raw.iter().map(|&value| circuit.choose(self.is_finite, value, nan)).collect()
    }

    /// Lets the other groups read it.
    pub fn propose(&self, encoder: &mut Encoder<'_>, group: u32, runs: Bit) {
        for ((slot, &value), domain) in (0..).zip(&self.raw).zip(domains(encoder)) {
            let circuit = &mut encoder.circuit;
            let is_truth = match domain.value_type {
                ValueType::Bool => admits(circuit, &[value], &[Domain::new(ValueType::Bool, 0.0, 1.0)]),
                ValueType::Float | ValueType::Int => Bit::TRUE,
            };
            let (is_there, nan) = (circuit.all([runs, self.is_finite, is_truth]), circuit.number(f64::NAN));
            let value = if domain.has_plain_ends() {
                value
            } else {
                let (is_admitted, end) = (admits(circuit, &[value], &[domain]), nearest(circuit, value, domain));
                circuit.choose(is_admitted, end, value)
            };
            let proposed = circuit.choose(is_there, value, nan);
            encoder.define_read(Source::Proposal(group), slot, proposed);
        }
    }
}
