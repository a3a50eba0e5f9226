//! A batch's ticks.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prometheus::Histogram;
use tonic::Status;

use super::release::{Releases, Saver};
use super::row::{Heard, MissedTick, Row};
use super::shape::{Chosen, Shape, read_row};
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::net::turn::Pace;
use crate::daemon::session::admission::Admission;
use crate::daemon::session::backlog::check_order;
use crate::daemon::session::fault::Fault;
use crate::daemon::session::machine::after;
use crate::daemon::session::open::Options;
use crate::daemon::session::rate::RateLimit;
use crate::proto::packed::{DOUBLE, doubles};
use crate::proto::{
    BatchFlags, BatchGroupOutput, BatchInput, BatchMissedTicks, BatchOutputs, CaughtUp, FallbackReason, Fallbacks,
    Open, Stall, TickBatchResponse,
};

pub struct Batch {
    pub(super) context: Arc<Context>,
    pub(super) grant: Grant,
    /// Its options are the rows', whose time and checkpoints the batch sees to.
    pub(super) admission: Admission,
    pub(super) options: Options,
    /// What each row opens with, but for its own id and state.
    pub(super) open: Open,
    pub(super) rows: Vec<Row>,
    /// Its shape, but for the number of rows.
    pub(super) widths: Shape,
    pub(super) next_tick: u64,
    pub(super) under_way: Option<UnderWay>,
    pub(super) rate: RateLimit,
    /// When silence will need an answer.
    pub(super) alarm: Option<Instant>,
    /// The size of the last checkpoints, to make room for the next.
    pub(super) saved_bytes: usize,
    /// As the client was last told.
    pub(super) fallbacks: Fallbacks,
    /// When the rows that were refused are next tried, if there are any.
    pub(super) retry_at: Option<Instant>,
    pub(super) answers: VecDeque<TickBatchResponse>,
}

pub struct UnderWay {
    tick: u64,
    wants_checkpoints: bool,
    began: Instant,
}

/// Each row that had a tick counts, as it would on a stream of its own.
fn observe(histogram: &Histogram, time: Duration, rows: usize) {
    let (local, seconds) = (histogram.local(), time.as_secs_f64());
    (0..rows).for_each(|_| local.observe(seconds));
}

impl Batch {
    pub(super) fn shape(&self) -> Shape {
        Shape { rows: self.rows.len(), ..self.widths }
    }

    /// Takes the number of an input or a regrouping, and ends the tick before it.
    pub(super) async fn advance_to(&mut self, tick: u64, now: Instant) -> Result<(), Fault> {
        let lowest = self.next_tick;
        let next_tick = tick.checked_add(1).filter(|_| tick >= lowest);
        let next_tick =
            next_tick.ok_or_else(|| Fault::Invalid(format!("expected a tick number from {lowest} up, got {tick}")))?;
        self.rate.admit(now)?;
        self.close_tick(FallbackReason::OutputsSkipped, now).await;
        self.next_tick = next_tick;
        Ok(())
    }

    pub async fn input(&mut self, input: BatchInput, now: Instant) -> Result<(), Fault> {
        let [skip, reset] = self.shape().check_input(&input, false)?;
        self.advance_to(input.tick, now).await?;
        let has_revived = self.retry_at.is_some_and(|retry_at| retry_at <= now) && self.retry(now).await;
        let Shape { rows, input_width, groups, .. } = self.shape();
        let (mut suspended, mut values) = (Vec::with_capacity(rows * groups), Vec::new());
        let (mut pace, mut heard, mut ticking) = (Pace::new(), Heard::default(), 0);
        for (index, row) in self.rows.iter_mut().enumerate() {
            pace.proceed().await;
            let begun = row.ticket(&self.context).map(|ticket| {
                ticket.run(&mut heard, |session, out| {
                    if reset.has(index) {
                        session.restart(out);
                    }
                    if !skip.has(index) {
                        read_row(&input.values, index, input_width, &mut values);
                        session.input(session.next_tick(), &values, now, out)?;
                        suspended.extend(session.manager().suspended().map(u8::from));
                        ticking += 1;
                    }
                    Ok::<_, Fault>(())
                })
            });
            if let Some(Err(fault)) = begun {
                row.end(&self.context, fault.into());
                self.retry_at.get_or_insert(now);
            }
            if let Row::Ended(ended) = row {
                if reset.has(index) {
                    ended.restart();
                }
                if !skip.has(index) {
                    read_row(&input.values, index, input_width, &mut values);
                    ended.miss(&values, rows);
                }
            }
            suspended.resize((index + 1) * groups, 1);
        }
        let fallbacks = if heard.is_new_version || has_revived { Some(self.describe().await.0) } else { None };
        let wants_checkpoints = self.options.checkpoints || input.checkpoints;
        self.under_way = Some(UnderWay { tick: input.tick, wants_checkpoints, began: now });
        self.alarm = after(Instant::now(), self.options.output_deadline);
        observe(&self.admission.slot.load().stable.metrics.input_phase, now.elapsed(), ticking);
        self.answers.push_back(BatchFlags { tick: input.tick, suspended, fallbacks }.into());
        Ok(())
    }

    pub async fn outputs(&mut self, BatchOutputs { tick, groups }: BatchOutputs, now: Instant) -> Result<(), Fault> {
        if self.under_way.as_ref().is_some_and(|it| it.tick == tick) {
            let missing = self.shape().check_outputs(&groups)?;
            self.release(Some((&groups, &missing)), FallbackReason::NoEligibleGroup, now).await;
            return Ok(());
        }
        if tick >= self.next_tick {
            return Err(Fault::Invalid(format!("expected an input, got outputs for tick {tick}, which has not begun")));
        }
        self.admission.slot.load().stable.metrics.late_outputs.inc_by(self.rows.len() as u64);
        // A stream of late outputs is no sign of life.
        self.check_alarm(now).await;
        self.rate.admit(now)
    }

    /// Releases the fallback for the tick under way, if there is one.
    pub async fn close_tick(&mut self, reason: FallbackReason, now: Instant) {
        self.release(None, reason, now).await;
    }

    async fn release(
        &mut self,
        outputs: Option<(&[BatchGroupOutput], &[Chosen])>,
        reason: FallbackReason,
        now: Instant,
    ) {
        let Some(UnderWay { tick, wants_checkpoints, began }) = self.under_way.take() else { return };
        let saver = wants_checkpoints.then(|| Saver::new(self.next_tick, &self.fallbacks, self.saved_bytes));
        let mut releases = Releases::new(tick, self.shape(), self.options.explain, saver);
        let width = self.shape().output_width;
        let decoded: Option<Vec<Vec<f64>>> =
            outputs.map(|(groups, _)| groups.iter().map(|group| doubles(&group.values).collect()).collect());
        let (mut pace, mut ticking, mut given) = (Pace::new(), 0, Vec::new());
        for (index, row) in self.rows.iter_mut().enumerate() {
            pace.proceed().await;
            let Some(ticket) = row.ticket(&self.context) else {
                if let Row::Ended(ended) = row {
                    releases.ended(ended);
                }
                continue;
            };
            given.clear();
            for (values, missing) in decoded.iter().flatten().zip(outputs.map_or(&[][..], |(_, missing)| missing)) {
                given.push(
                    values.get(index * width..(index + 1) * width).filter(|_| !missing.has(index)).unwrap_or_default(),
                );
            }
            ticket.run(&mut (), |session, out| {
                let outcome = session.conclude(outputs.map(|_| &given[..]), reason, now, out);
                ticking += usize::from(outcome.is_some());
                releases.live(session, ticket.joined, outcome);
            });
        }
        let (release, metrics) = (releases.finish(), &self.admission.slot.load().stable.metrics);
        observe(&metrics.output_phase, now.elapsed(), ticking);
        observe(&metrics.tick_duration, began.elapsed(), ticking);
        self.saved_bytes = self.saved_bytes.max(release.rows.len());
        self.alarm = after(Instant::now(), self.options.input_timeout);
        self.answers.push_back(release.into());
    }

    /// `goes_on` is asked before each tick.
    pub async fn catch_up(
        &mut self,
        missed: &[BatchMissedTicks],
        now: Instant,
        goes_on: impl Fn() -> Result<(), Status>,
    ) -> Result<(), Status> {
        let (under_way, lost) = (self.under_way.as_ref().map(|it| it.tick), BatchInput::default());
        let runs = || missed.iter().map(|run| (run.input.as_ref().unwrap_or(&lost), run));
        check_order(runs().map(|(input, run)| (input.tick, run.count)), under_way.unwrap_or(self.next_tick))?;
        let mut pace = Pace::new();
        for run in missed {
            pace.proceed().await;
            self.shape().check_missed(run)?;
        }
        self.rate.admit(now)?;
        self.close_tick(FallbackReason::OutputsSkipped, now).await;
        let Shape { rows, input_width, output_width, .. } = self.shape();
        for (input, BatchMissedTicks { count, applied, .. }) in runs() {
            let [skip, reset] = self.shape().check_input(input, true)?;
            let (mut values, mut command) =
                (vec![f64::NAN; if self.rows.is_empty() { 0 } else { input_width }], Vec::new());
            for offset in 0..(*count).max(1) {
                pace.proceed().await;
                goes_on()?;
                let is_news = *count > 0 && under_way != Some(input.tick + offset);
                for (index, row) in self.rows.iter_mut().enumerate() {
                    pace.proceed().await;
                    let has_applied = offset + 1 >= *count && !applied.is_empty() && !skip.has(index);
                    if has_applied {
                        read_row(applied, index, output_width, &mut command);
                    }
                    let has_input = is_news && !skip.has(index);
                    if has_input && !input.values.is_empty() {
                        read_row(&input.values, index, input_width, &mut values);
                    }
                    let tick = MissedTick {
                        is_reset: is_news && offset == 0 && reset.has(index),
                        input: has_input.then_some(&values),
                        applied: has_applied.then_some(&command),
                    };
                    row.miss(&self.context, tick, rows, now)?;
                }
            }
            self.next_tick = self.next_tick.max(if *count > 0 { input.tick + count } else { 0 });
        }
        let checkpoint = if self.options.checkpoints { self.save().await } else { Vec::new() };
        self.alarm = after(Instant::now(), self.options.input_timeout);
        self.answers.push_back(CaughtUp { next_tick: self.next_tick, checkpoint }.into());
        Ok(())
    }

    /// Answers a silence, if one has lasted too long by `now`.
    pub async fn check_alarm(&mut self, now: Instant) {
        if self.alarm.take_if(|alarm| *alarm <= now).is_none() {
            return;
        }
        if self.under_way.is_some() {
            return self.close_tick(FallbackReason::Deadline, now).await;
        }
        self.for_each(|row| {
            if let Row::Live(ticket) = row {
                ticket.run(&mut (), |session, out| session.stall(out));
            }
        })
        .await;
        let command = doubles(&self.describe().await.0.values).collect();
        self.answers.push_back(Stall { command }.into());
    }

    pub(super) async fn for_each(&mut self, mut visit: impl FnMut(&mut Row)) {
        let mut pace = Pace::new();
        for row in &mut self.rows {
            pace.proceed().await;
            visit(row);
        }
    }

    /// The rows' fallbacks, and their last commands.
    pub(super) async fn describe(&mut self) -> (Fallbacks, Vec<u8>) {
        let mut described =
            (Fallbacks::default(), Vec::with_capacity(self.rows.len() * self.shape().output_width * DOUBLE));
        self.for_each(|row| row.describe(&mut described.0, &mut described.1)).await;
        self.fallbacks.clone_from(&described.0);
        described
    }

    /// Call it between ticks.
    pub(super) async fn save(&mut self) -> Vec<u8> {
        let mut saver = Saver::new(self.next_tick, &self.fallbacks, self.saved_bytes);
        self.for_each(|row| match row {
            Row::Live(ticket) => ticket.run(&mut (), |session, _| saver.live(session, ticket.joined)),
            Row::Ended(ended) => saver.ended(ended),
        })
        .await;
        saver.finish()
    }
}
