//! The control loop's side of a batch.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use prost::Message as _;
use tonic::Status;

use super::builder::BatchBuilder;
use super::decisions::Decisions;
use super::scout::Scout;
use super::wide::{FRAMING_BYTES, Marks, Wide};
use crate::client::continuity::Progress;
use crate::client::controllers::Controllers;
use crate::client::dialect::Dialect;
use crate::client::lapse::fold_into;
use crate::client::link::{Link, MAX_WAIT};
use crate::client::state::{self, Head, StateFile};
use crate::client::values::{pack, salvage};
use crate::client::{Endpoint, Error, Failure, Values};
use crate::proto::{Channel, Open, Regroup, Row, RowEnd, Rows};

/// Many guarded vehicles of one set, which tick in one message. It keeps the promises of a
/// [`Vehicle`](crate::client::Vehicle) for each. A channel's [`Values`] hold those of all rows, row after row.
///
/// ```no_run
/// use std::time::Duration;
/// use runtime_interchange::client::{Batch, Endpoint, Values};
///
/// let drive = |accel| move |_: &Values, rows: &[bool]| {
///     Ok(Values::new().with("steer", vec![0.0; rows.len()]).with("accel", vec![accel; rows.len()]))
/// };
/// let mut fleet = Batch::builder(["car-1", "car-2"])
///     .controller("policy", drive(1.0))
///     .controller("brake", drive(-8.0))
///     .group("normal", ["policy"])
///     .group("cautious", ["brake"])
///     .group("stopping", ["brake"])
///     .connect(Endpoint::new("127.0.0.1:50051"))?;
///
/// let inputs = Values::new().with("ranges", [5.0; 2 * 61]).with("speed", [1.0, 1.5]);
/// let decisions = fleet.step(&inputs, Duration::from_millis(50))?;
/// println!("{:?}: accel {}", decisions.mode(1), decisions.command["accel"][1]);
/// # Ok::<(), runtime_interchange::client::Error>(())
/// ```
pub struct Batch {
    controllers: Controllers,
    /// For one row's layout.
    open: Open,
    ids: Vec<String>,
    /// Each row's group in its last tick, if it had one.
    previous: Vec<Option<String>>,
    /// For the next step.
    marks: Marks,
    /// The commands of the last step, if that failed.
    after_error: Option<Values>,
    state_file: Option<StateFile>,
    scout: Scout,
    link: Link<Wide>,
}

fn row(vehicle_id: impl Into<String>, checkpoint: Vec<u8>) -> Row {
    Row { vehicle_id: vehicle_id.into(), checkpoint, ..Row::default() }
}

/// Gives each row that has no checkpoint the one that a state file keeps for it. True if any has got one.
fn recall(rows: &mut [Row], head: &Head) -> bool {
    let kept: HashMap<_, _> = head.kept.iter().map(|kept| (&kept.vehicle_id, kept)).collect();
    let fresh = rows.iter_mut().filter(|row| row.checkpoint.is_empty());
    fresh.filter_map(|row| kept.get(&row.vehicle_id).map(|kept| *row = head.resume(kept))).count() > 0
}

/// These vehicles' state is in their rows now.
fn stop_keeping(head: &mut Head, ids: &[String]) {
    let ids: HashSet<_> = ids.iter().collect();
    head.kept.retain(|kept| !ids.contains(&kept.vehicle_id));
}

fn refusal(id: &str, end: &RowEnd) -> Error {
    Status::new(end.code.into(), format!("{id:?}: {}", end.message)).into()
}

/// As if all rows were one vehicle.
fn widened(channels: &[Channel], rows: usize) -> Vec<Channel> {
    let widen = |it: &Channel| Channel { name: it.name.clone(), length: (it.width() * rows) as u32 };
    channels.iter().map(widen).collect()
}

/// From channel after channel to row after row.
fn interleave(channels: &[Channel], rows: usize, mut by_channel: &[f64]) -> Vec<f64> {
    let parts: Vec<_> =
        channels.iter().filter_map(|it| Some((by_channel.split_off(..it.width() * rows)?, it.width()))).collect();
    let mut by_row = Vec::new();
    for row in 0..rows {
        parts.iter().for_each(|&(values, width)| by_row.extend(&values[row * width..][..width]));
    }
    by_row
}

impl Batch {
    /// Begins to describe a batch of these vehicles. Their order is that of the rows.
    pub fn builder(vehicle_ids: impl IntoIterator<Item = impl Into<String>>) -> BatchBuilder {
        BatchBuilder::new(vehicle_ids.into_iter().map(|id| row(id, Vec::new())).collect())
    }

    pub(super) fn connect(
        endpoints: Vec<Endpoint>,
        mut open: Open,
        mut rows: Vec<Row>,
        controllers: Controllers,
        timeout: Duration,
        path: Option<PathBuf>,
    ) -> Result<Self, Error> {
        let stored = path.as_ref().map(|path| state::load(path, "")).transpose()?.flatten();
        let mut wide = Wide::default();
        wide.admits_refusals = stored.as_ref().is_some_and(|head| recall(&mut rows, head));
        open.takeover |= wide.admits_refusals;
        let ids: Vec<_> = rows.iter().map(|row| row.vehicle_id.clone()).collect();
        let resume_from = Rows { rows, ..Rows::default() }.encode_to_vec();
        let link = Link::connect(endpoints, Open { resume_from, ..open }, wide, timeout)?;
        let (open, refused) = link.shared.tell_both(|machine, wide, _| {
            machine.widen(ids.len());
            (
                Open { resume_from: Vec::new(), ..machine.open.clone() },
                wide.ended_at_open.pop_first().filter(|_| !wide.admits_refusals),
            )
        });
        if let Some((row, end)) = refused {
            return Err(refusal(ids.get(row as usize).map_or("", String::as_str), &end));
        }
        let keep = |path: PathBuf| {
            link.shared.tell_both(|machine, wide, _| {
                let mut head = Head::new("", &open.inputs, machine.version.tick, stored.unwrap_or_default().kept);
                stop_keeping(&mut head, &ids);
                StateFile::create(&path, head, machine, wide)
            })
        };
        let (previous, marks, state_file) = (vec![None; ids.len()], Marks::default(), path.map(keep).transpose()?);
        Ok(Self { controllers, open, ids, previous, marks, after_error: None, state_file, scout: Scout::new(), link })
    }

    /// In the order of the rows.
    pub fn vehicle_ids(&self) -> &[String] {
        &self.ids
    }

    /// Each row's fallback. After a [`step`](Self::step) that returned an error it is what to apply in that tick.
    pub fn fallback(&self) -> Values {
        let constants = || self.link.shared.read(|machine| self.by_channel(&machine.version.fallback));
        self.after_error.clone().unwrap_or_else(constants)
    }

    /// Each row's state after the last step, for another batch or a vehicle of its own. It has the ticks of an outage too.
    pub fn checkpoints(&self) -> Vec<Vec<u8>> {
        self.link.shared.tell_both(|machine, wide, _| {
            let mut rows = Rows::decode(&*machine.open.resume_from).unwrap_or_default().rows;
            let lapses = machine.missed_from(0).flat_map(|missed| wide.lapses(missed));
            fold_into(&mut rows, &self.open.policy_set, &self.open.inputs, lapses);
            rows.into_iter().map(|row| row.checkpoint).collect()
        })
    }

    fn store(&mut self, is_eventful: bool) {
        if let Some(file) = &mut self.state_file {
            self.link.shared.tell_both(|machine, wide, _| file.note(machine, wide, is_eventful));
        }
    }

    /// These rows start afresh in the next step, as at the end of an episode.
    pub fn reset(&mut self, rows: impl IntoIterator<Item = usize>) -> Result<(), Error> {
        self.checked(rows).map(|rows| self.marks.reset.extend(rows))
    }

    /// For these rows the next step is no tick. Their inputs are not read.
    pub fn skip(&mut self, rows: impl IntoIterator<Item = usize>) -> Result<(), Error> {
        self.checked(rows).map(|rows| self.marks.skip.extend(rows))
    }

    fn checked(&self, rows: impl IntoIterator<Item = usize>) -> Result<Vec<u32>, Error> {
        let count = self.ids.len();
        let check = |row| {
            if row < count { Ok(row as u32) } else { Err(Error::Usage(format!("there is no row {row} of {count}"))) }
        };
        rows.into_iter().map(check).collect()
    }

    /// Runs one tick of all rows, as [`Vehicle::step`](crate::client::Vehicle::step) does of one.
    pub fn step(&mut self, inputs: &Values, budget: Duration) -> Result<Decisions, Error> {
        let (link, rows, marks) = (self.link.shared.clone(), self.ids.len(), std::mem::take(&mut self.marks));
        let width = self.open.outputs.iter().map(Channel::width).sum::<usize>();
        let values_of = |row: &u32| *row as usize * width..(*row as usize + 1) * width;
        let (skip, mut skipped) = (marks.skip.clone(), vec![false; rows]);
        skip.iter().for_each(|&row| skipped[row as usize] = true);
        marks.reset.iter().for_each(|&row| self.previous[row as usize] = None);
        let before = link.tell_both(|machine, wide, _| {
            for row in marks.reset.iter().map(values_of) {
                machine.applied[row.clone()].copy_from_slice(&machine.version.fallback[row]);
            }
            wide.mark(machine.next_tick, marks, rows);
            machine.applied.clone()
        });

        let mut failures = Vec::new();
        let outcome = self.exchange(inputs, budget.min(MAX_WAIT), &mut failures);
        self.controllers.conclude(None);
        let (command, release) = link.tell_both(|machine, wide, _| {
            let mut command = machine.applied.clone();
            for row in skip.iter().map(values_of) {
                command[row.clone()].copy_from_slice(&machine.version.fallback[row.clone()]);
                machine.applied[row.clone()].copy_from_slice(&before[row]);
            }
            let release = outcome.clone().unwrap_or_else(|error| Err(error.to_string())).map(|()| {
                wide.forget_marks();
                std::mem::take(&mut wide.release)
            });
            (self.by_channel(&command), release)
        });
        self.after_error = outcome.is_err().then(|| command.clone());
        let groups = self.open.groups.clone();
        let mut decisions = Decisions { command, failures, release, groups, skipped, mode_changed: vec![false; rows] };
        for (row, previous) in self.previous.iter_mut().enumerate() {
            if !decisions.skipped[row] && previous.as_deref() != Some(decisions.group(row)) {
                decisions.mode_changed[row] = previous.replace(decisions.group(row).to_owned()).is_some();
            }
        }
        self.store(decisions.release.is_err() || decisions.mode_changed.contains(&true));
        decisions.release.iter().for_each(|release| self.scout.consider(&link, release));
        outcome.map(|_| decisions)
    }

    fn exchange(
        &mut self,
        inputs: &Values,
        budget: Duration,
        failures: &mut Vec<Failure>,
    ) -> Result<Result<(), String>, Error> {
        let (link, rows, Open { inputs: input_channels, outputs, .. }) =
            (&self.link.shared, self.ids.len(), &self.open);
        let wide_inputs = widened(input_channels, rows);
        let values = if rows == 0 { Ok(Vec::new()) } else { pack(&wide_inputs, &[inputs]) }.map_err(|problem| {
            link.skip(interleave(input_channels, rows, &salvage(&wide_inputs, inputs)));
            Error::Usage(format!("input {problem}"))
        })?;
        if let Some(trouble) = self.state_file.as_ref().and_then(StateFile::trouble) {
            link.skip(interleave(input_channels, rows, &values));
            return Ok(Err(trouble));
        }
        let time = (budget, self.controllers.usual_time());
        let outcome = link.exchange(interleave(input_channels, rows, &values), time, |suspended, limits| {
            let groups = self.controllers.run(inputs, suspended, &widened(outputs, rows), limits, failures)?;
            Some(groups.iter().map(|group| interleave(outputs, rows, group)).collect())
        });
        outcome.map(|release| release.map(drop))
    }

    fn by_channel(&self, by_row: &[f64]) -> Values {
        let (width, mut start) = (self.open.outputs.iter().map(Channel::width).sum::<usize>(), 0);
        self.open.outputs.iter().fold(Values::new(), |values, channel| {
            let part = start..start + channel.width();
            start = part.end;
            let of_rows = by_row.chunks_exact(width).flat_map(|row| &row[part.clone()]);
            values.with(&channel.name, of_rows.copied().collect::<Vec<_>>())
        })
    }

    /// Adds vehicles behind the others, each from a checkpoint or, with an empty one, afresh. `takeover` ends the
    /// sessions that they still have. If some are refused it fails with the first, and the others have joined.
    ///
    /// Like [`leave`](Self::leave), it waits for at most `budget`. If no answer comes the rows stay as they were, though
    /// a takeover may have ended the other session.
    pub fn join(
        &mut self,
        vehicles: impl IntoIterator<Item = (String, Vec<u8>)>,
        takeover: bool,
        budget: Duration,
    ) -> Result<(), Error> {
        let mut join: Vec<_> = vehicles.into_iter().map(|(id, checkpoint)| row(id, checkpoint)).collect();
        let is_recalled = self.state_file.as_ref().is_some_and(|file| recall(&mut join, &file.head));
        let regroup = Regroup { join, takeover: takeover || is_recalled, ..Regroup::default() };
        let limit = self.link.shared.tell_both(|_, wide, _| wide.limit);
        if regroup.encoded_len() + FRAMING_BYTES > limit {
            let message = format!("these checkpoints are larger than the limit of {limit} bytes: join fewer at a time");
            return Err(Error::Usage(message));
        }
        let (refused, _) = self.regroup(regroup, budget)?;
        refused.first().map_or(Ok(()), |row| Err(refusal(&row.vehicle_id, &row.end.clone().unwrap_or_default())))
    }

    /// Ends these vehicles' sessions, and gives their last checkpoints by id. The rows behind them move up.
    pub fn leave(
        &mut self,
        vehicle_ids: impl IntoIterator<Item = impl AsRef<str>>,
        budget: Duration,
    ) -> Result<HashMap<String, Vec<u8>>, Error> {
        let places: HashMap<_, _> = self.ids.iter().map(String::as_str).zip(0..).collect();
        let place =
            |id: &str| places.get(id).copied().ok_or_else(|| Error::Usage(format!("the batch has no vehicle {id:?}")));
        let leave = vehicle_ids.into_iter().map(|id| place(id.as_ref())).collect::<Result<_, _>>()?;
        let (_, left) = self.regroup(Regroup { leave, ..Regroup::default() }, budget)?;
        Ok(left.into_iter().map(|row| (row.vehicle_id, row.checkpoint)).collect())
    }

    /// Gives the rows that were refused, and those that left. On an error nothing has changed.
    fn regroup(&mut self, regroup: Regroup, budget: Duration) -> Result<(Vec<Row>, Vec<Row>), Error> {
        let outcome = self.ask_to_regroup(regroup, budget);
        if let Some(file) = self.state_file.as_mut().filter(|file| !file.head.kept.is_empty()) {
            stop_keeping(&mut file.head, &self.ids);
            file.renew();
        }
        self.store(true);
        outcome
    }

    fn ask_to_regroup(&mut self, regroup: Regroup, budget: Duration) -> Result<(Vec<Row>, Vec<Row>), Error> {
        let (link, count) = (self.link.shared.clone(), self.ids.len());
        let mut places: Vec<_> = (0..count as u32).map(Some).collect();
        regroup.leave.iter().for_each(|&row| places[row as usize] = None);
        places.iter_mut().flatten().zip(0..).for_each(|(place, new)| *place = new);
        let before = link.tell_both(|machine, wide, now| {
            let marks = Marks { skip: (0..count as u32).collect(), reset: Vec::new(), regroup: Some(regroup) };
            wide.mark(machine.next_tick, marks, count);
            machine.begin(Vec::new(), now, budget.min(MAX_WAIT), Duration::ZERO);
            machine.give(Vec::new(), now);
            machine.applied.clone()
        });
        let progress = link.wait(Instant::now() + MAX_WAIT, |machine| machine.progress.take());
        link.tell_both(|machine, wide, _| {
            let Progress::Released(_) = progress else {
                machine.applied = before;
                return Err(if let Progress::Missed(cause) = progress {
                    Error::Unreachable(cause)
                } else {
                    machine.trouble.clone()
                });
            };
            wide.forget_marks();
            let rows = Rows::decode(&*machine.open.resume_from).unwrap_or_default().rows;
            self.ids = rows.into_iter().map(|row| row.vehicle_id).collect();
            machine.widen(self.ids.len());
            let staying =
                std::mem::take(&mut self.previous).into_iter().zip(&places).filter(|(_, place)| place.is_some());
            self.previous = staying.map(|(group, _)| group).collect();
            self.previous.resize(self.ids.len(), None);
            for marked in [&mut self.marks.skip, &mut self.marks.reset] {
                *marked = marked.iter().filter_map(|&row| places[row as usize]).collect();
            }
            self.after_error = None;
            Ok((std::mem::take(&mut wide.refused), std::mem::take(&mut wide.left)))
        })
    }
}
