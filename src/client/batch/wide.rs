//! A batch's messages as those of one wide vehicle, whose checkpoint is an encoded [`Rows`].

use std::collections::BTreeMap;

use prost::Message as _;
use tonic::Status;

use crate::client::continuity::MAX_BATCH_VALUES;
use crate::client::dialect::{Call, Dialect};
use crate::client::lapse::Lapse;
use crate::client::{Connection, Error};
use crate::proto::packed::{doubles, packed};
use crate::proto::tick_batch_response::Message as Answer;
use crate::proto::tick_response::Message;
use crate::proto::{
    BatchGroupOutput, BatchInput, BatchMissed, BatchMissedTicks, BatchOpen, BatchOpened, BatchOutputs, BatchRelease,
    Fallbacks, Flags, GroupOutput, MissedTicks, Open, Opened, PolicyChange, Regroup, Regrouped, Release, Row, RowEnd,
    Rows, TickBatchRequest, TickBatchResponse, TickRequest, tick_batch_request, tick_request,
};

/// More than the tags and lengths around a message come to.
pub const FRAMING_BYTES: usize = 32;

/// What a step does to rows, besides giving them a tick.
#[derive(Default)]
pub struct Marks {
    pub skip: Vec<u32>,
    pub reset: Vec<u32>,
    /// It happens only if its answer comes in time. Otherwise the step is one in which all rows skipped.
    pub regroup: Option<Regroup>,
}

/// What the answers held that one vehicle's have no place for.
#[derive(Default)]
pub struct Wide {
    /// By tick, until a checkpoint includes it.
    marks: BTreeMap<u64, Marks>,
    /// The daemon's limit on a message, or 0 while that is not known.
    pub limit: usize,
    /// Whether the first stream may open though some rows are refused.
    pub admits_refusals: bool,
    pub refused: Vec<Row>,
    pub left: Vec<Row>,
    pub ended_at_open: BTreeMap<u32, RowEnd>,
    pub release: BatchRelease,
}

impl Wide {
    pub fn mark(&mut self, tick: u64, marks: Marks, rows: usize) {
        if !(marks.skip.is_empty() && marks.reset.is_empty() && marks.regroup.is_none()) {
            self.marks.insert(tick, marks);
        }
        if self.marks.len() > MAX_BATCH_VALUES / rows.max(256) {
            self.marks.pop_first();
        }
    }

    /// Call it when a release has come in time, as its checkpoint includes every tick so far.
    pub fn forget_marks(&mut self) {
        self.marks.clear();
    }

    fn input(&self, tick: u64, values: &[f64]) -> BatchInput {
        let (skip, reset) = self.marks.get(&tick).map(|it| (it.skip.clone(), it.reset.clone())).unwrap_or_default();
        BatchInput { tick, values: packed(values).into(), skip, reset, checkpoints: false }
    }

    fn missed(&self, MissedTicks { tick, count, values, applied }: &MissedTicks) -> Vec<BatchMissedTicks> {
        let run = |(first, ticks)| {
            let applied = if first + ticks == tick + count { packed(applied) } else { Vec::new() };
            BatchMissedTicks { input: Some(self.input(first, values)), count: ticks, applied }
        };
        self.runs(*tick, *count).into_iter().map(run).collect()
    }

    /// These ticks as one run, or one by one if any has marks.
    fn runs(&self, tick: u64, count: u64) -> Vec<(u64, u64)> {
        match self.marks.range(tick..tick + count).next() {
            None => vec![(tick, count)],
            Some(_) => (tick..tick + count).map(|tick| (tick, 1)).collect(),
        }
    }

    /// The first requests of a stream, and the id to route it by. A state that passes `limit` goes in parts.
    pub fn opening(
        mut open: Open,
        limit: usize,
        last: impl FnOnce(BatchOpen) -> tick_batch_request::Message,
    ) -> Result<(Vec<TickBatchRequest>, String), Status> {
        let (state, routed_as) = (std::mem::take(&mut open.resume_from), std::mem::take(&mut open.vehicle_id));
        let mut rows = Rows::decode(&*state).map_err(|error| Status::invalid_argument(error.to_string()))?;
        let mut parts = Vec::new();
        if limit > 0 && state.len() + open.encoded_len() + FRAMING_BYTES > limit {
            let mut room = 0;
            for row in rows.rows.drain(..) {
                let size = row.encoded_len() + FRAMING_BYTES;
                if size > room {
                    parts.push(Rows::default());
                    room = limit;
                }
                room = room.saturating_sub(size);
                let last = parts.len() - 1;
                parts[last].rows.push(row);
            }
            let Fallbacks { values, steps } = rows.fallbacks.take().unwrap_or_default();
            let halves = [Fallbacks { values, steps: Vec::new() }, Fallbacks { values: Vec::new(), steps }];
            parts.extend(halves.map(|half| Rows { fallbacks: Some(half), ..Rows::default() }));
            parts.push(Rows { last_commands: std::mem::take(&mut rows.last_commands), ..Rows::default() });
        }
        let last = last(BatchOpen { open: Some(open), rows: Some(rows) });
        let messages = parts.into_iter().map(tick_batch_request::Message::Part).chain([last]);
        Ok((messages.map(|message| TickBatchRequest { message: Some(message) }).collect(), routed_as))
    }

    fn regroup(&self, tick: u64) -> Option<&Regroup> {
        self.marks.get(&tick)?.regroup.as_ref()
    }
}

fn change(Fallbacks { values, steps }: Fallbacks) -> PolicyChange {
    let (fallback, fallback_steps) = (doubles(&values).collect(), doubles(&steps).collect());
    PolicyChange { fallback, fallback_steps, ..PolicyChange::default() }
}

fn release(tick: u64, commands: &[u8], checkpoint: Vec<u8>) -> Message {
    Message::Release(Release { tick, command: doubles(commands).collect(), checkpoint, ..Release::default() })
}

impl Dialect for Wide {
    type Request = TickBatchRequest;
    type Answer = TickBatchResponse;

    fn call(
        &self,
        connection: Connection,
        open: Open,
    ) -> impl Future<Output = Result<Call<Self::Request, Self::Answer>, Status>> + use<> {
        let (limit, all_or_none) = (self.limit, !open.reconnecting && !self.admits_refusals);
        async move {
            let (requests, routed_as) =
                Self::opening(Open { all_or_none, ..open }, limit, tick_batch_request::Message::Open)?;
            super::session::call(&connection, requests, &routed_as).await
        }
    }

    /// A first message that was too large tells the limit, and the state is then sent in parts.
    fn on_end(&mut self, error: Error) -> Error {
        let Error::Status(status) = &error else { return error };
        let words = status.message().strip_prefix("a message is larger than the limit of ");
        match words.and_then(|words| words.split(' ').next()?.parse().ok()) {
            Some(limit) if self.limit == 0 || limit < self.limit => {
                self.limit = limit;
                Error::Unreachable(error.to_string())
            }
            _ => error,
        }
    }

    fn lapses(&self, missed: &MissedTicks) -> Vec<Lapse> {
        let lapse = |(tick, count)| {
            let BatchInput { skip, reset, .. } = self.input(tick, &[]);
            Lapse { tick, count, skip, reset, ..Lapse::of(missed) }
        };
        self.runs(missed.tick, missed.count).into_iter().map(lapse).collect()
    }

    fn say(&mut self, request: Box<TickRequest>) -> Option<Box<TickBatchRequest>> {
        Some(Box::new(match request.message? {
            tick_request::Message::Input(input) => match self.regroup(input.tick) {
                Some(regroup) => Regroup { tick: input.tick, ..regroup.clone() }.into(),
                None => self.input(input.tick, &input.values).into(),
            },
            tick_request::Message::Outputs(outputs) if self.regroup(outputs.tick).is_none() => {
                let group =
                    |it: &GroupOutput| BatchGroupOutput { values: packed(&it.values).into(), missing: Vec::new() };
                BatchOutputs { tick: outputs.tick, groups: outputs.groups.iter().map(group).collect() }.into()
            }
            tick_request::Message::Missed(missed) => {
                BatchMissed { ticks: missed.ticks.iter().flat_map(|run| self.missed(run)).collect() }.into()
            }
            tick_request::Message::Outputs(_) | tick_request::Message::Open(_) => return None,
        }))
    }

    fn hear(&mut self, answer: TickBatchResponse) -> impl IntoIterator<Item = Message> + use<> {
        match answer.message {
            Some(Answer::Opened(BatchOpened { opened, fallbacks, last_commands, ended })) => {
                let PolicyChange { fallback, fallback_steps, .. } = change(fallbacks.unwrap_or_default());
                let last_command = doubles(&last_commands).collect();
                self.limit = opened.as_ref().map_or(0, |opened| opened.max_message_bytes as usize);
                self.ended_at_open = ended.into_iter().collect();
                vec![Message::Opened(Opened { fallback, fallback_steps, last_command, ..opened.unwrap_or_default() })]
            }
            Some(Answer::Flags(flags)) => {
                let suspended = flags.suspended.iter().map(|&flag| flag != 0).collect();
                vec![Message::Flags(Flags { tick: flags.tick, suspended, policy_change: flags.fallbacks.map(change) })]
            }
            Some(Answer::Release(whole)) => {
                self.release = whole;
                vec![release(self.release.tick, &self.release.commands, std::mem::take(&mut self.release.rows))]
            }
            Some(Answer::Regrouped(Regrouped { tick, fallbacks, last_commands, rows, refused, left })) => {
                (self.refused, self.left) = (refused, left);
                let flags = Flags { tick, suspended: Vec::new(), policy_change: fallbacks.map(change) };
                vec![Message::Flags(flags), release(tick, &last_commands, rows)]
            }
            Some(Answer::CaughtUp(caught_up)) => vec![Message::CaughtUp(caught_up)],
            Some(Answer::Draining(draining)) => vec![Message::Draining(draining)],
            Some(Answer::Stall(_)) | None => Vec::new(),
        }
    }
}
