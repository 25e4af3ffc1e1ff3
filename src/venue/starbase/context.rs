//! What recovery, definitions and status changes work with: the books, the sink and the time of their cause.

use super::books::{Books, Phase};
use super::time::Timestamps;
use crate::market::emit::Sink;
use crate::market::{Instrument, InstrumentId, Reason, State};

/// Enough for a refresh's first record to be out, since a depth event keeps its latest record back.
const OPENING_RECORDS: usize = 2;

/// The path of an in-sequence order or trade takes `books` and `sink` as two arguments instead, which keeps them
/// in registers and tells the compiler that they do not alias.
pub(super) struct Context<'a, S> {
    pub books: &'a mut Books,
    pub sink: &'a mut S,
    /// For the records that are published through it.
    pub times: Timestamps,
}

impl<'a, S: Sink> Context<'a, S> {
    #[inline]
    pub fn new(books: &'a mut Books, sink: &'a mut S, times: Timestamps) -> Self {
        Self { books, sink, times }
    }

    /// The same, for something that happened at the venue at `event_ns`.
    #[inline]
    pub fn with_event_ns(&mut self, event_ns: i64) -> Context<'_, S> {
        Context::new(self.books, self.sink, Timestamps { event_ns, ..self.times })
    }

    /// Adds and publishes the instrument that `define` builds for a new id, with no status yet. `None` if there is no
    /// room.
    pub fn add_book(
        &mut self,
        channel: usize,
        define: impl FnOnce(InstrumentId) -> Option<Instrument>,
    ) -> Option<usize> {
        let at = self.books.vacancy()?;
        let instrument = define(self.sink.allocate_instrument()?)?;
        self.books.insert(at, channel, &instrument);
        self.sink.define(&instrument, self.times.event_ns, self.times.recv_ns);
        Some(at)
    }

    /// Publishes a definition if it differs from the last.
    pub fn redefine(&mut self, at: usize, instrument: &Instrument) {
        if self.books.definitions[at] != *instrument {
            self.books.definitions[at] = *instrument;
            self.books.all[at].qty_exponent = instrument.step_size().exponent;
            self.sink.define(instrument, self.times.event_ns, self.times.recv_ns);
        }
    }

    /// Changes a book's state, and publishes it.
    pub fn set_status(&mut self, at: usize, state: State, reason: Reason, missed: u64) {
        if state == State::Closed {
            self.books.abandon_refresh_of(at);
        } else if self.books.is_refreshing(at) {
            // Readers take the start of a refresh to mean "live", so it must not come after this.
            self.books.continue_refresh(OPENING_RECORDS, self.sink);
        }
        let book = &mut self.books.all[at];
        let counts = &mut self.books.counts[book.channel];
        counts.remove(book.state);
        counts.add(state);
        book.state = state;
        self.sink.publish(book.origin(self.times).status(state, reason, missed));
    }

    /// Tells readers that a book cannot be trusted, and empties it. A snapshot that is loaded but not yet published
    /// is kept, since it may be recent enough.
    #[cold]
    pub fn invalidate(&mut self, at: usize, reason: Reason, missed: u64) {
        match self.books.all[at].state {
            State::Closed => {}
            State::Syncing => self.set_status(at, State::Syncing, reason, missed),
            _ => self.set_status(at, State::Stale, reason, missed),
        }
        if self.books.all[at].phase != Phase::SnapshotLoaded {
            self.books.unload(at);
        }
    }

    /// Closes an instrument as delisted and gives back its book, unless that has been done.
    pub fn delist(&mut self, at: usize) {
        if self.books.all[at].phase != Phase::Delisted {
            self.set_status(at, State::Closed, Reason::Delisted, 0);
            self.books.delist(at);
        }
    }
}
