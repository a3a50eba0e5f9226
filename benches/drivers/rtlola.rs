//! Times the monitor that `rtlola2rust` wrote to the file `$MONITOR`, for the engine benchmark. `../engine/child.rs`
//! describes what passes through the pipes.

#[path = "../engine/front.rs"]
mod front;
#[path = "../engine/timing.rs"]
mod timing;

use std::hint::black_box;
use std::io::{Read, Write, stdin, stdout};
use std::time::Duration;

use self::front::front;
use self::generated::Monitor;
use self::timing::nanos_per_tick;

#[allow(warnings, reason = "the code is generated")]
mod generated {
    include!(env!("MONITOR"));

    impl Monitor {
        /// The released group. This is faster than the public `accept_event`, which allocates a list for the verdict.
        #[inline]
        pub fn tick(&mut self, front: f64, speed: f64, accel: f64) -> i64 {
            let event = Event { front: Some(front), speed: Some(speed), accel: Some(accel) };
            // No stream reads the time, so the monitor is spared a clock.
            self.cycle(InternalEvent::from_event(self.time, event)).unwrap().group.unwrap()
        }
    }
}

fn read() -> Option<f64> {
    let mut bytes = [0; 8];
    stdin().read_exact(&mut bytes).ok().map(|()| f64::from_ne_bytes(bytes))
}

fn write(number: f64) {
    stdout().write_all(&number.to_ne_bytes()).unwrap();
    stdout().flush().unwrap();
}

fn serve<const WIDTH: usize>(count: usize, step: impl Fn(&mut Monitor, &[f64; WIDTH]) -> i64) {
    let ticks: Vec<_> = (0..count).map(|_| std::array::from_fn(|_| read().unwrap())).collect();
    let mut monitor = Monitor::new(Duration::ZERO);
    ticks.iter().for_each(|tick| write(step(&mut monitor, tick) as f64));
    while let Some(passes) = read() {
        write(nanos_per_tick(&ticks, passes as usize, |tick| _ = black_box(step(&mut monitor, tick))));
    }
}

fn main() {
    let [count, width] = [read(), read()].map(|number| number.unwrap() as usize);
    match width {
        3 => serve(count, |monitor, &[front, speed, accel]| monitor.tick(front, speed, accel)),
        63 => {
            serve::<63>(count, |monitor, [scan @ .., speed, accel]| monitor.tick(front(scan, *speed), *speed, *accel))
        }
        _ => panic!("a tick is the front distance or a scan, then the speed and the acceleration"),
    }
}
