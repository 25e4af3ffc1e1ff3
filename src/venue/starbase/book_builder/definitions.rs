//! Definitions, which come on both streams and must not undo one another.

use super::BookBuilder;
use super::incremental::publish_non_order;
use crate::market::emit::Sink;
use crate::market::{Instrument, InstrumentId, Reason};
use crate::venue::starbase::books::{Books, NO_SEQ, Phase};
use crate::venue::starbase::codec::{InstrumentStatus, Message};
use crate::venue::starbase::context::Context;
use crate::venue::starbase::log_event::LogEvent;
use crate::venue::starbase::message_cache::SequencedMessage;
use crate::venue::starbase::subscriptions::Subscription;
use crate::venue::starbase::translate::{self, Taker, Trading};
use crate::venue::starbase::wire::Frame;

impl BookBuilder {
    pub(super) fn define_from_stream(
        &mut self,
        message: &SequencedMessage<'_>,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        let Some((known, instrument)) = parse_definition(&message.frame, books) else {
            return self.on_malformed(message, books, sink);
        };
        let book = known.map(|at| &books.all[at]);
        if book.is_some_and(|book| book.channel == self.channel && message.seq <= book.defined_seq) {
            return;
        }
        if let Some(at) = known {
            self.drop_snapshots_ahead(at, &instrument, message.seq, books);
        } else if let Some(venue_id) = instrument.venue_id()
            && is_delivered(&instrument)
        {
            // An older snapshot may yet say that it is open.
            return self.replay_buffer.push(venue_id, message);
        }
        let cx = &mut Context::new(books, sink, message.times());
        if let Some(at) = self.define(known, &instrument, &message.frame, cx) {
            cx.books.all[at].defined_seq = message.seq;
            if known != Some(at) {
                // Earlier messages may have been at another scale.
                cx.books.all[at].min_anchor = message.seq;
            }
        }
    }

    /// Takes the definition in a snapshot as of `anchor`, and says whether that snapshot's quantities can be used.
    pub(super) fn define_from_snapshot(
        &mut self,
        frame: &Frame<'_>,
        anchor: i64,
        cx: &mut Context<'_, impl Sink>,
    ) -> bool {
        let Some((known, instrument)) = parse_definition(frame, cx.books) else {
            self.count_malformed(frame, cx.books);
            return false;
        };
        if let Some(book) = known.map(|at| &cx.books.all[at]).filter(|book| book.channel == self.channel) {
            if book.phase == Phase::Delisted && is_delivered(&instrument) {
                return false;
            }
            let same_scale = book.qty_exponent == instrument.step_size().exponent;
            // A stream that has yet to reach the anchor will bring any change itself, at the right moment.
            let is_early = anchor > self.last_seq && (book.is_in_sync() || !same_scale);
            if anchor < book.defined_seq || is_early {
                return same_scale;
            }
        }
        let Some(at) = self.define(known, &instrument, frame, cx) else { return false };
        // The other side's cycle may lag, and must not bring an older definition back.
        // Nor may a stream that is behind undo a delivery.
        let book = &mut cx.books.all[at];
        let as_of = if book.phase == Phase::Delisted { anchor } else { anchor.min(self.last_seq) };
        book.defined_seq = book.defined_seq.max(as_of);
        if known.is_none() {
            self.publish_deferred(at, anchor, cx);
        }
        true
    }

    /// Message `seq` is about to redefine a book. A snapshot from after it must not be used without its own definition,
    /// and the message that would bring that back may be lost.
    pub(super) fn drop_snapshots_ahead(
        &mut self,
        at: usize,
        instrument: &Instrument,
        seq: i64,
        books: &mut Books,
    ) {
        let book = &books.all[at];
        if books.definitions[at] == *instrument || book.channel != self.channel {
            return;
        }
        let venue_id = book.venue_id;
        if book.phase == Phase::SnapshotLoaded && book.changed_seq >= seq {
            books.unload(at);
        }
        for side in 0..self.assemblers.len() {
            if self.assemblers[side]
                .open
                .as_ref()
                .is_some_and(|open| open.venue_id == venue_id && open.anchor >= seq)
            {
                self.abandon_snapshot(side, books);
            }
        }
    }

    /// Returns the instrument's book, unless it is new and either unwanted, delivered or without room.
    fn define(
        &mut self,
        known: Option<usize>,
        instrument: &Instrument,
        frame: &Frame<'_>,
        cx: &mut Context<'_, impl Sink>,
    ) -> Option<usize> {
        let Some(at) = known else { return self.add_instrument(instrument, frame, cx) };
        let book = &cx.books.all[at];
        if cx.books.definitions[at].symbol() != instrument.symbol() {
            // To readers a symbol never changes, so the old one ends and a new one begins.
            cx.delist(at);
            let renamed = self.add_instrument(instrument, frame, cx)?;
            // What the old book took from the stream is not in the replay buffer.
            cx.books.all[renamed].min_anchor = self.last_seq;
            return Some(renamed);
        }
        if book.channel != self.channel {
            self.reset_book(at, Reason::Resynchronizing, cx);
            let book = &mut cx.books.all[at];
            cx.books.counts[std::mem::replace(&mut book.channel, self.channel)].remove(book.state);
            cx.books.counts[self.channel].add(book.state);
            [book.defined_seq, book.mark_seq, book.reference_seq] = [NO_SEQ; _];
            book.min_anchor = self.last_seq;
        } else if book.qty_exponent != instrument.step_size().exponent {
            self.reset_book(at, Reason::ExponentChanged, cx);
        }
        cx.redefine(at, instrument);
        self.follow_definition(at, cx);
        Some(at)
    }

    fn reset_book(&mut self, at: usize, reason: Reason, cx: &mut Context<'_, impl Sink>) {
        self.invalidate(at, reason, cx);
        cx.books.unload(at);
    }

    fn add_instrument(
        &mut self,
        instrument: &Instrument,
        frame: &Frame<'_>,
        cx: &mut Context<'_, impl Sink>,
    ) -> Option<usize> {
        let venue_id = frame.instrument_id()?;
        if is_delivered(instrument) {
            return None;
        }
        self.close_namesake(instrument, venue_id, cx);
        let may_have_missed = cx.books.subscriptions.has_forgotten();
        let is_subscribed = cx.books.is_subscribed(instrument.symbol());
        let added = is_subscribed.then(|| cx.add_book(self.channel, |id| translate::instrument(frame, id)));
        let Some(Some(at)) = added else {
            cx.books.subscriptions.ignore(venue_id);
            if is_subscribed {
                self.count_instruments_full(cx.books);
            }
            return None;
        };
        if may_have_missed {
            cx.books.all[at].min_anchor = self.last_seq;
        }
        self.follow_definition(at, cx);
        if instrument
            .index_venue_id()
            .is_some_and(|index| cx.books.indexes.define(index, None, true, cx.times, cx.sink).is_none())
        {
            self.count_instruments_full(cx.books);
        }
        Some(at)
    }

    /// Publishes the trades, prices and status that came before their instrument's definition.
    fn publish_deferred(&mut self, at: usize, anchor: i64, cx: &mut Context<'_, impl Sink>) {
        self.replay_buffer.select(cx.books.all[at].venue_id, NO_SEQ);
        let (mut takers, mut last_status) = (Taker::default(), None);
        for message in self.replay_buffer.selected() {
            match message.frame.decode() {
                _ if defines_delivered(&message.frame) => {
                    last_status = Some((InstrumentStatus::Delivered, message.seq, message.times()));
                }
                Ok(Message::InstrumentStatusUpdate(update)) => {
                    last_status = Some((update.trading_status(), message.seq, message.times()));
                }
                Ok(decoded) => {
                    publish_non_order(
                        &mut self.transaction,
                        at,
                        &decoded,
                        takers.track(&decoded),
                        &message,
                        cx.books,
                        cx.sink,
                    );
                }
                Err(_) => {}
            }
        }
        if let Some((status, seq, times)) = last_status.filter(|&(_, seq, _)| seq > anchor) {
            self.update_status(at, status, seq, &mut Context::new(cx.books, cx.sink, times));
        }
    }

    pub(super) fn count_instruments_full(&mut self, books: &mut Books) {
        self.counters.capacity_refusals += 1;
        books.log(self.channel, LogEvent::InstrumentsFull);
    }
}

fn is_delivered(instrument: &Instrument) -> bool {
    Trading::of(instrument) == Trading::Delivered
}

fn defines_delivered(frame: &Frame<'_>) -> bool {
    frame.is_definition()
        && translate::instrument(frame, InstrumentId::default()).is_some_and(|it| is_delivered(&it))
}

/// The book that a definition is for, if there is one yet, and what it defines.
fn parse_definition(frame: &Frame<'_>, books: &Books) -> Option<(Option<usize>, Instrument)> {
    let known = match books.subscriptions.get(frame.instrument_id()?) {
        Some(Subscription::Book(at)) => Some(at as usize),
        _ => None,
    };
    let id = known.map_or(InstrumentId::default(), |at| books.all[at].id);
    Some((known, translate::instrument(frame, id)?))
}
