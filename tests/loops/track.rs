//! A random closed track, 2 to 3 m wide, with a race line.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::plane::{Point, Wall, distance, walls_of};

pub const POINTS: usize = 400;
/// From the race line to the nearest wall. The car's side is 0.155 m of that.
const CLEARANCE: f64 = 0.5;

pub struct Track {
    pub middle: Vec<Point>,
    pub line: Vec<Point>,
    pub walls: Vec<Wall>,
}

pub fn at<T: Copy>(points: &[T], place: usize) -> T {
    points[place % POINTS]
}

fn left_of(points: &[Point], place: usize) -> Point {
    let (before, after) = (at(points, place + POINTS - 1), at(points, place + 1));
    [(before[1] - after[1]) / distance(before, after), (after[0] - before[0]) / distance(before, after)]
}

pub fn curvature(points: &[Point], place: usize) -> f64 {
    let [a, b, c] = [POINTS - 2, 0, 2].map(|offset| at(points, place + offset));
    let doubled_area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]);
    2.0 * doubled_area.abs() / (distance(a, b) * distance(b, c) * distance(a, c))
}

fn shifted(middle: &[Point], offset: impl Fn(usize) -> f64) -> Vec<Point> {
    let shift = |place: usize| [0, 1].map(|axis| middle[place][axis] + offset(place) * left_of(middle, place)[axis]);
    (0..POINTS).map(shift).collect()
}

impl Track {
    pub fn new(seed: u64) -> Self {
        let mut random = Pcg64::seed_from_u64(seed);
        let half_width = random.random_range(1.0..1.5);
        let middle = loop {
            let waves: Vec<_> =
                (2..7).map(|n| (f64::from(n), random.random_range(0.0..0.2), random.random_range(0.0..TAU))).collect();
            let point = |place: usize| {
                let angle = TAU * place as f64 / POINTS as f64;
                let radius =
                    13.0 * (1.0 + waves.iter().map(|(n, size, phase)| size * (n * angle + phase).sin()).sum::<f64>());
                [radius * angle.cos(), radius * angle.sin()]
            };
            let middle: Vec<_> = (0..POINTS).map(point).collect();
            if (0..POINTS).all(|place| curvature(&middle, place) < 1.0 / (half_width + 0.4)) {
                break middle;
            }
        };
        let sides = [half_width, -half_width].map(|side| walls_of(&shifted(&middle, |_| side)));
        Self { line: race_line(&middle, half_width - CLEARANCE), middle, walls: sides.concat() }
    }
}

/// Relaxes the line towards the least curvature, so that it goes from the outside to the apex and out again.
fn race_line(middle: &[Point], most: f64) -> Vec<Point> {
    let (mut line, lefts) = (middle.to_vec(), Vec::from_iter((0..POINTS).map(|place| left_of(middle, place))));
    for stride in [8, 4, 2, 1] {
        for place in (0..300 * POINTS).map(|step| step % POINTS) {
            let [a, b, d, e] =
                [POINTS - 2 * stride, POINTS - stride, stride, 2 * stride].map(|it| at(&line, place + it));
            let smooth = [0, 1].map(|axis| (4.0 * (b[axis] + d[axis]) - a[axis] - e[axis]) / 6.0 - middle[place][axis]);
            let offset = (smooth[0] * lefts[place][0] + smooth[1] * lefts[place][1]).clamp(-most, most);
            line[place] = [0, 1].map(|axis| middle[place][axis] + offset * lefts[place][axis]);
        }
    }
    line
}
