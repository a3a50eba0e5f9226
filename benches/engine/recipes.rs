//! The recipes that read a full scan, against the same in plain Rust.

use std::f64::consts::PI;
use std::hint::black_box;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::engine::{Manager, PolicySet};

use crate::figures::Figures;
use crate::{ROUNDS, nanos_per_tick};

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

/// Puts `inf` for each lost ray, and says whether the scan is of no use.
fn mend(scan: &[f64], low: f64, is_all_round: bool, mended: &mut Rays) -> bool {
    let is_lost = |range: f64| !((low <= range) & (range <= 30.0)) & (range.abs() != INF);
    let (mut lost, mut too_close) = (0, 0);
    for (mended, &range) in mended.iter_mut().zip(scan) {
        *mended = if is_lost(range) { INF } else { range };
        lost += u64::from(is_lost(range));
        too_close += u64::from(range == -INF);
    }
    let lost_in = |sector: usize| scan[15 * sector..][..15].iter().filter(|&&range| is_lost(range)).count();
    let windows = if is_all_round { 72 } else { 71 };
    too_close > 0 || (lost > 15 && (0..windows).any(|sector| lost_in(sector) + lost_in((sector + 1) % 72) > 15))
}

struct TimeToCollision {
    cosines: Rays,
    ranges: Rays,
    /// Since it last had to brake.
    ticks: u64,
    steer: f64,
}

impl TimeToCollision {
    fn time_left(&self, speed: f64) -> f64 {
        let mut times = [INF; 4];
        for (ranges, cosines) in self.ranges.as_chunks::<4>().0.iter().zip(self.cosines.as_chunks::<4>().0) {
            for lane in 0..4 {
                let closing = speed * cosines[lane];
                times[lane] = least(times[lane], ranges[lane] / if closing > 0.0 { closing } else { 0.0 });
            }
        }
        times.into_iter().fold(INF, least)
    }
}

impl Plain for TimeToCollision {
    fn tick(&mut self, input: &[f64], [v, steer]: [f64; 2]) -> [f64; 2] {
        let is_blind = mend(&input[..RAYS], 0.02, false, &mut self.ranges) || !(-10.0..=10.0).contains(&input[RAYS]);
        self.ticks = if self.time_left(input[RAYS]) < 0.5 { 0 } else { self.ticks + 1 };
        let is_well_formed = (-2.0..=7.0).contains(&v) && steer.abs() <= 0.42;
        if is_blind || self.ticks <= 20 || !is_well_formed || self.time_left(v) < 0.5 {
            return [0.0, self.steer];
        }
        self.steer = steer;
        [v, steer]
    }
}

struct Zones {
    cosines: Rays,
    sines: Rays,
    ranges: Rays,
}

impl Plain for Zones {
    fn tick(&mut self, input: &[f64], [v, w]: [f64; 2]) -> [f64; 2] {
        let is_blind = mend(input, 0.0, true, &mut self.ranges);
        let (wish, way) = (v.clamp(-1.0, 1.0), if v < 0.0 { -1.0 } else { 1.0 });
        let (mut near, mut around, mut rooms) = ([0; 4], [0; 4], [INF; 4]);
        let [ranges, cosines, sines] = [&self.ranges, &self.cosines, &self.sines].map(|it| it.as_chunks::<4>().0);
        for ((ranges, cosines), sines) in ranges.iter().zip(cosines).zip(sines) {
            for lane in 0..4 {
                // Without an echo these are infinite or NaN, and so in no box.
                let (x, y) = (way * (ranges[lane] * cosines[lane]), (ranges[lane] * sines[lane]).abs());
                near[lane] += u64::from((x.abs() < 0.35) & (y < 0.3));
                around[lane] += u64::from((x.abs() < 0.8) & (y < 0.5));
                rooms[lane] = least(rooms[lane], if (x > 0.0) & (y < 0.25) { x } else { INF });
            }
        }
        if is_blind || near.iter().sum::<u64>() >= 4 {
            return [0.0; 2];
        }
        let approach = (rooms.into_iter().fold(INF, least) - 0.25) / (1.2 * wish.abs()).max(0.001);
        let share = approach.clamp(0.0, if around.iter().sum::<u64>() >= 4 { 0.3 } else { 1.0 });
        [share * wish, share * w.clamp(-2.0, 2.0)]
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
    assert!(commands.contains(&ticks[0].1) && commands.iter().any(|command| command[0] == 0.0));
    let round = |_| {
        let engine = nanos_per_tick(ticks, 2, |tick| _ = black_box(ours(tick)));
        (engine, nanos_per_tick(ticks, 2, |(input, output)| _ = black_box(plain.tick(input, *output))))
    };
    figures.compare(key, "ns", Some(2.0), (0..ROUNDS).map(round));
}

pub fn measure(figures: &mut Figures) {
    let angle = |ray: usize| (ray as f64 / 1079.0 - 0.5) * 1.5 * PI;
    let cosines = std::array::from_fn(|ray| angle(ray).cos());
    let plain = TimeToCollision { cosines, ranges: [0.0; RAYS], ticks: 99, steer: 0.0 };
    compare("ttc_vs_native", include_str!("../../policies/recipes/ttc.vdta"), &drive(angle, true), plain, figures);

    let angle = |ray: usize| 2.0 * PI * ray as f64 / 1080.0 - PI;
    let (cosines, sines) = (std::array::from_fn(|ray| angle(ray).cos()), std::array::from_fn(|ray| angle(ray).sin()));
    let plain = Zones { cosines, sines, ranges: [0.0; RAYS] };
    compare("zones_vs_native", include_str!("../../policies/recipes/zones.vdta"), &drive(angle, false), plain, figures);
}
