//! Builds one channel's books: from its messages in sequence, and from snapshots when they need rebuilding.

mod assembler;
mod cycles;
mod definitions;
mod held;
mod incremental;
mod index_names;
mod lifecycle;
mod recovery;
mod snapshots;

use std::collections::VecDeque;

use assembler::Assembler;
pub(super) use cycles::CycleCount;
use cycles::Cycles;
use lifecycle::AbsenceScan;

use super::books::{Books, NO_SEQ};
use super::context::Context;
use super::counters::ChannelCounters;
use super::log_event::LogEvent;
use super::replay_buffer::ReplayBuffer;
use super::transaction::Transaction;
use super::translate::Taker;
use super::wire::Frame;
use crate::book::{BookSnapshot, Refused};
use crate::market::emit::{BookForm, Sink};
use crate::market::{Reason, State};

#[derive(Debug)]
pub(super) struct BookBuilder {
    pub channel: usize,
    pub counters: ChannelCounters,
    /// Set during a gap or a silence: the books are consistent, but may be behind the venue's.
    pub stale_reason: Option<Reason>,
    /// The last message delivered or skipped; `NO_SEQ` before the stream is joined.
    last_seq: i64,
    /// Snapshots with a lower anchor are discarded.
    min_anchor: i64,
    transaction: Transaction,
    taker: Taker,
    replay_buffer: ReplayBuffer,
    assemblers: [Assembler; 2],
    cycles: Cycles,
    absence_scan: Option<AbsenceScan>,
    /// The book whose changes wait for a reader's snapshot to end.
    held: Option<usize>,
    /// Books that hold a snapshot, in the order that they got it.
    loaded: VecDeque<u32>,
    publication: Option<SnapshotPublication>,
    /// Whether "all books are live" has been logged.
    logged_all_live: bool,
}

/// The book whose snapshot is being published.
#[derive(Debug)]
struct SnapshotPublication {
    at: usize,
    /// The orders come first, and then the levels.
    form: BookForm,
    /// `None` once both are out.
    rest: Option<BookSnapshot>,
}

impl BookBuilder {
    pub fn new(channel: usize, reserved_books: usize) -> Self {
        Self {
            channel,
            counters: ChannelCounters::default(),
            stale_reason: None,
            last_seq: NO_SEQ,
            min_anchor: NO_SEQ,
            transaction: Transaction::new(),
            taker: Taker::default(),
            replay_buffer: ReplayBuffer::new(),
            assemblers: Default::default(),
            cycles: Cycles::default(),
            absence_scan: None,
            held: None,
            loaded: VecDeque::with_capacity(reserved_books),
            publication: None,
            logged_all_live: false,
        }
    }

    /// Whether every live book has had all its changes, and none is halfway through a transaction.
    pub fn can_refresh(&self) -> bool {
        !self.transaction.is_open && self.held.is_none()
    }

    /// Whether [`resume`](Self::resume) may have something to do.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.is_recovering() || self.held.is_some() || self.absence_scan.is_some()
    }

    /// Takes a step with each large job, and returns how much work that was.
    pub fn resume(&mut self, cx: &mut Context<'_, impl Sink>) -> usize {
        self.release_held(cx) + self.recover(cx) + self.close_absent(cx)
    }

    /// The stream begins, or begins again, at `next_seq`.
    pub fn start_at(&mut self, next_seq: i64) {
        (self.last_seq, self.min_anchor) = (next_seq - 1, next_seq - 1);
    }

    /// The messages up to `last_seq` will never come. They could have touched any book.
    #[cold]
    pub fn on_loss(&mut self, last_seq: i64, missed: u64, cx: &mut Context<'_, impl Sink>) {
        self.last_seq = last_seq;
        self.invalidate_all(Reason::Gap, missed, cx);
    }

    /// The venue's sequence numbers started over, so every stored one is invalid.
    #[cold]
    pub fn on_restart(&mut self, cx: &mut Context<'_, impl Sink>) {
        self.invalidate_all(Reason::Restart, 0, cx);
        for at in 0..cx.books.all.len() {
            let book = &mut cx.books.all[at];
            if book.channel == self.channel {
                [book.min_anchor, book.defined_seq, book.mark_seq, book.reference_seq] = [NO_SEQ; _];
                cx.books.unload(at);
            }
        }
        (0..self.assemblers.len()).for_each(|side| self.abandon_snapshot(side, cx.books));
        self.replay_buffer.clear();
        self.loaded.clear();
    }

    /// Tells readers that the books may be behind, or that they have caught up.
    #[cold]
    pub fn set_stale_reason(&mut self, stale_reason: Option<Reason>, cx: &mut Context<'_, impl Sink>) {
        self.stale_reason = stale_reason;
        let (state, reason) =
            stale_reason.map_or((State::Live, Reason::Recovered), |reason| (State::Stale, reason));
        for at in 0..cx.books.all.len() {
            let book = &cx.books.all[at];
            if book.channel == self.channel
                && book.is_in_sync()
                && ![state, State::Closed].contains(&book.state)
            {
                cx.set_status(at, state, reason, 0);
            }
        }
        cx.books.indexes.set_status(self.channel, state, reason, cx.times, cx.sink);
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
    fn confirm_index(&self, venue_id: i64, cx: &mut Context<'_, impl Sink>) {
        if self.last_seq != NO_SEQ {
            cx.books.indexes.confirm(self.channel, self.stale_reason, venue_id, cx.times, cx.sink);
        }
    }

    fn invalidate_all(&mut self, reason: Reason, missed: u64, cx: &mut Context<'_, impl Sink>) {
        (self.min_anchor, self.taker, self.logged_all_live) = (self.last_seq, Taker::default(), false);
        for at in 0..cx.books.all.len() {
            if cx.books.all[at].channel == self.channel {
                cx.invalidate(at, reason, missed);
            }
        }
        cx.books.indexes.on_loss(self.channel, reason, cx.times, cx.sink);
        self.end_transaction(cx.books, cx.sink);
    }

    /// Drops one book. Its messages are buffered only from here on, so an older snapshot cannot be used.
    #[cold]
    fn invalidate(&mut self, at: usize, reason: Reason, cx: &mut Context<'_, impl Sink>) {
        cx.books.all[at].min_anchor = cx.books.all[at].min_anchor.max(self.last_seq);
        cx.invalidate(at, reason, 0);
        self.logged_all_live = false;
    }

    /// A book could not take a change.
    #[cold]
    fn on_refused_change(&mut self, at: usize, why: Refused, cx: &mut Context<'_, impl Sink>) {
        let (counter, event, reason) = match why {
            Refused::Full => (&mut self.counters.capacity_refusals, LogEvent::OrdersFull, Reason::Capacity),
            Refused::UnknownOrder | Refused::BadQuantity => (
                &mut self.counters.mismatches,
                LogEvent::Mismatch { venue_id: cx.books.all[at].venue_id },
                Reason::Mismatch,
            ),
        };
        *counter += 1;
        cx.books.log(self.channel, event);
        self.invalidate(at, reason, cx);
    }

    #[cold]
    fn count_malformed(&mut self, frame: &Frame<'_>, books: &mut Books) {
        let (template, version, bytes) =
            (frame.header.template_id, frame.header.version, frame.header.message_length);
        self.counters.malformed_messages += 1;
        books.log(self.channel, LogEvent::Malformed { template, version, bytes });
    }
}
