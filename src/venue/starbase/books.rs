//! What every channel shares: the instruments, their books and what readers have been told about them.

use std::collections::VecDeque;

use wildmatch::WildMatch;

use super::book_builder::CycleCount;
use super::id_map::IdMap;
use super::indexes::Indexes;
use super::log_event::LogEvent;
use super::options::Options;
use super::subscriptions::{Subscription, Subscriptions};
use super::time::Timestamps;
use super::translate::PRICE_EXPONENT;
use crate::book::orders::mix;
use crate::book::{BookSnapshot, Ladders, OrderStore};
use crate::market::emit::{Origin, Sink};
use crate::market::{Instrument, InstrumentId, RawLevel, Side, State};

/// How many delisted books are kept, so that their last prices and late messages still find them.
const KEPT_DELISTED: usize = 4096;
const MAX_LOG_EVENTS: usize = 64;
/// Below every sequence number and anchor.
pub(super) const NO_SEQ: i64 = i64::MIN;

#[derive(Debug)]
pub(super) struct Books {
    pub store: OrderStore,
    pub all: Vec<Book>,
    /// In step with `all`, and apart from it because it is large and seldom read.
    pub definitions: Vec<Instrument>,
    pub subscriptions: Subscriptions,
    pub indexes: Indexes,
    /// The book that is being republished for a reader.
    pub refresh: Option<(usize, BookSnapshot)>,
    /// Each with its channel.
    pub log_events: VecDeque<(usize, LogEvent)>,
    /// For each channel.
    pub counts: Vec<BookCounts>,
    patterns: Vec<WildMatch>,
    max_books: usize,
    /// From the readers' ids to positions.
    positions: IdMap<u32>,
    /// From the hash of a symbol to the position of the last book that was given it.
    namesakes: IdMap<u32>,
    /// The positions that may be reused, oldest first. A book among them may have been listed again.
    delisted: VecDeque<u32>,
    /// The orders of dropped books, freed a piece at a time.
    retired: Vec<Ladders>,
}

/// Closed books do not count.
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
    /// When the venue last showed that it lists the instrument.
    pub listed_at: CycleCount,
    /// Snapshots discarded since it was last in sync.
    pub discards: u32,
    /// How often it has been delisted since it joined the queue for reuse; 0 if it is not in that queue.
    delistings: u8,
}

/// What becomes of a book's messages. The first four are the steps of its recovery, in order.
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
    /// It is in sync, but its changes wait in the replay buffer for a reader's snapshot to end.
    Held,
    /// It is empty, and its position may go to another instrument.
    Delisted,
}

impl BookCounts {
    pub fn add(&mut self, state: State) {
        self.books += u64::from(!matches!(state, State::Closed | State::Unknown));
        self.live += u64::from(state == State::Live);
    }

    pub fn remove(&mut self, state: State) {
        self.books -= u64::from(!matches!(state, State::Closed | State::Unknown));
        self.live -= u64::from(state == State::Live);
    }
}

impl Book {
    /// Whether it has missed nothing.
    pub fn is_in_sync(&self) -> bool {
        matches!(self.phase, Phase::InSync | Phase::Held)
    }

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
        let reserved = options.reserved_books();
        Self {
            store: OrderStore::with_capacity(options.max_orders),
            all: Vec::with_capacity(reserved),
            definitions: Vec::with_capacity(reserved),
            subscriptions: Subscriptions::with_capacity(reserved),
            indexes: Indexes::new(),
            refresh: None,
            log_events: VecDeque::with_capacity(MAX_LOG_EVENTS),
            counts: Vec::new(),
            patterns: options
                .patterns
                .iter()
                .map(|pattern| WildMatch::new_case_insensitive(pattern))
                .collect(),
            max_books: options.max_instruments,
            positions: IdMap::with_capacity(reserved),
            namesakes: IdMap::with_capacity(reserved),
            delisted: VecDeque::with_capacity(reserved),
            retired: Vec::with_capacity(reserved),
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

    /// The position of the book that readers know by `id`.
    pub fn position_of(&self, id: InstrumentId) -> Option<usize> {
        self.positions.get(id.0.into()).map(|at| at as usize)
    }

    /// The position of the last book that was given this symbol.
    pub fn named(&self, symbol: &str) -> Option<usize> {
        let at = self.namesakes.get(hash(symbol))? as usize;
        (self.definitions[at].symbol() == symbol).then_some(at)
    }

    /// Where a new book can go: in place of the one that was delisted longest ago, or at the end.
    pub fn vacancy(&mut self) -> Option<usize> {
        let can_grow = self.all.len() < self.max_books;
        let kept = if can_grow { KEPT_DELISTED } else { 0 };
        while self.delisted.len() > kept {
            let at = self.delisted[0] as usize;
            let book = &mut self.all[at];
            if (book.phase, book.delistings) == (Phase::Delisted, 1) {
                return Some(at);
            }
            // It was listed again. If it has ended since, it waits its turn anew.
            self.delisted.pop_front();
            book.delistings = u8::from(book.phase == Phase::Delisted);
            self.delisted.extend((book.delistings > 0).then_some(at as u32));
        }
        can_grow.then_some(self.all.len())
    }

    /// Puts an empty book at the [`vacancy`](Self::vacancy).
    pub fn insert(&mut self, at: usize, channel: usize, instrument: &Instrument) {
        let venue_id = instrument.venue_id().unwrap_or(NO_SEQ);
        let book = Book {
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
            listed_at: 0,
            discards: 0,
            delistings: 0,
        };
        if let Some(old) = self.all.get(at) {
            self.delisted.pop_front();
            self.subscriptions.remove_book(old.venue_id, at);
            self.positions.remove(old.id.0.into());
            self.namesakes.remove_entry(hash(self.definitions[at].symbol()), at as u32);
            (self.all[at], self.definitions[at]) = (book, *instrument);
        } else {
            self.all.push(book);
            self.definitions.push(*instrument);
        }
        self.subscriptions.add_book(venue_id, at);
        self.namesakes.insert(hash(instrument.symbol()), at as u32);
        self.positions.insert(instrument.id().0.into(), at as u32);
    }

    /// Gives back a book's orders, and in time its position.
    pub fn delist(&mut self, at: usize) {
        self.unload(at);
        let book = &mut self.all[at];
        (book.phase, book.delistings) = (Phase::Delisted, book.delistings.saturating_add(1));
        if book.delistings == 1 {
            self.delisted.push_back(at as u32);
        }
    }

    /// Empties a book, which then waits for a snapshot unless it is delisted.
    pub fn unload(&mut self, at: usize) {
        self.abandon_refresh_of(at);
        let book = &mut self.all[at];
        if book.phase == Phase::Delisted {
            return;
        }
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

    /// Whether the book is being republished for a reader, and so must not change.
    #[inline]
    pub fn is_refreshing(&self, at: usize) -> bool {
        self.refresh.as_ref().is_some_and(|(refreshed, _)| *refreshed == at)
    }

    /// A reader who was being sent the book gets its next snapshot instead.
    pub fn abandon_refresh_of(&mut self, at: usize) {
        if self.is_refreshing(at) {
            self.refresh = None;
        }
    }

    /// Publishes about `max_records` more of the book that is being republished, and says whether there is more to come.
    pub fn continue_refresh(&mut self, max_records: usize, sink: &mut impl Sink) -> bool {
        self.refresh = self.refresh.take().and_then(|(at, snapshot)| {
            Some((at, snapshot.resume(&self.store, &self.all[at].ladders, sink, max_records)?))
        });
        self.refresh.is_some()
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

fn hash(symbol: &str) -> i64 {
    symbol.bytes().fold(0, |hash, byte| mix(hash ^ u64::from(byte))).cast_signed()
}
