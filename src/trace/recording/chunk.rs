//! MCAP's chunks and the records in them.

use std::io::Read;
use std::ops::Range;

use anyhow::{Result, bail, ensure};
use mcap::records::ChunkHeader;

/// After decompression too.
pub(super) const MAX_RECORD_BYTES: usize = 256 << 20;
/// An opcode and a length.
pub(super) const RECORD_HEADER: usize = 9;

/// The opcode of the record that starts at `at` and where its body is, if all of it is there.
pub(super) fn record_at(bytes: &[u8], at: usize) -> Option<(u8, Range<usize>)> {
    let [opcode, length @ ..] = *bytes.get(at..)?.first_chunk::<RECORD_HEADER>()?;
    let end = (at + RECORD_HEADER).checked_add(u64::from_le_bytes(length).try_into().ok()?)?;
    (opcode != 0 && end <= bytes.len()).then_some((opcode, at + RECORD_HEADER..end))
}

/// A chunk's records, decompressed and checked.
pub(super) fn unpack(header: &ChunkHeader, data: &[u8]) -> Result<Vec<u8>> {
    let size = header.uncompressed_size;
    ensure!(size <= MAX_RECORD_BYTES as u64, "a chunk of {size} bytes is larger than the limit of {MAX_RECORD_BYTES}");
    let mut records = Vec::new();
    let mut read = |source: &mut dyn Read| source.take(size + 1).read_to_end(&mut records);
    match header.compression.as_str() {
        "" => read(&mut &*data)?,
        "lz4" => read(&mut lz4_flex::frame::FrameDecoder::new(data))?,
        "zstd" => read(&mut ruzstd::decoding::StreamingDecoder::new(data)?)?,
        other => bail!("a chunk is compressed with {other:?}; zstd and lz4 can be read"),
    };
    ensure!(records.len() as u64 == size, "a chunk has another size than it states");
    ensure!([0, crc32fast::hash(&records)].contains(&header.uncompressed_crc), "a chunk fails its checksum");
    Ok(records)
}
