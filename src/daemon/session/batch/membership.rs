//! How rows come and go.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use tonic::Status;
use tracing::info;

use super::row::Row;
use super::rows::Batch;
use super::shape::Shape;
use crate::daemon::net::turn::Pace;
use crate::daemon::session::admission::check_id;
use crate::daemon::session::ending::concluded;
use crate::daemon::session::machine::after;
use crate::daemon::session::roster::Ticket;
use crate::proto::{self, Regroup, Regrouped};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub(super) fn twice(row: &proto::Row) -> Status {
    Status::already_exists(format!("the batch has the vehicle {:?} already", row.vehicle_id))
}

impl Batch {
    /// Makes `self.open` that of one row.
    pub(super) fn open_for(&mut self, row: &proto::Row) -> Result<(), Status> {
        self.open.vehicle_id.clone_from(&row.vehicle_id);
        self.open.resume_from.clone_from(&row.checkpoint);
        self.open.resume_version.clone_from(&row.policy_version);
        check_id(&self.grant, &row.vehicle_id)
    }

    fn admit(&mut self, row: &proto::Row) -> Result<Ticket, Status> {
        self.open_for(row)?;
        self.admission.seat(&self.context, (&self.open, row.joined), Instant::now(), &mut ())
    }

    /// A row that is refused gets its `end`. `is_new` is false if the batch has its id already.
    pub(super) fn seat(&mut self, row: &mut proto::Row, is_new: bool) -> Option<Ticket> {
        let seated = if is_new { self.admit(row) } else { Err(twice(row)) };
        let refuse = |status: Status| {
            row.end = Some((&status).into());
            info!(error = concluded(&self.context, Some(status)).1, "row refused");
        };
        seated.map_err(refuse).ok()
    }

    pub async fn regroup(
        &mut self,
        Regroup { tick, leave, join, takeover }: Regroup,
        now: Instant,
    ) -> Result<(), Status> {
        let leave = self.shape().chosen("leave", &leave)?;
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
            let room = Shape { rows: self.rows.len() + 1, ..self.shape() }.check_limits(&self.context.settings);
            row.end = room.err().map(|fault| (&Status::from(fault)).into());
            row.joined = self.next_tick;
            let is_new = ids.insert(row.vehicle_id.clone());
            match row.end.is_none().then(|| self.seat(&mut row, is_new)).flatten() {
                Some(ticket) => self.rows.push(Row::Live(ticket)),
                None => refused.push(row),
            }
        }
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
            let Some(saved) = ended.may_return().then(|| ended.saved()) else { continue };
            match (self.admit(&saved), &mut self.rows[index]) {
                (Ok(ticket), Row::Ended(ended)) => {
                    ticket.run(&mut (), |session, out| session.note_applied(&ended.command, out));
                    (self.rows[index], has_revived) = (Row::Live(ticket), true);
                }
                (Err(status), Row::Ended(ended)) => {
                    ended.set_end(&status);
                    self.retry_at = Some(now + RETRY_INTERVAL);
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
            row.abandon(error);
        }
    }
}
