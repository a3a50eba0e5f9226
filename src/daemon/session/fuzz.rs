//! Drives the session state machine from arbitrary bytes, and panics if it breaks the protocol's promises.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prost::Message as _;
use tokio_util::sync::CancellationToken;

use super::admission::admit;
use super::wire::Responses;
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::observe::metrics::Metrics;
use crate::daemon::settings::Settings;
use crate::engine::PolicySet;
use crate::proto::tick_response::Message;
use crate::proto::{Channel, FallbackReason, Input, Missed, MissedTicks, Open, Outputs, TickRequest, tick_request};

/// Versions of one set, between which a session can move at once, later or never.
pub(super) const VERSIONS: [&str; 4] = [
    "policyset s { input x: float in [0, 9] output u: float in [-9, 9] fallback u = 0
       group a { clock c var n = 0
         accepting on { when x > 5 -> off reset c  when u > 5 -> out  else -> on set n = n + u }
         rejecting off { when c >= 2 -> on  else -> off }  rejecting out {} }
       group b { accepting on { when u <= last(u) + 1 -> on } } }",
    "policyset s { input x: float output u: float fallback u = 1 select sticky
       group b { accepting on { else -> on } }  group a { accepting on { when x < 3 -> on } } }",
    "policyset s { input x: float output u: float fallback u = 2 group b { accepting on { when u > x -> on } } }",
    "policyset s { input x: float[2] output u: float fallback u = 3 group a { accepting on { else -> on } } }",
];

pub(super) fn context(settings: Settings) -> Arc<Context> {
    Arc::new(Context::new(settings, Arc::new(Metrics::new().unwrap())).unwrap())
}

thread_local! {
    static WORLD: (Arc<Context>, [PolicySet; 4]) =
        (context(Settings::default()), VERSIONS.map(|text| PolicySet::compile(text).unwrap()));
}

struct Script<'a>(&'a [u8]);

impl Script<'_> {
    fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or_default()
    }

    /// Mostly `usual` of them.
    fn values(&mut self, usual: u8) -> Vec<f64> {
        let count = if self.byte() < 240 { usual } else { self.byte() % 4 };
        let value = |byte| {
            [f64::NAN, f64::INFINITY, -0.0].get(usize::from(255 - byte)).map_or(f64::from(byte % 12), |&odd| odd)
        };
        (0..count).map(|_| value(self.byte())).collect()
    }

    fn open(&mut self, checkpoint: &[u8]) -> TickRequest {
        let options = self.byte();
        let has = |bit: u8| options >> bit & 1 == 1;
        let limit = |bit| has(bit).then_some(prost_types::Duration { seconds: 0, nanos: 50_000_000 });
        Open {
            vehicle_id: "v".into(),
            inputs: if has(0) { vec![Channel { name: "x".into(), length: 0 }] } else { Vec::new() },
            groups: if has(1) { ["b", "spare", "a"].map(String::from).into() } else { Vec::new() },
            explain: has(2),
            output_deadline: limit(3),
            input_timeout: limit(4),
            checkpoints: true,
            resume_from: if has(5) { checkpoint.to_vec() } else { Vec::new() },
            ..Open::default()
        }
        .into()
    }

    fn raw(&mut self) -> TickRequest {
        let length = usize::from(self.byte()).min(self.0.len());
        TickRequest::decode(self.0.split_off(..length).unwrap_or_default()).unwrap_or_default()
    }
}

/// What a client can hold the daemon to.
#[derive(Default)]
struct Client {
    groups: u8,
    next_tick: u64,
    fallback: Vec<f64>,
    /// The flags of the tick that awaits its release.
    pending: Option<(u64, Vec<bool>)>,
    names: Vec<String>,
    checkpoint: Vec<u8>,
}

impl Client {
    fn check(&mut self, answers: &mut Responses, sent: Option<&TickRequest>) {
        for answer in answers.drain(..) {
            match answer.message.unwrap() {
                Message::Opened(opened) => {
                    (self.groups, self.next_tick, self.fallback) =
                        (opened.groups.len() as u8, opened.next_tick, opened.fallback);
                    self.names = opened.groups;
                }
                Message::Flags(flags) => {
                    assert!(flags.tick >= self.next_tick && flags.suspended.len() == self.names.len());
                    assert!(
                        self.pending.replace((flags.tick, flags.suspended)).is_none(),
                        "a tick was left unanswered"
                    );
                    self.next_tick = flags.tick.saturating_add(1);
                    self.fallback = flags.policy_change.map_or(self.fallback.clone(), |change| change.fallback);
                }
                Message::Release(release) => {
                    let (tick, suspended) = self.pending.take().expect("a release without a tick");
                    assert_eq!(release.tick, tick);
                    assert_eq!(release.group.is_empty(), release.fallback_reason() != FallbackReason::Unspecified);
                    match (
                        self.names.iter().position(|name| *name == release.group),
                        sent.and_then(|sent| sent.message.as_ref()),
                    ) {
                        (None, _) => assert_eq!((release.group.as_str(), &release.command), ("", &self.fallback)),
                        (Some(group), Some(tick_request::Message::Outputs(outputs))) => {
                            assert!(
                                !suspended[group]
                                    && outputs.tick == tick
                                    && outputs.groups[group].values == release.command
                            );
                        }
                        _ => panic!("a group was released without outputs"),
                    }
                    self.checkpoint = release.checkpoint;
                }
                Message::CaughtUp(caught_up) => {
                    assert!(self.pending.is_none() && caught_up.next_tick >= self.next_tick);
                    (self.next_tick, self.checkpoint) = (caught_up.next_tick, caught_up.checkpoint);
                }
                Message::Draining(_) => panic!("only a stream gives notice"),
                Message::Stall(stall) => assert!(self.pending.is_none() && stall.command == self.fallback),
            }
        }
    }
}

/// Runs the sessions, reloads, resets and silences that `script` spells.
pub fn session(script: &[u8]) {
    WORLD.with(|(context, versions)| run(context, versions, Script(script)));
}

fn run(context: &Arc<Context>, versions: &[PolicySet; 4], mut script: Script<'_>) {
    context.registry.publish(&versions[0], PathBuf::new());
    let (mut client, mut answers, mut now) = (Client::default(), Responses::new(), Instant::now());
    while !script.0.is_empty() {
        let first = if script.byte() < 224 { script.open(&client.checkpoint) } else { script.raw() };
        let Some(tick_request::Message::Open(open)) = first.message else { continue };
        let Ok(seat) = admit(context, &Grant::default(), &open, CancellationToken::new(), now, &mut answers) else {
            continue;
        };
        client.check(&mut answers, None);
        while !script.0.is_empty() {
            let request: TickRequest = match script.byte() % 16 {
                0..=4 => {
                    Input { tick: client.next_tick.wrapping_add((script.byte() % 3).into()), values: script.values(1) }
                        .into()
                }
                9 => {
                    let (tick, count) =
                        (client.next_tick.wrapping_sub((script.byte() % 2).into()), (script.byte() % 4).into());
                    Missed {
                        ticks: vec![MissedTicks { tick, count, values: script.values(1), applied: script.values(1) }],
                    }
                    .into()
                }
                5..=8 => {
                    let tick = client.next_tick.wrapping_sub(1 + u64::from(script.byte() / 224));
                    Outputs::new(tick, (0..client.groups).map(|_| script.values(1)).collect()).into()
                }
                10 => script.raw(),
                11 => break,
                event => {
                    match event {
                        12 => _ = context.registry.publish(&versions[usize::from(script.byte() % 4)], PathBuf::new()),
                        13 => _ = seat.reset_group("a", script.byte() < 128),
                        _ => now += Duration::from_millis(script.byte().into()),
                    }
                    seat.run(&mut answers, |session, out| session.check_alarm(now, out));
                    client.check(&mut answers, None);
                    assert_eq!(seat.describe().next_tick, client.next_tick);
                    continue;
                }
            };
            let outcome = seat.run(&mut answers, |session, out| {
                let mut outcome = session.receive(request.clone(), now, out);
                while session.has_backlog() {
                    outcome = session.work_off(now, out);
                }
                outcome
            });
            client.check(&mut answers, Some(&request));
            if outcome.is_err() {
                break;
            }
        }
        seat.run(&mut answers, |session, out| session.close_tick(FallbackReason::OutputsSkipped, now, out));
        client.check(&mut answers, None);
        assert!(client.pending.is_none(), "a tick was left unanswered");
    }
    assert!(context.registry.describe().sets.iter().all(|set| set.sessions == 0 && set.waiting_sessions == 0));
}
