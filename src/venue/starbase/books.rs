//! What every channel shares: the instruments, their books and what readers have been told about them.

use std::collections::VecDeque;

use wildmatch::WildMatch;

use super::counters::Notice;
use super::id_map::IdMap;
use super::indexes::Indexes;
use super::translate::PRICE_EXPONENT;
use super::{Options, Stamp};
use crate::book::{BookSnapshot, Ladders, OrderStore};
use crate::market::emit::{Origin, Sink};
use crate::market::{Instrument, InstrumentId, RawLevel, Reason, Side, State};

/// Instruments that match no pattern are remembered too, so that their messages cost one lookup.
const MAX_UNWANTED: usize = 32_768;
const MAX_NOTICES: usize = 64;
/// Below every sequence number and anchor.
pub(super) const NEVER: i64 = i64::MIN;

#[derive(Debug)]
pub(super) struct Books {
    pub store: OrderStore,
    pub all: Vec<Book>,
    /// In step with `all`, and apart from it because it is large and seldom read.
    pub definitions: Vec<Instrument>,
    pub listed: IdMap<Listed>,
    pub indexes: Indexes,
    /// The book that is being repeated for a reader.
    pub refresh: Option<(usize, BookSnapshot)>,
    /// Each with its channel.
    pub notices: VecDeque<(usize, Notice)>,
    /// For each channel.
    pub census: Vec<Census>,
    patterns: Vec<WildMatch>,
    /// Books that are no longer wanted, freed a piece at a time.
    retired: Vec<Ladders>,
}

/// What became of a defined instrument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Listed {
    /// Its position in `Books::all`.
    Kept(u32),
    Unwanted,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Census {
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
    /// Where its latest record stands in the open transaction.
    pub held_at: u64,
    pub venue_id: i64,
    /// A snapshot is of use only if it reflects this message.
    pub min_anchor: i64,
    /// The messages that the definition, the mark and the reference data are as of.
    pub defined_seq: i64,
    pub mark_seq: i64,
    pub reference_seq: i64,
}

/// The way from nothing to a book that follows the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// It needs a snapshot. Until it follows, its messages go to the journal.
    Waiting,
    /// It holds a snapshot, and waits for the stream to reach the anchor.
    Loaded,
    /// The snapshot is being published.
    Announcing,
    Following,
}

impl Book {
    #[inline]
    pub fn origin(&self, Stamp { event_ns, recv_ns }: Stamp) -> Origin {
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
            listed: IdMap::with_capacity(options.max_instruments + MAX_UNWANTED),
            indexes: Indexes::new(),
            refresh: None,
            notices: VecDeque::with_capacity(MAX_NOTICES),
            census: Vec::new(),
            patterns: options
                .patterns
                .iter()
                .map(|pattern| WildMatch::new_case_insensitive(pattern))
                .collect(),
            retired: Vec::with_capacity(options.max_instruments),
        }
    }

    pub fn is_wanted(&self, name: &str) -> bool {
        self.patterns.is_empty() || self.patterns.iter().any(|pattern| pattern.matches(name))
    }

    /// The position of the book for a venue's id, if `channel` keeps one.
    #[inline]
    pub fn position(&self, venue_id: i64, channel: usize) -> Option<usize> {
        match self.listed.get(venue_id)? {
            Listed::Kept(at) => Some(at as usize).filter(|&at| self.all[at].channel == channel),
            Listed::Unwanted => None,
        }
    }

    /// Adds and publishes a new instrument, which `define` lays out under the id it is given. `None` if there is no room.
    pub fn add(
        &mut self,
        channel: usize,
        define: impl FnOnce(InstrumentId) -> Option<Instrument>,
        stamp: Stamp,
        sink: &mut impl Sink,
    ) -> Option<usize> {
        if self.all.len() == self.all.capacity() || self.listed.is_full() {
            return None;
        }
        let (at, instrument) = (self.all.len(), define(sink.allocate_instrument()?)?);
        let venue_id = instrument.venue_id().unwrap_or(NEVER);
        self.listed.insert(venue_id, Listed::Kept(at as u32));
        self.definitions.push(instrument);
        self.all.push(Book {
            ladders: Ladders::default(),
            id: instrument.id(),
            qty_exponent: instrument.step_size().exponent,
            phase: Phase::Waiting,
            state: State::Unknown,
            overflowed: false,
            channel,
            quote: None,
            changed_seq: NEVER,
            changed_ns: 0,
            held_at: 0,
            venue_id,
            min_anchor: NEVER,
            defined_seq: NEVER,
            mark_seq: NEVER,
            reference_seq: NEVER,
        });
        self.census[channel].books += 1;
        sink.define(&instrument, stamp.event_ns, stamp.recv_ns);
        self.tell(at, State::Syncing, Reason::Starting, 0, stamp, sink);
        Some(at)
    }

    /// Publishes a definition if it differs from the last.
    pub fn redefine(&mut self, at: usize, instrument: &Instrument, stamp: Stamp, sink: &mut impl Sink) {
        if self.definitions[at] != *instrument {
            self.definitions[at] = *instrument;
            self.all[at].qty_exponent = instrument.step_size().exponent;
            sink.define(instrument, stamp.event_ns, stamp.recv_ns);
        }
    }

    /// Publishes a status.
    pub fn tell(
        &mut self,
        at: usize,
        state: State,
        reason: Reason,
        missed: u64,
        stamp: Stamp,
        sink: &mut impl Sink,
    ) {
        // Readers take the start of a refresh to mean "live", so it must not come after this.
        self.finish_refresh_of(at, sink);
        let book = &mut self.all[at];
        let census = &mut self.census[book.channel];
        census.live = census.live + u64::from(state == State::Live) - u64::from(book.state == State::Live);
        book.state = state;
        sink.publish(book.origin(stamp).status(state, reason, missed));
    }

    /// Tells readers that a book cannot be trusted, and drops it. One that is only loaded may yet be new enough.
    #[cold]
    pub fn invalidate(&mut self, at: usize, reason: Reason, missed: u64, stamp: Stamp, sink: &mut impl Sink) {
        let state = if self.all[at].state == State::Syncing { State::Syncing } else { State::Stale };
        self.tell(at, state, reason, missed, stamp, sink);
        if self.all[at].phase != Phase::Loaded {
            self.unload(at);
        }
    }

    /// Empties a book, which then waits for a snapshot.
    pub fn unload(&mut self, at: usize) {
        let book = &mut self.all[at];
        (book.phase, book.overflowed, book.quote) = (Phase::Waiting, false, None);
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

    /// Makes sure that no order is refused for the sake of a retired one.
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
    pub fn notify(&mut self, channel: usize, notice: Notice) {
        if self.notices.len() < MAX_NOTICES && self.notices.back() != Some(&(channel, notice)) {
            self.notices.push_back((channel, notice));
        }
    }
}
