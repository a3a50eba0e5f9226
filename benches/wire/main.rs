//! The real `rid serve`, with default settings, against a bare tonic echo. The echo runs on one thread and on all
//! cores, and each comparison is with whichever of the two does better at it.

mod batches;
mod echo;
#[path = "../figures/mod.rs"]
mod figures;
mod server;

use std::rc::Rc;
use std::time::Instant;

use futures_util::{StreamExt, stream};
use runtime_interchange::client::Session;
use runtime_interchange::engine::PolicySet;
use runtime_interchange::proto::Open;
use runtime_interchange::sim::{Sensors, sample_trace};
use tokio::task::{JoinSet, LocalSet};

use self::figures::{Figures, median};
use self::server::{Kind, Server};

const KINDS: [Kind; 3] = [Kind::Rid, Kind::EchoOnOneThread, Kind::EchoOnAllCores];

const OUTPUTS: [[f64; 2]; 3] = [[1.0, 0.5], [1.0, -3.0], [-15.0, -8.0]];

struct Vehicle {
    session: Session,
    trace: Rc<[Sensors]>,
    tick: u64,
}

impl Vehicle {
    /// The tick's latency in microseconds.
    async fn tick(&mut self, pipelined: bool) -> f64 {
        self.tick += 1;
        let input = self.trace[self.tick as usize % self.trace.len()].values();
        let outputs = OUTPUTS.map(Vec::from).into();
        let start = Instant::now();
        let release = if pipelined {
            self.session.pipelined(self.tick, input, outputs).await.unwrap().1
        } else {
            self.session.input(self.tick, input).await.unwrap();
            self.session.outputs(self.tick, outputs).await.unwrap()
        };
        let micros = start.elapsed().as_secs_f64() * 1e6;
        assert!(release.tick == self.tick && !release.group.is_empty());
        micros
    }

    /// The median and the 99th percentile.
    async fn latency(&mut self, pipelined: bool) -> [f64; 2] {
        let mut micros = Vec::new();
        for _ in 0..self.trace.len() {
            micros.push(self.tick(pipelined).await);
        }
        micros.sort_by(f64::total_cmp);
        [50, 99].map(|percent| micros[micros.len() * percent / 100])
    }
}

/// Each vehicle starts at another point of the same simulated drive.
async fn fleet(
    server: &Server,
    trace: &Rc<[Sensors]>,
    open: &Open,
    connections: u64,
    per_connection: u64,
) -> Vec<Vehicle> {
    let on_one_connection = async |first| {
        let (connection, mut vehicles) = (server.endpoint.connect().await.unwrap(), Vec::new());
        for number in first * per_connection..(first + 1) * per_connection {
            let session = connection.open(Open { vehicle_id: format!("car-{number}"), ..open.clone() }).await.unwrap();
            vehicles.push(Vehicle { session, trace: trace.clone(), tick: number * 997 });
        }
        vehicles
    };
    stream::iter(0..connections).map(on_one_connection).buffer_unordered(64).concat().await
}

/// All at once, each as fast as it is answered.
async fn drive(vehicles: &mut Vec<Vehicle>, ticks: usize) {
    let mut tasks = JoinSet::new();
    for mut vehicle in vehicles.drain(..) {
        tasks.spawn_local(async move {
            for _ in 0..ticks {
                vehicle.tick(false).await;
            }
            vehicle
        });
    }
    *vehicles = tasks.join_all().await;
}

/// Pairs our figure in each round with that of the echo whose median is the lower.
fn against_best_echo(rounds: &[[f64; 3]]) -> Vec<(f64, f64)> {
    let typical = |echo: usize| median(rounds.iter().map(|round| round[echo]).collect());
    let best = if typical(1) <= typical(2) { 1 } else { 2 };
    rounds.iter().map(|round| (round[0], round[best])).collect()
}

async fn latency(trace: &Rc<[Sensors]>, figures: &mut Figures) {
    let (servers, mut vehicles) = (KINDS.map(Server::start), Vec::new());
    for server in &servers {
        vehicles.append(&mut fleet(server, trace, &Open::default(), 1, 1).await);
    }
    let (explaining, open) = (Server::start(Kind::Rid), Open { explain: true, checkpoints: true, ..Open::default() });
    vehicles.append(&mut fleet(&explaining, trace, &open, 1, 1).await);
    let (mut p50, mut p99, mut pipelined, mut as_client) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for _ in 0..21 {
        let round =
            [vehicles[0].latency(false).await, vehicles[1].latency(false).await, vehicles[2].latency(false).await];
        p50.push(round.map(|[p50, _]| p50));
        p99.push(round.map(|[_, p99]| p99));
        as_client.push([vehicles[3].latency(false).await[0], round[1][0], round[2][0]]);
        pipelined.push([vehicles[0].latency(true).await[0], round[1][0], round[2][0]]);
    }
    figures.compare("client_p50_vs_echo", "µs", None, against_best_echo(&as_client));
    figures.compare("p50_vs_echo", "µs", Some(1.1), against_best_echo(&p50));
    figures.compare("p99_vs_echo", "µs", Some(1.25), against_best_echo(&p99));
    figures.compare("pipelined_p50_vs_echo", "µs", Some(0.65), against_best_echo(&pipelined));
}

async fn cpu(trace: &Rc<[Sensors]>, figures: &mut Figures) {
    const CONNECTIONS: u64 = 1000;
    const TICKS: usize = 10;
    let (servers, mut fleets) = (KINDS.map(Server::start), Vec::new());
    for server in &servers {
        fleets.push(fleet(server, trace, &Open::default(), CONNECTIONS, 1).await);
    }
    let mut rounds = [[0.0; 3]; 31];
    for round in &mut rounds {
        for ((server, vehicles), micros) in servers.iter().zip(&mut fleets).zip(round) {
            let before = server.cpu_micros();
            drive(vehicles, TICKS).await;
            *micros = (server.cpu_micros() - before) / (CONNECTIONS as usize * TICKS) as f64;
        }
    }
    figures.compare("cpu_vs_echo", "µs", Some(1.15), against_best_echo(&rounds));
}

async fn memory(trace: &Rc<[Sensors]>, figures: &mut Figures) {
    for (key, target, connections) in [("memory_vs_echo", Some(1.25), 10_000), ("memory_shared_vs_echo", None, 100)] {
        let mut rounds = [[0.0; 3]; 3];
        for (kind, megabytes) in rounds.iter_mut().flat_map(|round| KINDS.into_iter().zip(round)) {
            let server = Server::start(kind);
            let mut vehicles = fleet(&server, trace, &Open::default(), connections, 10_000 / connections).await;
            drive(&mut vehicles, 3).await;
            *megabytes = server.resident_megabytes();
            // The server goes first, so that no port of ours lingers in TIME_WAIT.
            drop(server);
        }
        figures.compare(key, "MB", target, against_best_echo(&rounds));
    }
}

fn main() {
    rlimit::increase_nofile_limit(u64::MAX).unwrap();
    if let Some(runtime) = std::env::args().nth(1).as_deref().and_then(|role| role.strip_prefix("echo-on-")) {
        return echo::serve(runtime == "all-cores");
    }
    let set = PolicySet::compile(include_str!("../../policies/f110.vdta")).unwrap();
    let (trace, mut figures) = (sample_trace(&set, 10).unwrap().into(), Figures::new());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    LocalSet::new().block_on(&runtime, async {
        batches::measure(&trace, &mut figures).await;
        latency(&trace, &mut figures).await;
        cpu(&trace, &mut figures).await;
        memory(&trace, &mut figures).await;
    });
    figures.finish();
}
