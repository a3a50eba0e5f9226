//! Runs the scenarios that the Python client passes too.

use std::time::Duration;

use tonic::Status;

use super::machine::{Action, Continuity, Progress};
use crate::proto::tick_request::Message as Request;
use crate::proto::tick_response::Message;
use crate::proto::{CaughtUp, Channel, Draining, Flags, Open, Opened, Release};

pub fn opened(next_tick: u64, is_old: bool) -> Opened {
    let (inputs, max_message_bytes) = (vec![Channel::default()], if is_old { 0 } else { 1 << 20 });
    Opened { inputs, fallback: vec![0.0], fallback_steps: vec![1.0], next_tick, max_message_bytes, ..Opened::default() }
}

fn apply(machine: &mut Continuity, words: &[&str], now: Duration) {
    let number = |place: usize| words[place].parse::<u64>().unwrap();
    let values = |place| vec![number(place) as f64];
    let mut tell = |message| machine.on_message(number(1), message, now);
    match words[0] {
        "opened" => tell(Message::Opened(opened(number(2), words.len() > 3))),
        "flags" => tell(Message::Flags(Flags { tick: number(2), ..Flags::default() })),
        "release" => {
            let checkpoint = vec![number(2) as u8 + 1];
            tell(Message::Release(Release { tick: number(2), command: values(3), checkpoint, ..Release::default() }));
        }
        "caught" => tell(Message::CaughtUp(CaughtUp { next_tick: number(2), checkpoint: vec![number(2) as u8] })),
        "draining" => tell(Message::Draining(Draining {})),
        "end" => {
            let status = match words[2] {
                "ABORTED" => Status::aborted(""),
                "FAILED_PRECONDITION" => Status::failed_precondition(""),
                _ => Status::unavailable(""),
            };
            machine.on_end(number(1), status.into(), now);
        }
        "step" => machine.begin(values(1), now, Duration::from_millis(200), Duration::ZERO),
        "give" => machine.give(vec![values(1)], now),
        "overrun" => machine.miss("late", now),
        "skip" => machine.skip(values(1), now),
        "stall" => machine.stall(),
        "ready" => machine.on_ready(now),
        word => assert_eq!(word, "wait"),
    }
    machine.check_time(now);
}

fn first(values: &[f64]) -> String {
    values.first().map_or(String::new(), |value| value.to_string().to_lowercase())
}

fn say(action: Action) -> String {
    match action {
        Action::Dial { replica, open, delay, .. } => {
            let after = if delay.is_zero() { String::new() } else { format!(" after {}", delay.as_millis()) };
            format!("dial {replica} #{} from {}{after}", open.attempt, open.resume_from.first().unwrap_or(&0))
        }
        Action::Prepare { replica, is_urgent } => {
            format!("prepare {replica}{}", if is_urgent { " urgently" } else { "" })
        }
        Action::Send(request) => match request.message.unwrap() {
            Request::Input(input) => format!("input {}:{}", input.tick, first(&input.values)),
            Request::Outputs(outputs) => format!("outputs {}:{}", outputs.tick, first(&outputs.groups[0].values)),
            Request::Missed(missed) => missed.ticks.iter().fold("missed".to_owned(), |said, it| {
                format!("{said} {}+{}:{}:{}", it.tick, it.count, first(&it.values), first(&it.applied))
            }),
            Request::Open(_) => unreachable!(),
        },
    }
}

#[test]
fn the_shared_scenarios() {
    let scenarios: Vec<_> = include_str!("../../../tests/cases/continuity.txt").split("\n= ").skip(1).collect();
    assert!(scenarios.len() >= 12);
    for scenario in scenarios {
        let (title, lines) = scenario.split_once('\n').unwrap();
        let mut machine =
            Continuity::new(Open::default(), title.rsplit(' ').next().unwrap().parse().unwrap(), Duration::ZERO);
        machine.backlog.capacity = 3;
        for (event, expected) in lines.lines().filter_map(|line| line.split_once("->")) {
            let words: Vec<_> = event.split_whitespace().collect();
            apply(&mut machine, &words[1..], Duration::from_millis(words[0].parse().unwrap()));
            let progress = machine.progress.take().map(|progress| match progress {
                Progress::Flags(_) => "run".to_owned(),
                Progress::Released(_) => format!("released {}", first(&machine.applied)),
                Progress::Missed(_) => format!("local {}", first(&machine.applied)),
                Progress::Failed(_) => format!("failed {}", first(&machine.applied)),
            });
            let said: Vec<_> = machine.actions.drain(..).map(say).chain(progress).collect();
            assert_eq!(said.join("; "), expected.trim(), "{title}: {event}");
        }
    }
}
