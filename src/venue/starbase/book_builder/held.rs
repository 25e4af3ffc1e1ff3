//! A deep book that changes while it is being repeated for a reader.
//!
//! Readers need the whole snapshot before any change. Publishing the rest at once would hold up every other book, so
//! this book's changes wait in the replay buffer instead, and follow the snapshot's last record.

use super::BookBuilder;
use super::incremental::change_book;
use super::recovery::RECORDS_PER_TURN;
use crate::market::Reason;
use crate::market::emit::Sink;
use crate::venue::starbase::books::{Books, Phase};
use crate::venue::starbase::context::Context;
use crate::venue::starbase::translate::OrderChange;

impl BookBuilder {
    /// Message `seq` is about to change the book that is being repeated. Holds the book unless little is left.
    #[cold]
    pub(super) fn hold_if_deep(&mut self, at: usize, seq: i64, books: &mut Books, sink: &mut impl Sink) {
        if books.continue_refresh(RECORDS_PER_TURN, sink) {
            (books.all[at].phase, books.all[at].changed_seq) = (Phase::Held, seq - 1);
            self.held = Some(at);
        }
    }

    /// Takes a step towards releasing the held book, and returns how much work that was.
    #[cold]
    pub(super) fn release_held(&mut self, cx: &mut Context<'_, impl Sink>) -> usize {
        let is_held =
            |&at: &usize| (cx.books.all[at].phase, cx.books.all[at].channel) == (Phase::Held, self.channel);
        self.held = self.held.filter(is_held);
        let Some(at) = self.held else { return 0 };
        if cx.books.is_refreshing(at) && cx.books.continue_refresh(RECORDS_PER_TURN, cx.sink) {
            return 1;
        }
        // The replay buffer may end in half a transaction.
        if self.transaction.is_open {
            return 0;
        }
        self.held = None;
        self.replay_held(at, cx);
        1
    }

    /// Applies the changes that waited, in the venue's own transactions and with their own times.
    fn replay_held(&mut self, at: usize, cx: &mut Context<'_, impl Sink>) {
        let book = &mut cx.books.all[at];
        if !self.replay_buffer.select(book.venue_id, book.changed_seq) {
            return self.invalidate(at, Reason::Resynchronizing, cx);
        }
        book.phase = Phase::InSync;
        let transaction = &mut self.transaction;
        let outcome = self.replay_buffer.selected().try_for_each(|message| {
            let header = &message.frame.header;
            // The flags of a transaction over several books may be on another book's messages.
            if transaction.is_open
                && (header.flags.start() || header.transact_time != transaction.times.event_ns)
            {
                transaction.close(self.channel, cx.books, cx.sink);
            }
            (transaction.is_open, transaction.seq, transaction.times) = (true, message.seq, message.times());
            let change = OrderChange::in_frame(&message.frame).ok_or(None)?;
            change_book(transaction, at, change, &message, cx.books, cx.sink).map_err(Some)
        });
        self.end_replay(at, outcome, cx);
    }
}
