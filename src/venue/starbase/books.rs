//! What every channel shares: the instruments, their books and what readers have been told about them.

use std::collections::VecDeque;

use wildmatch::WildMatch;

use super::id_map::IdMap;
use super::indexes::Indexes;
use super::log_event::LogEvent;
use super::options::Options;
use super::time::Timestamps;
use super::translate::PRICE_EXPONENT;
use crate::book::{BookSnapshot, Ladders, OrderStore};
use crate::market::emit::{Origin, Sink};
use crate::market::{Instrument, InstrumentId, RawLevel, Side, State};

/// Instruments that match no pattern are remembered too, so that their messages cost one lookup.
const MAX_IGNORED: usize = 32_768;
const MAX_LOG_EVENTS: usize = 64;
/// Below every sequence number and anchor.
pub(super) const NO_SEQ: i64 = i64::MIN;

#[derive(Debug)]
pub(super) struct Books {
    pub store: OrderStore,
    pub all: Vec<Book>,
    /// In step with `all`, and apart from it because it is large and seldom read.
    pub definitions: Vec<Instrument>,
    pub subscriptions: IdMap<Subscription>,
    pub indexes: Indexes,
    /// The book that is being republished for a reader.
    pub refresh: Option<(usize, BookSnapshot)>,
    /// Each with its channel.
    pub log_events: VecDeque<(usize, LogEvent)>,
    /// For each channel.
    pub counts: Vec<BookCounts>,
    patterns: Vec<WildMatch>,
    /// The orders of dropped books, freed a piece at a time.
    retired: Vec<Ladders>,
}

/// Whether a defined instrument has a book.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subscription {
    /// Its position in `Books::all`.
    Book(u32),
    /// It matches no pattern, or there was no room.
    Ignored,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct BookCounts {
    pub books: u64,
    pub live: u64,
}

/// One instrument's book. What every message needs comes first, within two cache lines.
#[derive(Debug)]
#[repr(C, align(64))]
pub(super) struct Book {
    pub ladders: Ladders,
    pub id: InstrumentId,
    pub qty_exponent: i8,
    pub phase: Phase,
    /// What readers were last told.
    pub state: State,
    /// The open transaction changed more levels than could be listed.
    pub overflowed: bool,
    pub channel: usize,
    /// The last bid and ask published.
    pub quote: Option<[RawLevel; 2]>,
    /// The message or anchor that the book is as of, and when that was.
    pub changed_seq: i64,
    pub changed_ns: i64,
    /// The position of its latest record in the open transaction's queue.
    pub last_record_at: u64,
    pub venue_id: i64,
    /// Snapshots with a lower anchor are discarded.
    pub min_anchor: i64,
    /// The messages that the definition, the mark and the reference data are as of.
    pub defined_seq: i64,
    pub mark_seq: i64,
    pub reference_seq: i64,
}

/// The steps of a book's recovery, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// Until it is in sync, its messages go to the replay buffer.
    AwaitingSnapshot,
    /// It holds a snapshot, and waits for the stream to reach the anchor.
    SnapshotLoaded,
    /// The snapshot is being published.
    Publishing,
    /// Incremental messages are applied as they come.
    InSync,
}

impl Book {
    #[inline]
    pub fn origin(&self, Timestamps { event_ns, recv_ns }: Timestamps) -> Origin {
        Origin {
            instrument: self.id,
            price_exponent: PRICE_EXPONENT,
            qty_exponent: self.qty_exponent,
            event_ns,
            recv_ns,
        }
    }
}

impl Books {
    pub fn new(options: &Options) -> Self {
        Self {
            store: OrderStore::with_capacity(options.max_orders),
            all: Vec::with_capacity(options.max_instruments),
            definitions: Vec::with_capacity(options.max_instruments),
            subscriptions: IdMap::with_capacity(options.max_instruments + MAX_IGNORED),
            indexes: Indexes::new(),
            refresh: None,
            log_events: VecDeque::with_capacity(MAX_LOG_EVENTS),
            counts: Vec::new(),
            patterns: options
                .patterns
                .iter()
                .map(|pattern| WildMatch::new_case_insensitive(pattern))
                .collect(),
            retired: Vec::with_capacity(options.max_instruments),
        }
    }

    pub fn is_subscribed(&self, name: &str) -> bool {
        self.patterns.is_empty() || self.patterns.iter().any(|pattern| pattern.matches(name))
    }

    /// The position of the book for a venue's id, if `channel` keeps one.
    #[inline]
    pub fn find(&self, venue_id: i64, channel: usize) -> Option<usize> {
        match self.subscriptions.get(venue_id)? {
            Subscription::Book(at) => Some(at as usize).filter(|&at| self.all[at].channel == channel),
            Subscription::Ignored => None,
        }
    }

    pub fn is_full(&self) -> bool {
        self.all.len() == self.all.capacity() || self.subscriptions.is_full()
    }

    /// Adds an empty book, for which there must be room, and returns its position.
    pub fn push(&mut self, channel: usize, instrument: &Instrument) -> usize {
        let (at, venue_id) = (self.all.len(), instrument.venue_id().unwrap_or(NO_SEQ));
        self.subscriptions.insert(venue_id, Subscription::Book(at as u32));
        self.definitions.push(*instrument);
        self.all.push(Book {
            ladders: Ladders::default(),
            id: instrument.id(),
            qty_exponent: instrument.step_size().exponent,
            phase: Phase::AwaitingSnapshot,
            state: State::Unknown,
            overflowed: false,
            channel,
            quote: None,
            changed_seq: NO_SEQ,
            changed_ns: 0,
            last_record_at: 0,
            venue_id,
            min_anchor: NO_SEQ,
            defined_seq: NO_SEQ,
            mark_seq: NO_SEQ,
            reference_seq: NO_SEQ,
        });
        self.counts[channel].books += 1;
        at
    }

    /// Empties a book, which then waits for a snapshot.
    pub fn unload(&mut self, at: usize) {
        let book = &mut self.all[at];
        (book.phase, book.overflowed, book.quote) = (Phase::AwaitingSnapshot, false, None);
        let ladders = std::mem::take(&mut book.ladders);
        self.retire(ladders);
    }

    pub fn retire(&mut self, mut ladders: Ladders) {
        if self.retired.len() == self.retired.capacity() {
            self.store.release(&mut ladders, usize::MAX);
        }
        if !ladders.is_empty() {
            self.retired.push(ladders);
        }
    }

    pub fn has_retired(&self) -> bool {
        !self.retired.is_empty()
    }

    /// Frees up to `max_orders` of the retired books' orders, and returns how many.
    pub fn reclaim(&mut self, max_orders: usize) -> usize {
        let Some(ladders) = self.retired.last_mut() else { return 0 };
        let released = self.store.release(ladders, max_orders);
        self.retired.pop_if(|ladders| ladders.is_empty());
        released
    }

    /// If the store is full, frees a retired order so that a new one fits.
    #[inline]
    pub fn make_room(&mut self) {
        if self.store.order_count() == self.store.capacity() {
            self.reclaim(1);
        }
    }

    /// Must precede any change to a book.
    #[inline]
    pub fn finish_refresh_of(&mut self, at: usize, sink: &mut impl Sink) {
        if let Some((_, snapshot)) = self.refresh.take_if(|(refreshed, _)| *refreshed == at) {
            snapshot.finish(&self.store, &self.all[at].ladders, sink);
        }
    }

    /// Publishes the best bid and ask if they changed, and then the top levels. On each side, the first
    /// `unchanged` levels are as they were last published.
    #[inline]
    pub fn publish_top(&mut self, at: usize, unchanged: [usize; 2], origin: &Origin, sink: &mut impl Sink) {
        let book = &mut self.all[at];
        let (unchanged, before) = book.quote.map_or_else(Default::default, |quote| (unchanged, quote));
        let levels = |side| self.store.levels(&book.ladders, side);
        let best = |at: usize, side| {
            if unchanged[at] > 0 { before[at] } else { levels(side).next().unwrap_or((0, 0)) }
        };
        let quote = [best(0, Side::Buy), best(1, Side::Sell)];
        if book.quote != Some(quote) {
            book.quote = Some(quote);
            sink.publish(origin.bbo(book.changed_seq, quote[0], quote[1]));
        }
        sink.amend_top(origin, book.changed_seq, unchanged, levels(Side::Buy), levels(Side::Sell));
    }

    /// Queues a line for the log. The counters are complete; the log may not be.
    pub fn log(&mut self, channel: usize, event: LogEvent) {
        if self.log_events.len() < MAX_LOG_EVENTS && self.log_events.back() != Some(&(channel, event)) {
            self.log_events.push_back((channel, event));
        }
    }
}
