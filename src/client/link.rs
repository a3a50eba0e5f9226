//! The shell around [`Continuity`]: its clock, and its streams on a thread of their own, so that the control loop only
//! ever waits with a time limit.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Handle};
use tokio::sync::{mpsc, oneshot};
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use super::continuity::{Action, Continuity, Progress};
use super::controllers::Limits;
use super::dialect::{Dialect, Single};
use super::endpoint::{Connection, Endpoint};
use super::error::Error;
use super::replicas::{LOOKUP_TIMEOUT, Replicas};
use crate::proto::{Open, Release};

pub(super) const MAX_WAIT: Duration = Duration::from_secs(24 * 60 * 60);
const PROBE_INTERVAL: Duration = Duration::from_millis(500);
const URGENT_PROBE_INTERVAL: Duration = Duration::from_millis(20);
/// Names are looked up again this often, and sooner when a stream has ended.
const LOOKUP_INTERVAL: Duration = Duration::from_secs(5);
const URGENT_LOOKUP_INTERVAL: Duration = Duration::from_millis(500);
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

/// Dropping it ends the stream and the thread.
pub(super) struct Link<D: Dialect = Single> {
    pub shared: Arc<Shared<D>>,
    _alive: oneshot::Sender<()>,
}

pub(super) struct Shared<D: Dialect = Single> {
    state: Mutex<State<D>>,
    changed: Condvar,
    runtime: Handle,
    epoch: Instant,
}

struct State<D: Dialect> {
    machine: Continuity,
    dialect: D,
    /// One for each of the machine's replicas.
    endpoints: Vec<Endpoint>,
    stream: Option<AbortHandle>,
    requests: Option<mpsc::Sender<Box<D::Request>>>,
    preparing: Option<AbortHandle>,
    /// A connection that has just answered, with its replica.
    standby: Option<(usize, Connection)>,
}

impl<D: Dialect> Link<D> {
    /// Waits until a replica has answered the `Open`.
    pub fn connect(endpoints: Vec<Endpoint>, open: Open, dialect: D, timeout: Duration) -> Result<Self, Error> {
        if endpoints.is_empty() {
            return Err(Error::Usage("a vehicle needs at least one daemon".into()));
        }
        let limit = Instant::now() + timeout.min(MAX_WAIT);
        let link = Self::start(Replicas::new(endpoints, &open.vehicle_id), open, dialect, timeout / 2);
        let link = link.map_err(|error| Error::Usage(format!("cannot start a thread: {error}")))?;
        link.shared.wait(limit, |machine| match machine.has_opened() {
            true => Some(Ok(())),
            false => (machine.is_refused() || limit <= Instant::now()).then(|| Err(machine.trouble.clone())),
        })?;
        Ok(link)
    }

    /// It waits at most `patience` for the names' addresses, and else begins with the names as they are.
    fn start(mut replicas: Replicas, open: Open, dialect: D, patience: Duration) -> std::io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let ((_alive, dropped), handle) = (oneshot::channel::<()>(), runtime.handle().clone());
        std::thread::Builder::new().name("rid-client".into()).spawn(move || runtime.block_on(dropped))?;
        if replicas.has_names() {
            let ((found, first), mut copy) = (std::sync::mpsc::channel(), replicas.clone());
            handle.spawn(async move {
                copy.look_up().await;
                let _ = found.send(copy);
            });
            replicas = first.recv_timeout(patience.min(LOOKUP_TIMEOUT)).unwrap_or(replicas);
        }
        let endpoints = replicas.endpoints();
        let machine = Continuity::new(open, endpoints.len(), Duration::ZERO);
        let state = State { machine, dialect, endpoints, stream: None, requests: None, preparing: None, standby: None };
        let shared = Arc::new(Shared {
            state: Mutex::new(state),
            changed: Condvar::new(),
            runtime: handle,
            epoch: Instant::now(),
        });
        if replicas.has_names() {
            shared.spawn(shared.clone().follow_names(replicas));
        }
        Ok(Self { shared, _alive })
    }
}

impl<D: Dialect> Shared<D> {
    fn lock(&self) -> MutexGuard<'_, State<D>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn read<T>(&self, look: impl FnOnce(&Continuity) -> T) -> T {
        look(&self.lock().machine)
    }

    /// Gives the machine an event and the time, and does what it asks.
    pub fn tell<T>(self: &Arc<Self>, event: impl FnOnce(&mut Continuity, Duration) -> T) -> T {
        self.tell_both(|machine, _, now| event(machine, now))
    }

    pub fn tell_both<T>(self: &Arc<Self>, event: impl FnOnce(&mut Continuity, &mut D, Duration) -> T) -> T {
        let mut state = self.lock();
        let State { machine, dialect, .. } = &mut *state;
        let outcome = event(machine, dialect, self.epoch.elapsed());
        self.act(&mut state);
        drop(state);
        self.changed.notify_one();
        outcome
    }

    /// Keeps the machine's time until `ready` gives something, which it must at the machine's alarms or by `limit`.
    pub fn wait<T>(self: &Arc<Self>, limit: Instant, mut ready: impl FnMut(&mut Continuity) -> Option<T>) -> T {
        let mut state = self.lock();
        loop {
            state.machine.check_time(self.epoch.elapsed());
            self.act(&mut state);
            if let Some(outcome) = ready(&mut state.machine) {
                return outcome;
            }
            let alarm = state.machine.alarm().map_or(limit, |alarm| limit.min(self.epoch + alarm));
            let waited = self.changed.wait_timeout(state, alarm.saturating_duration_since(Instant::now()));
            state = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Takes a step from its input to its end. `control` gets the flags, and gives the outputs unless they are late.
    pub fn exchange(
        self: &Arc<Self>,
        input: Vec<f64>,
        (budget, controller_time): (Duration, Duration),
        mut control: impl FnMut(&[bool], Limits) -> Option<Vec<Vec<f64>>>,
    ) -> Result<Result<Release, String>, Error> {
        // A little is kept back, as a timed wait ends late.
        let budget = budget - (budget / 10).min(Duration::from_millis(2));
        let deadline = Instant::now() + budget;
        self.tell(|machine, now| machine.begin(input, now, budget, controller_time));
        loop {
            match self.wait(deadline + MAX_WAIT, |machine| Some((machine.progress.take()?, machine.round_trip()))) {
                (Progress::Flags(suspended), round_trip) => {
                    let deadline = deadline - round_trip.min(budget / 2);
                    let outputs =
                        control(&suspended, Limits { deadline, share: budget.saturating_sub(2 * round_trip) });
                    self.tell(|machine, now| match outputs {
                        Some(outputs) => machine.give(outputs, now),
                        None => machine.miss("the controllers used up the time budget", now),
                    });
                }
                (Progress::Released(release), _) => return Ok(Ok(release)),
                (Progress::Missed(cause), _) => return Ok(Err(cause)),
                (Progress::Failed(error), _) => return Err(error),
            }
        }
    }

    /// A step that fails before it has begun is a tick all the same.
    pub fn skip(self: &Arc<Self>, input: Vec<f64>) {
        self.tell(|machine, now| {
            machine.skip(input, now);
            machine.progress = None;
        });
    }

    fn act(self: &Arc<Self>, state: &mut State<D>) {
        while let Some(action) = state.machine.actions.pop_front() {
            match action {
                // The machine keeps fewer in flight than the queue holds. If the stream has ended, its task says why.
                Action::Send(request) => {
                    _ = state
                        .requests
                        .as_ref()
                        .zip(state.dialect.say(request))
                        .map(|(to, request)| to.try_send(request))
                }
                Action::Dial { replica, open, delay, is_old_one_idle } => {
                    let ready = state.standby.take_if(|(place, _)| *place == replica).map(|(_, connection)| connection);
                    state.preparing.take().inspect(|task| task.abort());
                    let task =
                        self.runtime.spawn(self.clone().stream(state.endpoints[replica].clone(), ready, *open, delay));
                    // An idle one ends by itself, and cleanly, once it gets no more requests.
                    state.stream.replace(task.abort_handle()).filter(|_| !is_old_one_idle).inspect(|old| old.abort());
                    state.requests = None;
                }
                Action::Prepare { replica, is_urgent } => {
                    let interval = if is_urgent { URGENT_PROBE_INTERVAL } else { PROBE_INTERVAL };
                    let task =
                        self.runtime.spawn(self.clone().prepare(replica, state.endpoints[replica].clone(), interval));
                    state.preparing.replace(task.abort_handle()).inspect(|old| old.abort());
                }
            }
        }
    }

    async fn stream(self: Arc<Self>, endpoint: Endpoint, ready: Option<Connection>, open: Open, delay: Duration) {
        if !delay.is_zero() {
            // So that a fleet does not come back in step.
            sleep(delay.mul_f64(rand::random_range(0.5..=1.0))).await;
        }
        let number = open.attempt;
        let relay = async {
            let connection = if let Some(ready) = ready { ready } else { endpoint.connect().await? };
            let call = self.lock().dialect.call(connection, open);
            let (requests, mut answers) = call.await?;
            self.adopt(number, requests);
            while let Some(answer) = answers.message().await? {
                self.tell_both(|machine, dialect, now| {
                    if number == machine.open.attempt {
                        dialect.hear(answer).into_iter().for_each(|message| machine.on_message(number, message, now));
                    }
                });
            }
            Ok(Error::Unreachable("the stream has ended".into()))
        };
        let (Ok(error) | Err(error)): Result<_, Error> = relay.await;
        self.tell_both(|machine, dialect, now| machine.on_end(number, dialect.on_end(error), now));
    }

    fn adopt(&self, stream: u64, requests: mpsc::Sender<Box<D::Request>>) {
        let mut state = self.lock();
        if state.machine.open.attempt == stream {
            state.requests = Some(requests);
        }
    }

    async fn prepare(self: Arc<Self>, replica: usize, endpoint: Endpoint, interval: Duration) {
        let vehicle_id = self.read(|machine| machine.open.vehicle_id.clone());
        loop {
            let known = self.lock().standby.clone().filter(|(place, _)| *place == replica);
            let probe = async {
                let connection = if let Some((_, known)) = known { known } else { endpoint.connect().await.ok()? };
                connection.is_serving(&vehicle_id).await.then_some((replica, connection))
            };
            let standby = timeout(PROBE_TIMEOUT, probe).await.ok().flatten();
            let is_ready = standby.is_some();
            self.lock().standby = standby;
            if is_ready {
                self.tell(Continuity::on_ready);
            }
            sleep(interval).await;
        }
    }

    async fn follow_names(self: Arc<Self>, mut replicas: Replicas) {
        let (mut due, mut stream) = (Instant::now() + LOOKUP_INTERVAL, 0);
        loop {
            sleep(URGENT_LOOKUP_INTERVAL).await;
            let attempt = self.read(|machine| machine.open.attempt);
            if std::mem::replace(&mut stream, attempt) != attempt || due <= Instant::now() {
                replicas.look_up().await;
                self.set_endpoints(replicas.endpoints());
                due = Instant::now() + LOOKUP_INTERVAL;
            }
        }
    }

    /// A replica that is no longer listed stays for as long as it has the stream.
    fn set_endpoints(self: &Arc<Self>, mut endpoints: Vec<Endpoint>) {
        let mut state = self.lock();
        let (own, is_open) = state.machine.replica();
        let place = endpoints.iter().position(|it| it.is_same(&state.endpoints[own]));
        if place.is_none() && is_open {
            endpoints.push(state.endpoints[own].clone());
        }
        if endpoints.len() != state.endpoints.len()
            || endpoints.iter().zip(&state.endpoints).any(|(a, b)| !a.is_same(b))
        {
            state.preparing.take().inspect(|task| task.abort());
            state.machine.set_replicas(endpoints.len(), place.unwrap_or(endpoints.len() - 1));
            (state.endpoints, state.standby) = (endpoints, None);
            self.act(&mut state);
        }
    }

    /// All but that of the stream.
    pub fn other_endpoints(&self) -> Vec<Endpoint> {
        let state = self.lock();
        let (before, from_own) = state.endpoints.split_at(state.machine.replica().0);
        [&from_own[1..], before].concat()
    }

    /// Unless the stream with this number has ended meanwhile.
    pub fn move_to(self: &Arc<Self>, endpoint: &Endpoint, stream: u64) {
        let mut state = self.lock();
        let place = state.endpoints.iter().position(|it| it.is_same(endpoint));
        if let Some(replica) = place.filter(|_| state.machine.open.attempt == stream) {
            state.machine.move_to(replica, self.epoch.elapsed());
            self.act(&mut state);
        }
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(task);
    }
}
