//! Sends a snapshot of each instrument in turn, in pieces small enough not to delay the stream, at a bounded rate.
//! A run of delisted instruments takes one record.

use super::wire::{delisted_run, flag, kind};
use crate::market::{InstrumentId, Record};
use crate::relay::Mirror;

/// With its header, this many records fill one datagram at Aeron's default MTU.
const PIECE_RECORDS: usize = 10;
/// The least time between two passes over the instruments.
const PASS_INTERVAL_NS: u64 = 1_000_000_000;
/// How much of the time lost to sleep or to a busy stream may be made up at once.
const MAX_CREDIT_NS: u64 = 2_000_000;

#[derive(Debug)]
pub(super) struct SnapshotCycle {
    record_cost_ns: u64,
    due_ns: u64,
    next_pass_ns: u64,
    next_id: InstrumentId,
    /// A copy of the instrument under way, so that the stream is free to change it.
    records: Vec<Record>,
    sent: usize,
    /// The type of the messages that carry those records.
    kind: u8,
}

impl SnapshotCycle {
    pub fn new(records_per_second: u32) -> Self {
        Self {
            record_cost_ns: 1_000_000_000 / u64::from(records_per_second.max(1)),
            due_ns: 0,
            next_pass_ns: 0,
            next_id: InstrumentId(0),
            records: Vec::new(),
            sent: 0,
            kind: kind::SNAPSHOT,
        }
    }

    /// Whether the next piece has waited as long as it can without lowering the rate.
    #[inline]
    pub fn is_overdue(&self, now_ns: u64) -> bool {
        now_ns >= self.due_ns + MAX_CREDIT_NS
    }

    /// The next piece, after its type and flags, if one is due. The mirror must hold exactly what has been sent.
    #[inline]
    pub fn next_piece(
        &mut self,
        mirror: &Mirror,
        now_ns: u64,
        stream_ns: i64,
    ) -> Option<(u8, u8, &[Record])> {
        if now_ns < self.due_ns {
            return None;
        }
        if self.sent == self.records.len() {
            self.begin(mirror, now_ns, stream_ns)?;
        }
        let (from, to) = (self.sent, self.records.len().min(self.sent + PIECE_RECORDS));
        self.sent = to;
        let cost_ns = (to - from) as u64 * self.record_cost_ns;
        self.due_ns = self.due_ns.max(now_ns.saturating_sub(MAX_CREDIT_NS)) + cost_ns;
        let first = if from == 0 { flag::FIRST } else { 0 };
        let last = if to == self.records.len() { flag::LAST } else { 0 };
        Some((self.kind, first | last, &self.records[from..to]))
    }

    fn begin(&mut self, mirror: &Mirror, now_ns: u64, stream_ns: i64) -> Option<()> {
        if self.next_id == InstrumentId(0) {
            self.next_pass_ns = now_ns + PASS_INTERVAL_NS;
        }
        let from = self.next_id;
        let next = mirror.next_id(from).unwrap_or(InstrumentId(mirror.id_count() as u32));
        (self.kind, self.records, self.next_id) = if next > from {
            (kind::DELISTED, vec![delisted_run(from.0..next.0)], next)
        } else if next.index() < mirror.id_count() {
            (kind::SNAPSHOT, mirror.snapshot_instrument(next, stream_ns), InstrumentId(next.0 + 1))
        } else {
            (self.next_id, self.due_ns) = (InstrumentId(0), self.next_pass_ns);
            return None;
        };
        self.sent = 0;
        Some(())
    }
}
