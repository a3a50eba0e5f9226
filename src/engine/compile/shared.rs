//! The code that runs once a tick for all groups.

use std::collections::BTreeMap;

use super::Compiler;
use super::plan::reading;
use super::shortcut::{Answer, Shortcut};
use crate::engine::program::{Instruction, Operation, Reading, Scan, Shared, Slots};
use crate::policy::term::{Source, TermId};

impl Compiler<'_> {
    /// Call it when all groups are compiled.
    pub(super) fn shared(&mut self) -> Shared {
        let model = self.model;
        let terms: Vec<_> = model.terms.ids().filter(|term| self.is_shared[term.0 as usize]).collect();
        let (deferred, urgent): (Vec<_>, Vec<_>) = terms.iter().partition(|&&term| self.deferral.includes(term));
        let sentinels: Vec<_> = self.sentinels.iter().copied().filter(|&term| reading(model, term).is_none()).collect();
        let wanted = [&self.wanted[..], &deferred, &sentinels].concat();
        let mut shortcut = Shortcut::new(model, &self.plan, &urgent, wanted);
        // Single values are read either way, as that is how they are found to be sound.
        shortcut
            .needed
            .extend(terms.iter().filter(|&&term| self.scan_of(term).is_none() && reading(model, term).is_some()));
        let (scans, readings) = self.readings(&terms, &shortcut);
        let (kept, mut uncertain): (Vec<_>, Vec<_>) = urgent.iter().partition(|term| shortcut.needed.contains(term));
        uncertain.extend(&deferred);
        uncertain.sort_unstable();
        let answer = |this: &mut Self, term| {
            let from = match *shortcut.answers.get(&term)? {
                Answer::Constant(value) => this.plan.allocate(&[value]),
                Answer::SameAs(other) => this.register(other),
            };
            Some(Instruction { result: this.register(term), operation: Operation::Copy(from) })
        };
        Shared {
            readings,
            scans,
            code: self.code(urgent).into(),
            code_if_sound: self.code_with(kept, answer).into(),
            deferred: self.code(deferred.iter().copied()).into(),
            deferred_terms: deferred.into(),
            uncertain_terms: uncertain.into(),
            sentinels: self.registers(sentinels),
        }
    }

    /// For a reading that is of a scan, where the scan starts.
    fn scan_of(&self, term: TermId) -> Option<u32> {
        let (slot, of) = reading(self.model, term)?;
        let port = self.model.port(Source::Input, slot);
        (!matches!(of, Slots::One(_)) && !port.domain.is_whole()).then_some(port.start)
    }

    /// The scans, and the readings that are of none.
    fn readings(&mut self, terms: &[TermId], shortcut: &Shortcut) -> (Box<[Scan]>, Box<[Reading]>) {
        let (model, mut single) = (self.model, Vec::new());
        let mut of_scans: BTreeMap<_, [Vec<_>; 2]> =
            self.plan.transcripts.keys().map(|&start| (start, Default::default())).collect();
        for (term, (slot, of)) in terms.iter().filter_map(|&term| Some((term, reading(model, term)?))) {
            let is_spared = !shortcut.needed.contains(&term) || shortcut.answers.contains_key(&term);
            let readings = self
                .scan_of(term)
                .map_or(&mut single, |start| &mut of_scans.entry(start).or_default()[usize::from(is_spared)]);
            readings.push(Reading { result: self.register(term), domain: model.domain(Source::Input, slot), of });
        }
        let scan = |(start, [mut readings, spared]): (u32, [Vec<_>; 2])| {
            let (port, transcript) = (model.port(Source::Input, start), self.plan.transcripts.get(&start).copied());
            let (has_infinity, needed_if_sound) = (self.plan.allocate(&[0.0]), readings.len());
            readings.extend(spared);
            Scan {
                slots: start..start + port.length,
                domain: port.domain,
                readings,
                needed_if_sound,
                transcript,
                has_infinity,
            }
        };
        (of_scans.into_iter().map(scan).collect(), single.into())
    }
}
