//! Cuts long generators and reductions into a few pieces.
//!
//! Elements that belong to the same generators make one piece, of which only its range is known. That keeps a scan of a
//! thousand rays small, and still relates a part of it to the whole, and to a ray that is read on its own.

use std::collections::{BTreeMap, HashMap};

use crate::policy::function::{Fold, Reduction};
use crate::policy::lowering::reduce_list;
use crate::policy::model::Model;
use crate::policy::term::{Source, Term, TermId, Terms};

/// A generator up to this long, and this large, is followed element by element.
pub const MAX_FOLLOWED: usize = 64;
const MAX_FOLLOWED_SIZE: usize = 1000;
const MAX_LOWERED_ELEMENTS: u32 = 100_000;

#[derive(Debug, Clone, Copy)]
pub enum Part {
    Element(TermId),
    Piece(usize),
}

pub struct Piece {
    pub fold: Fold,
    pub elements: Vec<TermId>,
}

pub struct Folds {
    /// The model's, and behind them what reductions were lowered to.
    pub terms: Terms,
    pub lowered: HashMap<TermId, TermId>,
    /// For each long generator, in no order.
    pub parts: HashMap<TermId, Vec<Part>>,
    pub pieces: Vec<Piece>,
}

impl Folds {
    pub fn new(model: &Model) -> Self {
        let roots = model.groups.iter().flat_map(|group| group.terms());
        let roots: Vec<_> = roots
            .chain(model.histories.iter().map(|it| it.term))
            .chain(model.claims.iter().map(|it| it.rule.condition))
            .collect();
        let mut folds =
            Self { terms: model.terms.reopened(), lowered: HashMap::new(), parts: HashMap::new(), pieces: Vec::new() };
        folds.lower(model.terms.closure(roots.iter().copied(), |_| true));

        let terms = &folds.terms;
        let mut sizes: Vec<usize> = Vec::with_capacity(terms.len());
        for term in terms.ids() {
            sizes.push(terms.arguments(term).fold(1, |size, part| size.saturating_add(sizes[part.0 as usize])));
        }
        let is_small = |elements: &[TermId]| {
            let size = elements.iter().fold(0_usize, |size, element| size.saturating_add(sizes[element.0 as usize]));
            elements.len() <= 4 || (elements.len() <= MAX_FOLLOWED && size <= MAX_FOLLOWED_SIZE)
        };

        let (mut pending, mut is_followed, mut long) = (roots, vec![false; terms.len()], Vec::new());
        while let Some(term) = pending.pop() {
            match terms[term] {
                _ if std::mem::replace(&mut is_followed[term.0 as usize], true) => {}
                Term::Sweep(..) => {}
                Term::Fold(fold, list) if !is_small(&terms[list]) => long.push((term, fold, terms[list].to_vec())),
                _ => pending.extend(terms.arguments(term).chain(folds.lowered.get(&term).copied())),
            }
        }
        let mut reads_a_followed_element = vec![false; terms.len()];
        for term in terms.ids() {
            reads_a_followed_element[term.0 as usize] = match terms[term] {
                Term::Read(Source::Window(_), _) => is_followed[term.0 as usize],
                Term::Read(source, slot) => is_followed[term.0 as usize] && model.port(source, slot).is_array,
                _ => terms.arguments(term).any(|part| reads_a_followed_element[part.0 as usize]),
            };
        }

        let mut owners = BTreeMap::<(TermId, u8), (Fold, Vec<TermId>)>::new();
        for (term, fold, elements) in long {
            let parts = folds.parts.entry(term).or_default();
            // A sum depends on its order.
            if fold == Fold::Sum {
                parts.push(Part::Piece(folds.pieces.len()));
                folds.pieces.push(Piece { fold, elements });
                continue;
            }
            let (mut followed, mut rest): (Vec<TermId>, Vec<_>) =
                elements.iter().partition(|it| reads_a_followed_element[it.0 as usize]);
            if !is_small(&followed) {
                rest.append(&mut followed);
            }
            parts.extend(followed.into_iter().map(Part::Element));
            rest.into_iter()
                .for_each(|element| owners.entry((element, fold as u8)).or_insert((fold, Vec::new())).1.push(term));
        }
        let mut by_owners = HashMap::new();
        for ((element, _), (fold, owners)) in owners {
            let piece = *by_owners.entry(owners).or_insert_with_key(|owners| {
                owners
                    .iter()
                    .for_each(|owner| folds.parts.entry(*owner).or_default().push(Part::Piece(folds.pieces.len())));
                folds.pieces.push(Piece { fold, elements: Vec::new() });
                folds.pieces.len() - 1
            });
            folds.pieces[piece].elements.push(element);
        }
        folds
    }

    fn lower(&mut self, used: Vec<TermId>) {
        let mut room = MAX_LOWERED_ELEMENTS;
        for term in used {
            if let Term::Reduce(reduction @ (Reduction::Min | Reduction::Max | Reduction::CountBelow), array, threshold) =
                self.terms[term]
                && let Some(left) = room.checked_sub(array.length)
            {
                room = left;
                let elements: Vec<_> =
                    array.range().map(|slot| self.terms.add(Term::Read(array.source, slot as u32))).collect();
                self.lowered.insert(term, reduce_list(&mut self.terms, reduction, &elements, threshold));
            }
        }
    }
}
