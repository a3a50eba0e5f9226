//! How rows come and go.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tonic::Status;
use tracing::info;

use super::row::{Ended, Rest, Row, may_pass};
use super::rows::Batch;
use super::shape::Shape;
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::net::turn::Pace;
use crate::daemon::session::admission::{Admission, check_id};
use crate::daemon::session::ending::concluded;
use crate::daemon::session::machine::after;
use crate::daemon::session::open::{self, Options};
use crate::daemon::session::rate::RateLimit;
use crate::daemon::session::roster::{Bell, Ticket};
use crate::proto::{self, BatchOpened, Fallbacks, Open, Opened, Regroup, Regrouped, Rows};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

impl Batch {
    /// One without rows. `taken_over` is notified when a row is.
    pub fn new(context: Arc<Context>, grant: Grant, open: Open, taken_over: Arc<Notify>) -> Result<Self, Status> {
        let (options, slot) = (open::validate(&open, &context.settings)?, context.registry.find(&open.policy_set)?);
        let layout = open::layout(&open, &slot.load().stable.layout);
        let of_rows = Options { checkpoints: false, output_deadline: None, input_timeout: None, ..options };
        Ok(Self {
            shape: Shape::new(&layout, 0),
            admission: Admission { options: of_rows, slot, layout: Some(layout), bell: Bell::Batch(taken_over) },
            rate: RateLimit::new(options.max_rate, Instant::now()),
            context,
            grant,
            options,
            open,
            rows: Vec::new(),
            next_tick: 0,
            under_way: None,
            alarm: None,
            saved_bytes: 0,
            fallbacks: Fallbacks::default(),
            retry_at: None,
            answers: VecDeque::new(),
        })
    }

    fn admit(&mut self, row: &proto::Row) -> Result<Ticket, Status> {
        self.open.vehicle_id.clone_from(&row.vehicle_id);
        self.open.resume_from.clone_from(&row.checkpoint);
        self.open.resume_version.clone_from(&row.policy_version);
        check_id(&self.grant, &row.vehicle_id)?;
        if !self.open.reconnecting {
            self.context.roster.readmit(&row.vehicle_id, self.open.instance);
        }
        self.admission.seat(&self.context, &self.open, Instant::now(), &mut ())
    }

    /// A row that is refused gets its `end`. `is_new` is false if the batch has its id already.
    fn seat(&mut self, row: &mut proto::Row, is_new: bool) -> Option<Ticket> {
        let twice = || Status::already_exists(format!("the batch has the vehicle {:?} already", row.vehicle_id));
        let seated = if is_new { self.admit(row) } else { Err(twice()) };
        let refuse = |status: Status| {
            row.end = Some((&status).into());
            info!(error = concluded(&self.context, Some(status)).1, "row refused");
        };
        seated.map_err(refuse).ok()
    }

    pub async fn fill(&mut self, mut state: Rows) -> Result<(), Status> {
        let (rows, next_tick) = (std::mem::take(&mut state.rows), state.next_tick);
        Shape { rows: rows.len(), ..self.shape }.check_limits(&self.context.settings)?;
        let (mut pace, mut ids) = (Pace::new(), HashSet::new());
        let (mut vacant, mut first_refusal) = (Vec::new(), None);
        for (index, mut row) in rows.into_iter().enumerate() {
            pace.proceed().await;
            let (is_wanted, is_new) = (row.end.is_none(), ids.insert(row.vehicle_id.clone()));
            if let Some(ticket) = is_wanted.then(|| self.seat(&mut row, is_new)).flatten() {
                self.rows.push(Row::Live(ticket));
                continue;
            }
            let given = row.end.as_ref().filter(|_| is_new || is_wanted);
            let status =
                given.map_or_else(|| Status::already_exists("the batch has this vehicle already"), Status::from);
            row.end = Some((&status).into());
            first_refusal = first_refusal.or(is_wanted.then_some(status));
            vacant.push((index, row));
        }
        let describe = |manager: &_| (Opened::new(manager, next_tick), Rest::of(manager));
        let (opened, rest) = match (self.rows.first(), first_refusal) {
            (Some(Row::Live(ticket)), _) => ticket.run(&mut (), |session, _| describe(session.manager())),
            (_, Some(status)) => return Err(status),
            _ => {
                let version = self.admission.slot.load().stable.clone();
                describe(&open::manager(&Open::default(), open::layout(&self.open, &version.layout), &version.set)?.0)
            }
        };
        let (mut live, mut ended) = (std::mem::take(&mut self.rows).into_iter(), HashMap::new());
        for (index, row) in vacant {
            pace.proceed().await;
            let row = Box::new(Ended::new(row, (&state, index), &rest));
            ended.insert(index as u32, row.end());
            self.rows.extend(live.by_ref().take(index - self.rows.len()).chain([Row::Ended(row)]));
        }
        self.rows.extend(live);
        (self.shape.rows, self.next_tick) = (self.rows.len(), next_tick);
        self.retry_at = ended.values().any(may_pass).then(Instant::now);
        let (fallbacks, last_commands) = self.describe().await;
        let opened = Some(Opened { max_message_bytes: self.context.settings.max_batch_bytes as u64, ..opened });
        self.alarm = after(Instant::now(), self.options.input_timeout);
        self.answers.push_back(BatchOpened { opened, fallbacks: Some(fallbacks), last_commands, ended }.into());
        Ok(())
    }

    pub async fn regroup(
        &mut self,
        Regroup { tick, leave, join, takeover }: Regroup,
        now: Instant,
    ) -> Result<(), Status> {
        let leave = self.shape.chosen("leave", &leave)?;
        self.advance_to(tick, now).await?;
        let (mut pace, mut ids) = (Pace::new(), HashSet::new());
        let (mut left, mut refused) = (Vec::new(), Vec::new());
        for (index, row) in std::mem::take(&mut self.rows).into_iter().enumerate() {
            pace.proceed().await;
            if leave.has(index) {
                left.push(row.leave(None));
            } else {
                ids.extend((!join.is_empty()).then(|| row.id().to_owned()));
                self.rows.push(row);
            }
        }
        (self.open.takeover, self.open.reconnecting) = (takeover, false);
        for mut row in join {
            pace.proceed().await;
            let room = Shape { rows: self.rows.len() + 1, ..self.shape }.check_limits(&self.context.settings);
            row.end = room.err().map(|fault| (&Status::from(fault)).into());
            let is_new = ids.insert(row.vehicle_id.clone());
            match row.end.is_none().then(|| self.seat(&mut row, is_new)).flatten() {
                Some(ticket) => self.rows.push(Row::Live(ticket)),
                None => refused.push(row),
            }
        }
        self.shape.rows = self.rows.len();
        let ((fallbacks, last_commands), rows) = (self.describe().await, self.save().await);
        self.alarm = after(Instant::now(), self.options.input_timeout);
        self.answers
            .push_back(Regrouped { tick, fallbacks: Some(fallbacks), last_commands, rows, refused, left }.into());
        Ok(())
    }

    /// Tries the rows whose refusal may have passed. True if one has a session again. Call it between ticks.
    pub async fn retry(&mut self, now: Instant) -> bool {
        let (mut pace, mut has_revived) = (Pace::new(), false);
        (self.open.reconnecting, self.retry_at) = (true, None);
        for index in 0..self.rows.len() {
            pace.proceed().await;
            let Row::Ended(ended) = &self.rows[index] else { continue };
            let Some(saved) = may_pass(&ended.end()).then(|| ended.saved.clone()) else { continue };
            match (self.admit(&saved), &mut self.rows[index]) {
                (Ok(ticket), Row::Ended(ended)) => {
                    // A stop button may have been pressed meanwhile.
                    let lost = vec![f64::NAN; self.shape.input_width];
                    ticket.run(&mut (), |session, out| {
                        let _ = session.miss(session.next_tick(), &lost, now, out);
                        session.note_applied(&ended.command, out);
                    });
                    (self.rows[index], has_revived) = (Row::Live(ticket), true);
                }
                (Err(status), Row::Ended(ended)) => {
                    (ended.saved.end, self.retry_at) = (Some((&status).into()), Some(now + RETRY_INTERVAL));
                }
                (_, Row::Live(_)) => {}
            }
        }
        has_revived
    }

    /// Frees the rows that have been taken over.
    pub async fn sweep(&mut self) {
        let context = self.context.clone();
        self.for_each(|row| _ = row.ticket(&context)).await;
    }

    pub async fn disband(&mut self, error: Option<&str>) {
        let mut pace = Pace::new();
        for row in self.rows.drain(..) {
            pace.proceed().await;
            row.leave(error);
        }
    }
}
