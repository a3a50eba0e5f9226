//! tonic's protobuf codec with buffers sized for ticks, since a daemon holds two for each of thousands of streams.

use std::marker::PhantomData;

use prost::Message;
use prost::bytes::{Buf, Bytes};
use tonic::Status;
use tonic::codec::{BufferSettings, DecodeBuf};
use tonic_prost::ProstEncoder;

/// From this size on a message is decoded without a copy, and within [`MAX_READS`].
const LARGE_BYTES: usize = 64 * 1024;
/// An empty item is two bytes on the wire and may be a hundred in memory, so a batch's limit on bytes is not enough.
const MAX_READS: usize = 1 << 20;

fn buffers() -> BufferSettings {
    BufferSettings::new(1024, 16 * 1024)
}

pub(crate) struct Codec<Out, In>(PhantomData<(Out, In)>);

impl<Out, In> Default for Codec<Out, In> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Out: Message + 'static, In: Message + Default + 'static> tonic::codec::Codec for Codec<Out, In> {
    type Encode = Out;
    type Decode = In;
    type Encoder = ProstEncoder<Out>;
    type Decoder = Decoder<In>;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::new(buffers())
    }

    fn decoder(&mut self) -> Self::Decoder {
        Decoder(PhantomData)
    }
}

pub(crate) struct Decoder<In>(PhantomData<In>);

impl<In: Message + Default> tonic::codec::Decoder for Decoder<In> {
    type Item = In;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<In>, Status> {
        if bytes.remaining() >= LARGE_BYTES {
            return decode_large(bytes.copy_to_bytes(bytes.remaining())).map(Some);
        }
        // A scan's many values decode faster from a plain slice than through tonic's buffer.
        let decoded = match bytes.chunk() {
            whole if whole.len() == bytes.remaining() => In::decode(whole),
            _ => In::decode(&mut *bytes),
        };
        bytes.advance(bytes.remaining());
        decoded.map(Some).map_err(|error| Status::invalid_argument(error.to_string()))
    }

    fn buffer_settings(&self) -> BufferSettings {
        buffers()
    }
}

fn decode_large<In: Message + Default>(bytes: Bytes) -> Result<In, Status> {
    let mut counted = Counted { bytes, reads: 0 };
    match In::decode(&mut counted) {
        _ if counted.reads > MAX_READS => {
            Err(Status::invalid_argument(format!("a message has more than the limit of {MAX_READS} tags and values")))
        }
        decoded => decoded.map_err(|error| Status::invalid_argument(error.to_string())),
    }
}

/// Seems to end after [`MAX_READS`].
struct Counted {
    bytes: Bytes,
    reads: usize,
}

impl Buf for Counted {
    fn remaining(&self) -> usize {
        if self.reads > MAX_READS { 0 } else { self.bytes.len() }
    }

    fn chunk(&self) -> &[u8] {
        &self.bytes
    }

    fn advance(&mut self, count: usize) {
        self.reads += 1;
        self.bytes.advance(count);
    }

    fn get_u8(&mut self) -> u8 {
        self.bytes.get_u8()
    }

    fn copy_to_bytes(&mut self, length: usize) -> Bytes {
        self.bytes.split_to(length)
    }
}
