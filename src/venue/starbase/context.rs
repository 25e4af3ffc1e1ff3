//! What recovery, definitions and status changes work with: the books, the sink and the time of their cause.

use super::books::{Books, Phase};
use super::time::Timestamps;
use crate::market::emit::Sink;
use crate::market::{Instrument, InstrumentId, Reason, State};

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

    /// Adds and publishes the instrument that `define` builds for a new id. `None` if there is no room.
    pub fn add_book(
        &mut self,
        channel: usize,
        define: impl FnOnce(InstrumentId) -> Option<Instrument>,
    ) -> Option<usize> {
        if self.books.is_full() {
            return None;
        }
        let instrument = define(self.sink.allocate_instrument()?)?;
        let at = self.books.push(channel, &instrument);
        self.sink.define(&instrument, self.times.event_ns, self.times.recv_ns);
        self.set_status(at, State::Syncing, Reason::Starting, 0);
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
        // Readers take the start of a refresh to mean "live", so it must not come after this.
        self.books.finish_refresh_of(at, self.sink);
        let book = &mut self.books.all[at];
        let counts = &mut self.books.counts[book.channel];
        counts.live = counts.live + u64::from(state == State::Live) - u64::from(book.state == State::Live);
        book.state = state;
        self.sink.publish(book.origin(self.times).status(state, reason, missed));
    }

    /// Tells readers that a book cannot be trusted, and empties it. A snapshot that is loaded but not yet published
    /// is kept, since it may be recent enough.
    #[cold]
    pub fn invalidate(&mut self, at: usize, reason: Reason, missed: u64) {
        let state = if self.books.all[at].state == State::Syncing { State::Syncing } else { State::Stale };
        self.set_status(at, state, reason, missed);
        if self.books.all[at].phase != Phase::SnapshotLoaded {
            self.books.unload(at);
        }
    }
}
