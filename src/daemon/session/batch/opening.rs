//! From a `BatchOpen` to the rows of a batch.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::Notify;
use tonic::{Code, Status};

use super::ended::{Ended, Rest};
use super::membership::twice;
use super::row::Row;
use super::rows::Batch;
use super::shape::Shape;
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::net::turn::Pace;
use crate::daemon::session::admission::Admission;
use crate::daemon::session::machine::after;
use crate::daemon::session::open::{self, Options};
use crate::daemon::session::rate::RateLimit;
use crate::daemon::session::roster::Bell;
use crate::daemon::settings::Settings;
use crate::proto::{self, BatchOpened, Fallbacks, Open, Opened, RowEnd, Rows};

/// How many messages of the greatest size a batch's state may fill.
const MAX_STATE_MESSAGES: usize = 32;

pub fn check_state_size(bytes: usize, settings: &Settings) -> Result<(), Status> {
    let limit = settings.max_batch_bytes.saturating_mul(MAX_STATE_MESSAGES);
    if bytes <= limit {
        return Ok(());
    }
    Err(Status::resource_exhausted(format!(
        "the rows' checkpoints are larger than the limit of {limit} bytes in all ({MAX_STATE_MESSAGES} times max_batch_bytes)"
    )))
}

fn is_taken_over(row: &proto::Row) -> bool {
    row.end.as_ref().is_some_and(|end| end.code == Code::Aborted as i32)
}

impl Batch {
    /// One without rows. `taken_over` is notified when a row is.
    pub fn new(context: Arc<Context>, grant: Grant, open: Open, taken_over: Arc<Notify>) -> Result<Self, Status> {
        let (options, slot) = (open::validate(&open, &context.settings)?, context.registry.find(&open.policy_set)?);
        let layout = open::layout(&open, &slot.load().stable.layout);
        let of_rows = Options { checkpoints: false, output_deadline: None, input_timeout: None, ..options };
        Ok(Self {
            widths: Shape::without_rows(&layout),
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

    /// The rows that would be refused, by number. Nothing changes.
    pub async fn vet(&mut self, rows: &[proto::Row]) -> Result<HashMap<u32, RowEnd>, Status> {
        Shape { rows: rows.len(), ..self.shape() }.check_limits(&self.context.settings)?;
        let (mut pace, mut ids, mut refused, mut seats) = (Pace::new(), HashSet::new(), HashMap::new(), 0);
        for (row, index) in rows.iter().zip(0..) {
            pace.proceed().await;
            let mut vet = || {
                self.open_for(row)?;
                seats += usize::from(self.admission.vet(&self.context, (&self.open, row.joined))?);
                self.context.roster.check_room(seats)
            };
            let end = match ids.insert(&row.vehicle_id) {
                _ if is_taken_over(row) => row.end.clone(),
                true => vet().err().map(|status| (&status).into()),
                false => Some((&twice(row)).into()),
            };
            refused.extend(end.map(|end| (index, end)));
        }
        Ok(refused)
    }

    /// Fails with the first row that would be refused.
    pub async fn vet_all(&mut self, rows: &[proto::Row]) -> Result<(), Status> {
        let first = self.vet(rows).await?.into_iter().min_by_key(|&(index, _)| index);
        first.map_or(Ok(()), |(index, RowEnd { code, message })| {
            Err(Status::new(code.into(), format!("{:?}: {message}", rows[index as usize].vehicle_id)))
        })
    }

    pub async fn fill(&mut self, mut state: Rows) -> Result<(), Status> {
        let (rows, next_tick) = (std::mem::take(&mut state.rows), state.next_tick);
        Shape { rows: rows.len(), ..self.shape() }.check_limits(&self.context.settings)?;
        let version = self.admission.slot.load().stable.clone();
        let layout = open::layout(&self.open, &version.layout);
        let fresh = open::start(None, layout.clone(), &version.set).map(|start| start.manager);
        // So that a batch that opens can also resume.
        let size = fresh.iter().flat_map(|it| it.manager().checkpoint("", None)).map(|it| it.len()).sum::<usize>();
        check_state_size(size.saturating_mul(rows.len()), &self.context.settings)?;

        let (mut pace, mut ids) = (Pace::new(), HashSet::new());
        let (mut vacant, mut first_refusal) = (Vec::new(), None);
        for (index, mut row) in rows.into_iter().enumerate() {
            pace.proceed().await;
            let (had_ended, is_new) = (row.end.is_some(), ids.insert(row.vehicle_id.clone()));
            if let Some(ticket) = (!had_ended).then(|| self.seat(&mut row, is_new)).flatten() {
                self.rows.push(Row::Live(ticket));
                continue;
            }
            let status = row.end.as_ref().filter(|_| is_new).map_or_else(|| twice(&row), Status::from);
            row.end = Some((&status).into());
            first_refusal = first_refusal.or((!had_ended).then_some(status));
            vacant.push((index, row, had_ended, is_new));
        }
        let describe = |manager: &_| (Opened::new(manager, next_tick), Rest::of(manager));
        let (opened, rest) = match (self.rows.first(), first_refusal) {
            (Some(Row::Live(ticket)), _) => ticket.run(&mut (), |session, _| describe(session.manager())),
            (_, Some(status)) if vacant.iter().all(|&(_, _, had_ended, _)| !had_ended) => return Err(status),
            _ => describe(&fresh?),
        };
        let (mut live, mut ends) = (std::mem::take(&mut self.rows).into_iter(), HashMap::new());
        for (index, row, had_ended, is_new) in vacant {
            pace.proceed().await;
            let mut ended = Box::new(Ended::new(row, (version.set.name(), &layout), rest.unless_in(&state, index)));
            ended.is_twin = !is_new;
            // A daemon of an earlier release kept nothing of such a row's ticks.
            if had_ended {
                ended.doubt_unless_told();
            }
            self.retry_at = self.retry_at.or(ended.may_return().then(Instant::now));
            ends.insert(index as u32, ended.end());
            self.rows.extend(live.by_ref().take(index - self.rows.len()).chain([Row::Ended(ended)]));
        }
        self.rows.extend(live);
        self.next_tick = next_tick;
        let (fallbacks, last_commands) = self.describe().await;
        let opened = Some(Opened { max_message_bytes: self.context.settings.max_batch_bytes as u64, ..opened });
        self.alarm = after(Instant::now(), self.options.input_timeout);
        self.answers.push_back(BatchOpened { opened, fallbacks: Some(fallbacks), last_commands, ended: ends }.into());
        Ok(())
    }
}
