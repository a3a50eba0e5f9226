//! A fleet that ticks on a fixed schedule, to measure a daemon's latency.
//!
//! A tick's latency runs from when it was due, not from when it could be sent. So when the daemon lags, the queueing
//! shows in the percentiles instead of slowing the load down.

mod driver;
mod results;
mod workload;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::runtime::Builder;
use tokio::sync::Barrier;
use tokio::task::{JoinSet, LocalSet};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tonic::{Code, Status};

use self::driver::Driver;
pub(crate) use self::results::Results;
use self::results::Tally;
use self::workload::Workload;
use crate::client::{Connection, Endpoint, Error, Session};
use crate::proto::{BatchOpen, Open, Row, Rows};

const OPENS_AT_ONCE: usize = 64;
const OPEN_TIMEOUT: Duration = Duration::from_secs(10);
/// How long after the end the daemon may catch up, before the ticks that it still owes count as lost.
const CATCH_UP: Duration = Duration::from_secs(5);

pub(crate) struct Plan {
    pub endpoint: Endpoint,
    /// Its vehicle id is the start of every vehicle's.
    pub open: Open,
    pub vehicles: u32,
    /// How many of them share a stream, if they are to be batches.
    pub batch: Option<u32>,
    pub connections: u32,
    pub threads: usize,
    pub period: Duration,
    pub duration: Duration,
    pub pipelined: bool,
}

/// When one stream's ticks are due.
#[derive(Clone, Copy)]
struct Schedule {
    first: Instant,
    period: Duration,
    ticks: u64,
}

impl Plan {
    pub fn streams(vehicles: u32, batch: Option<u32>) -> u32 {
        vehicles.div_ceil(batch.unwrap_or(1))
    }

    fn vehicles_of(&self, stream: u32) -> Range<u32> {
        let rows = self.batch.unwrap_or(1);
        stream * rows..self.vehicles.min((stream + 1) * rows)
    }

    fn id(&self, vehicle: u32) -> String {
        format!("{}-{vehicle}", self.open.vehicle_id)
    }

    /// Streams are spread evenly over the period.
    fn schedule(&self, stream: u32, start: Instant) -> Schedule {
        let offset = self.period.mul_f64(f64::from(stream) / f64::from(Self::streams(self.vehicles, self.batch)));
        let ticks = self.duration.saturating_sub(offset).as_nanos().div_ceil(self.period.as_nanos()) as u64;
        Schedule { first: start + offset, period: self.period, ticks }
    }

    async fn open(&self, connection: &Connection, vehicle: u32) -> Result<Session> {
        answered(connection.open(Open { vehicle_id: self.id(vehicle), ..self.open.clone() })).await
    }

    async fn open_stream(&self, connection: &Connection, stream: u32) -> Result<Driver> {
        if self.batch.is_none() {
            return Ok(Driver::Single(Box::new(self.open(connection, stream).await?), stream));
        }
        let vehicles = self.vehicles_of(stream);
        let rows = vehicles.clone().map(|vehicle| Row { vehicle_id: self.id(vehicle), ..Row::default() }).collect();
        let open = BatchOpen { open: Some(self.open.clone()), rows: Some(Rows { rows, ..Rows::default() }) };
        let batch = answered(connection.open_batch(open)).await?;
        match batch.opened().ended.values().next() {
            Some(refusal) => Err(Error::from(Status::from(refusal)).into()),
            None => Ok(Driver::Batch(Box::new(batch), vehicles)),
        }
    }

    /// Opens a session to learn the layout, choosing `f110` if the daemon has several sets and none was named.
    async fn probe(&mut self) -> Result<Workload> {
        let connection = self.endpoint.connect().await?;
        let mut opened = self.open(&connection, self.vehicles).await;
        let is_unknown = |error: &anyhow::Error| matches!(error.downcast_ref(), Some(Error::Status(status)) if status.code() == Code::NotFound);
        if self.open.policy_set.is_empty() && opened.as_ref().is_err_and(is_unknown) {
            self.open.policy_set = "f110".to_owned();
            opened = self.open(&connection, self.vehicles).await;
        }
        let session = opened?;
        let workload = Workload::new(session.opened())?;
        session.close().await.map_err(Error::from)?;
        Ok(workload)
    }

    /// One thread's share of the streams.
    async fn open_share(&self, thread: usize) -> Result<Vec<(u32, Driver)>> {
        let connect = async |first| anyhow::Ok((first, self.endpoint.connect().await?));
        let firsts = (thread as u32..self.connections).step_by(self.threads);
        let connections = stream::iter(firsts).map(connect).buffer_unordered(OPENS_AT_ONCE);
        let seats = connections.map_ok(|(first, connection)| {
            let streams = (first..Self::streams(self.vehicles, self.batch)).step_by(self.connections as usize);
            stream::iter(streams.map(move |stream| anyhow::Ok((stream, connection.clone()))))
        });
        let open = async |(stream, connection)| Ok((stream, self.open_stream(&connection, stream).await?));
        seats.try_flatten().map_ok(open).try_buffer_unordered(OPENS_AT_ONCE).try_collect().await
    }
}

async fn answered<T>(opening: impl Future<Output = Result<T, Status>>) -> Result<T> {
    Ok(timeout(OPEN_TIMEOUT, opening).await.context("the daemon does not answer an Open")?.map_err(Error::from)?)
}

pub(crate) fn run(mut plan: Plan) -> Result<Results> {
    // If this fails, so will a connection, with a message that says why.
    let _ = rlimit::increase_nofile_limit(u64::MAX);
    let runtimes = (0..plan.threads).map(|_| Builder::new_current_thread().enable_all().build());
    let runtimes = runtimes.collect::<Result<Vec<_>, _>>()?;
    let workload = runtimes[0].block_on(plan.probe())?;
    let (plan, all_open, start) = (&plan, &Barrier::new(plan.threads), &OnceLock::new());
    let share = async |thread| {
        let sessions = plan.open_share(thread).await;
        // Not a blocking wait: the open connections must go on answering pings.
        all_open.wait().await;
        let start = *start.get_or_init(|| Instant::now() + Duration::from_millis(100));
        anyhow::Ok(drive_all(plan, &workload, sessions?, start).await)
    };
    let tallies = std::thread::scope(|scope| {
        let spawn = |(thread, runtime)| scope.spawn(move || LocalSet::new().block_on(runtime, share(thread)));
        let threads: Vec<_> = runtimes.iter().enumerate().map(spawn).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().map_err(|_| anyhow!("a generator thread failed"))?)
            .collect::<Result<Vec<_>>>()
    })?;
    let due = |stream| plan.schedule(stream, Instant::now()).ticks * plan.vehicles_of(stream).len() as u64;
    Results::new(plan, (0..Plan::streams(plan.vehicles, plan.batch)).map(due).sum(), tallies)
}

async fn drive_all(plan: &Plan, workload: &Workload, drivers: Vec<(u32, Driver)>, start: Instant) -> Tally {
    let tally = Rc::new(RefCell::new(Tally::default()));
    let mut vehicles = JoinSet::new();
    for (stream, driver) in drivers {
        vehicles.spawn_local(drive(
            driver,
            plan.schedule(stream, start),
            plan.pipelined,
            workload.clone(),
            tally.clone(),
        ));
    }
    // Sessions stay open until all are done, so that closing them does not slow the last ticks.
    let mut finished = Vec::new();
    while let Ok(Some(ended)) = timeout_at(start + plan.duration + CATCH_UP, vehicles.join_next()).await {
        match ended {
            Ok(Err(status)) => _ = tally.borrow_mut().first_error.get_or_insert(Error::from(status).to_string()),
            session => finished.push(session),
        }
    }
    tally.take()
}

async fn drive(
    mut driver: Driver,
    schedule: Schedule,
    pipelined: bool,
    workload: Workload,
    tally: Rc<RefCell<Tally>>,
) -> Result<Driver, Status> {
    let mut due = schedule.first;
    for tick in 0..schedule.ticks {
        if Instant::now() < due {
            sleep_until(due).await;
        }
        let mode_changes = driver.tick(tick, &workload, pipelined).await?;
        tally.borrow_mut().record(due.elapsed(), driver.vehicles(), mode_changes);
        due += schedule.period;
    }
    Ok(driver)
}
