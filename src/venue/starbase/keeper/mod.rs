//! Keeps one channel's books: from its messages in sequence, and from snapshots when they need rebuilding.

mod definitions;
mod incremental;
mod recovery;
mod snapshots;

use std::collections::VecDeque;

use snapshots::Assembler;

use super::Stamp;
use super::books::{Books, NEVER, Phase};
use super::counters::{ChannelCounters, Notice};
use super::journal::Journal;
use super::transaction::Transaction;
use super::translate::Taker;
use super::wire::Frame;
use crate::book::Refused;
use crate::market::emit::Sink;
use crate::market::{Reason, State};

#[derive(Debug)]
pub(super) struct Keeper {
    pub channel: usize,
    pub counters: ChannelCounters,
    /// Why the books may be behind the venue's, though they are whole as far as they go.
    pub doubt: Option<Reason>,
    /// The last message delivered or skipped; `NEVER` before the stream is joined.
    position: i64,
    /// No snapshot is of use unless it reflects this message.
    min_anchor: i64,
    transaction: Transaction,
    taker: Taker,
    journal: Journal,
    assemblers: [Assembler; 2],
    /// Books that hold a snapshot, in the order that they got it.
    loaded: VecDeque<u32>,
    announcement: Option<recovery::Announcement>,
    /// Whether the log has heard that every book is live.
    reported_live: bool,
}

impl Keeper {
    pub fn new(channel: usize, max_instruments: usize) -> Self {
        Self {
            channel,
            counters: ChannelCounters::default(),
            doubt: None,
            position: NEVER,
            min_anchor: NEVER,
            transaction: Transaction::new(),
            taker: Taker::default(),
            journal: Journal::new(),
            assemblers: Default::default(),
            loaded: VecDeque::with_capacity(max_instruments),
            announcement: None,
            reported_live: false,
        }
    }

    /// Whether some book is halfway through a transaction.
    pub fn in_transaction(&self) -> bool {
        self.transaction.is_open
    }

    /// The stream begins, or begins again, at `next_seq`.
    pub fn start_at(&mut self, next_seq: i64) {
        (self.position, self.min_anchor) = (next_seq - 1, next_seq - 1);
    }

    /// The messages up to `last_seq` will never come. They could have touched any book.
    #[cold]
    pub fn lose(
        &mut self,
        last_seq: i64,
        missed: u64,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        self.position = last_seq;
        self.invalidate_all(Reason::Gap, missed, stamp, books, sink);
    }

    /// The venue's numbers started over, so all that is known by number is void.
    #[cold]
    pub fn restart(&mut self, stamp: Stamp, books: &mut Books, sink: &mut impl Sink) {
        self.invalidate_all(Reason::Restart, 0, stamp, books, sink);
        for at in 0..books.all.len() {
            let book = &mut books.all[at];
            if book.channel == self.channel {
                [book.min_anchor, book.defined_seq, book.mark_seq, book.reference_seq] = [NEVER; _];
                books.unload(at);
            }
        }
        (0..self.assemblers.len()).for_each(|side| self.abandon_snapshot(side, books));
        self.journal.clear();
        self.loaded.clear();
    }

    /// Tells readers that the books may be behind, or that they have caught up.
    #[cold]
    pub fn set_doubt(
        &mut self,
        doubt: Option<Reason>,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        self.doubt = doubt;
        let (state, reason) = doubt.map_or((State::Live, Reason::Recovered), |reason| (State::Stale, reason));
        for at in 0..books.all.len() {
            let book = &books.all[at];
            if book.channel == self.channel && book.phase == Phase::Following && book.state != state {
                books.tell(at, state, reason, 0, stamp, sink);
            }
        }
        books.indexes.tell(self.channel, state, reason, stamp, sink);
    }

    /// Ends the open transaction, if there is one.
    #[inline]
    pub fn end_transaction(&mut self, books: &mut Books, sink: &mut impl Sink) {
        if self.transaction.is_open {
            self.close_early(books, sink);
        }
    }

    #[cold]
    fn close_early(&mut self, books: &mut Books, sink: &mut impl Sink) {
        self.transaction.close(self.channel, books, sink);
    }

    /// An index's price has come. Only a stream that has been joined can keep it up to date.
    fn confirm_index(&self, venue_id: i64, stamp: Stamp, books: &mut Books, sink: &mut impl Sink) {
        if self.position != NEVER {
            books.indexes.confirm(self.channel, self.doubt, venue_id, stamp, sink);
        }
    }

    fn invalidate_all(
        &mut self,
        reason: Reason,
        missed: u64,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        (self.min_anchor, self.taker, self.reported_live) = (self.position, Taker::default(), false);
        for at in 0..books.all.len() {
            if books.all[at].channel == self.channel {
                books.invalidate(at, reason, missed, stamp, sink);
            }
        }
        books.indexes.lose(self.channel, reason, stamp, sink);
        self.end_transaction(books, sink);
    }

    /// Drops one book. The journal has its messages only from here on, so its next snapshot must reach this far.
    #[cold]
    fn invalidate(
        &mut self,
        at: usize,
        reason: Reason,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        books.all[at].min_anchor = books.all[at].min_anchor.max(self.position);
        books.invalidate(at, reason, 0, stamp, sink);
        self.reported_live = false;
    }

    /// A book could not take a change.
    #[cold]
    fn refuse(&mut self, at: usize, why: Refused, stamp: Stamp, books: &mut Books, sink: &mut impl Sink) {
        let (counter, notice, reason) = match why {
            Refused::Full => (&mut self.counters.capacity_refusals, Notice::OrdersFull, Reason::Capacity),
            Refused::UnknownOrder | Refused::BadQuantity => (
                &mut self.counters.mismatches,
                Notice::Mismatch { venue_id: books.all[at].venue_id },
                Reason::Mismatch,
            ),
        };
        *counter += 1;
        books.notify(self.channel, notice);
        self.invalidate(at, reason, stamp, books, sink);
    }

    #[cold]
    fn count_malformed(&mut self, frame: &Frame<'_>, books: &mut Books) {
        let (template, version, bytes) =
            (frame.header.template_id, frame.header.version, frame.header.message_length);
        self.counters.malformed_messages += 1;
        books.notify(self.channel, Notice::Malformed { template, version, bytes });
    }
}
