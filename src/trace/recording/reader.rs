//! Reads a recording, as the daemon wrote it or as another MCAP tool has rewritten it.

use std::collections::HashMap;
use std::io::{BufReader, Read};

use anyhow::{Context, Result, bail, ensure};
use mcap::records::Record;
use mcap::sans_io::linear_reader::{LinearReadEvent, LinearReader, LinearReaderOptions};
use mcap::{MAGIC, McapError};
use prost::Message;

use super::chunk::{self, MAX_RECORD_BYTES};
use super::{FORMAT_VERSION, GAPS, LOST, METADATA, POLICIES, SESSIONS, TICKS, VERSION_KEY};
use crate::proto::recording::{Gap, Policy, Session, Tick};
use crate::trace::IS_A_BAG;

const DAMAGED: &str = "the recording is damaged";

pub(crate) fn is_recording(start: &[u8]) -> bool {
    start.starts_with(MAGIC)
}

pub(crate) enum Event {
    Policy(Policy),
    Session(Box<Session>),
    /// With its time in seconds.
    Tick(Box<Tick>, f64),
    Gap(Gap),
    /// A stretch of the file was damaged, and repair has passed over it.
    Lost,
    /// The file has no ending: it is being written, or its writer was killed.
    CutOff,
}

/// Streams one file's events in the order of their writing.
pub(crate) struct Reader<R> {
    file: R,
    /// `None` at the end.
    mcap: Option<LinearReader>,
    /// The records of the chunk under way, and where the next one starts.
    chunk: (Vec<u8>, usize),
    contents: Contents,
}

#[derive(Default)]
struct Contents {
    topics: HashMap<u16, String>,
    is_ours: bool,
}

impl<R: Read> Reader<R> {
    pub fn new(file: R) -> Self {
        let options = LinearReaderOptions::default().with_emit_chunks(true).with_record_length_limit(MAX_RECORD_BYTES);
        let mcap = Some(LinearReader::new_with_options(options));
        Self { file, mcap, chunk: Default::default(), contents: Contents::default() }
    }

    pub fn next_event(&mut self) -> Result<Option<Event>> {
        while let Some(mcap) = &mut self.mcap {
            let (records, next) = &mut self.chunk;
            let record = if *next < records.len() {
                let (opcode, body) = chunk::record_at(records, *next).context(DAMAGED)?;
                *next = body.end;
                mcap::parse_record(opcode, &records[body])
            } else {
                match mcap.next_event() {
                    None => break,
                    Some(Ok(LinearReadEvent::ReadRequest(wanted))) => {
                        let length = self.file.read(mcap.insert(wanted.min(1 << 20)))?;
                        mcap.notify_read(length);
                        continue;
                    }
                    Some(Ok(LinearReadEvent::Record { opcode, data })) => mcap::parse_record(opcode, data),
                    Some(Err(McapError::UnexpectedEof)) => {
                        self.mcap = None;
                        return Ok(Some(Event::CutOff));
                    }
                    Some(Err(error)) => Err(error),
                }
            };
            let unpacked = match record {
                Ok(Record::Chunk { header, data }) => chunk::unpack(&header, &data),
                Ok(record) => match self.contents.take(record)? {
                    None => continue,
                    event => return Ok(event),
                },
                Err(error) => Err(error.into()),
            };
            match unpacked {
                Ok(records) => self.chunk = (records, 0),
                // After a power cut a file may end in zeros.
                Err(_) if BufReader::new(&mut self.file).bytes().all(|byte| matches!(byte, Ok(0))) => {
                    self.mcap = None;
                    return Ok(Some(Event::CutOff));
                }
                Err(error) => return Err(error.context(DAMAGED)),
            }
        }
        Ok(None)
    }
}

impl Contents {
    fn take(&mut self, record: Record<'_>) -> Result<Option<Event>> {
        match record {
            Record::Metadata(metadata) if metadata.name == METADATA => {
                let version = metadata.metadata.get(VERSION_KEY).map_or("", String::as_str);
                ensure!(
                    version == FORMAT_VERSION,
                    "format version {version:?}; this program reads version {FORMAT_VERSION}"
                );
                self.is_ours = true;
            }
            // Other tools move the metadata to the end, or drop it.
            Record::Schema { header, .. } if !self.is_ours && header.encoding.starts_with("ros") => bail!(IS_A_BAG),
            Record::Schema { header, .. } => self.is_ours |= header.name.starts_with("rid.recording.v1."),
            Record::Channel(channel) => _ = self.topics.insert(channel.id, channel.topic),
            Record::Unknown { opcode: LOST, .. } => return Ok(Some(Event::Lost)),
            Record::Message { header, data } => {
                ensure!(self.is_ours, "this MCAP file is not a recording of rid's");
                return Ok(match self.topics.get(&header.channel_id).map_or("", String::as_str) {
                    POLICIES => Some(Event::Policy(Policy::decode(&*data)?)),
                    SESSIONS => Some(Event::Session(Box::new(Session::decode(&*data)?))),
                    TICKS => Some(Event::Tick(Box::new(Tick::decode(&*data)?), header.log_time as f64 / 1e9)),
                    GAPS => Some(Event::Gap(Gap::decode(&*data)?)),
                    _ => None,
                });
            }
            _ => {}
        }
        Ok(None)
    }
}
