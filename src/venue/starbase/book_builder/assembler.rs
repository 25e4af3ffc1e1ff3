//! One side's progress through the snapshot cycle.

use crate::book::Ladders;

/// Puts one side's snapshot messages together, an instrument at a time.
#[derive(Debug, Default)]
pub(super) struct Assembler {
    pub next_seq: i64,
    pub newest_sent_ns: i64,
    pub open: Option<Snapshot>,
}

/// An instrument's snapshot, between its header and its trailer.
#[derive(Debug)]
pub(super) struct Snapshot {
    pub venue_id: i64,
    /// The last incremental message that it reflects, and when that was.
    pub anchor: i64,
    pub anchor_ns: i64,
    /// The scale of its quantities, once its definition has come.
    pub qty_exponent: Option<i8>,
    pub digest: u64,
    /// Its orders, if the book wants them.
    pub ladders: Option<Ladders>,
}
