//! The tick over intervals, one state at a time.
//!
//! With `x` in [0, 10], the guard `x < 5` may go either way. [`cases`] then asks again, once with `x` below 5 and once with
//! the rest, until every guard is decided. [`machine`] steps one group in each such case, and [`exploration`] follows all
//! groups through every state that they can reach. History and `last(o)` may be anything in their range in every tick.

pub mod cases;
pub mod exploration;
pub mod machine;
