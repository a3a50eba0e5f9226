//! Runs loops with the widest vectors that this processor has. Results do not depend on that, as Rust never fuses or
//! reorders arithmetic.

use pulp::{Arch, Simd, WithSimd};

/// Its `run` is compiled once for each width, with all that is inlined into it.
pub trait Vectorised {
    type Output;

    fn run(self) -> Self::Output;
}

#[inline(always)]
pub fn widest<T: Vectorised>(work: T) -> T::Output {
    struct Work<T>(T);

    impl<T: Vectorised> WithSimd for Work<T> {
        type Output = T::Output;

        #[inline(always)]
        fn with_simd<S: Simd>(self, _: S) -> T::Output {
            self.0.run()
        }
    }

    Arch::new().dispatch(Work(work))
}
