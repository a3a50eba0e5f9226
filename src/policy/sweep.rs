//! How much of a motion an outline can make before it comes too near a point of a scan.
//!
//! The vehicle moves along an arc, so seen from the vehicle each point circles the arc's centre. With its velocity `u`
//! and its acceleration `a` at the start, and with `τ = 2 tan(turn · t / 2) / turn` in place of the time `t`, a point is at
//!
//! ```text
//! p + (τ u + τ² a / 2) / (1 + (turn · τ / 2)²)
//! ```
//!
//! This holds for a straight line and for a turn on the spot too. The outline with its margin is bounded by a line
//! beside each edge and a circle about each corner, and the point meets either where a quadratic in `τ` is zero. So the
//! answer is exact, and no thin post slips between two steps of a simulation.
//!
//! A vehicle that is nearer to something than the margin keeps its present clearance instead, so it may drive along a
//! wall that it has come too near. That clearance counts down to half the margin, or else one echo from the vehicle's
//! own body would take the margin from everything. A point that is nearer still has its own distance as its margin. It
//! thus forbids a motion that brings it nearer, and no other: the vehicle can always back away.

use std::f64::consts::TAU;
use std::ops::{Add, Mul, Sub};

/// In metres or radians. Below it, no product here overflows.
pub(crate) const LARGEST: f64 = 1e6;
/// In metres: far above rounding, and far below what a sensor resolves.
const SLACK: f64 = 1e-9;
const TOUCHING: f64 = 1e-6;
/// A smaller share is none, so that the vehicle stands and does not creep.
const LEAST_SHARE: f64 = 1e-3;

#[derive(Debug, Clone, Copy, PartialEq)]
struct Vector(f64, f64);

impl Vector {
    fn dot(self, other: Self) -> f64 {
        self.0 * other.0 + self.1 * other.1
    }

    fn cross(self, other: Self) -> f64 {
        self.0 * other.1 - self.1 * other.0
    }

    fn length(self) -> f64 {
        self.dot(self).sqrt()
    }

    fn turned_right(self) -> Self {
        Self(self.1, -self.0)
    }
}

impl Add for Vector {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl Sub for Vector {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0, self.1 - other.1)
    }
}

impl Mul<f64> for Vector {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor, self.1 * factor)
    }
}

/// They go anticlockwise, so the outside is on the right.
#[derive(Debug, PartialEq)]
struct Edge {
    start: Vector,
    direction: Vector,
    length: f64,
}

/// The constant part of a call of `sweep`: where the rays point, and the outline.
#[derive(Debug, PartialEq)]
pub(crate) struct Sweep {
    rays: Box<[Vector]>,
    edges: Box<[Edge]>,
    /// The distance of the farthest corner.
    reach: f64,
}

/// The margin, and the whole motion: metres forward and to the left, and radians anticlockwise.
pub(crate) type Motion<T> = [T; 4];

/// The way of one point, as the vehicle sees it.
struct Path {
    start: Vector,
    velocity: Vector,
    acceleration: Vector,
    /// `(turn / 2)²`.
    bend: f64,
}

/// A moment of the motion, as `-1 / τ`. Unlike `τ`, that rises through a whole turn.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Moment(f64);

impl Moment {
    const NEVER: Self = Self(f64::INFINITY);

    /// `inf` beyond half a turn.
    fn tau(self) -> f64 {
        if self.0 < 0.0 { -1.0 / self.0 } else { f64::INFINITY }
    }

    fn share_of(self, turn: f64) -> f64 {
        let (tau, turn) = (-1.0 / self.0, turn.abs());
        match (self.0 < 0.0, turn > SLACK) {
            _ if self == Self::NEVER => 1.0,
            (true, false) => tau,
            (false, false) => 1.0,
            (is_first_half, true) => {
                let angle = 2.0 * (turn * tau.abs() / 2.0).atan();
                (if is_first_half { angle } else { TAU - angle }) / turn
            }
        }
    }
}

impl Path {
    /// When `gap + slope τ + curve τ² / 2`, which is divided as the position is, falls through zero.
    #[inline(always)]
    fn entry(&self, gap: f64, slope: f64, curve: f64) -> Option<Moment> {
        let square = curve / 2.0 + gap * self.bend;
        let discriminant = slope * slope - 4.0 * square * gap;
        // Each form of the root avoids a difference of two numbers that are nearly equal.
        (discriminant > 0.0).then(|| match discriminant.sqrt() {
            root if slope < 0.0 => Moment((slope - root) / (2.0 * gap)),
            root => Moment(2.0 * square / (slope + root)),
        })
    }

    fn at(&self, Moment(moment): Moment) -> Vector {
        self.start + (self.acceleration * 0.5 - self.velocity * moment) * (1.0 / (moment * moment + self.bend))
    }
}

impl Sweep {
    /// `None` if the corners enclose nothing.
    pub fn new(rays: u32, first: f64, step: f64, corners: &[[f64; 2]]) -> Option<Self> {
        let mut corners: Vec<_> = corners.iter().map(|&[x, y]| Vector(x, y)).collect();
        let sides =
            |corners: &[Vector]| Vec::from_iter(corners.iter().copied().zip(corners.iter().copied().cycle().skip(1)));
        let area: f64 = sides(&corners).into_iter().map(|(a, b)| a.cross(b)).sum();
        if area < 0.0 {
            corners.reverse();
        }
        let edges = sides(&corners).into_iter().filter_map(|(start, end)| {
            let length = (end - start).length();
            (length > SLACK).then(|| Edge { start, direction: (end - start) * (1.0 / length), length })
        });
        let reach = corners.iter().map(|corner| corner.length()).fold(0.0, f64::max);
        let ray = |index| (first + step * f64::from(index)).sin_cos();
        let rays = (0..rays).map(ray).map(|(sine, cosine)| Vector(cosine, sine)).collect();
        (area.abs() > SLACK && reach <= LARGEST).then(|| Self { rays, edges: edges.collect(), reach })
    }

    /// The direction of each ray.
    pub fn rays(&self) -> impl ExactSizeIterator<Item = [f64; 2]> {
        self.rays.iter().map(|&Vector(x, y)| [x, y])
    }

    /// The start, the direction and the length of each edge.
    pub fn edges(&self) -> impl ExactSizeIterator<Item = ([f64; 2], [f64; 2], f64)> {
        self.edges
            .iter()
            .map(|Edge { start, direction, length }| ([start.0, start.1], [direction.0, direction.1], *length))
    }

    pub fn reach(&self) -> f64 {
        self.reach
    }

    /// The most work, in operations.
    pub fn cost(&self) -> u64 {
        4 * (self.rays.len() * self.edges.len()) as u64
    }

    /// From 0 to 1. It is NaN if a range is, or if the margin or the motion makes no sense.
    #[inline(always)]
    pub fn share(&self, ranges: &[f64], motion: Motion<f64>) -> f64 {
        let [margin, forward, left, turn] = motion;
        if !(margin >= 0.0 && motion.iter().all(|it| it.abs() <= LARGEST)) {
            return f64::NAN;
        }
        if [forward, left, turn] == [0.0; 3] {
            return if ranges.iter().fold(false, |is_lost, range| is_lost | range.is_nan()) { f64::NAN } else { 1.0 };
        }
        let margin = self.clearance(ranges, margin).max(margin / 2.0);
        let (motion, travel) = ([margin, forward, left, turn], Vector(forward, left).length());
        let mut soonest = Moment::NEVER;
        for (ranges, rays) in ranges.chunks(24).zip(self.rays.chunks(24)) {
            // The time is at most `τ`, so the vehicle gets no farther than this before the contact that is known.
            let horizon = self.reach + margin + travel * soonest.tau().min(1.0);
            if ranges.iter().fold(true, |are_far, &range| are_far & (range > horizon)) {
                continue;
            }
            if ranges.iter().any(|range| range.is_nan()) {
                return f64::NAN;
            }
            if soonest.tau() < LEAST_SHARE {
                continue;
            }
            for (&range, &ray) in ranges.iter().zip(rays).filter(|&(&range, _)| range <= horizon) {
                // A point keeps its distance from the arc's centre. That measures it, and bounds it for the outline.
                let (range, around) = (not_negative(range), self.reach + margin + TOUCHING);
                let offset = turn * range * range / 2.0 - Vector(forward, left).cross(ray) * range;
                if offset.abs() <= around * (travel + turn.abs() * around / 2.0) {
                    soonest = self.contact(ray, range, motion, soonest);
                }
            }
        }
        Some(soonest.share_of(turn).min(1.0)).filter(|&share| share >= LEAST_SHARE).unwrap_or(0.0)
    }

    /// The least distance from the outline to a point, up to `most`.
    #[inline(always)]
    fn clearance(&self, ranges: &[f64], most: f64) -> f64 {
        let (mut least, horizon) = (most, self.reach + most);
        for (ranges, rays) in ranges.chunks(24).zip(self.rays.chunks(24)) {
            if ranges.iter().fold(false, |is_near, &range| is_near | (range < horizon)) {
                for (&range, &ray) in ranges.iter().zip(rays) {
                    if range < self.reach + least {
                        least = least.min(self.distance(ray * not_negative(range)) - SLACK);
                    }
                }
            }
        }
        least
    }

    /// When this point first comes too near, if that is before `soonest`.
    fn contact(
        &self,
        ray: Vector,
        range: f64,
        [margin, forward, left, turn]: Motion<f64>,
        mut soonest: Moment,
    ) -> Moment {
        let (mut start, mut margin) = (ray * range, margin);
        if range <= self.reach + margin + TOUCHING {
            start = ray * self.outside(ray, range);
            margin = not_negative(margin.min(self.distance(start) - SLACK));
        }
        let velocity = start.turned_right() * turn - Vector(forward, left);
        let acceleration = velocity.turned_right() * turn;
        let path = Path { start, velocity, acceleration, bend: turn * turn / 4.0 };
        for edge in &self.edges {
            let (offset, outwards) = (start - edge.start, edge.direction.turned_right());
            let beside = path.entry(outwards.dot(offset) - margin, outwards.dot(velocity), outwards.dot(acceleration));
            let is_on_edge = |&moment: &Moment| {
                (-SLACK..=edge.length + SLACK).contains(&edge.direction.dot(path.at(moment) - edge.start))
            };
            soonest = beside.filter(|&moment| moment < soonest).filter(is_on_edge).unwrap_or(soonest);
            let curve = 2.0 * (offset.dot(acceleration) + velocity.dot(velocity));
            let at_corner = path.entry(offset.dot(offset) - margin * margin, 2.0 * offset.dot(velocity), curve);
            soonest = at_corner.filter(|&moment| moment < soonest).unwrap_or(soonest);
        }
        soonest
    }

    /// A reading from within the outline is taken to touch it, where its ray next leaves it.
    fn outside(&self, ray: Vector, range: f64) -> f64 {
        let crossings = self.edges.iter().filter_map(|edge| {
            let leaving = ray.cross(edge.direction);
            let (at, along) = (edge.start.cross(edge.direction) / leaving, edge.start.cross(ray) / leaving);
            (at > range - TOUCHING && (-SLACK..=edge.length + SLACK).contains(&along)).then_some((at, leaving > 0.0))
        });
        match crossings.min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((at, true)) => at + TOUCHING,
            _ => range,
        }
    }

    fn distance(&self, point: Vector) -> f64 {
        let squares = self.edges.iter().map(|edge| {
            let offset = point - edge.start;
            let apart = offset - edge.direction * edge.direction.dot(offset).clamp(0.0, edge.length);
            apart.dot(apart)
        });
        squares.fold(f64::INFINITY, f64::min).sqrt()
    }
}

/// Unlike `max`, it leaves no doubt which zero it gives.
fn not_negative(value: f64) -> f64 {
    if value > 0.0 { value } else { 0.0 }
}
