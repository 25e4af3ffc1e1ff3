//! The incremental stream, one message at a time.

use super::Keeper;
use crate::book::{Refused, RestingOrder};
use crate::market::emit::Sink;
use crate::market::{Flags, OrderAction, Reason};
use crate::venue::starbase::Stamp;
use crate::venue::starbase::books::{Books, Listed, Phase};
use crate::venue::starbase::cache::Numbered;
use crate::venue::starbase::codec::Message;
use crate::venue::starbase::transaction::Transaction;
use crate::venue::starbase::translate::{self, OrderChange, Taker};
use crate::venue::starbase::wire::Unreadable;

impl Keeper {
    /// Takes the next message of the stream.
    #[inline]
    pub fn apply(&mut self, message: &Numbered<'_>, books: &mut Books, sink: &mut impl Sink) {
        let (frame, flags) = (&message.frame, message.frame.header.flags);
        if flags.start() {
            self.end_transaction(books, sink);
        }
        let is_order = frame.book_side().is_some();
        // A stream that is joined in the middle of a transaction shows no start.
        self.transaction.is_open =
            !flags.end() && (self.transaction.is_open || flags.start() || is_order || frame.is_trade());
        (self.position, self.transaction.seq, self.transaction.stamp) =
            (message.seq, message.seq, message.stamp());
        self.counters.messages += 1;
        if is_order {
            self.apply_order(message, books, sink);
        } else {
            self.apply_other(message, books, sink);
        }
        if !self.transaction.is_open {
            self.transaction.close(self.channel, books, sink);
        }
    }

    #[inline]
    fn apply_order(&mut self, message: &Numbered<'_>, books: &mut Books, sink: &mut impl Sink) {
        let change = message.frame.decode().ok().and_then(|decoded| OrderChange::of(&decoded));
        let (Some(change), Some(venue_id)) = (change, message.frame.instrument_id()) else {
            return self.malformed(message, books, sink);
        };
        // Finding the order and finding its book are two chains of cache misses, which can overlap.
        books.store.prefetch_bucket(change.order_id());
        match books.position(venue_id, self.channel) {
            Some(at) if books.all[at].phase == Phase::Following => {
                if let Err(why) = change_book(&mut self.transaction, at, change, message, books, sink) {
                    self.refuse(at, why, message.stamp(), books, sink);
                }
            }
            Some(_) => self.journal.record(venue_id, message),
            None => self.defer(venue_id, message, books),
        }
    }

    fn apply_other(&mut self, message: &Numbered<'_>, books: &mut Books, sink: &mut impl Sink) {
        if message.frame.is_definition() {
            return self.define_from_stream(message, books, sink);
        }
        let decoded = match message.frame.decode() {
            Ok(decoded) => decoded,
            Err(Unreadable::Unknown) => return self.counters.unknown_messages += 1,
            Err(Unreadable::Malformed) => return self.malformed(message, books, sink),
        };
        let taker = self.taker.follow(&decoded);
        match (&decoded, message.frame.instrument_id()) {
            (Message::IndexDefinition(index), _) => self.define_index(index, message.stamp(), books, sink),
            (Message::IndexInfo(info), _) => {
                let (index, stamp) = (info.index_id(), message.stamp());
                if let Some(record) =
                    books.indexes.stream_price(self.channel, index, info.index_price(), stamp)
                {
                    self.transaction.publish(record, None, sink);
                    self.confirm_index(index, stamp, books, sink);
                }
            }
            // A combination's leg may be another channel's instrument, and its trade counts all the same.
            (_, Some(venue_id)) => match books.listed.get(venue_id) {
                Some(Listed::Kept(at)) => {
                    report(&mut self.transaction, at as usize, &decoded, taker, message, books, sink)
                }
                _ => self.defer(venue_id, message, books),
            },
            (_, None) => self.counters.unknown_messages += 1,
        }
    }

    /// Keeps a message until its instrument is defined, without which its quantities have no scale.
    fn defer(&mut self, venue_id: i64, message: &Numbered<'_>, books: &Books) {
        if books.listed.get(venue_id) != Some(Listed::Unwanted) {
            self.counters.undefined_messages += 1;
            self.journal.record(venue_id, message);
        }
    }

    /// Tells the readers of whatever a message that cannot be used may have been about.
    #[cold]
    pub(super) fn malformed(&mut self, message: &Numbered<'_>, books: &mut Books, sink: &mut impl Sink) {
        let (frame, stamp) = (&message.frame, message.stamp());
        self.count_malformed(frame, books);
        let changes_book = frame.book_side().is_some() || frame.is_definition();
        let Some(venue_id) = frame.instrument_id() else {
            if changes_book || frame.is_trade() {
                let was_open = self.transaction.is_open;
                self.invalidate_all(Reason::Undecodable, 1, stamp, books, sink);
                self.transaction.is_open = was_open;
            }
            return;
        };
        match books.position(venue_id, self.channel) {
            Some(at) if changes_book => self.invalidate(at, Reason::Undecodable, stamp, books, sink),
            Some(at) if frame.is_trade() => {
                books.tell(at, books.all[at].state, Reason::TradeGap, 1, stamp, sink)
            }
            Some(_) => {}
            // If the instrument turns out to be wanted, the replay of its journal will stumble here.
            None => self.defer(venue_id, message, books),
        }
    }
}

/// Publishes one change and makes it.
#[inline(always)]
pub(super) fn change_book(
    transaction: &mut Transaction,
    at: usize,
    change: OrderChange,
    message: &Numbered<'_>,
    books: &mut Books,
    sink: &mut impl Sink,
) -> Result<(), Refused> {
    const FLAGS: Flags = Flags(Flags::FIRST.0 | Flags::LAST.0 | Flags::END_OF_TRANSACTION.0);
    books.finish_refresh_of(at, sink);
    books.make_room();
    let (book, store) = (&mut books.all[at], &mut books.store);
    let origin = book.origin(message.stamp());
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
            left.into_iter().for_each(|level| transaction.note(at, book, level));
            joined
        }
    };
    transaction.note(at, book, level);
    Ok(())
}

/// Publishes a message that is about an instrument but does not change its book.
pub(super) fn report(
    transaction: &mut Transaction,
    at: usize,
    decoded: &Message<'_>,
    taker: Option<Taker>,
    message: &Numbered<'_>,
    books: &mut Books,
    sink: &mut impl Sink,
) {
    let book = &mut books.all[at];
    match decoded {
        Message::InstrumentStatusUpdate(update) => {
            book.defined_seq = message.seq;
            let mut instrument = books.definitions[at];
            instrument.set_trading_status(translate::trading_status(update.trading_status()));
            return books.redefine(at, &instrument, message.stamp(), sink);
        }
        Message::InstrumentInfo(_) => book.mark_seq = message.seq,
        Message::InstrumentRef(_) => book.reference_seq = message.seq,
        _ => {}
    }
    if let Some(record) = translate::record(decoded, taker, &book.origin(message.stamp())) {
        transaction.publish(record, Some(book), sink);
    }
}

impl Numbered<'_> {
    #[inline]
    pub(super) fn stamp(&self) -> Stamp {
        Stamp { event_ns: self.frame.header.transact_time, recv_ns: self.recv_ns }
    }
}
