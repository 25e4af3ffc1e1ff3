//! The bytes of a bridge's message, version 1: a header, and then records as they lie in the ring.
//!
//! ```text
//!  0 "SPBR" | 4 CRC of all that follows | 8 version u16 | 10 type u8 | 11 flags u8 | 12 shape | 14 zero
//! 16 session u64 | 24 number u64 | 32 epoch u64 | 40 position u64 | 48 sent_ns u64
//! 56 age_ms u32 | 60 instruments u32 | 64 records
//! ```

use std::ops::Range;

use crate::market::emit::Origin;
use crate::market::{InstrumentId, Reason, Record, State};
use crate::relay::{
    SegmentShape, is_synthetic, is_well_formed, next_position, records_as_bytes, records_from_bytes,
};

const MAGIC: &[u8] = b"SPBR";
const CHECKED_FROM: usize = 8;
/// The version that this release speaks.
pub const VERSION: u16 = 1;
/// The most records in one message.
pub const MAX_RECORDS: usize = 4096;

/// The values of `type`. A receiver skips the records of one that it does not know.
pub mod kind {
    /// The stream's next records. With none, it is a heartbeat.
    pub const STREAM: u8 = 1;
    /// A piece of one instrument's snapshot, as of the position of its first piece.
    pub const SNAPSHOT: u8 = 2;
    /// The engine has ended, or none has been found yet.
    pub const END: u8 = 3;
    /// In place of their snapshots, a run of ids that are delisted: see [`delisted_run`](super::delisted_run).
    pub const DELISTED: u8 = 4;
}

/// The bits of `flags`.
pub mod flag {
    /// A snapshot's first piece.
    pub const FIRST: u8 = 1;
    /// A snapshot's last piece.
    pub const LAST: u8 = 2;
    /// The engine ended on purpose.
    pub const CLEAN: u8 = 4;
}

/// What a message begins with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// One of [`kind`].
    pub kind: u8,
    /// Any of [`flag`].
    pub flags: u8,
    /// The engine's segment.
    pub shape: SegmentShape,
    /// Tells one sender, and one of its engines, from another.
    pub session: u64,
    /// Counts the session's messages.
    pub number: u64,
    /// The engine's epoch.
    pub epoch: u64,
    /// The engine's next sequence number, before this message's records.
    pub position: u64,
    /// The sender's monotonic clock.
    pub sent_ns: u64,
    /// How long before `sent_ns` the sender was last known to be caught up with a running engine.
    pub age_ms: u32,
    /// One more than the highest instrument id before this message's records.
    pub instruments: u32,
}

/// Why some bytes are not a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Invalid {
    /// The magic is wrong.
    #[error(
        "it is not from `spinfeed bridge aeron send`; give the bridge a channel or --stream-id of its own"
    )]
    Foreign,
    /// It is from another release.
    #[error(
        "it is in version {0} of the bridge's format, and this spinfeed reads {VERSION}; update the older"
    )]
    Version(u16),
    /// The checksum is wrong.
    #[error("it was damaged on the way")]
    Damaged,
    /// It is intact, but no sender would have written it.
    #[error("it holds what no engine could have published")]
    Impossible,
}

/// Replaces `bytes` with a message.
#[inline]
pub fn encode(header: &Header, records: &[Record], bytes: &mut Vec<u8>) {
    bytes.clear();
    bytes.extend_from_slice(MAGIC);
    bytes.extend([0; 4]);
    bytes.extend(VERSION.to_le_bytes());
    bytes.extend([header.kind, header.flags]);
    bytes.extend(header.shape.to_bytes());
    bytes.extend([0; 2]);
    let words = [header.session, header.number, header.epoch, header.position, header.sent_ns];
    bytes.extend_from_slice(words.map(u64::to_le_bytes).as_flattened());
    bytes.extend_from_slice([header.age_ms, header.instruments].map(u32::to_le_bytes).as_flattened());
    records_as_bytes(records, bytes);
    let crc = crc32fast::hash(&bytes[CHECKED_FROM..]);
    bytes[MAGIC.len()..CHECKED_FROM].copy_from_slice(&crc.to_le_bytes());
}

/// Checks a whole message, and replaces `records` with its records.
#[inline]
pub fn decode(bytes: &[u8], records: &mut Vec<Record>) -> Result<Header, Invalid> {
    let ours = bytes.split_first_chunk().filter(|_| bytes.starts_with(MAGIC));
    let (head, body) = ours.ok_or(Invalid::Foreign)?;
    let version = u16::from_le_bytes(field(head, 8));
    if version != VERSION {
        return Err(Invalid::Version(version));
    }
    if crc32fast::hash(&bytes[CHECKED_FROM..]) != u32::from_le_bytes(field(head, MAGIC.len())) {
        return Err(Invalid::Damaged);
    }
    let header = Header::read(head);
    records.clear();
    if matches!(header.kind, kind::STREAM | kind::SNAPSHOT | kind::DELISTED) {
        let found = records_from_bytes(body).filter(|found| found.len() <= MAX_RECORDS);
        records.extend(found.ok_or(Invalid::Impossible)?);
    }
    if header.is_consistent_with(records) { Ok(header) } else { Err(Invalid::Impossible) }
}

impl Header {
    /// The size.
    pub const BYTES: usize = 64;

    /// The heartbeat of a sender that has yet to find an engine.
    pub fn no_engine() -> Self {
        Self { kind: kind::END, ..Self::read(&[0; _]) }
    }

    fn read(bytes: &[u8; Self::BYTES]) -> Self {
        let [session, number, epoch, position, sent_ns] =
            [16, 24, 32, 40, 48].map(|at| u64::from_le_bytes(field(bytes, at)));
        let [age_ms, instruments] = [56, 60].map(|at| u32::from_le_bytes(field(bytes, at)));
        let (kind, flags, shape) = (bytes[10], bytes[11], SegmentShape::from_bytes(field(bytes, 12)));
        Self { kind, flags, shape, session, number, epoch, position, sent_ns, age_ms, instruments }
    }

    #[inline]
    fn is_consistent_with(&self, records: &[Record]) -> bool {
        let mut position = self.position;
        let fits = |record: &Record| {
            let is_in_place = match self.kind {
                kind::SNAPSHOT => is_synthetic(record) && record.instrument() == records[0].instrument(),
                _ => is_synthetic(record) || record.seq() == position,
            };
            position = next_position(position, record);
            is_in_place && is_well_formed(record)
        };
        self.instruments as usize <= self.shape.max_instruments() && records.iter().all(fits)
    }
}

/// The one record of a [`kind::DELISTED`] message: the first id's status, whose `missed` is the number of ids.
pub fn delisted_run(ids: Range<u32>) -> Record {
    let origin = Origin { instrument: InstrumentId(ids.start), ..Origin::default() };
    origin.status(State::Closed, Reason::Delisted, ids.len() as u64)
}

/// The ids that such a record stands for.
pub fn delisted_ids(run: &Record) -> Range<u32> {
    let (first, count) = (run.instrument().0, run.status().missed.try_into().unwrap_or(u32::MAX));
    first..first.saturating_add(count)
}

#[inline]
fn field<const N: usize>(bytes: &[u8; Header::BYTES], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}
