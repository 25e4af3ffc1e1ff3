//! The incremental stream, one message at a time.

use super::BookBuilder;
use crate::book::{Refused, RestingOrder};
use crate::market::emit::Sink;
use crate::market::{Flags, OrderAction, Reason};
use crate::venue::starbase::books::{Books, Phase};
use crate::venue::starbase::codec::Message;
use crate::venue::starbase::context::Context;
use crate::venue::starbase::message_cache::SequencedMessage;
use crate::venue::starbase::subscriptions::Subscription;
use crate::venue::starbase::transaction::Transaction;
use crate::venue::starbase::translate::{self, OrderChange, Taker};
use crate::venue::starbase::wire::Unreadable;

impl BookBuilder {
    /// Takes the next message of the stream.
    #[inline]
    pub fn apply(&mut self, message: &SequencedMessage<'_>, books: &mut Books, sink: &mut impl Sink) {
        let (frame, flags) = (&message.frame, message.frame.header.flags);
        if flags.start() {
            self.end_transaction(books, sink);
        }
        let is_order = frame.book_side().is_some();
        // A stream that is joined in the middle of a transaction shows no start.
        self.transaction.is_open =
            !flags.end() && (self.transaction.is_open || flags.start() || is_order || frame.is_trade());
        (self.last_seq, self.transaction.seq, self.transaction.times) =
            (message.seq, message.seq, message.times());
        self.counters.messages += 1;
        if is_order {
            self.apply_order(message, books, sink);
        } else {
            self.apply_other(message, books, sink);
        }
        if !self.transaction.is_open {
            self.transaction.close(self.channel, books, sink);
            // In a burst, every turn may end inside a transaction.
            if self.held.is_some_and(|at| !books.is_refreshing(at)) {
                self.release_held(&mut Context::new(books, sink, message.times()));
            }
        }
    }

    #[inline]
    fn apply_order(&mut self, message: &SequencedMessage<'_>, books: &mut Books, sink: &mut impl Sink) {
        let change = OrderChange::in_frame(&message.frame);
        let (Some(change), Some(venue_id)) = (change, message.frame.instrument_id()) else {
            return self.on_malformed(message, books, sink);
        };
        // Finding the order and finding its book are two chains of cache misses, which can overlap.
        books.store.prefetch_bucket(change.order_id());
        let Some(at) = books.find(venue_id, self.channel) else {
            return self.defer(venue_id, message, books);
        };
        if books.is_refreshing(at) && books.all[at].phase == Phase::InSync {
            self.hold_if_deep(at, message.seq, books, sink);
        }
        if books.all[at].phase != Phase::InSync {
            self.replay_buffer.push(venue_id, message);
        } else if let Err(why) = change_book(&mut self.transaction, at, change, message, books, sink) {
            self.on_refused_change(at, why, &mut Context::new(books, sink, message.times()));
        }
    }

    fn apply_other(&mut self, message: &SequencedMessage<'_>, books: &mut Books, sink: &mut impl Sink) {
        if message.frame.is_definition() {
            return self.define_from_stream(message, books, sink);
        }
        let decoded = match message.frame.decode() {
            Ok(decoded) => decoded,
            Err(Unreadable::Unknown) => return self.counters.unknown_messages += 1,
            Err(Unreadable::Malformed) => return self.on_malformed(message, books, sink),
        };
        let taker = self.taker.track(&decoded);
        match (&decoded, message.frame.instrument_id()) {
            (Message::IndexDefinition(index), _) => {
                self.define_index(index, &mut Context::new(books, sink, message.times()))
            }
            (Message::IndexInfo(info), _) => {
                let (index, times) = (info.index_id(), message.times());
                if let Some(record) =
                    books.indexes.on_incremental_price(self.channel, index, info.index_price(), times)
                {
                    self.transaction.publish(record, None, sink);
                    self.confirm_index(index, &mut Context::new(books, sink, times));
                }
            }
            // A combination's leg may be another channel's instrument, and its trade counts all the same.
            (_, Some(venue_id)) => {
                let Some(Subscription::Book(at)) = books.subscriptions.get(venue_id) else {
                    return self.defer(venue_id, message, books);
                };
                let at = at as usize;
                if let Message::InstrumentStatusUpdate(update) = &decoded {
                    let cx = &mut Context::new(books, sink, message.times());
                    return self.update_status(at, update.trading_status(), message.seq, cx);
                }
                publish_non_order(&mut self.transaction, at, &decoded, taker, message, books, sink);
            }
            (_, None) => self.counters.unknown_messages += 1,
        }
    }

    /// Keeps a message until its instrument is defined, without which its quantities have no scale.
    fn defer(&mut self, venue_id: i64, message: &SequencedMessage<'_>, books: &Books) {
        if !books.subscriptions.is_ignored(venue_id) {
            self.counters.undefined_messages += 1;
            self.replay_buffer.push(venue_id, message);
        }
    }

    /// Invalidates the books that an undecodable message may have changed, or reports a missed trade.
    #[cold]
    pub(super) fn on_malformed(
        &mut self,
        message: &SequencedMessage<'_>,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        let (frame, cx) = (&message.frame, &mut Context::new(books, sink, message.times()));
        self.count_malformed(frame, cx.books);
        let changes_book = frame.book_side().is_some() || frame.is_definition();
        let Some(venue_id) = frame.instrument_id() else {
            if changes_book || frame.is_trade() {
                let was_open = self.transaction.is_open;
                self.invalidate_all(Reason::Undecodable, 1, cx);
                self.transaction.is_open = was_open;
            }
            return;
        };
        match cx.books.find(venue_id, self.channel) {
            Some(at) if changes_book => self.invalidate(at, Reason::Undecodable, cx),
            Some(at) if frame.is_trade() => cx.set_status(at, cx.books.all[at].state, Reason::TradeGap, 1),
            Some(_) => {}
            // If the instrument turns out to be subscribed, its replay will fail at this message.
            None => self.defer(venue_id, message, cx.books),
        }
    }
}

/// Publishes one order change, and applies it to the book, which must not be being refreshed.
#[inline(always)]
pub(super) fn change_book(
    transaction: &mut Transaction,
    at: usize,
    change: OrderChange,
    message: &SequencedMessage<'_>,
    books: &mut Books,
    sink: &mut impl Sink,
) -> Result<(), Refused> {
    const FLAGS: Flags = Flags(Flags::FIRST.0 | Flags::LAST.0 | Flags::END_OF_TRANSACTION.0);
    books.make_room();
    let (book, store) = (&mut books.all[at], &mut books.store);
    let origin = book.origin(message.times());
    (book.changed_seq, book.changed_ns) = (message.seq, origin.event_ns);
    let resting = |id, side| {
        store.get(&book.ladders, id).filter(|order| order.side == side).ok_or(Refused::UnknownOrder)
    };
    let (action, order) = match change {
        OrderChange::Put(order) => (OrderAction::Put, order),
        OrderChange::Reduce { id, side, qty } => {
            (OrderAction::Reduce, RestingOrder { qty, ..resting(id, side)? })
        }
        OrderChange::Delete { id, side } => {
            (OrderAction::Delete, RestingOrder { qty: 0, ..resting(id, side)? })
        }
    };
    // Readers need not wait for the book.
    transaction.publish(origin.order(order.fields(action, message.seq), FLAGS), Some(book), sink);
    let level = match action {
        OrderAction::Reduce => store.reduce(&mut book.ladders, order.id, order.qty)?.1,
        OrderAction::Delete => store.delete(&mut book.ladders, order.id)?.1,
        _ => {
            let (left, joined) = store.put(&mut book.ladders, &order)?;
            left.into_iter().for_each(|level| transaction.add_change(at, book, level));
            joined
        }
    };
    transaction.add_change(at, book, level);
    Ok(())
}

/// Publishes a message that is about an instrument but changes neither its book nor its definition.
pub(super) fn publish_non_order(
    transaction: &mut Transaction,
    at: usize,
    decoded: &Message<'_>,
    taker: Option<Taker>,
    message: &SequencedMessage<'_>,
    books: &mut Books,
    sink: &mut impl Sink,
) {
    let book = &mut books.all[at];
    match decoded {
        Message::InstrumentInfo(_) => book.mark_seq = message.seq,
        Message::InstrumentRef(_) => book.reference_seq = message.seq,
        _ => {}
    }
    if let Some(record) = translate::record(decoded, taker, &book.origin(message.times())) {
        transaction.publish(record, Some(book), sink);
    }
}
