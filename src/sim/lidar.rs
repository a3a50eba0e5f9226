use std::sync::LazyLock;

use super::car::Car;
use super::track::{self, Disc, Point};

pub const RAYS: usize = 61;
pub const MAX_RANGE: f64 = 5.0;
const HALF_FIELD_DEGREES: f64 = 115.0;

/// Each ray's direction as the car sees it: `x` ahead and `y` to the left.
pub static DIRECTIONS: LazyLock<[Point; RAYS]> = LazyLock::new(|| {
    std::array::from_fn(|ray| {
        let (y, x) = (HALF_FIELD_DEGREES * (2.0 * ray as f64 / (RAYS - 1) as f64 - 1.0)).to_radians().sin_cos();
        Point { x, y }
    })
});

pub fn scan(car: &Car, obstacles: impl Iterator<Item = Disc>) -> [f64; RAYS] {
    let (sin, cos) = car.heading.sin_cos();
    let directions = DIRECTIONS.map(|ray| Point { x: ray.x * cos - ray.y * sin, y: ray.x * sin + ray.y * cos });
    let mut ranges = directions.map(|direction| track::range_to_wall(car.position, direction).min(MAX_RANGE));
    for disc in obstacles.filter(|disc| disc.centre.distance(car.position) < MAX_RANGE + disc.radius) {
        let (x, y) = (disc.centre.x - car.position.x, disc.centre.y - car.position.y);
        for (range, direction) in ranges.iter_mut().zip(&directions) {
            let (along, across) = (x * direction.x + y * direction.y, x * direction.y - y * direction.x);
            if along > 0.0 && across.abs() <= disc.radius {
                *range = range.min((along - (disc.radius.powi(2) - across.powi(2)).sqrt()).max(0.0));
            }
        }
    }
    ranges
}
