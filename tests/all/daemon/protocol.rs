use runtime_interchange::proto::interchange_service_client::InterchangeServiceClient;
use runtime_interchange::proto::tick_response::Message;
use runtime_interchange::proto::{Channel, FallbackReason, GroupOutput, Input, Open, Outputs, TickRequest, Verdict};
use tokio_stream::StreamExt;
use tonic::Code;

use crate::support::{Daemon, F110, GATE, assert_status, gate_tick, open};

fn channels(shapes: &[(&str, u32)]) -> Vec<Channel> {
    shapes.iter().map(|&(name, length)| Channel { name: name.into(), length }).collect()
}

fn input(tick: u64) -> TickRequest {
    Input { tick, values: vec![0.0] }.into()
}

fn outputs(tick: u64, groups: usize) -> TickRequest {
    Outputs { tick, groups: vec![GroupOutput { values: vec![1.0] }; groups] }.into()
}

/// Sends the requests and closes. Gives a word for each answer, and last the status if it is an error.
async fn converse(daemon: &Daemon, requests: Vec<TickRequest>) -> Vec<String> {
    let mut client = InterchangeServiceClient::new(daemon.connect().await.channel());
    let answers = client.tick(tokio_stream::iter(requests)).await.unwrap().into_inner();
    let words = answers.map(|answer| match answer.map(|answer| answer.message.unwrap()) {
        Ok(Message::Opened(_)) => "opened".to_owned(),
        Ok(Message::Flags(flags)) => format!("flags {}", flags.tick),
        Ok(Message::Release(release)) if release.group.is_empty() => {
            format!("{:?} {}", release.fallback_reason(), release.tick)
        }
        Ok(Message::Release(release)) => format!("{} {}", release.group, release.tick),
        Ok(Message::Stall(_)) => "stall".to_owned(),
        Ok(other) => format!("{other:?}"),
        Err(status) => format!("{:?}: {}", status.code(), status.message()),
    });
    words.collect().await
}

#[tokio::test]
async fn a_layout_binds_by_name() {
    let daemon = Daemon::serving(F110);
    let layout = Open {
        inputs: channels(&[("speed", 0), ("battery", 2), ("ranges", 61)]),
        outputs: channels(&[("accel", 1), ("steer", 1)]),
        groups: ["stopping", "parking", "normal", "cautious"].map(String::from).into(),
        ..open("car")
    };
    let mut session = daemon.open(layout).await.unwrap();
    assert_eq!(session.opened().fallback, [-8.0, 0.0]);

    let values = [&[2.0, f64::NAN, 0.0][..], &[5.0; 61]].concat();
    assert_eq!(session.input(0, values.clone()).await.unwrap().suspended, [false, true, false, true]);
    let release = session.outputs(0, vec![vec![1.0], vec![1.0, 1.0], vec![-0.0, 12.0], vec![]]).await.unwrap();
    assert_eq!((release.group.as_str(), format!("{:?}", release.command)), ("normal", "[-0.0, 12.0]".to_owned()));
    let verdicts: Vec<_> = release.groups.iter().map(|group| group.verdict()).collect();
    assert_eq!(verdicts, [Verdict::BadOutput, Verdict::NotInSet, Verdict::Eligible, Verdict::Suspended]);

    // 12 is a sound angle but no sound acceleration.
    let (_, release) = session.pipelined(1, values, vec![vec![], vec![], vec![12.0, 0.0], vec![]]).await.unwrap();
    assert_eq!((release.fallback_reason(), release.command), (FallbackReason::NoEligibleGroup, vec![-8.0, 0.0]));
}

#[tokio::test]
async fn statuses_and_checkpoints_come_only_when_asked_for() {
    let daemon = Daemon::serving(GATE);
    let mut session = daemon.open(Open { explain: false, ..open("car") }).await.unwrap();
    let release = gate_tick(&mut session, 0, 0.0).await;
    assert_eq!((release.groups.len(), release.checkpoint.len()), (0, 0));
}

#[tokio::test]
async fn every_input_gets_its_release_even_when_outputs_are_skipped_late_or_never_come() {
    let daemon = Daemon::serving(GATE);
    let requests =
        vec![open("car").into(), input(3), input(7), outputs(3, 2), outputs(7, 2), outputs(7, 2), input(u64::MAX)];
    let last = [format!("flags {}", u64::MAX), format!("OutputsSkipped {}", u64::MAX)];
    assert_eq!(
        converse(&daemon, requests).await,
        ["opened", "flags 3", "OutputsSkipped 3", "flags 7", "go 7", &last[0], &last[1]]
    );
    assert_eq!(daemon.metric("rid_late_outputs_total", &[]), 2.0);
}

#[tokio::test]
async fn a_breach_of_the_protocol_ends_that_stream_alone_after_its_answers() {
    let daemon = Daemon::serving(GATE);
    let mut bystander = daemon.open(open("bystander")).await.unwrap();
    let short_input = Input { tick: 6, values: vec![] }.into();
    for (breach, message) in [
        (open("car").into(), "expected Input or Outputs after the first Open, got a second Open"),
        (TickRequest::default(), "expected Input or Outputs after the first Open, got an empty message"),
        (input(5), "expected a tick number above 5, got 5"),
        (short_input, "expected an input of 1 values, got 0"),
        (outputs(6, 2), "expected Outputs for tick 5, got Outputs for tick 6, which has not begun"),
        (outputs(5, 3), "expected outputs for 2 groups, got 3"),
    ] {
        let answers = converse(&daemon, vec![open("car").into(), input(4), outputs(4, 2), input(5), breach]).await;
        let error = format!("InvalidArgument: {message}");
        assert_eq!(answers, ["opened", "flags 4", "go 4", "flags 5", "OutputsSkipped 5", &error]);
    }
    assert_eq!(
        converse(&daemon, vec![input(0)]).await,
        ["InvalidArgument: expected Open as the first message, got Input"]
    );
    assert!(converse(&daemon, vec![open("car").into(), outputs(0, 2)]).await[1].contains("has not begun"));
    assert_eq!(gate_tick(&mut bystander, 0, 0.0).await.group, "go");
    assert_eq!(daemon.metric("rid_stream_errors_total", &[("code", "invalid_argument")]), 8.0);
}

#[tokio::test]
async fn a_bad_open_is_told_what_is_wrong() {
    let daemon = Daemon::serving(F110);
    let negative = Some(prost_types::Duration { seconds: -1, nanos: 0 });
    let misfit = Open {
        inputs: channels(&[("ranges", 60)]),
        outputs: channels(&[("steer", 1), ("horn", 1)]),
        groups: vec!["normal".into(), "stopping".into()],
        ..open("car")
    };
    let faults = [
        "`ranges` has 60 values, the set needs 61",
        "`speed` is missing",
        "`accel` is missing",
        "`horn`",
        "`cautious`",
    ];
    for (open, code, words) in [
        (open(""), Code::InvalidArgument, &["vehicle id"][..]),
        (Open { policy_set: "f111".into(), ..open("car") }, Code::NotFound, &["f111", "the sets are: f110"]),
        (Open { groups: vec!["a".into(), "a".into()], ..open("car") }, Code::InvalidArgument, &["\"a\" twice"]),
        (Open { input_timeout: negative, ..open("car") }, Code::InvalidArgument, &["input_timeout"]),
        (misfit, Code::FailedPrecondition, &faults),
    ] {
        assert_status(daemon.open(open).await, code, words);
    }
}

#[tokio::test]
async fn health_checks_answer() {
    use tonic_health::pb::HealthCheckRequest;
    use tonic_health::pb::health_check_response::ServingStatus;

    let daemon = Daemon::serving(GATE);
    let mut client = tonic_health::pb::health_client::HealthClient::new(daemon.connect().await.channel());
    for service in ["", "rid.v1.InterchangeService"] {
        let answer = client.check(HealthCheckRequest { service: service.into() }).await.unwrap();
        assert_eq!(answer.get_ref().status(), ServingStatus::Serving);
    }
    let status = |path| daemon.get(path)[9..12].to_owned();
    assert_eq!(["/healthz", "/readyz", "/"].map(status), ["200", "200", "404"]);
    crate::support::rid(["health", "--metrics-listen", &daemon.metrics_address]).succeeds();
}
