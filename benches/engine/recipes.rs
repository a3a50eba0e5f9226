//! The recipes that read a full scan, against the same in plain Rust. That calls the same geometry, and only when it must.

use std::f64::consts::PI;
use std::hint::black_box;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::engine::{Manager, PolicySet};

use crate::figures::Figures;
use crate::sweep::Sweep;
use crate::{ROUNDS, compiled, nanos_per_tick};

const RAYS: usize = 1080;
const INF: f64 = f64::INFINITY;

type Rays = [f64; RAYS];
/// The input, and the controller's output.
type Tick = (Vec<f64>, [f64; 2]);

trait Plain {
    fn tick(&mut self, input: &[f64], output: [f64; 2]) -> [f64; 2];
}

fn least(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// Puts `inf` for each lost ray, and counts the lost ones in each 15.
fn mend(scan: &[f64], low: f64, high: f64, mended: &mut Rays) -> [u8; RAYS / 15] {
    let is_lost = |range: f64| !((low <= range) & (range <= high)) & (range.abs() != INF);
    let mut lost = 0;
    for (mended, &range) in mended.iter_mut().zip(scan) {
        *mended = if is_lost(range) { INF } else { range };
        lost += u64::from(is_lost(range));
    }
    let lost_in = |sector: usize| scan[15 * sector..][..15].iter().filter(|&&range| is_lost(range)).count() as u8;
    if lost > 12 { std::array::from_fn(lost_in) } else { [0; RAYS / 15] }
}

struct TimeToCollision {
    body: Sweep,
    ranges: Rays,
    steer: f64,
}

impl Plain for TimeToCollision {
    fn tick(&mut self, input: &[f64], [v, steer]: [f64; 2]) -> [f64; 2] {
        let (lost, speed) = (mend(&input[..RAYS], 0.02, 31.0, &mut self.ranges), input[RAYS]);
        if lost.windows(2).any(|pair| pair[0] + pair[1] > 15) || !(-10.0..=10.0).contains(&speed) {
            return [0.0, self.steer];
        }
        let base = 0.33 + 0.0028 * speed * speed;
        let drift = self.steer.tan() / base * (0.17 - 0.018 * speed * speed);
        let room = |angle: f64| 5.0 * self.body.share(&self.ranges, [0.08, 5.0, 5.0 * drift, 5.0 * angle.tan() / base]);
        let lag: f64 = 0.08 + 0.025;
        let stoppable = |metres: f64| (14.0 * metres.max(0.0) + (7.0 * lag).powi(2)).sqrt() - 7.0 * lag;
        let safe = |metres: f64| (metres / lag / 2.0).max(0.0).min(stoppable(metres));
        let lock = (11.0 * base).atan2(speed * speed).min(0.42);
        let wish = steer.clamp(-lock, lock);
        let limit = safe(room(wish)).min((11.0 * base / wish.tan().abs()).sqrt()).min(7.0);
        let command = if speed <= limit + 0.3 {
            [v.clamp(-1.0, limit), wish]
        } else {
            let angles = [-2.0, -1.0, 0.0, 1.0, 2.0_f64].map(|k| (k, (self.steer + 0.05 * k).clamp(-lock, lock)));
            let rooms = angles.map(|(k, angle)| (room(angle) - 0.05 * (k + 2.0 - 2.1).abs(), angle));
            let (most, angle) = rooms.into_iter().fold((-INF, 0.0), |best, it| if it > best { it } else { best });
            [v.min(speed - 0.3).min(safe(most)).clamp(0.0, 7.0), angle]
        };
        self.steer = command[1];
        command
    }
}

struct Zones {
    seen: Sweep,
    unseen: Sweep,
    /// Where something is taken to stand in each sector that is blind.
    guesses: [f64; 72],
    ranges: Rays,
}

impl Plain for Zones {
    fn tick(&mut self, input: &[f64], [v, w]: [f64; 2]) -> [f64; 2] {
        let lost = mend(input, 0.0, 30.0, &mut self.ranges);
        let is_blind = |sector: usize| lost[(sector + 71) % 72] + lost[sector] > 12;
        let excess = v.abs().max(w.abs() / 2.0).max(1.0);
        let (mut v, w) = (v / excess, w / excess);
        let pace = |v: f64| v.abs() + 0.24 * w.abs() + 1e-6;
        if (0..72).any(is_blind) {
            let unseen: [f64; 72] =
                std::array::from_fn(|sector| if is_blind(sector) { self.guesses[sector] } else { INF });
            let sees = |ahead: f64, turn: f64| self.unseen.share(&unseen, [0.0, ahead / 4.0, 0.0, turn / 4.0]) == 1.0;
            v = if sees(v / (v.abs() + 1e-9), 0.0) { v } else { 0.0 };
            if !sees(v / pace(v), w / pace(v)) || (0..72).all(is_blind) {
                return [0.0; 2];
            }
        }
        let seconds = 1.3 * 0.3 + (v.abs() / 1.5 / 2.0).max(w.abs() / 2.0 / 2.0).max(0.3);
        let margin = 0.05 * (1.0 + v.abs() / pace(v)) / 2.0;
        let free = self.seen.share(&self.ranges, [margin, v * seconds, 0.0, w * seconds]);
        [free * v, free * w]
    }
}

/// A drive along a corridor whose walls come and go. Its far end gives no echo, and every fourth scan has lost rays.
fn drive(angle: impl Fn(usize) -> f64, has_speed: bool) -> Vec<Tick> {
    let mut random = Pcg64::seed_from_u64(3);
    let tick = |tick: u32| {
        let (wall, obstacle) = (0.9 + 0.62 * (f64::from(tick) / 9.0).sin(), 0.3 + f64::from(127 - tick) / 8.0);
        let range = |ray| {
            let (sine, cosine) = angle(ray).sin_cos();
            let range = least(wall / sine.abs(), if cosine > 0.0 { obstacle / cosine } else { INF });
            let is_lost = tick.is_multiple_of(4) && random.random_range(0..100) == 0;
            if is_lost {
                f64::NAN
            } else if range > 30.0 {
                INF
            } else {
                range
            }
        };
        ((0..RAYS).map(range).chain(has_speed.then_some(1.0)).collect(), [0.9, 0.1])
    };
    (0..128).map(tick).collect()
}

fn compare(key: &str, text: &str, ticks: &[Tick], mut plain: impl Plain, figures: &mut Figures) {
    let mut manager = Manager::new(&PolicySet::compile(text).unwrap());
    let mut ours = |(input, output): &Tick| -> [f64; 2] {
        manager.input(input).unwrap();
        manager.release(&[output]).unwrap().command().try_into().unwrap()
    };
    let commands: Vec<_> = ticks.iter().map(&mut ours).collect();
    assert_eq!(commands, ticks.iter().map(|(input, output)| plain.tick(input, *output)).collect::<Vec<_>>());
    assert!(commands.contains(&ticks[0].1) && commands.iter().any(|command| command[0] < 0.1));
    let slices: Vec<_> = ticks.iter().map(|(input, output)| (&input[..], [&output[..]])).collect();
    let mut as_c = compiled::start(text, &slices);
    let round = |_| {
        let engine = nanos_per_tick(ticks, 2, |tick| _ = black_box(ours(tick)));
        let native = nanos_per_tick(ticks, 2, |(input, output)| _ = black_box(plain.tick(input, *output)));
        ((engine, native), (as_c.nanos_per_tick(2), native))
    };
    let (interpreted, compiled): (Vec<_>, Vec<_>) = (0..ROUNDS).map(round).unzip();
    figures.compare(key, "ns", Some(2.0), interpreted);
    figures.compare(&format!("compiled_{key}"), "ns", Some(1.2), compiled);
}

pub fn measure(figures: &mut Figures) {
    let angle = |ray: usize| (ray as f64 / 1079.0 - 0.5) * 1.5 * PI;
    let body = [[0.29, 0.155], [-0.29, 0.155], [-0.29, -0.155], [0.29, -0.155]];
    let body = Sweep::new(1080, -0.75 * PI, 1.5 * PI / 1079.0, &body).unwrap();
    let plain = TimeToCollision { body, ranges: [0.0; RAYS], steer: 0.0 };
    compare("ttc_vs_native", include_str!("../../policies/recipes/ttc.vdta"), &drive(angle, true), plain, figures);

    let angle = |ray: usize| 2.0 * PI * ray as f64 / 1080.0 - PI;
    let xs = [0.24, 0.208, 0.12, 0.0, -0.12, -0.208, -0.24, -0.208, -0.12, 0.0, 0.12, 0.208];
    let outline: [_; 12] = std::array::from_fn(|corner| [xs[corner], xs[(corner + 9) % 12]]);
    let reach = |angle: f64| outline.iter().map(|[x, y]| x * angle.cos() + y * angle.sin()).fold(-INF, f64::max);
    let plain = Zones {
        seen: Sweep::new(1080, -PI, PI / 540.0, &outline).unwrap(),
        unseen: Sweep::new(72, -PI, PI / 36.0, &outline).unwrap(),
        guesses: std::array::from_fn(|sector| reach(sector as f64 * PI / 36.0 - PI) + 0.05),
        ranges: [0.0; RAYS],
    };
    compare("zones_vs_native", include_str!("../../policies/recipes/zones.vdta"), &drive(angle, false), plain, figures);
}
