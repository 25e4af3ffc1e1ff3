//! Cuts any number of levels into the records of one event.

use super::origin::pack;
use super::{Origin, Sink};
use crate::market::body::{HOLDS_RANGE, LEVELS_PER_RECORD};
use crate::market::{Flags, Kind, NULL, RawLevel, Side};

/// A depth event being written. It holds the latest record back until it knows whether that is the last.
///
/// It can be put aside between turns, provided that no other depth event for the instrument comes between.
#[derive(Clone, Debug)]
pub struct DepthEvent {
    origin: Origin,
    kind: Kind,
    flags: Flags,
    update_id: i64,
    levels: [RawLevel; LEVELS_PER_RECORD],
    bid_count: u8,
    ask_count: u8,
    part: u32,
}

impl DepthEvent {
    /// Levels in a full record.
    pub const LEVELS_PER_RECORD: usize = LEVELS_PER_RECORD;

    /// Starts an event of kind `Depth` or `Depth20`. Each of its records will carry `flags`.
    #[inline]
    pub fn new(origin: Origin, kind: Kind, flags: Flags, update_id: i64) -> Self {
        Self { origin, kind, flags, update_id, levels: [(0, 0); _], bid_count: 0, ask_count: 0, part: 0 }
    }

    /// Says up to which price the bids and the asks of a snapshot are complete; `None` is the whole side. It must
    /// come before any level. It takes a record of its own, with no levels, unless both sides are whole.
    pub fn limit_range(&mut self, sink: &mut impl Sink, complete_to: [Option<i64>; 2]) {
        debug_assert_eq!((self.part, self.bid_count, self.ask_count), (0, 0, 0));
        if complete_to != [None; 2] {
            let [bids, asks] = complete_to.map(|price| price.unwrap_or(NULL));
            let fields = [self.update_id, HOLDS_RANGE, bids, asks];
            sink.publish(self.origin.record(self.kind, self.flags | Flags::FIRST, fields));
            self.part = 1;
        }
    }

    /// Adds a level. Records fill best when the bids come first.
    #[inline(always)]
    pub fn push(&mut self, sink: &mut impl Sink, side: Side, level: RawLevel) {
        let held = usize::from(self.bid_count + self.ask_count);
        if held == LEVELS_PER_RECORD || (side == Side::Buy && self.ask_count > 0) {
            self.flush(sink, Flags::NONE);
        }
        self.levels[usize::from(self.bid_count + self.ask_count) % LEVELS_PER_RECORD] = level;
        match side {
            Side::Buy => self.bid_count += 1,
            Side::Sell => self.ask_count += 1,
        }
    }

    /// Publishes the last record. An event with no level is one empty record.
    #[inline(always)]
    pub fn finish(mut self, sink: &mut impl Sink) {
        self.flush(sink, Flags::LAST);
    }

    #[inline(always)]
    fn flush(&mut self, sink: &mut impl Sink, last: Flags) {
        let first = if self.part == 0 { Flags::FIRST } else { Flags::NONE };
        let counts = pack(self.bid_count, self.ask_count, self.part);
        let [a, b, c, d] = std::mem::take(&mut self.levels);
        let fields = [self.update_id, counts, a.0, a.1, b.0, b.1, c.0, c.1, d.0, d.1];
        sink.publish(self.origin.record(self.kind, self.flags | first | last, fields));
        (self.bid_count, self.ask_count, self.part) = (0, 0, self.part + 1);
    }
}
