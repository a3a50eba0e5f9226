//! A batch's messages as those of one wide vehicle, whose checkpoint is an encoded [`Rows`].

use std::collections::BTreeMap;

use prost::Message as _;
use tonic::Status;

use crate::client::Connection;
use crate::client::continuity::MAX_BATCH_VALUES;
use crate::client::dialect::{Call, Dialect};
use crate::proto::packed::{doubles, packed};
use crate::proto::tick_batch_response::Message as Answer;
use crate::proto::tick_response::Message;
use crate::proto::{
    BatchGroupOutput, BatchInput, BatchMissed, BatchMissedTicks, BatchOpen, BatchOpened, BatchOutputs, BatchRelease,
    Fallbacks, Flags, GroupOutput, MissedTicks, Open, Opened, PolicyChange, Regroup, Regrouped, Release, Row, RowEnd,
    Rows, TickBatchRequest, TickBatchResponse, TickRequest, tick_request,
};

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
        let run = |tick, count, applied| BatchMissedTicks { input: Some(self.input(tick, values)), count, applied };
        let end = tick + count;
        if self.marks.range(tick..&end).next().is_none() {
            return vec![run(*tick, *count, packed(applied))];
        }
        (*tick..end).map(|tick| run(tick, 1, if tick + 1 == end { packed(applied) } else { Vec::new() })).collect()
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

    async fn call(connection: &Connection, mut open: Open) -> Result<Call<Self::Request, Self::Answer>, Status> {
        let rows = Rows::decode(&*std::mem::take(&mut open.resume_from));
        let rows = Some(rows.map_err(|error| Status::invalid_argument(error.to_string()))?);
        let routed_as = std::mem::take(&mut open.vehicle_id);
        super::session::call(connection, BatchOpen { open: Some(open), rows }, &routed_as).await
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
