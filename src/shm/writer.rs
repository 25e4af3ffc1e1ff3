//! The one writer's side of the segment.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Context;

use super::counters::CounterTable;
use super::instrument_set::InstrumentSet;
use super::layout::{self, Layout, entry, header, top};
use super::mapping::Mapping;
use super::memory::{Backing, TableMemory};
use super::seqlock::{self, Word, cell};
use super::view::ring_in;
use crate::cache::{prefetch, prefetch_last};
use crate::market::emit::{Origin, definition_records};
use crate::market::{
    DEFINITION_WORDS, Flags, Instrument, InstrumentId, Kind, RECORD_WORDS, RawLevel, Record, Side, State,
    TOP_LEVELS,
};

/// The shape of a new segment.
#[derive(Clone, Copy, Debug)]
pub struct WriterOptions {
    /// A power of two.
    pub ring_slots: usize,
    /// The size of the instrument table.
    pub max_instruments: usize,
    /// Try huge pages first.
    pub huge_pages: bool,
    /// Ask readers to report how far they have read. A live engine never does.
    pub wants_positions: bool,
}

/// Publishes records and keeps the latest-state tables. Dropped without [`close`](Self::close), it has crashed.
#[derive(Debug)]
pub struct Writer {
    mapping: Arc<Mapping>,
    layout: Layout,
    counters: CounterTable,
    next_seq: u64,
    memory: Arc<TableMemory>,
    open: InstrumentSet,
}

impl Writer {
    /// Makes a segment, complete before anyone can see it, and returns the descriptor to hand to readers.
    pub fn create(options: WriterOptions) -> anyhow::Result<(Self, OwnedFd, Backing)> {
        let layout = Layout::new(options.ring_slots, options.max_instruments);
        let (memory, file, backing) = TableMemory::create(layout, options.huge_pages).with_context(|| {
            let mebibytes = TableMemory::initial_bytes(&layout).div_ceil(1 << 20);
            format!("cannot reserve {mebibytes} MiB of shared memory; lower ring_slots or max_instruments")
        })?;
        let writer = Self {
            mapping: memory.mapping.clone(),
            layout,
            counters: CounterTable::new(memory.mapping.clone(), layout),
            next_seq: 1,
            memory: Arc::new(memory),
            open: InstrumentSet::new(options.max_instruments),
        };

        let epoch = super::realtime_ns().cast_unsigned();
        let fixed = [
            (header::MAGIC, layout::MAGIC),
            (header::VERSION, layout::VERSION),
            (header::FLAGS, if options.wants_positions { layout::WANTS_POSITIONS } else { 0 }),
            (header::EPOCH, epoch),
            (header::PID, std::process::id().into()),
            (header::HEAD, writer.next_seq),
            (header::HEARTBEAT_NS, super::monotonic_ns()),
        ];
        for (word, value) in fixed.into_iter().chain((header::GEOMETRY..).zip(layout.geometry())) {
            writer.release(word, value);
        }
        Ok((writer, file, backing))
    }

    /// Gives `record` the next sequence number and publishes it.
    ///
    /// A status reaches its table first, so that the tables never show an instrument as live after the ring has
    /// said it is stale. So do the values that are sent only on change, so that a reader which starts just after
    /// one finds it there.
    #[inline(always)]
    pub fn publish(&mut self, mut record: Record, publish_ns: i64) {
        record.words[0] = self.next_seq;
        record.words[4] = publish_ns as u64;
        self.next_seq += 1;
        let kind = record.kind();
        if let Some(cell_at) = cell_ahead_of_ring(kind) {
            self.store_latest(&record, cell_at);
            if kind == Kind::Status {
                self.open.set(record.instrument(), record.status().state != State::Closed);
            }
        }
        ring_in(self.mapping.words(), &self.layout).write(&record.words);
        if kind == Kind::Bbo {
            self.store_latest(&record, entry::QUOTE);
        }
    }

    /// Puts a definition in the table and then in the ring. There must be [room](Self::make_room_for) for it.
    pub fn define(&mut self, instrument: &Instrument, event_ns: i64, recv_ns: i64, publish_ns: i64) {
        self.list(instrument);
        for record in definition_records(instrument, event_ns, recv_ns) {
            self.publish(record, publish_ns);
        }
    }

    /// Puts a definition in the table alone.
    pub fn list(&mut self, instrument: &Instrument) {
        let words = self.mapping.words();
        let entry_at = self.layout.entry_at(instrument.id()).expect("the caller checks the capacity");
        let mut stamped = [self.next_seq; DEFINITION_WORDS + 1];
        stamped[1..].copy_from_slice(&instrument.to_words());
        if words[entry_at + entry::DEFINITION].get() == 0 {
            self.open.set(instrument.id(), true);
        }
        seqlock::write(cell(words, entry_at + entry::DEFINITION), &stamped);
        let count = words[header::INSTRUMENT_COUNT].get().max(u64::from(instrument.id().0) + 1);
        self.release(header::INSTRUMENT_COUNT, count);
    }

    /// Replaces an instrument's top levels, as of the latest record. Both sides come best first.
    #[inline]
    pub fn set_top(
        &mut self,
        origin: &Origin,
        update_id: i64,
        bids: impl Iterator<Item = RawLevel>,
        asks: impl Iterator<Item = RawLevel>,
    ) {
        self.write_top(origin, update_id, |cell| {
            store_levels(&cell[top::BIDS..], 0, bids) | store_levels(&cell[top::ASKS..], 0, asks) << 8
        });
    }

    /// The same, but it leaves the first `unchanged` bids and asks, and so their cache lines, alone.
    #[inline]
    pub fn amend_top(
        &mut self,
        origin: &Origin,
        update_id: i64,
        unchanged: [usize; 2],
        bids: impl ExactSizeIterator<Item = RawLevel>,
        asks: impl ExactSizeIterator<Item = RawLevel>,
    ) {
        self.write_top(origin, update_id, |cell| {
            let counts = bids.len().min(TOP_LEVELS) | asks.len().min(TOP_LEVELS) << 8;
            store_levels(&cell[top::BIDS..], unchanged[0], bids);
            store_levels(&cell[top::ASKS..], unchanged[1], asks);
            counts as u64
        });
    }

    /// Fetches what a change to one side's top levels, from `rank` down, will write.
    #[inline]
    pub fn prefetch_top(&self, instrument: InstrumentId, side: Side, rank: usize) {
        let Some(entry_at) = self.layout.entry_at(instrument) else { return };
        let entry = cell::<_, { entry::WORDS }>(self.mapping.words(), entry_at);
        let levels = entry::TOP + if side == Side::Buy { top::BIDS } else { top::ASKS };
        prefetch(&entry[entry::TOP]);
        prefetch_last::<_, { 2 * TOP_LEVELS }>(&entry[levels..][2 * rank.min(TOP_LEVELS)..2 * TOP_LEVELS]);
        if rank == 0 {
            prefetch_last::<_, RECORD_WORDS>(&entry[entry::QUOTE..][..RECORD_WORDS]);
        }
    }

    /// `store_sides` returns the word of counts.
    #[inline(always)]
    fn write_top(
        &self,
        origin: &Origin,
        update_id: i64,
        store_sides: impl FnOnce(&[AtomicU64; top::WORDS]) -> u64,
    ) {
        let Some(entry_at) = self.layout.entry_at(origin.instrument) else { return };
        let cell = cell::<_, { top::WORDS }>(self.mapping.words(), entry_at + entry::TOP);
        let header = origin.record(Kind::Depth, Flags::NONE, []).words;
        // Two writes can fall between the same two records, so this stamp counts writes instead.
        seqlock::write_with(&cell[0], cell[0].get() + 1, || {
            let counts = store_sides(cell);
            let store = |word: usize, value| cell[word].store(value, Ordering::Relaxed);
            (1..4).for_each(|word| store(word, header[word]));
            store(top::SEQ, self.next_seq - 1);
            store(top::UPDATE_ID, update_id as u64);
            store(top::COUNTS, counts);
        });
    }

    /// Replaces an instrument's latest quote without publishing it. It takes the sequence number of the next
    /// record, which must not be a quote, since a cell never has the same stamp twice.
    pub fn set_quote(&mut self, mut quote: Record, publish_ns: i64) {
        (quote.words[0], quote.words[4]) = (self.next_seq, publish_ns as u64);
        self.store_latest(&quote, entry::QUOTE);
    }

    /// Updates the heartbeat, with a reading of [`monotonic_ns`](super::monotonic_ns). Due every few milliseconds
    /// at least.
    #[inline]
    pub fn heartbeat(&self, monotonic_ns: u64) {
        self.release(header::HEARTBEAT_NS, monotonic_ns);
    }

    /// Tells readers that nothing more will come, and that this is on purpose.
    pub fn close(self) {
        self.release(header::CLOSED, 1);
    }

    /// The sequence number of the next record.
    #[inline]
    pub fn next_seq(&self) -> u64 {
        self.next_seq
    }

    /// The size of the ring.
    pub fn ring_slots(&self) -> usize {
        self.layout.ring_slots
    }

    /// The size of the instrument table.
    pub fn instrument_capacity(&self) -> usize {
        self.layout.instrument_capacity
    }

    /// Whether `id` lies within the instrument table, and its entry has memory or can be given some.
    pub fn make_room_for(&self, id: InstrumentId) -> bool {
        self.memory.make_room(id.index() + 1)
    }

    /// The table's memory, for a thread that commits it ahead of this one.
    pub fn table_memory(&self) -> &Arc<TableMemory> {
        &self.memory
    }

    /// The instruments that are listed and not closed.
    pub fn open_instruments(&self) -> &InstrumentSet {
        &self.open
    }

    /// Where to add counters.
    pub fn counters(&self) -> &CounterTable {
        &self.counters
    }

    #[inline(always)]
    fn store_latest(&self, record: &Record, cell_at: usize) {
        if let Some(entry_at) = self.layout.entry_at(record.instrument()) {
            seqlock::write(cell(self.mapping.words(), entry_at + cell_at), &record.words);
        }
    }

    #[inline]
    fn release(&self, word: usize, value: u64) {
        self.mapping.words()[word].store(value, Ordering::Release); // pairs with `View::acquire`
    }
}

/// The cell that gets a record of this kind before the ring does.
#[inline(always)]
fn cell_ahead_of_ring(kind: Kind) -> Option<usize> {
    match kind {
        Kind::Status => Some(entry::STATUS),
        Kind::Mark => Some(entry::MARK),
        Kind::Reference => Some(entry::REFERENCE),
        Kind::IndexPrice => Some(entry::INDEX_PRICE),
        _ => None,
    }
}

/// Stores all but the first `skipped` levels, and returns how many that was.
#[inline]
fn store_levels(words: &[AtomicU64], skipped: usize, levels: impl Iterator<Item = RawLevel>) -> u64 {
    let mut count = 0;
    for ([price_word, qty_word], (price, qty)) in
        words.as_chunks().0[skipped..TOP_LEVELS].iter().zip(levels.skip(skipped))
    {
        price_word.store(price as u64, Ordering::Relaxed);
        qty_word.store(qty as u64, Ordering::Relaxed);
        count += 1;
    }
    count
}
