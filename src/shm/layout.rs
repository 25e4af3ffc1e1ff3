//! Where everything lies in the segment. `docs/ring.md` has the same map in bytes.
//!
//! ```text
//! header       4096 bytes            geometry, head, heartbeat, table sizes
//! ring         128 × slots           the stream of records
//! instruments  1664 × capacity       status | quote | top levels | definition | mark | reference | index price
//! counters     384 × capacity        name, labels and help
//! values       8 × capacity
//! ```
//!
//! The segment is only ever touched as 64-bit atomics, so positions here count words, not bytes.

use std::ops::Range;

use crate::market::{DEFINITION_WORDS, InstrumentId, RECORD_WORDS, TOP_LEVELS};

/// The first eight bytes.
pub const MAGIC: u64 = u64::from_le_bytes(*b"SPINFEED");
/// Raised only by a change that old readers would misread. Additions use reserved space instead.
pub const VERSION: u64 = 1;
/// In the header's flags: the writer waits for readers, who must tell it how far they have read.
pub const WANTS_POSITIONS: u64 = 1;

const HEADER_WORDS: usize = 512;

/// The header. Words that change have a pair of cache lines to each group, away from those that do not.
#[allow(missing_docs, reason = "each is described in docs/ring.md")]
pub mod header {
    pub const MAGIC: usize = 0;
    pub const VERSION: usize = 1;
    pub const FLAGS: usize = 2;
    pub const EPOCH: usize = 3;
    pub const PID: usize = 4;
    /// The ten words of [`Layout::geometry`](super::Layout::geometry).
    pub const GEOMETRY: usize = 5;
    pub const HEAD: usize = 16;
    pub const HEARTBEAT_NS: usize = 32;
    pub const CLOSED: usize = 33;
    pub const INSTRUMENT_COUNT: usize = 48;
    pub const COUNTER_COUNT: usize = 49;
}

/// The seqlock cells of one instrument's entry.
pub mod entry {
    /// A copy of its latest status record.
    pub const STATUS: usize = 0;
    /// A copy of its latest best bid and ask record.
    pub const QUOTE: usize = 16;
    /// Its top levels.
    pub const TOP: usize = 32;
    /// A stamp, then its definition.
    pub const DEFINITION: usize = 80;
    /// The least size of an entry. An earlier engine's ends here, and lacks the cells that follow.
    pub const MIN_WORDS: usize = 160;
    /// A copy of its latest mark record.
    pub const MARK: usize = 160;
    /// A copy of its latest reference record.
    pub const REFERENCE: usize = 176;
    /// A copy of its latest index price record.
    pub const INDEX_PRICE: usize = 192;
    /// The size of an entry.
    pub const WORDS: usize = 208;
}

/// The cell of top levels. Words 1 to 3 are those of a record's header.
#[allow(missing_docs, reason = "each is described in docs/ring.md")]
pub mod top {
    pub const SEQ: usize = 4;
    pub const UPDATE_ID: usize = 5;
    pub const COUNTS: usize = 6;
    pub const BIDS: usize = 8;
    pub const ASKS: usize = BIDS + 2 * super::TOP_LEVELS;
    pub const WORDS: usize = ASKS + 2 * super::TOP_LEVELS;
}

/// The size of a counter's description.
pub const COUNTER_WORDS: usize = 48;

const _: () = {
    assert!(entry::STATUS + RECORD_WORDS <= entry::QUOTE && entry::QUOTE + RECORD_WORDS <= entry::TOP);
    assert!(entry::TOP + top::WORDS <= entry::DEFINITION);
    assert!(entry::DEFINITION + DEFINITION_WORDS < entry::MIN_WORDS && entry::MIN_WORDS <= entry::MARK);
    assert!(entry::MARK + RECORD_WORDS <= entry::REFERENCE);
    assert!(entry::REFERENCE + RECORD_WORDS <= entry::INDEX_PRICE);
    assert!(entry::INDEX_PRICE + RECORD_WORDS <= entry::WORDS);
};

/// The positions and sizes of one segment's parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The size of the whole.
    pub total_words: usize,
    /// The first slot.
    pub ring_at: usize,
    /// A power of two.
    pub ring_slots: usize,
    /// How many instruments fit.
    pub instrument_capacity: usize,
    /// How many counters fit.
    pub counter_capacity: usize,
    instruments_at: usize,
    entry_words: usize,
    counters_at: usize,
    counter_words: usize,
    values_at: usize,
}

impl Layout {
    /// Lays out a new segment.
    #[cfg(feature = "cli")]
    pub fn new(ring_slots: usize, instrument_capacity: usize) -> Self {
        assert!(ring_slots.is_power_of_two());
        let counter_capacity = 4096;
        let instruments_at = HEADER_WORDS + ring_slots * RECORD_WORDS;
        let counters_at = instruments_at + instrument_capacity * entry::WORDS;
        let values_at = counters_at + counter_capacity * COUNTER_WORDS;
        Self {
            total_words: values_at + counter_capacity,
            ring_at: HEADER_WORDS,
            ring_slots,
            instruments_at,
            instrument_capacity,
            entry_words: entry::WORDS,
            counters_at,
            counter_capacity,
            counter_words: COUNTER_WORDS,
            values_at,
        }
    }

    /// The size of the whole, with the instrument table full.
    #[cfg(feature = "cli")]
    pub fn total_bytes(&self) -> usize {
        self.total_words * size_of::<u64>()
    }

    /// As the header states it: offsets and sizes in bytes, and counts.
    #[cfg(feature = "cli")]
    pub fn geometry(&self) -> [u64; 10] {
        [
            self.total_bytes(),
            self.ring_at * 8,
            self.ring_slots,
            self.instruments_at * 8,
            self.instrument_capacity,
            self.entry_words * 8,
            self.counters_at * 8,
            self.counter_capacity,
            self.counter_words * 8,
            self.values_at * 8,
        ]
        .map(|value| value as u64)
    }

    /// Reads a header's geometry, provided that every part lies within `mapped_words`.
    pub fn from_geometry(geometry: [u64; 10], mapped_words: usize) -> Option<Self> {
        let [total, ring, slots, instruments, capacity, entry, counters, counter_capacity, counter, values] =
            geometry.map(|value| value as usize);
        let layout = Self {
            total_words: total / 8,
            ring_at: ring / 8,
            ring_slots: slots,
            instruments_at: instruments / 8,
            instrument_capacity: capacity,
            entry_words: entry / 8,
            counters_at: counters / 8,
            counter_capacity,
            counter_words: counter / 8,
            values_at: values / 8,
        };
        let fits = |at: usize, count: usize, words: usize| {
            let end = count.checked_mul(words).and_then(|size| size.checked_add(at));
            at >= HEADER_WORDS && end.is_some_and(|end| end <= layout.total_words)
        };
        let is_valid = layout.total_words <= mapped_words
            && slots.is_power_of_two()
            && layout.entry_words >= entry::MIN_WORDS
            && layout.counter_words >= COUNTER_WORDS
            && fits(layout.ring_at, slots, RECORD_WORDS)
            && fits(layout.instruments_at, capacity, layout.entry_words)
            && fits(layout.counters_at, counter_capacity, layout.counter_words)
            && fits(layout.values_at, counter_capacity, 1);
        is_valid.then_some(layout)
    }

    /// Where an instrument's entry starts, if the id is within the table.
    #[inline]
    pub fn entry_at(&self, id: InstrumentId) -> Option<usize> {
        (id.index() < self.instrument_capacity).then(|| self.instruments_at + id.index() * self.entry_words)
    }

    /// Whether entries are large enough to hold the record cell at `cell_at`.
    #[inline]
    pub fn has_cell(&self, cell_at: usize) -> bool {
        cell_at + RECORD_WORDS <= self.entry_words
    }

    /// The words of these entries, which must be within the table.
    pub fn entries(&self, indexes: Range<usize>) -> Range<usize> {
        let start_of = |index| self.instruments_at + index * self.entry_words;
        start_of(indexes.start)..start_of(indexes.end)
    }

    /// The whole segment but for the entries from `instruments` up.
    pub fn used_parts(&self, instruments: usize) -> [Range<usize>; 2] {
        let unused = self.entries(instruments..self.instrument_capacity);
        [0..unused.start, unused.end..self.total_words]
    }

    /// Where a counter's description starts.
    pub fn counter_at(&self, index: usize) -> usize {
        self.counters_at + index * self.counter_words
    }

    /// Where a counter's value lies.
    #[inline]
    pub fn value_at(&self, index: usize) -> usize {
        self.values_at + index
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use super::*;

    #[test]
    fn byte_positions_never_move() {
        use header::*;
        let header = [MAGIC, VERSION, FLAGS, EPOCH, PID, GEOMETRY, HEAD, HEARTBEAT_NS, CLOSED];
        assert_eq!(header.map(|word| word * 8), [0, 8, 16, 24, 32, 40, 128, 256, 264]);
        assert_eq!([INSTRUMENT_COUNT, COUNTER_COUNT].map(|word| word * 8), [384, 392]);
        let cells = [entry::STATUS, entry::QUOTE, entry::TOP, entry::DEFINITION, entry::MIN_WORDS];
        assert_eq!(cells.map(|word| word * 8), [0, 128, 256, 640, 1280]);
        let added = [entry::MARK, entry::REFERENCE, entry::INDEX_PRICE, entry::WORDS];
        assert_eq!(added.map(|word| word * 8), [1280, 1408, 1536, 1664]);
        let top = [top::SEQ, top::UPDATE_ID, top::COUNTS, top::BIDS, top::ASKS, top::WORDS];
        assert_eq!(top.map(|word| word * 8), [32, 40, 48, 64, 224, 384]);
        let geometry = [1_744_128, 4096, 1024, 135_168, 2, 1664, 138_496, 4096, 384, 1_711_360];
        assert_eq!(Layout::new(1024, 2).geometry(), geometry);
    }

    #[test]
    fn a_geometry_that_leaves_the_mapping_is_refused() {
        let layout = Layout::new(1024, 2);
        assert_eq!(Layout::from_geometry(layout.geometry(), layout.total_words), Some(layout));
        assert_eq!(Layout::from_geometry(layout.geometry(), layout.total_words - 1), None);
        for index in 0..10 {
            let mut geometry = layout.geometry();
            geometry[index] = 1 << 62;
            assert_eq!(Layout::from_geometry(geometry, layout.total_words), None, "word {index}");
        }
    }
}
