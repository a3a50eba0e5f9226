//! `sweep`, against moving the outline in small steps; generated arrays; and shapes.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::engine::{Manager, PolicySet};
use runtime_interchange::proto::{Open, shape};

use crate::support::{Daemon, assert_mentions, open};

const RAYS: usize = 12;
const STEPS: u32 = 2000;
const BOX: [[f64; 2]; 4] = [[0.4, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.4, -0.2]];
/// Concave, clockwise, and with its first corner twice.
const FORK: [[f64; 2]; 9] =
    [[-0.3, 0.3], [0.6, 0.3], [0.6, 0.2], [0.1, 0.2], [0.1, -0.2], [0.6, -0.2], [0.6, -0.3], [-0.3, -0.3], [-0.3, 0.3]];

fn sweeper(corners: &[[f64; 2]]) -> impl FnMut(&[f64], [f64; 4]) -> f64 {
    let [xs, ys] = [0, 1].map(|axis| Vec::from_iter(corners.iter().map(|corner| corner[axis])));
    let text = format!(
        "policyset s {{ input r: float[{RAYS}]  input m: float[4]  output share: float  fallback share = -1
           group g {{ emit share = sweep(r, 0, 2 * pi / {RAYS}, {xs:?}, {ys:?}, m[0], m[1], m[2], m[3]) }} }}"
    );
    let mut manager = Manager::new(&PolicySet::compile(text).unwrap());
    move |ranges, motion| {
        manager.input(&[ranges, &motion].concat()).unwrap();
        manager.release(&[] as &[[f64; 0]]).unwrap().command()[0]
    }
}

/// Negative within the outline.
fn distance(corners: &[[f64; 2]], [x, y]: [f64; 2]) -> f64 {
    let (mut least, mut is_inside) = (f64::INFINITY, false);
    for (&[ax, ay], &[bx, by]) in corners.iter().zip(corners.iter().cycle().skip(1)).filter(|(a, b)| a != b) {
        let share = (((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / (bx - ax).hypot(by - ay).powi(2)).clamp(0.0, 1.0);
        least = least.min((x - ax - share * (bx - ax)).hypot(y - ay - share * (by - ay)));
        is_inside ^= (ay > y) != (by > y) && x < ax + (y - ay) * (bx - ax) / (by - ay);
    }
    if is_inside { -least } else { least }
}

/// The share at which the point first comes `depth` nearer than it may.
fn stepped(corners: &[[f64; 2]], mut point: [f64; 2], [margin, forward, turn, left]: [f64; 4], depth: f64) -> f64 {
    let (margin, step) = (margin.min(distance(corners, point)), 1.0 / f64::from(STEPS));
    let (sine, cosine) = (-turn * step / 2.0).sin_cos();
    let turned = |[x, y]: [f64; 2]| [x * cosine - y * sine, x * sine + y * cosine];
    let contact = (1..=STEPS).find(|_| {
        let [x, y] = turned(point);
        point = turned([x - forward * step, y - left * step]);
        distance(corners, point) < margin - depth
    });
    contact.map_or(1.0, |steps| f64::from(steps) * step)
}

#[test]
fn it_agrees_with_small_steps() {
    let (mut random, mut trimmed) = (Pcg64::seed_from_u64(1), 0);
    for corners in [&BOX[..], &FORK] {
        let mut sweep = sweeper(corners);
        for _ in 0..400 {
            let mut maybe = |most: f64| if random.random_bool(0.3) { 0.0 } else { random.random_range(-most..most) };
            let motion = [maybe(0.2).abs(), maybe(2.0), maybe(8.0), maybe(1.0)];
            let (mut ranges, mut points) = ([f64::INFINITY; RAYS], Vec::new());
            for ray in [(); 3].map(|()| random.random_range(0..RAYS)) {
                let (range, (sine, cosine)) =
                    (random.random_range(0.2..1.2), (TAU * ray as f64 / RAYS as f64).sin_cos());
                if ranges[ray].is_infinite() && distance(corners, [range * cosine, range * sine]) > 1e-3 {
                    ranges[ray] = range;
                    points.push([range * cosine, range * sine]);
                }
            }
            let clearance = points.iter().map(|&it| distance(corners, it)).fold(motion[0], f64::min);
            let kept = [clearance.max(motion[0] / 2.0), motion[1], motion[2], motion[3]];
            let by_steps = |depth| points.iter().map(|&it| stepped(corners, it, kept, depth)).fold(1.0, f64::min);
            let (share, expected) = (sweep(&ranges, motion), by_steps(1e-9));
            // Steps may jump over a corner that grazes the point. It then comes very near at least.
            let is_graze = share < expected && share >= by_steps(-2e-3) - 2e-3 && expected == 1.0;
            assert!((share - expected).abs() < 5e-3 || is_graze, "{share} for {expected}: {ranges:?} {motion:?}");
            trimmed += usize::from(share < 1.0);
        }
    }
    assert!((200..700).contains(&trimmed), "{trimmed}");
}

#[test]
fn what_touches_the_outline_or_is_within_it_forbids_only_moving_towards_it() {
    for range in [0.41, 0.4, 0.1, 0.0, f64::NEG_INFINITY] {
        let mut ranges = [f64::INFINITY; RAYS];
        ranges[0] = range;
        assert_eq!([1.0, -1.0].map(|way| sweeper(&BOX)(&ranges, [0.05, way, 0.0, 0.0])), [0.0, 1.0], "{range}");
    }
}

#[test]
fn beside_a_wall_that_is_too_near_it_may_drive_on_and_curve_away_unless_its_tail_swings_out() {
    let wall = Vec::from_iter((0..RAYS).map(|ray| 0.24 / (TAU * ray as f64 / RAYS as f64).sin().max(0.0)));
    let shares = |corners: &[[f64; 2]]| [0.0, -0.05, 0.5].map(|turn| sweeper(corners)(&wall, [0.05, 0.5, turn, 0.0]));
    let tapered = shares(&[[0.1, 0.2], [0.0, 0.2], [-0.05, 0.15], [-0.05, -0.2], [0.1, -0.2]]);
    assert!(tapered[..2] == [1.0; 2] && tapered[2] < 0.5, "{tapered:?}");
    assert_eq!(shares(&BOX.map(|[x, y]| [x / 4.0, y]))[..2], [1.0, 0.0]);
}

#[test]
fn it_skips_no_broken_value() {
    let (mut sweep, mut ranges) = (sweeper(&BOX), [0.1; RAYS]);
    for motion in [[-0.1, 1.0, 0.0, 0.0], [0.0, f64::NAN, 0.0, 0.0], [0.0, 0.0, 1e300, 0.0]] {
        assert_eq!(sweep(&ranges, motion), -1.0, "{motion:?}");
    }
    ranges[RAYS - 1] = f64::NAN;
    assert_eq!(sweep(&ranges, [0.0, 1.0, 0.0, 0.0]), -1.0);
}

fn with_items(items: &str) -> String {
    format!("policyset gate {{ input r: float[3]  output v: float  fallback v = 0  {items}  group g {{}} }}")
}

#[test]
fn mistakes_in_geometry_are_named() {
    for (items, words) in [
        ("let s = sweep(r, 0, 1, [0, 1, 2], [0, 0, 0], 0, 1, 0)", "encloses nothing"),
        ("let s = sweep(r, 0, 1, r, [0, 1, 0], 0, 1, 0)", "must be constant"),
        ("let a = [r[i] for i in 0:0]", "is empty"),
        ("let a = [r[i] for i in 0:3 if i > 0]", "[2 * a[i] for i in 0:len(a)]"),
        ("shape s = square(1)", "no shape"),
        ("shape s = ring(v, 0, 1)", "an input that is an array"),
        ("shape s = circle(1)  shape s = circle(2)", "declared twice"),
    ] {
        assert_mentions(&PolicySet::compile(with_items(items)).unwrap_err().to_string(), &[words]);
    }
}

#[test]
fn the_new_words_are_still_names() {
    PolicySet::compile(with_items("fn sweep(x) = x  let shape = sweep(1)  let ring = shape")).unwrap();
}

#[tokio::test]
async fn a_session_that_asks_for_explanations_gets_the_shapes() {
    let daemon = Daemon::serving(&with_items("shape rays = ring(r, -1, 1)"));
    let session = daemon.open(Open { explain: true, ..open("car") }).await.unwrap();
    let ring = shape::Ring { input: "r".to_owned(), first: -1.0, step: 1.0 };
    assert_eq!(session.opened().shapes[0].form, Some(shape::Form::Ring(ring)));
}
