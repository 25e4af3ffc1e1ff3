//! What both ends of a stream agree on.

use crate::market::emit::Origin;
use crate::market::{Kind, Record};

const MIN_RING_LOG2: u8 = 10;
/// 512 MiB. An engine's ring may be larger, but a few bytes from outside must not claim more.
const MAX_RING_LOG2: u8 = 22;
const MAX_INSTRUMENTS_LOG2: u8 = 20;

/// The sizes of a segment's ring and instrument table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentShape {
    ring_log2: u8,
    instruments_log2: u8,
}

impl SegmentShape {
    /// The smallest shape that is at least this large, within the limits.
    pub fn new(ring_slots: usize, max_instruments: usize) -> Self {
        Self::from_bytes([ring_slots, max_instruments].map(|size| size.next_power_of_two().ilog2() as u8))
    }

    /// Reads the two logarithms. Any bytes give a shape that can be served.
    pub fn from_bytes([ring_log2, instruments_log2]: [u8; 2]) -> Self {
        Self {
            ring_log2: ring_log2.clamp(MIN_RING_LOG2, MAX_RING_LOG2),
            instruments_log2: instruments_log2.min(MAX_INSTRUMENTS_LOG2),
        }
    }

    /// The two logarithms.
    pub fn to_bytes(self) -> [u8; 2] {
        [self.ring_log2, self.instruments_log2]
    }

    /// The size of the ring.
    pub fn ring_slots(self) -> usize {
        1 << self.ring_log2
    }

    /// The size of the instrument table.
    pub fn max_instruments(self) -> usize {
        1 << self.instruments_log2
    }
}

/// Whether the record was never in the engine's ring.
#[inline]
pub fn is_synthetic(record: &Record) -> bool {
    record.seq() == 0
}

/// The engine's next sequence number after `record`, given that it was `position` before.
#[inline]
pub fn next_position(position: u64, record: &Record) -> u64 {
    match record.kind() {
        _ if !is_synthetic(record) => record.seq().saturating_add(1),
        Kind::Loss => position.saturating_add(record.field(0) as u64),
        _ => position,
    }
}

/// A synthetic record which says that `lost` records are missing here.
pub fn loss(lost: u64, now_ns: i64) -> Record {
    synthetic(Origin::loss(lost, now_ns), now_ns)
}

/// Appends the records' bytes, as in the ring.
#[inline]
pub fn records_as_bytes(records: &[Record], bytes: &mut Vec<u8>) {
    bytes.reserve(records.len() * Record::BYTES);
    records.iter().for_each(|record| bytes.extend_from_slice(&record.to_bytes()));
}

/// The records in `bytes`, unless there is part of one too.
#[inline]
pub fn records_from_bytes(bytes: &[u8]) -> Option<impl ExactSizeIterator<Item = Record>> {
    let (slots, rest) = bytes.as_chunks();
    rest.is_empty().then(|| slots.iter().map(Record::from_bytes))
}

/// The record as one that was never in the engine's ring.
pub fn synthetic(mut record: Record, publish_ns: i64) -> Record {
    (record.words[0], record.words[4]) = (0, publish_ns as u64);
    record
}
