//! From a loaded snapshot to a live book: wait for the stream, publish in pieces, replay the journal.

use super::Keeper;
use super::incremental::change_book;
use crate::book::{BookSnapshot, Ladders};
use crate::market::emit::{BookForm, Sink};
use crate::market::{Reason, State};
use crate::venue::starbase::Stamp;
use crate::venue::starbase::books::{Books, NEVER, Phase};
use crate::venue::starbase::translate::OrderChange;

/// A few microseconds of publishing.
const RECORDS_PER_TURN: usize = 128;

/// The book whose snapshot is being published.
#[derive(Debug)]
pub(super) struct Announcement {
    at: usize,
    /// The orders come first, and then the levels.
    form: BookForm,
    /// `None` once both are out.
    rest: Option<BookSnapshot>,
}

impl Keeper {
    /// Whether [`recover`](Self::recover) may have something to do.
    #[inline]
    pub fn is_recovering(&self) -> bool {
        self.announcement.is_some() || (!self.loaded.is_empty() && self.position != NEVER)
    }

    /// Takes a step with one book, and returns how much work that was.
    pub fn recover(&mut self, recv_ns: i64, books: &mut Books, sink: &mut impl Sink) -> usize {
        let Some(Announcement { at, mut form, mut rest }) = self.announcement.take() else {
            return self.begin_announcement(recv_ns, books);
        };
        let book = &books.all[at];
        if (book.phase, book.channel) != (Phase::Announcing, self.channel) {
            return 1;
        }
        let stamp = Stamp { event_ns: book.changed_ns, recv_ns };
        let work = usize::from(rest.is_some());
        rest = rest.and_then(|rest| rest.resume(&books.store, &book.ladders, sink, RECORDS_PER_TURN));
        if rest.is_none() && form == BookForm::Orders {
            form = BookForm::Levels;
            rest = Some(BookSnapshot::new(form, book.origin(stamp), book.changed_seq, false));
        }
        // The journal may end in half a transaction.
        if rest.is_some() || self.transaction.is_open {
            self.announcement = Some(Announcement { at, form, rest });
            return work;
        }
        self.follow(at, stamp, books, sink);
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
        let is_queued = books.all[at].phase == Phase::Loaded;
        if !self.reaches_far_enough(at, anchor, books)
            || (!is_queued && self.loaded.len() == self.loaded.capacity())
        {
            self.counters.snapshots_discarded += 1;
            return books.retire(ladders);
        }
        books.unload(at);
        let book = &mut books.all[at];
        (book.ladders, book.phase, book.changed_seq, book.changed_ns) =
            (ladders, Phase::Loaded, anchor, anchor_ns);
        if !is_queued {
            self.loaded.push_back(at as u32);
        }
    }

    fn reaches_far_enough(&self, at: usize, anchor: i64, books: &Books) -> bool {
        anchor >= self.min_anchor.max(books.all[at].min_anchor)
    }

    fn begin_announcement(&mut self, recv_ns: i64, books: &mut Books) -> usize {
        let Some(at) = self.loaded.pop_front().map(|at| at as usize) else { return 0 };
        let book = &books.all[at];
        if (book.phase, book.channel) != (Phase::Loaded, self.channel) {
            return 1;
        }
        let anchor = book.changed_seq;
        // Only the stream can show that an anchor belongs to its numbering.
        if anchor > self.position {
            self.loaded.push_back(at as u32);
            return 0;
        }
        if !self.reaches_far_enough(at, anchor, books) {
            self.discard(at, books);
            return 1;
        }
        let (form, origin) = (BookForm::Orders, book.origin(Stamp { event_ns: book.changed_ns, recv_ns }));
        self.announcement =
            Some(Announcement { at, form, rest: Some(BookSnapshot::new(form, origin, anchor, false)) });
        books.all[at].phase = Phase::Announcing;
        1
    }

    /// Applies what came after the anchor, as one transaction, and lets the book follow the stream.
    fn follow(&mut self, at: usize, stamp: Stamp, books: &mut Books, sink: &mut impl Sink) {
        let book = &mut books.all[at];
        if !self.journal.select(book.venue_id, book.changed_seq) {
            return self.discard(at, books);
        }
        book.phase = Phase::Following;
        let transaction = &mut self.transaction;
        (transaction.is_open, transaction.seq, transaction.stamp) = (true, self.position, stamp);
        let mut changes = self
            .journal
            .selected()
            .filter(|message| message.frame.book_side().is_some() || message.frame.is_definition());
        let outcome = changes.try_for_each(|message| {
            let change =
                message.frame.decode().ok().and_then(|decoded| OrderChange::of(&decoded)).ok_or(None)?;
            transaction.stamp.event_ns = message.frame.header.transact_time;
            change_book(transaction, at, change, &message, books, sink).map_err(Some)
        });
        drop(changes);
        match outcome {
            Ok(()) => {}
            Err(Some(why)) => self.refuse(at, why, stamp, books, sink),
            Err(None) => self.invalidate(at, Reason::Undecodable, stamp, books, sink),
        }
        self.end_transaction(books, sink);
        if outcome.is_ok() {
            self.counters.snapshots_applied += 1;
            books.publish_top(at, [0; 2], &books.all[at].origin(self.transaction.stamp), sink);
            if self.doubt.is_none() {
                books.tell(at, State::Live, Reason::Synchronized, 0, stamp, sink);
            }
        }
    }

    fn discard(&mut self, at: usize, books: &mut Books) {
        self.counters.snapshots_discarded += 1;
        books.unload(at);
    }
}
