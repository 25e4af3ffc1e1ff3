//! From a loaded snapshot to a live book: wait for the stream, publish in pieces, replay buffered messages.

use super::incremental::change_book;
use super::{BookBuilder, SnapshotPublication};
use crate::book::{BookSnapshot, Ladders, Refused};
use crate::market::emit::{BookForm, Sink};
use crate::market::{Reason, State};
use crate::venue::starbase::books::{Books, NO_SEQ, Phase};
use crate::venue::starbase::context::Context;
use crate::venue::starbase::log_event::LogEvent;
use crate::venue::starbase::time::Timestamps;
use crate::venue::starbase::translate::OrderChange;

/// A few microseconds of publishing.
pub(super) const RECORDS_PER_TURN: usize = 128;
/// After a loss each side may well bring one snapshot that is too old, and lose a packet of the next.
const DISCARDS_PER_WARNING: u32 = 4;

/// Why a snapshot is of no use.
#[derive(Clone, Copy, Debug)]
pub(super) enum Discard {
    Incomplete,
    TooOld,
}

impl BookBuilder {
    /// Whether [`recover`](Self::recover) may have something to do.
    #[inline]
    pub(super) fn is_recovering(&self) -> bool {
        self.publication.is_some() || (!self.loaded.is_empty() && self.last_seq != NO_SEQ)
    }

    /// Takes a step with one book, and returns how much work that was.
    pub(super) fn recover(&mut self, cx: &mut Context<'_, impl Sink>) -> usize {
        let Some(SnapshotPublication { at, mut form, mut rest }) = self.publication.take() else {
            return self.begin_publication(cx.times.recv_ns, cx.books);
        };
        let book = &cx.books.all[at];
        if (book.phase, book.channel) != (Phase::Publishing, self.channel) {
            return 1;
        }
        let times = Timestamps { event_ns: book.changed_ns, ..cx.times };
        let work = usize::from(rest.is_some());
        rest = rest.and_then(|rest| rest.resume(&cx.books.store, &book.ladders, cx.sink, RECORDS_PER_TURN));
        if rest.is_none() && form == BookForm::Orders {
            form = BookForm::Levels;
            rest = Some(BookSnapshot::new(form, book.origin(times), book.changed_seq, false));
        }
        // The replay buffer may end in half a transaction.
        if rest.is_some() || self.transaction.is_open {
            self.publication = Some(SnapshotPublication { at, form, rest });
            return work;
        }
        self.replay_buffered(at, &mut cx.with_event_ns(times.event_ns));
        1
    }

    /// Gives a book the orders of a whole snapshot.
    pub(super) fn load(
        &mut self,
        at: usize,
        ladders: Ladders,
        anchor: i64,
        anchor_ns: i64,
        books: &mut Books,
    ) {
        let is_queued = books.all[at].phase == Phase::SnapshotLoaded;
        // A book that was dropped and loaded again can stand in the queue twice.
        let has_room = is_queued || self.loaded.len() < self.loaded.capacity().max(books.all.len());
        if !self.is_recent_enough(at, anchor, books) || !has_room {
            self.count_discard(at, Discard::TooOld, books);
            return books.retire(ladders);
        }
        books.unload(at);
        let book = &mut books.all[at];
        (book.ladders, book.phase, book.changed_seq, book.changed_ns) =
            (ladders, Phase::SnapshotLoaded, anchor, anchor_ns);
        if !is_queued {
            self.loaded.push_back(at as u32);
        }
    }

    /// Warns if it keeps happening to a book that needs a snapshot.
    pub(super) fn count_discard(&mut self, at: usize, why: Discard, books: &mut Books) {
        self.counters.snapshots_discarded += 1;
        let book = &mut books.all[at];
        if book.phase != Phase::AwaitingSnapshot {
            return;
        }
        book.discards = book.discards.wrapping_add(1);
        let (venue_id, count) = (book.venue_id, book.discards);
        if count.is_multiple_of(DISCARDS_PER_WARNING) {
            let event = match why {
                Discard::Incomplete => LogEvent::IncompleteSnapshots { venue_id, count },
                Discard::TooOld => LogEvent::OldSnapshots { venue_id, count },
            };
            books.log(self.channel, event);
        }
    }

    /// Ends the replay of a book's buffered changes, and says whether it took them all. A failure with no cause is a
    /// message that could not be decoded.
    pub(super) fn end_replay(
        &mut self,
        at: usize,
        outcome: Result<(), Option<Refused>>,
        cx: &mut Context<'_, impl Sink>,
    ) -> bool {
        match outcome {
            Ok(()) => {}
            Err(Some(why)) => self.on_refused_change(at, why, cx),
            Err(None) => self.invalidate(at, Reason::Undecodable, cx),
        }
        self.end_transaction(cx.books, cx.sink);
        outcome.is_ok()
    }

    fn is_recent_enough(&self, at: usize, anchor: i64, books: &Books) -> bool {
        anchor >= self.min_anchor.max(books.all[at].min_anchor)
    }

    fn begin_publication(&mut self, recv_ns: i64, books: &mut Books) -> usize {
        let Some(at) = self.loaded.pop_front().map(|at| at as usize) else { return 0 };
        let book = &books.all[at];
        if (book.phase, book.channel) != (Phase::SnapshotLoaded, self.channel) {
            return 1;
        }
        let anchor = book.changed_seq;
        // Until the stream reaches the anchor, the snapshot could be numbered as before a restart, or after one.
        // And an order that still waits for its end flag must not land among the snapshot's records.
        if anchor > self.last_seq || self.transaction.has_pending() {
            self.loaded.push_back(at as u32);
            return 0;
        }
        if !self.is_recent_enough(at, anchor, books) {
            self.discard(at, books);
            return 1;
        }
        let (form, origin) =
            (BookForm::Orders, book.origin(Timestamps { event_ns: book.changed_ns, recv_ns }));
        self.publication = Some(SnapshotPublication {
            at,
            form,
            rest: Some(BookSnapshot::new(form, origin, anchor, false)),
        });
        books.all[at].phase = Phase::Publishing;
        1
    }

    /// Applies what came after the anchor, as one transaction, after which the book is in sync.
    fn replay_buffered(&mut self, at: usize, cx: &mut Context<'_, impl Sink>) {
        let book = &mut cx.books.all[at];
        if !self.replay_buffer.select(book.venue_id, book.changed_seq) {
            return self.discard(at, cx.books);
        }
        (book.phase, book.discards) = (Phase::InSync, 0);
        let transaction = &mut self.transaction;
        (transaction.is_open, transaction.seq, transaction.times) = (true, self.last_seq, cx.times);
        let mut changes = self
            .replay_buffer
            .selected()
            .filter(|message| message.frame.book_side().is_some() || message.frame.is_definition());
        let outcome = changes.try_for_each(|message| {
            let change = OrderChange::in_frame(&message.frame).ok_or(None)?;
            transaction.times.event_ns = message.frame.header.transact_time;
            change_book(transaction, at, change, &message, cx.books, cx.sink).map_err(Some)
        });
        drop(changes);
        if self.end_replay(at, outcome, cx) {
            self.counters.snapshots_applied += 1;
            cx.books.publish_top(at, [0; 2], &cx.books.all[at].origin(self.transaction.times), cx.sink);
            if self.stale_reason.is_none() && cx.books.all[at].state != State::Closed {
                cx.set_status(at, State::Live, Reason::Synchronized, 0);
            }
        }
    }

    fn discard(&mut self, at: usize, books: &mut Books) {
        books.unload(at);
        self.count_discard(at, Discard::TooOld, books);
    }
}
