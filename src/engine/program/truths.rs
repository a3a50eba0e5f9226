//! Three-valued logic on 64 elements of a generator at a time.

use crate::policy::function::Function;

pub const LANES: usize = u64::BITS as usize;

/// A bit for each element. With neither bit it is undefined. Bits past the last element mean nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Truths {
    pub yes: u64,
    pub no: u64,
}

/// By a table and not by shifts, so that it vectorises on every processor.
#[inline(always)]
fn word(bits: impl Iterator<Item = bool>) -> u64 {
    const BITS: [u64; LANES] = {
        let (mut bits, mut lane) = ([0; LANES], 0);
        while lane < LANES {
            bits[lane] = 1 << lane;
            lane += 1;
        }
        bits
    };
    bits.zip(&BITS).fold(0, |word, (is_set, bit)| word | (bit & u64::from(is_set).wrapping_neg()))
}

impl Truths {
    pub fn plain(yes: u64) -> Self {
        Self { yes, no: !yes }
    }

    /// Tests each pair of values.
    #[inline(always)]
    pub fn of(a: &[f64], b: &[f64], out: &mut [Self], holds: impl Fn(f64, f64) -> bool) {
        let ((whole_a, rest_a), (whole_b, rest_b)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
        for (out, (a, b)) in out.iter_mut().zip(whole_a.iter().zip(whole_b)) {
            *out = Self::plain(word(a.iter().zip(b).map(|(&a, &b)| holds(a, b))));
        }
        if let Some(last) = out.get_mut(whole_a.len()) {
            *last = Self::plain(word(rest_a.iter().zip(rest_b).map(|(&a, &b)| holds(a, b))));
        }
    }

    pub fn unless(self, undefined: u64) -> Self {
        Self { yes: self.yes & !undefined, no: self.no & !undefined }
    }

    #[inline(always)]
    pub fn apply(self, function: Function, other: Self) -> Self {
        let both = Self { yes: self.yes & other.yes, no: self.no | other.no };
        let either = Self { yes: self.yes | other.yes, no: self.no & other.no };
        let undefined = !(self.yes | self.no) | !(other.yes | other.no);
        match function {
            Function::KleeneAnd => both,
            Function::KleeneOr => either,
            Function::And => both.unless(undefined),
            Function::Or => either.unless(undefined),
            _ => Self { yes: self.no, no: self.yes },
        }
    }

    pub fn choose(self, then: Self, otherwise: Self) -> Self {
        Self {
            yes: (self.yes & then.yes) | (self.no & otherwise.yes),
            no: (self.yes & then.no) | (self.no & otherwise.no),
        }
    }

    /// The words of `length` elements, with those past the end undefined.
    #[inline(always)]
    fn trimmed(words: &[Self], length: usize) -> impl Iterator<Item = (usize, Self)> {
        let trim =
            move |(start, word): (usize, &Self)| (start, word.unless(u64::MAX.unbounded_shl((length - start) as u32)));
        (0..length).step_by(LANES).zip(words).map(trim)
    }

    /// How many are true, and how many false.
    #[inline(always)]
    pub fn tally(words: &[Self], length: usize) -> [usize; 2] {
        Self::trimmed(words, length).fold([0, 0], |[yes, no], (_, word)| {
            [yes + word.yes.count_ones() as usize, no + word.no.count_ones() as usize]
        })
    }

    /// Where they are true, in order.
    #[inline(always)]
    pub fn places(words: &[Self], length: usize) -> impl Iterator<Item = usize> {
        Self::trimmed(words, length).flat_map(|(start, Self { mut yes, .. })| {
            std::iter::from_fn(move || {
                let place = (yes != 0).then(|| start + yes.trailing_zeros() as usize);
                yes &= yes.wrapping_sub(1);
                place
            })
        })
    }
}
