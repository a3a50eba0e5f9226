//! Walls in the plane, a laser that sees them, and a body that may hit them.

use std::f64::consts::{PI, TAU};

use rand::RngExt;
use rand_pcg::Pcg64;

pub type Point = [f64; 2];
pub type Wall = [Point; 2];

pub const RAYS: usize = 1080;

#[derive(Debug, Clone, Copy)]
pub struct Pose {
    pub at: Point,
    pub heading: f64,
}

pub fn distance(a: Point, b: Point) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

pub fn wrapped(angle: f64) -> f64 {
    (angle + PI).rem_euclid(TAU) - PI
}

fn cross(a: Point, b: Point) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

fn from_to(a: Point, b: Point) -> Point {
    [b[0] - a[0], b[1] - a[1]]
}

pub fn walls_of(corners: &[Point]) -> Vec<Wall> {
    corners.iter().zip(corners.iter().cycle().skip(1)).map(|(&a, &b)| [a, b]).collect()
}

pub fn rectangle(length: f64, width: f64) -> [Point; 4] {
    [[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]].map(|[x, y]| [x * length / 2.0, y * width / 2.0])
}

pub fn distance_to_wall(point: Point, [a, b]: Wall) -> f64 {
    let (along, offset) = (from_to(a, b), from_to(a, point));
    let share = ((along[0] * offset[0] + along[1] * offset[1]) / distance(a, b).powi(2)).clamp(0.0, 1.0);
    distance(point, [a[0] + share * along[0], a[1] + share * along[1]])
}

pub fn crosses([a, b]: Wall, [c, d]: Wall) -> bool {
    let side = |from, to, point| cross(from_to(from, to), from_to(from, point)) > 0.0;
    side(a, b, c) != side(a, b, d) && side(c, d, a) != side(c, d, b)
}

impl Pose {
    pub fn place(self, [x, y]: Point) -> Point {
        let (sine, cosine) = self.heading.sin_cos();
        [self.at[0] + x * cosine - y * sine, self.at[1] + x * sine + y * cosine]
    }

    pub fn bearing_of(self, point: Point) -> f64 {
        let [x, y] = from_to(self.at, point);
        wrapped(y.atan2(x) - self.heading)
    }

    pub fn outline(self, corners: &[Point]) -> Vec<Wall> {
        walls_of(&Vec::from_iter(corners.iter().map(|&corner| self.place(corner))))
    }

    pub fn hits(self, body: &[Point], walls: &[Wall]) -> bool {
        let outline = self.outline(body);
        let mut near = walls.iter().filter(|&&wall| distance_to_wall(self.at, wall) < 0.5);
        near.any(|&wall| outline.iter().any(|&side| crosses(side, wall)))
    }

    /// Open road reads as 30 m, and every ray has noise with a deviation of a centimetre.
    pub fn scan(self, walls: &[Wall], first: f64, step: f64, random: &mut Pcg64) -> Vec<f64> {
        let rays: Vec<_> = (0..RAYS).map(|ray| (self.heading + first + step * ray as f64).sin_cos()).collect();
        let mut ranges = vec![30.0_f64; RAYS];
        for &[a, b] in walls {
            let (start, turn) = (self.bearing_of(a), wrapped(self.bearing_of(b) - self.bearing_of(a)));
            for lap in [-TAU, 0.0, TAU] {
                let [low, high] = [turn.min(0.0), turn.max(0.0)].map(|end| (start + end + lap - first) / step);
                for ray in low.ceil().max(0.0) as usize..(high.floor() + 1.0).clamp(0.0, RAYS as f64) as usize {
                    let (along, (sine, cosine)) = (from_to(a, b), rays[ray]);
                    ranges[ray] = ranges[ray].min(cross(from_to(self.at, a), along) / cross([cosine, sine], along));
                }
            }
        }
        let mut noise = || (0..3).map(|_| random.random_range(-0.01..0.01)).sum::<f64>();
        ranges.into_iter().map(|range| range + noise()).collect()
    }
}
