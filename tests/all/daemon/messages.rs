//! What operators and other people's tools meet.

use std::os::unix::net::UnixDatagram;

use runtime_interchange::proto::interchange_service_client::InterchangeServiceClient;
use runtime_interchange::proto::{Input, TickRequest};
use tonic::Code;
use tonic::codec::CompressionEncoding::Gzip;

use crate::support::certificates::Authority;
use crate::support::{Daemon, Files, GATE, PATIENCE, assert_status, open, program, rid};

#[test]
fn a_command_that_cannot_call_the_daemon_names_the_cause_and_the_cure() {
    let (authority, stranger, files) = (Authority::new("fleet"), Authority::new("stranger"), Files::new());
    let (certificate, key) = authority.issue("rid", "127.0.0.1", 2999);
    let plain = Daemon::with_settings(GATE, &[("tokens_file", &files.write("tokens", "a-token-0123456789 *"))]);
    let secure = Daemon::with_settings(GATE, &[("tls_cert", &certificate), ("tls_key", &key)]);
    let nowhere = format!("unix:{}", files.path("none"));
    for command in [&["admin", "sets"][..], &["load"], &["sim", "--trials=1"]] {
        let call = |address: &str, flags: &[&str]| rid([command, &["--server", address], flags].concat());
        call(&secure.address, &[]).fails_with(&["expects TLS", "--tls-ca"]);
        call(&plain.address, &["--tls-ca", &authority.path]).fails_with(&["speaks plain text"]);
        call(&secure.address, &["--tls-ca", &stranger.path]).fails_with(&["not from an authority that"]);
        call(&plain.metrics_address, &[]).fails_with(&["metrics port", "--listen"]);
        call(&nowhere, &[]).fails_with(&["nothing listening", "rid serve"]);
    }
    rid(["load", "--server", &plain.address]).fails_with(&["--token-file"]);
    rid(["health", "--metrics-listen", &plain.address]).fails_with(&["is a gRPC port"]);
    plain.signal("STOP");
    rid(["admin", "sets", "--server", &plain.address]).fails_with(&["frozen", "restart it"]);
}

#[tokio::test]
async fn an_expired_certificate_is_refused_and_does_not_hold_up_the_tokens() {
    let (authority, files) = (Authority::new("fleet"), Files::new());
    let (expired, its_key) = authority.issue("rid", "127.0.0.1", 2001);
    rid(["serve", "--tls-cert", &expired, "--tls-key", &its_key]).fails_with(&["2001", "expired", "openssl req"]);

    let ((certificate, key), tokens) =
        (authority.issue("rid", "127.0.0.1", 2100), files.write("tokens", "old-token-0123456789 *"));
    let daemon =
        Daemon::with_settings(GATE, &[("tls_cert", &certificate), ("tls_key", &key), ("tokens_file", &tokens)]);
    std::fs::copy(expired, certificate).unwrap();
    daemon.await_metric("rid_credential_load_errors", &[], 1.0).await;
    files.write("tokens", "new-token-0123456789 *");
    daemon.await_metric("rid_credential_reloads_total", &[("result", "success")], 1.0).await;
    let endpoint = daemon.endpoint().tls_ca(&authority.path).token("new-token-0123456789");
    endpoint.connect().await.unwrap().open(open("car")).await.unwrap();
    assert_eq!(daemon.metric("rid_certificate_expiry_timestamp_seconds", &[]), 4_102_444_800.0);
}

#[tokio::test]
async fn gzip_is_accepted_and_the_size_limit_holds_after_it() {
    let daemon = Daemon::serving(GATE);
    let mut client = InterchangeServiceClient::new(daemon.connect().await.channel()).send_compressed(Gzip);
    let bomb = Input { tick: 1, values: vec![0.0; 1 << 18] };
    let requests: [TickRequest; 3] = [open("car").into(), Input { tick: 0, values: vec![0.0] }.into(), bomb.into()];
    let mut answers = client.tick(tokio_stream::iter(requests)).await.unwrap().into_inner();
    for _ in ["Opened", "Flags", "Release"] {
        answers.message().await.unwrap().unwrap();
    }
    assert_status(answers.message().await, Code::ResourceExhausted, &["max_message_bytes"]);
}

#[tokio::test]
async fn systemd_hears_of_readiness_life_and_the_end() {
    let files = Files::new();
    let systemd = UnixDatagram::bind(files.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut heard = std::iter::repeat_with(|| {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    });
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", "WATCHDOG_PID=$$ exec \"$0\" \"$@\""]).arg(program().get_program());
    shell.env("NOTIFY_SOCKET", files.path("notify")).env("WATCHDOG_USEC", "200000");
    let daemon = Daemon::launch(shell, GATE, &[]).reading_logs();
    assert!(heard.by_ref().take(3).eq(["READY=1", "WATCHDOG=1", "WATCHDOG=1"]));
    daemon.signal("TERM");
    assert_eq!(heard.find(|message| message != "WATCHDOG=1").unwrap(), "STOPPING=1");
}
