//! Publishes a price-level book a piece at a time, so that a deep one never holds up the loop.

use super::LevelBook;
use crate::market::emit::{DepthEvent, Origin, Sink};
use crate::market::{Flags, Kind, Side};

/// A snapshot under way. The book must not change before it ends: call [`finish`](Self::finish) first.
#[derive(Clone, Debug)]
pub struct DepthSnapshot {
    event: DepthEvent,
    levels_sent: usize,
    /// Until it has been published.
    complete_to: [Option<i64>; 2],
}

impl DepthSnapshot {
    /// Starts one. `refresh` says that it only repeats a live book for a reader who asked.
    pub fn new(origin: Origin, update_id: i64, refresh: bool) -> Self {
        let flags = if refresh { Flags::SNAPSHOT | Flags::REFRESH } else { Flags::SNAPSHOT };
        Self {
            event: DepthEvent::new(origin, Kind::Depth, flags, update_id),
            levels_sent: 0,
            complete_to: [None; 2],
        }
    }

    /// For a book that is complete only up to these prices: the bids' and the asks'.
    pub fn complete_to(self, complete_to: [Option<i64>; 2]) -> Self {
        Self { complete_to, ..self }
    }

    /// Publishes about `max_records` more records, and returns itself if there is more to come.
    #[must_use]
    pub fn resume(mut self, book: &LevelBook, sink: &mut impl Sink, max_records: usize) -> Option<Self> {
        if self.complete_to != [None; 2] {
            self.event.limit_range(sink, std::mem::take(&mut self.complete_to));
        }
        let mut budget = max_records.saturating_mul(DepthEvent::LEVELS_PER_RECORD);
        let mut levels_before = 0;
        for side in [Side::Buy, Side::Sell] {
            let levels = book.levels(side);
            let depth = levels.len();
            for level in levels.skip(self.levels_sent - levels_before) {
                if budget == 0 {
                    return Some(self);
                }
                self.event.push(sink, side, level);
                self.levels_sent += 1;
                budget -= 1;
            }
            levels_before += depth;
        }
        self.event.finish(sink);
        None
    }

    /// Publishes all that is left.
    pub fn finish(self, book: &LevelBook, sink: &mut impl Sink) {
        let rest = self.resume(book, sink, usize::MAX);
        debug_assert!(rest.is_none());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::emit::MemorySink;

    #[test]
    fn pieces_add_up_to_the_whole() {
        let mut book = LevelBook::default();
        (1..=21).for_each(|price| book.set(Side::Buy, (price, 1)));
        (31..=40).for_each(|price| book.set(Side::Sell, (price, 2)));
        let snapshot = DepthSnapshot::new(Origin::default(), 7, true);
        let (mut whole, mut pieces) = (MemorySink::default(), MemorySink::default());
        snapshot.clone().finish(&book, &mut whole);

        let turns = std::iter::successors(Some(snapshot), |rest| rest.clone().resume(&book, &mut pieces, 2));
        assert_eq!(turns.count(), 4);
        assert_eq!(pieces.records, whole.records);
        let bids = whole.records.iter().flat_map(|record| record.depth().raw_bids().to_vec());
        assert!(bids.eq(book.levels(Side::Buy)));
    }
}
