use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::sync::{Arc, Mutex};

use runtime_interchange::client::{Connection, Endpoint, Session};
use runtime_interchange::proto::admin_service_client::AdminServiceClient;
use runtime_interchange::proto::{Open, ReloadRequest, ReloadResponse};
use serde_json::Value;
use tonic::Status;
use tonic::transport::Channel;

use super::{Files, eventually, program};

/// `rid serve` in a process of its own, on ports of the system's choosing. It is killed when dropped.
pub struct Daemon {
    child: Child,
    pub address: String,
    pub metrics_address: String,
    pub files: Files,
    logs: Arc<Mutex<Vec<Value>>>,
    unread_logs: Option<BufReader<ChildStderr>>,
}

impl Daemon {
    pub fn serving(policy: &str) -> Self {
        Self::with_settings(policy, &[])
    }

    /// Serves `policies/set.vdta` of its own directory.
    pub fn with_settings(policy: &str, settings: &[(&str, &str)]) -> Self {
        Self::launch(program(), policy, settings).reading_logs()
    }

    /// Like `with_settings`, by any command that runs the program, and with nobody reading the logs.
    pub fn launch(mut command: Command, policy: &str, settings: &[(&str, &str)]) -> Self {
        let files = Files::new();
        files.write("policies/set.vdta", policy);
        let policies = files.path("policies");
        let defaults = [("policies", &*policies), ("listen", "127.0.0.1:0"), ("metrics_listen", "127.0.0.1:0")];
        command
            .envs(defaults.iter().chain(settings).map(|(key, value)| (format!("RID_{}", key.to_uppercase()), value)));
        Self::spawn(command.args(["serve", "--log-format", "json"]), files)
    }

    pub fn spawn(command: &mut Command, files: Files) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let (mut reader, mut logs) = (BufReader::new(child.stderr.take().unwrap()), Vec::<Value>::new());
        while logs.last().is_none_or(|line| line["message"] != "serving") {
            let mut line = String::new();
            reader.read_line(&mut line).unwrap();
            logs.push(serde_json::from_str(&line).unwrap_or_else(|_| panic!("the daemon did not start: {line}")));
        }
        let field = |name: &str| logs.last().unwrap()[name].as_str().unwrap().to_owned();
        let (address, metrics_address) = (field("listen"), field("metrics_listen"));
        Self { child, address, metrics_address, files, logs: Arc::new(Mutex::new(logs)), unread_logs: Some(reader) }
    }

    pub fn reading_logs(mut self) -> Self {
        let (reader, logs) = (self.unread_logs.take().unwrap(), self.logs.clone());
        std::thread::spawn(move || {
            // A kill may cut the last line off.
            let lines = reader.lines().map_while(|line| serde_json::from_str(&line.ok()?).ok());
            lines.for_each(|line| logs.lock().unwrap().push(line));
        });
        self
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint::new(&self.address)
    }

    pub async fn connect(&self) -> Connection {
        self.endpoint().connect().await.unwrap()
    }

    pub async fn open(&self, open: Open) -> Result<Session, Status> {
        self.connect().await.open(open).await
    }

    pub async fn admin(&self) -> AdminServiceClient<Channel> {
        AdminServiceClient::new(self.connect().await.channel())
    }

    pub async fn reload(&self, policy: &str) -> ReloadResponse {
        self.put("set.vdta", policy).await
    }

    /// Replaces a file of the policy directory at one stroke, and waits until the daemon has read it.
    pub async fn put(&self, name: &str, content: impl AsRef<[u8]>) -> ReloadResponse {
        std::fs::rename(self.files.write("next", content), self.files.path(&format!("policies/{name}"))).unwrap();
        self.admin().await.reload(ReloadRequest {}).await.unwrap().into_inner()
    }

    /// The whole response to a GET on the metrics address.
    pub fn get(&self, path: &str) -> String {
        let (mut stream, mut response) = (TcpStream::connect(&self.metrics_address).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    pub fn series(&self) -> Vec<(String, f64)> {
        let response = self.get("/metrics");
        let lines = response.split_once("\r\n\r\n").unwrap().1.lines().filter(|line| !line.starts_with('#'));
        lines
            .map(|line| line.rsplit_once(' ').unwrap())
            .map(|(name, value)| (name.into(), value.parse().unwrap()))
            .collect()
    }

    /// The sum of a metric's series that have all these `label="value"` pairs. There must be one.
    #[track_caller]
    pub fn metric(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        let matches = |series: &str| {
            series.split('{').next() == Some(name)
                && labels.iter().all(|(key, value)| series.contains(&format!("{key}={value:?}")))
        };
        let values = self.series().into_iter().filter(|(series, _)| matches(series)).map(|(_, value)| value);
        values.reduce(|a, b| a + b).unwrap_or_else(|| panic!("there is no series {name} {labels:?}"))
    }

    pub async fn await_metric(&self, name: &str, labels: &[(&str, &str)], value: f64) {
        eventually(&format!("{name} {labels:?} is {value}"), async || self.metric(name, labels) == value).await;
    }

    /// The first log line whose message starts so.
    pub async fn logged(&self, start: &str) -> Value {
        let find = || self.logs().into_iter().find(|line| line["message"].as_str().unwrap().starts_with(start));
        eventually(&format!("{start:?} is logged"), async || find().is_some()).await;
        find().unwrap()
    }

    pub fn logs(&self) -> Vec<Value> {
        self.logs.lock().unwrap().clone()
    }

    pub fn signal(&self, name: &str) {
        let id = self.child.id();
        assert!(Command::new("sh").args(["-c", &format!("kill -{name} {id}")]).status().unwrap().success());
        // Each thread stops only when it is next scheduled.
        let threads = || std::fs::read_dir(format!("/proc/{id}/task")).into_iter().flatten().flatten();
        let is_running = |thread: std::fs::DirEntry| {
            std::fs::read_to_string(thread.path().join("stat")).is_ok_and(|stat| !stat.contains(") T "))
        };
        while name == "STOP" && threads().any(is_running) {
            std::thread::yield_now();
        }
    }

    /// As `kill -9` does.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }

    pub async fn exit_code(&mut self) -> Option<i32> {
        eventually("the daemon exits", async || self.child.try_wait().unwrap().is_some()).await;
        self.child.wait().unwrap().code()
    }

    pub async fn stop(&mut self) {
        self.signal("TERM");
        assert_eq!(self.exit_code().await, Some(0));
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}
