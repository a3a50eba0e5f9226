//! The mode logic of `f110` for RTLola's interpreter. It has less to do than the engine: it is handed the front
//! distance, and checks no value.

use std::convert::Infallible;
use std::time::Duration;

use rtlola_interpreter::config::OfflineMode;
use rtlola_interpreter::input::ArrayFactory;
use rtlola_interpreter::monitor::TriggerMessages;
use rtlola_interpreter::time::RelativeFloat;
use rtlola_interpreter::{ConfigBuilder, Monitor, Value};

/// RTLola's compiler is given these too.
pub const STREAMS: &str = "
import math
input front: Float64
input speed: Float64
input accel: Float64

output clear_for: Int64 @front := if front <= 1.2 then 0 else clear_for.offset(by: -1).defaults(to: 6) + 1
output was_close: Bool @front := since_close.offset(by: -1).defaults(to: 6) < 6
output since_close: Int64 @front :=
    if front > 1.2 then since_close.offset(by: -1).defaults(to: 6)
    else if front < 0.6 || (was_close && front <= 0.6) then 0
    else since_close.offset(by: -1).defaults(to: 6) + 1
output room: Float64 := front - 0.4 - speed * 0.1
output least_braking: Float64 := (speed - sqrt(16.0 * (if room < 0.0 then 0.0 else room))) / 0.1
output cautious: Bool := front <= 1.2 && since_close >= 6 && 0.0 - accel >= least_braking
";

const TRIGGERS: &str = r#"
trigger clear_for < 6 && cautious "1"
trigger clear_for < 6 && !cautious "2"
"#;

pub struct RtLola {
    monitor: Monitor<ArrayFactory<3, Infallible, [Value; 3]>, OfflineMode<RelativeFloat>, TriggerMessages>,
    time: Duration,
}

impl RtLola {
    pub fn new() -> Self {
        let builder = ConfigBuilder::new().spec_str(&format!("{STREAMS}{TRIGGERS}")).offline::<RelativeFloat>();
        Self { monitor: builder.with_array_events().with_verdict().monitor().unwrap(), time: Duration::ZERO }
    }

    /// The released group, from the front distance, the speed and the cautious group's acceleration.
    pub fn tick(&mut self, event: [f64; 3]) -> usize {
        self.time += Duration::from_millis(100);
        let triggers =
            self.monitor.accept_event(event.map(|value| value.try_into().unwrap()), self.time).unwrap().event;
        triggers.first().map_or(0, |(_, _, message)| usize::from(message.as_bytes()[0] - b'0'))
    }
}
