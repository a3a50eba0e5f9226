//! The daemon's CPU and memory for a row of a batch, against a vehicle on a connection of its own.

use std::rc::Rc;

use runtime_interchange::client::BatchSession;
use runtime_interchange::proto::tick_batch_response::Message;
use runtime_interchange::proto::{BatchGroupOutput, BatchInput, BatchOpen, BatchOutputs, Open, Row, Rows};
use runtime_interchange::sim::Sensors;

use crate::figures::Figures;
use crate::server::{Kind, Server};
use crate::{OUTPUTS, drive, fleet};

const ROWS: usize = 1000;
const TICKS: usize = 10;

struct Batch {
    session: BatchSession,
    tick: u64,
}

fn packed(values: impl IntoIterator<Item = f64>) -> Vec<u8> {
    values.into_iter().flat_map(f64::to_le_bytes).collect()
}

impl Batch {
    async fn open(server: &Server, name: usize, open: &Open) -> Self {
        let rows = (0..ROWS).map(|row| Row { vehicle_id: format!("row-{name}-{row}"), ..Row::default() }).collect();
        let open = BatchOpen { open: Some(open.clone()), rows: Some(Rows { rows, ..Rows::default() }) };
        Self { session: server.endpoint.connect().await.unwrap().open_batch(open).await.unwrap(), tick: 0 }
    }

    async fn drive(&mut self, trace: &[Sensors], ticks: usize) {
        for _ in 0..ticks {
            self.tick += 1;
            let (tick, row) = (self.tick, |row: usize| trace[(row * 997 + self.tick as usize) % trace.len()].values());
            let values = packed((0..ROWS).flat_map(row)).into();
            self.session.send(BatchInput { tick, values, ..BatchInput::default() }).await;
            self.session.receive().await.unwrap();
            let group = |output| BatchGroupOutput { values: packed(output).repeat(ROWS).into(), missing: Vec::new() };
            self.session.send(BatchOutputs { tick, groups: OUTPUTS.map(group).into() }).await;
            let Message::Release(release) = self.session.receive().await.unwrap() else { panic!("no release") };
            assert_eq!(release.fallback_reasons, [0; ROWS]);
            assert!(release.ended.is_empty());
        }
    }
}

pub async fn measure(trace: &Rc<[Sensors]>, figures: &mut Figures) {
    let as_clients = Open { explain: true, checkpoints: true, ..Open::default() };
    let mut kinds = Vec::new();
    for open in [Open::default(), as_clients] {
        let servers = [Kind::Rid; 2].map(Server::start);
        let (batch, vehicles) =
            (Batch::open(&servers[0], 0, &open).await, fleet(&servers[1], trace, &open, ROWS as u64, 1).await);
        kinds.push((servers, batch, vehicles, Vec::new()));
    }
    for _ in 0..15 {
        for (servers, batch, vehicles, rounds) in &mut kinds {
            let before = servers.each_ref().map(Server::cpu_micros);
            batch.drive(trace, 10 * TICKS).await;
            drive(vehicles, TICKS).await;
            let micros = |server: usize, ticks| (servers[server].cpu_micros() - before[server]) / (ROWS * ticks) as f64;
            rounds.push((micros(0, 10 * TICKS), micros(1, TICKS)));
        }
    }
    let (bare, explained) = (&kinds[0].3, &kinds[1].3);
    figures.compare("batch_cpu_vs_connections", "µs", Some(0.02), bare.iter().copied());
    figures.compare("client_batch_cpu_vs_connections", "µs", None, explained.iter().copied());
    figures.compare("client_cpu_vs_bare", "µs", None, explained.iter().zip(bare).map(|(with, bare)| (with.1, bare.1)));
    drop(kinds);

    let (server, mut batches) = (Server::start(Kind::Rid), Vec::new());
    let idle = server.resident_megabytes();
    for name in 0..20 {
        batches.push(Batch::open(&server, name, &Open::default()).await);
        batches[name].drive(trace, 3).await;
    }
    figures.note("batch_row_bytes", "B", (server.resident_megabytes() - idle) * 1e6 / (batches.len() * ROWS) as f64);
}
