use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use tonic::Code;

use crate::support::{Daemon, Files, GATE, PATIENCE, Run, assert_mentions, assert_status, open, program, rid, utf16};

#[tokio::test]
async fn flags_win_over_variables_which_win_over_the_file() {
    let files = Files::new();
    let settings = "listen = 'nowhere'\r\nmetrics_listen = 'nowhere'\r\nlog_format = 'json'\r\nmax_sessions = 1\r\n";
    let mut command = program();
    command.args(["serve", "--config", &files.write("rid.toml", utf16(settings)), "--listen", "127.0.0.1:0"]);
    command.envs([
        ("RID_LISTEN", "nowhere"),
        ("RID_METRICS_LISTEN", "127.0.0.1:0"),
        ("RID_PORT", "tcp://set-by-kubernetes"),
    ]);
    let daemon = Daemon::spawn(&mut command, files);
    let first = daemon.open(open("first")).await.unwrap();
    assert_eq!(first.opened().policy_set, "f110");
    assert_status(daemon.open(open("second")).await, Code::ResourceExhausted, &["limit of 1 sessions"]);
}

#[test]
fn a_bad_setting_is_named() {
    let files = Files::new();
    for (name, content, words) in [
        ("a.toml", "max_sesions = 3", &["a.toml", "unknown field `max_sesions`"][..]),
        ("a.yaml", "shutdown_grace: soon", &["a.yaml", "shutdown_grace"]),
        ("a.json", r#"{"tls_cert": "cert.pem"}"#, &["`tls_cert` and `tls_key` go together"]),
        ("b.toml", "log_level = 'loud'", &["log_level", "loud"]),
        ("c.toml", "listen = '50051'", &["expected HOST:PORT"]),
    ] {
        rid(["serve", "--config", &files.write(name, content)]).fails_with(words);
    }
    Run::of(program().arg("serve").env("RID_MAX_SESSIONS", "many")).fails_with(&["max_sessions"]);
}

#[test]
fn an_abstract_notify_socket_is_reached() {
    let name = format!("rid-test-{}", std::process::id());
    let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut command = program();
    command.env("NOTIFY_SOCKET", format!("@{name}"));
    let (_daemon, mut message) = (Daemon::launch(command, GATE, &[]), [0; 256]);
    let length = socket.recv(&mut message).unwrap();
    assert_mentions(str::from_utf8(&message[..length]).unwrap(), &["READY=1"]);
}
