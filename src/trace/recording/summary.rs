//! The indexes and the ending of an MCAP file, made from its chunks. The library can only write them for a new file, for
//! which a full disk has no room.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::ops::Range;

use anyhow::{Context, Result};
use binrw::BinWrite;
use mcap::MAGIC;
use mcap::records::{
    ChunkHeader, ChunkIndex, DataEnd, Footer, MessageIndex, MessageIndexEntry, MetadataIndex, Record, Statistics, op,
};

use super::chunk;

#[derive(Default)]
pub(super) struct Summary {
    /// Schemas and channels as they were written, by opcode and id.
    definitions: BTreeMap<(u8, u16), Vec<u8>>,
    chunks: Vec<ChunkIndex>,
    metadata: Vec<MetadataIndex>,
    statistics: Statistics,
}

fn append(bytes: &mut Vec<u8>, opcode: u8, record: &impl for<'a> BinWrite<Args<'a> = ()>) -> Result<()> {
    let mut body = Cursor::new(Vec::new());
    record.write_le(&mut body).map_err(|error| anyhow::anyhow!("{error}"))?;
    bytes.push(opcode);
    bytes.extend((body.get_ref().len() as u64).to_le_bytes());
    bytes.extend(body.get_ref());
    Ok(())
}

impl Summary {
    pub fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    pub fn add_metadata(&mut self, place: Range<usize>, name: String) {
        self.metadata.push(MetadataIndex { offset: place.start as u64, length: place.len() as u64, name });
    }

    /// Gives the message indexes that belong right behind the chunk.
    pub fn add_chunk(&mut self, place: Range<usize>, header: ChunkHeader, records: &[u8]) -> Result<Vec<u8>> {
        let (mut messages, mut at) = (BTreeMap::<u16, Vec<_>>::new(), 0);
        while at < records.len() {
            let (opcode, body) = chunk::record_at(records, at).context("a record is cut off")?;
            match mcap::parse_record(opcode, &records[body.clone()])? {
                Record::Schema { header, .. } => {
                    _ = self.definitions.insert((opcode, header.id), records[at..body.end].to_vec())
                }
                Record::Channel(channel) => {
                    _ = self.definitions.insert((opcode, channel.id), records[at..body.end].to_vec())
                }
                Record::Message { header, .. } => {
                    let entry = MessageIndexEntry { log_time: header.log_time, offset: at as u64 };
                    messages.entry(header.channel_id).or_default().push(entry);
                }
                _ => {}
            }
            at = body.end;
        }
        let (mut indexes, mut message_index_offsets) = (Vec::new(), BTreeMap::new());
        for (channel_id, records) in messages {
            *self.statistics.channel_message_counts.entry(channel_id).or_default() += records.len() as u64;
            message_index_offsets.insert(channel_id, (place.end + indexes.len()) as u64);
            append(&mut indexes, op::MESSAGE_INDEX, &MessageIndex { channel_id, records })?;
        }
        self.chunks.push(ChunkIndex {
            message_start_time: header.message_start_time,
            message_end_time: header.message_end_time,
            chunk_start_offset: place.start as u64,
            chunk_length: place.len() as u64,
            message_index_offsets,
            message_index_length: indexes.len() as u64,
            compression: header.compression,
            compressed_size: header.compressed_size,
            uncompressed_size: header.uncompressed_size,
        });
        Ok(indexes)
    }

    /// All that follows the data, which ends at `start`. A checksum of zero stands for none.
    pub fn ending(self, start: usize) -> Result<Vec<u8>> {
        let Self { definitions, chunks, metadata, statistics } = self;
        let count = |kind| definitions.keys().filter(|(opcode, _)| *opcode == kind).count();
        let with_messages = || chunks.iter().filter(|chunk| chunk.message_index_length > 0);
        let statistics = Statistics {
            message_count: statistics.channel_message_counts.values().sum(),
            schema_count: count(op::SCHEMA) as u16,
            channel_count: count(op::CHANNEL) as u32,
            metadata_count: metadata.len() as u32,
            chunk_count: chunks.len() as u32,
            message_start_time: with_messages().map(|chunk| chunk.message_start_time).min().unwrap_or_default(),
            message_end_time: with_messages().map(|chunk| chunk.message_end_time).max().unwrap_or_default(),
            ..statistics
        };
        let mut bytes = Vec::new();
        append(&mut bytes, op::DATA_END, &DataEnd::default())?;
        let footer = Footer { summary_start: (start + bytes.len()) as u64, ..Footer::default() };
        bytes.extend(definitions.into_values().flatten());
        append(&mut bytes, op::STATISTICS, &statistics)?;
        chunks.iter().try_for_each(|chunk| append(&mut bytes, op::CHUNK_INDEX, chunk))?;
        metadata.iter().try_for_each(|index| append(&mut bytes, op::METADATA_INDEX, index))?;
        append(&mut bytes, op::FOOTER, &footer)?;
        bytes.extend(MAGIC);
        Ok(bytes)
    }
}
