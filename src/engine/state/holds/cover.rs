//! Whether a state under one version holds back all that a state under another does.

use std::collections::{HashMap, HashSet};

use super::{End, Grip, Hold, Inputs, Nature, Role, input_bit};
use crate::engine::manager::Manager;

/// The holds of the state that a session would have after a move.
pub(in crate::engine) struct Cover<'a> {
    state: &'a Manager,
    /// By group. A group without any has an entry too.
    offered: HashMap<&'a str, Vec<Hold<'a>>>,
    /// For each input of the version that is left, its bit in the new one, or 0.
    bits: Vec<Inputs>,
    /// The groups that the version which is left lacks, as far as that is known.
    new_groups: Vec<&'a str>,
    /// Whether the vehicle has only the fallback. A stop must then hold the new groups too.
    pub has_no_driver: bool,
    /// For how many ticks the state has seen the vehicle's inputs by itself.
    pub ticks_seen: u32,
    /// Whether it has a `let` with history that the version which is left lacks, as far as that is known.
    pub has_new_history: bool,
}

impl<'a> Cover<'a> {
    /// `inputs` are those of the version that is left, in its order.
    pub fn new<'b>(state: &'a Manager, inputs: impl Iterator<Item = &'b str>) -> Self {
        let mut offered: HashMap<_, _> = state.set.groups().map(|group| (group, Vec::new())).collect();
        for hold in state.causes_in_force().map(|it| state.hold(it)) {
            offered.entry(hold.group).or_default().push(hold);
        }
        let places: HashMap<_, _> = state.set.model().inputs.iter().map(|port| &*port.name).zip(0..).collect();
        let bits = inputs.map(|name| places.get(name).map_or(0, |&place| input_bit(place))).collect();
        Self {
            state,
            offered,
            bits,
            new_groups: Vec::new(),
            has_no_driver: false,
            ticks_seen: 0,
            has_new_history: false,
        }
    }

    /// `known` are the groups of the version that is left.
    pub fn mind_groups_beyond<'b>(&mut self, known: impl Iterator<Item = &'b str>) {
        let known: HashSet<_> = known.collect();
        self.new_groups = self.state.set.groups().filter(|group| !known.contains(group)).collect();
    }

    pub fn covers(&self, hold: &Hold<'_>) -> bool {
        if hold.nature.horizon.is_some_and(|horizon| self.ticks_seen >= horizon) {
            return true;
        }
        let is_held = |group: &str| self.offered[group].iter().any(|offer| self.stands_for(offer, hold));
        let are_new_groups_held = || self.new_groups.iter().copied().all(is_held);
        let Nature { role, grip, .. } = hold.nature;
        if self.has_no_driver && role == Role::Stop && grip == Grip::Sure && !are_new_groups_held() {
            return false;
        }
        if self.offered.contains_key(hold.group) {
            return is_held(hold.group) || (role == Role::Lead && self.runs_freely(hold.group));
        }
        // A group that is gone cannot drive. But it may go on under another name, and the group that it trimmed may
        // drive untrimmed. It may also come back, and only a retirement is kept for it meanwhile.
        let may_be_renamed = !self.new_groups.is_empty();
        let is_retirement = hold.end == End::Never && !hold.source.starts_with('`');
        let must_be_kept = match (role, grip) {
            (_, Grip::Doubtful) => false,
            (Role::Stop, Grip::Partial) => true,
            (Role::Stop, Grip::Sure) => !is_retirement && (may_be_renamed || hold.end >= End::OnInput),
            (Role::Start, _) => may_be_renamed,
            (Role::Lead, _) => hold.end >= End::OnInput,
        };
        !must_be_kept || (self.offered.keys().copied().any(is_held) && (role == Role::Lead || are_new_groups_held()))
    }

    /// Nothing that it remembers holds this group, and the last input, if it has had one, did not suspend it.
    fn runs_freely(&self, group: &str) -> bool {
        let is_sure = |offer: &Hold<'_>| offer.nature.role != Role::Lead && offer.nature.grip == Grip::Sure;
        let mut verdicts = self.state.set.groups().zip(self.state.verdicts());
        !self.offered[group].iter().any(is_sure) && verdicts.any(|(name, it)| name == group && !it.is_suspended())
    }

    /// No input may end a stop that had no part in it. Apart from that, the same cause stands for a hold whatever its
    /// thresholds are now. Another must last as long, and need the same acknowledgement.
    fn stands_for(&self, offer: &Hold<'_>, hold: &Hold<'_>) -> bool {
        let (offered, needed) = (offer.nature, hold.nature);
        let is_misplaced = offered.role == Role::Lead && needed.role != Role::Lead;
        if offered.grip < needed.grip || is_misplaced || (needed.role == Role::Lead && offer.group == hold.group) {
            return offer.is_like(hold) && offered.grip >= needed.grip;
        }
        // History that starts afresh takes an acknowledgement that has just begun for one that has always lasted.
        let may_be_fresh = self.has_new_history || offer.source != hold.source;
        if needed.role == Role::Stop && may_be_fresh && self.ticks_seen < offer.warm_up {
            return false;
        }
        let (own, acknowledging) = (self.translate(needed.setting | needed.releasing), needed.acknowledging());
        if offer.source == hold.source {
            let awaits_input = needed.role == Role::Stop && needed.grip > Grip::Doubtful && hold.end == End::OnInput;
            return matches!(hold.end, End::After(_))
                || (offer.end >= End::OnInput && !(awaits_input && offered.releasing & !own != 0));
        }
        let is_acknowledged_alike = self.translate(acknowledging).count_ones() == acknowledging.count_ones()
            && self.translate(acknowledging) & !offered.releasing == 0;
        let is_ended_alike = offered.releasing & !own == 0 && is_acknowledged_alike;
        offered.grip > Grip::Doubtful && offer.end >= hold.end && (offer.end == End::Never || is_ended_alike)
    }

    fn translate(&self, inputs: Inputs) -> Inputs {
        let chosen = self.bits.iter().enumerate().filter(|&(place, _)| inputs & input_bit(place) != 0);
        chosen.fold(0, |all, (_, bit)| all | bit)
    }
}
