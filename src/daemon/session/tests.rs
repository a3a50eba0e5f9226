//! What depends on the exact time, and so cannot be shown over a socket.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};

use super::fault::Fault;
use super::machine::{Outbox, Session};
use super::wire::Responses;
use super::{fuzz, open};
use crate::daemon::settings::Settings;
use crate::engine::PolicySet;
use crate::proto::tick_response::Message as Answer;
use crate::proto::{FallbackReason, Input, Open, Outputs, Release, Stall};

const MILLISECOND: Duration = Duration::from_millis(1);

fn open(settings: Settings, open: Open, now: Instant) -> Session {
    let context = fuzz::context(settings);
    context.registry.publish(&PolicySet::compile(fuzz::VERSIONS[0]).unwrap(), PathBuf::new());
    let (open, slot) = (Open { vehicle_id: "v".into(), ..open }, context.registry.find("").unwrap());
    let (options, version) = (open::validate(&open, &context.settings).unwrap(), slot.load().stable.clone());
    let start = open::start(None, open::layout(&open, &version.layout), &version.set).unwrap();
    Session::open(&open.vehicle_id, start, options, (slot, version), now)
}

fn limit(millis: u32) -> Option<prost_types::Duration> {
    (millis * MILLISECOND).try_into().ok()
}

fn answers_to_silence(session: &mut Session, now: Instant) -> Vec<Answer> {
    let mut answers = Responses::new();
    session.check_alarm(now, &mut Outbox { answers: &mut answers, events: &mut () });
    answers.into_iter().filter_map(|answer| answer.message).collect()
}

fn input(session: &mut Session, tick: u64, now: Instant) -> Result<(), Fault> {
    session.receive(Input { tick, values: vec![1.0] }.into(), now, &mut Outbox { answers: &mut (), events: &mut () })
}

#[test]
fn the_deadline_runs_from_the_flags_and_the_input_timeout_from_the_release() {
    let start = Instant::now();
    let at = |millis: u32| start + millis * MILLISECOND;
    let options = Open { output_deadline: limit(10), input_timeout: limit(100), ..Open::default() };
    let mut session = open(Settings::default(), options, start);

    input(&mut session, 0, at(50)).unwrap();
    assert_eq!(answers_to_silence(&mut session, at(59)), []);
    let [Answer::Release(release)] = &answers_to_silence(&mut session, at(60))[..] else { panic!() };
    assert_eq!(release.fallback_reason(), FallbackReason::Deadline);

    assert_eq!(answers_to_silence(&mut session, at(159)), []);
    assert_eq!(answers_to_silence(&mut session, at(160)), [Answer::Stall(Stall { command: vec![0.0] })]);
    assert_eq!(answers_to_silence(&mut session, at(10_000)), [], "one Stall for each silence");
}

#[test]
fn late_outputs_do_not_hold_off_the_deadline() {
    let start = Instant::now();
    let mut session = open(Settings::default(), Open { output_deadline: limit(10), ..Open::default() }, start);
    input(&mut session, 5, start).unwrap();
    let mut answers = Responses::new();
    session
        .receive(
            Outputs::new(4, Vec::new()).into(),
            start + 10 * MILLISECOND,
            &mut Outbox { answers: &mut answers, events: &mut () },
        )
        .unwrap();
    assert!(matches!(answers[0].message, Some(Answer::Release(Release { tick: 5, .. }))));
}

#[test]
fn the_rate_limit_allows_its_rate_for_ever_and_a_burst_of_one_second() {
    let start = Instant::now();
    let settings = Settings { max_ticks_per_second: NonZeroU32::new(100).unwrap(), ..Settings::default() };
    let mut session = open(settings, Open::default(), start);
    (0..1000).for_each(|tick| input(&mut session, tick, start + 10 * tick as u32 * MILLISECOND).unwrap());

    let later = start + Duration::from_secs(60);
    (1000..1100).for_each(|tick| input(&mut session, tick, later).unwrap());
    assert!(matches!(input(&mut session, 1100, later), Err(Fault::OverLimit(_))));
}

#[test]
fn random_scripts_keep_the_protocol() {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    for _ in 0..2000 {
        fuzz::session(&(0..400).map(|_| random.random()).collect::<Vec<u8>>());
    }
}
