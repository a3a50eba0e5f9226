//! One file of a recording.

use std::collections::HashSet;
use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Result;
use mcap::records::{MessageHeader, Metadata};
use prost::Message;

use super::{FORMAT_VERSION, GAPS, METADATA, POLICIES, SESSIONS, TICKS, VERSION_KEY};
use crate::engine::{BoundManager, Layout, Manager, PolicySet};
use crate::proto::Opened;
use crate::proto::recording::{Gap, Occasion, Policy, Session, Tick};

const SCHEMA: &[u8] = include_bytes!("../../proto/generated/recording.bin");
/// A message's record header and its entry in the index.
const MESSAGE_OVERHEAD: u64 = 47;
/// A chunk's header, and its entries in the indexes.
const CHUNK_OVERHEAD: u64 = 256;

/// A tick, with all that a file needs if the tick is its session's first there.
pub(crate) struct Entry {
    pub time: SystemTime,
    /// Why the tick does not simply follow from the session's previous one.
    pub occasion: Option<Occasion>,
    pub reset_groups: Vec<String>,
    pub set: PolicySet,
    pub layout: Arc<Layout>,
    pub state_before: Vec<u8>,
    pub tick: Tick,
}

pub(super) struct Writer {
    mcap: mcap::Writer<BufWriter<File>>,
    file: File,
    /// The file's length after the last flush that succeeded.
    flushed_length: u64,
    /// Of policies, sessions, ticks and gaps.
    channels: [u16; 4],
    policies: HashSet<String>,
    sessions: HashSet<u64>,
    /// About what the file will take when it is finished.
    pub bytes: u64,
    pub unflushed_bytes: u64,
    /// Readers sort by time and replay needs the order of writing, so time never goes back within a file.
    latest: u64,
    buffer: Vec<u8>,
}

impl Writer {
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::create_new(path)?;
        // Without seeking, a chunk is written whole, so that a crash leaves whole chunks and one cut-off tail.
        let options = mcap::WriteOptions::new().library(concat!("rid ", env!("CARGO_PKG_VERSION")));
        let mut mcap = options.disable_seeking(true).chunk_size(None).create(BufWriter::new(file.try_clone()?))?;
        let metadata = [(VERSION_KEY.to_owned(), FORMAT_VERSION.to_owned())].into();
        mcap.write_metadata(&Metadata { name: METADATA.to_owned(), metadata })?;
        let mut channels = [0; 4];
        let kinds = [(POLICIES, "Policy"), (SESSIONS, "Session"), (TICKS, "Tick"), (GAPS, "Gap")];
        for (channel, (topic, kind)) in channels.iter_mut().zip(kinds) {
            let schema = mcap.add_schema(&format!("rid.recording.v1.{kind}"), "protobuf", SCHEMA)?;
            *channel = mcap.add_channel(schema, topic, "protobuf", &Default::default())?;
        }
        let (policies, sessions, bytes) = (HashSet::new(), HashSet::new(), 8 * SCHEMA.len() as u64);
        Ok(Self {
            mcap,
            file,
            flushed_length: 0,
            channels,
            policies,
            sessions,
            bytes,
            unflushed_bytes: 0,
            latest: 0,
            buffer: Vec::new(),
        })
    }

    pub fn write(&mut self, entry: &Entry) -> Result<()> {
        let [policies, sessions, ticks, _] = self.channels;
        let Entry { time, set, tick, .. } = entry;
        if !self.policies.contains(set.version()) {
            self.policies.insert(set.version().to_owned());
            let policy =
                Policy { name: set.name().into(), policy_version: set.version().into(), text: set.text().into() };
            self.message(policies, *time, &policy)?;
        }
        let is_new_here = self.sessions.insert(tick.session);
        if let Some(occasion) = entry.occasion.or(is_new_here.then_some(Occasion::NewFile)) {
            let vehicle = BoundManager::new(Manager::new(set), entry.layout.clone())?;
            let session = Session {
                session: tick.session,
                vehicle_id: tick.vehicle_id.clone(),
                occasion: occasion.into(),
                opened: Some(Opened::new(&vehicle, tick.input.as_ref().map_or(0, |input| input.tick))),
                checkpoint: entry.state_before.clone(),
                reset_groups: entry.reset_groups.clone(),
            };
            self.message(sessions, *time, &session)?;
        }
        self.message(ticks, *time, tick)
    }

    pub fn mark_gap(&mut self, dropped_ticks: u64) -> Result<()> {
        self.message(self.channels[3], SystemTime::now(), &Gap { dropped_ticks })
    }

    fn message(&mut self, channel_id: u16, time: SystemTime, message: &impl Message) -> Result<()> {
        let publish_time = time.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as u64);
        self.latest = self.latest.max(publish_time);
        self.buffer.clear();
        message.encode(&mut self.buffer)?;
        self.bytes += self.buffer.len() as u64 + MESSAGE_OVERHEAD;
        self.unflushed_bytes += self.buffer.len() as u64 + MESSAGE_OVERHEAD;
        let header = MessageHeader { channel_id, sequence: 0, log_time: self.latest, publish_time };
        Ok(self.mcap.write_to_known_channel(&header, &self.buffer)?)
    }

    pub fn flush(&mut self) -> Result<()> {
        self.bytes += CHUNK_OVERHEAD;
        self.unflushed_bytes = 0;
        self.mcap.flush()?;
        self.flushed_length = self.file.metadata()?.len();
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.mcap.finish()?;
        Ok(self.mcap.into_inner().into_inner()?.sync_data()?)
    }

    /// Gives up on the file, and cuts off the flush that failed: its chunk may be whole, but its ticks count as dropped.
    pub fn abandon(self) {
        drop(self.mcap.into_inner().into_parts());
        let _ = self.file.set_len(self.flushed_length);
    }
}
