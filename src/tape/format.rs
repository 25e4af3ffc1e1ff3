//! The bytes of a recording, version 1. They never change: `docs/recording.md` promises that.
//!
//! ```text
//! file   0 "SPINTAPE" | 8 version u32 | 12 part u32 | 16 epoch u64 | 24 shape | 26 zero | 28 CRC
//! block  0 "SPBK" | 4 type u8 | 5 codec u8 | 6 zero | 8 index u32 | 12 records u32 | 16 payload bytes u32
//!       20 payload CRC | 24 first time i64 | 32 last time i64 | 40 zero | 44 CRC | 48 payload
//! ```

use crate::market::Record;
use crate::relay::SegmentShape;

/// The first bytes of a file.
pub const FILE_MAGIC: &[u8] = b"SPINTAPE";
/// The first bytes of a block, by which a reader finds its way again after damage.
pub const BLOCK_MAGIC: &[u8] = b"SPBK";
/// The version that this release writes.
pub const VERSION: u32 = 1;
/// The most records in one block.
pub const MAX_BLOCK_RECORDS: usize = 65_536;
/// Compression can make a payload a little larger, but never this much.
const MAX_PAYLOAD_BYTES: usize = 2 * MAX_BLOCK_RECORDS * Record::BYTES;

/// The values of a block's `type`.
pub mod block {
    /// Synthetic records: a snapshot of the state as the file began.
    pub const OPENING: u8 = 1;
    /// The stream.
    pub const RECORDS: u8 = 2;
    /// The file was closed on purpose.
    pub const END: u8 = 3;
}

/// The values of a block's `codec`.
pub mod codec {
    /// The records as they are.
    pub const NONE: u8 = 0;
    /// One Zstandard frame.
    pub const ZSTD: u8 = 1;
}

/// What a file begins with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileHeader {
    /// Counts the files of one recording of one engine, from 0.
    pub part: u32,
    /// The engine's epoch. Instrument ids and sequence numbers hold within it.
    pub epoch: u64,
    /// The engine's segment.
    pub shape: SegmentShape,
}

/// Why some bytes are not a [`FileHeader`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HeaderError {
    /// The magic is wrong.
    #[error("it is not a spinfeed recording; make one with `spinfeed record`")]
    NotARecording,
    /// It is from a later release.
    #[error("its format is version {0}, and this spinfeed reads version {VERSION}; update spinfeed")]
    Version(u32),
    /// The checksum is wrong.
    #[error("its first 32 bytes are damaged")]
    Damaged,
}

/// What a block begins with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BlockHeader {
    /// One of [`block`].
    pub kind: u8,
    /// One of [`codec`].
    pub codec: u8,
    /// Counts the file's blocks, from 0.
    pub index: u32,
    /// How many records the payload holds.
    pub records: u32,
    /// The payload's size, as stored.
    pub payload_bytes: u32,
    /// The payload's CRC-32, as stored.
    pub payload_crc: u32,
    /// The publish time of the first record.
    pub first_ns: i64,
    /// The publish time of the last record.
    pub last_ns: i64,
}

impl FileHeader {
    /// The size.
    pub const BYTES: usize = 32;

    /// The bytes, with their checksum.
    pub fn encode(&self) -> [u8; Self::BYTES] {
        let (part, epoch) = (self.part.to_le_bytes(), self.epoch.to_le_bytes());
        with_crc(&[FILE_MAGIC, &VERSION.to_le_bytes(), &part, &epoch, &self.shape.to_bytes()])
    }

    /// Checks and reads the bytes.
    pub fn decode(bytes: &[u8; Self::BYTES]) -> Result<Self, HeaderError> {
        match u32::from_le_bytes(field(bytes, 8)) {
            _ if !bytes.starts_with(FILE_MAGIC) => Err(HeaderError::NotARecording),
            version if version > VERSION => Err(HeaderError::Version(version)),
            _ if !has_valid_crc(bytes) => Err(HeaderError::Damaged),
            _ => Ok(Self {
                part: u32::from_le_bytes(field(bytes, 12)),
                epoch: u64::from_le_bytes(field(bytes, 16)),
                shape: SegmentShape::from_bytes(field(bytes, 24)),
            }),
        }
    }
}

impl BlockHeader {
    /// The size.
    pub const BYTES: usize = 48;

    /// The bytes, with their checksum.
    pub fn encode(&self) -> [u8; Self::BYTES] {
        let counts = [self.index, self.records, self.payload_bytes, self.payload_crc].map(u32::to_le_bytes);
        let times = [self.first_ns, self.last_ns].map(i64::to_le_bytes);
        with_crc(&[BLOCK_MAGIC, &[self.kind, self.codec, 0, 0], counts.as_flattened(), times.as_flattened()])
    }

    /// Reads the bytes, if they are a valid header.
    pub fn decode(bytes: &[u8; Self::BYTES]) -> Option<Self> {
        if !bytes.starts_with(BLOCK_MAGIC) || !has_valid_crc(bytes) {
            return None;
        }
        let [index, records, payload_bytes, payload_crc] =
            [8, 12, 16, 20].map(|at| u32::from_le_bytes(field(bytes, at)));
        let [first_ns, last_ns] = [24, 32].map(|at| i64::from_le_bytes(field(bytes, at)));
        let (kind, codec) = (bytes[4], bytes[5]);
        (records as usize <= MAX_BLOCK_RECORDS && payload_bytes as usize <= MAX_PAYLOAD_BYTES)
            .then_some(Self { kind, codec, index, records, payload_bytes, payload_crc, first_ns, last_ns })
    }
}

/// The fields, then zeros, then the CRC-32 of all that.
fn with_crc<const N: usize>(fields: &[&[u8]]) -> [u8; N] {
    let (mut bytes, fields) = ([0; N], fields.concat());
    bytes[..fields.len()].copy_from_slice(&fields);
    let crc = crc32fast::hash(&bytes[..N - 4]);
    bytes[N - 4..].copy_from_slice(&crc.to_le_bytes());
    bytes
}

fn has_valid_crc<const N: usize>(bytes: &[u8; N]) -> bool {
    crc32fast::hash(&bytes[..N - 4]).to_le_bytes() == bytes[N - 4..]
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}
