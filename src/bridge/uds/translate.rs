//! Turns one engine's records into messages, so that clients hold a book exactly while the bridge does.

use std::collections::BTreeMap;
use std::iter::empty;

use super::wire::{Batch, DepthForm, EventHeader};
use crate::client::{Client, Poll};
use crate::market::{Body, Flags, InstrumentId, Kind, Record, State};
use crate::output::{Content, EventAssembler};

/// A reader that keeps books, and what it has told the bridge's clients.
pub struct Translator {
    pub feed: Client,
    events: EventAssembler,
    /// Closed instruments are taken out.
    published: BTreeMap<InstrumentId, PublishedState>,
}

#[derive(Clone, Debug, Default)]
struct PublishedState {
    symbol: String,
    has_book: bool,
    /// Anything has been sent since the last void.
    has_data: bool,
    is_stale: bool,
}

impl Translator {
    /// `feed` must keep books. Adds the values that went by before its position.
    pub fn new(feed: Client, batch: &mut Batch) -> Self {
        let mut translator = Self { feed, events: EventAssembler::default(), published: BTreeMap::new() };
        translator.catch_up(1, batch);
        translator
    }

    /// Polls the ring once, and adds whatever that means for clients.
    pub fn poll(&mut self, batch: &mut Batch) -> Poll {
        let position = self.feed.position();
        let polled = self.feed.poll();
        match &polled {
            Poll::Record(record) => self.translate(record, batch),
            Poll::Idle => {}
            Poll::Overrun { .. } => {
                self.events.reset();
                self.void_all(batch);
                self.catch_up(position, batch);
            }
            Poll::Stalled { .. } | Poll::Ended(_) => self.void_all(batch),
        }
        polled
    }

    /// Adds the books that came back without a record of their own, as they do after a stall.
    pub fn restore_books(&mut self, batch: &mut Batch) {
        self.ids().for_each(|id| _ = self.reconcile(id, batch));
    }

    /// For a new client: adds the book and values that the others hold of the first instrument from `from` up, and
    /// returns the id after it.
    pub fn next_initial_state(&self, from: InstrumentId, batch: &mut Batch) -> Option<InstrumentId> {
        let (&id, published) = self.published.range(from..).next()?;
        if published.has_book {
            self.snapshot(id, batch);
        }
        self.values(id, 1, batch);
        Some(InstrumentId(id.0 + 1))
    }

    /// Makes up for the records from `missed_from` to the reader's position. Clients must hold no book.
    fn catch_up(&mut self, missed_from: u64, batch: &mut Batch) {
        for id in self.feed.view().ids() {
            if self.feed.view().is_instrument_closed(id) {
                self.published.remove(&id);
            } else if self.register_instrument(id) {
                self.values(id, missed_from, batch);
            }
        }
    }

    /// Adds the latest values of an open instrument that date from `from_seq` or later. One that is newer than the
    /// reader's position will come from the ring, after those that precede it.
    fn values(&self, id: InstrumentId, from_seq: u64, batch: &mut Batch) {
        let (view, seqs) = (self.feed.view(), from_seq..self.feed.position());
        let Some(published) = self.published.get(&id).filter(|_| !view.is_instrument_closed(id)) else {
            return;
        };
        for record in view.values(id).filter(|record| seqs.contains(&record.seq())) {
            batch.value(
                EventHeader { id, symbol: &published.symbol, event_ns: record.event_ns() },
                &record.body(),
            );
        }
    }

    fn translate(&mut self, record: &Record, batch: &mut Batch) {
        let (id, kind, flags) = (record.instrument(), record.kind(), record.flags());
        let is_carried = matches!(kind, Kind::Status | Kind::Bbo | Kind::Trade | Kind::Depth | Kind::Depth20)
            || matches!(kind, Kind::Mark | Kind::Reference | Kind::IndexPrice);
        if !is_carried || !self.register_instrument(id) {
            return;
        }
        let was_reconciled = self.reconcile(id, batch);
        let Some(published) = self.published.get_mut(&id) else { return };
        let header = EventHeader { id, symbol: &published.symbol, event_ns: record.event_ns() };
        match record.body() {
            Body::Status(status) => {
                let is_stale = status.state != State::Live;
                let was_stale = std::mem::replace(&mut published.is_stale, is_stale);
                // Quotes pass while a book is stale, and closing ends those too.
                if (is_stale && !was_stale) || status.state == State::Closed {
                    self.void(id, batch);
                }
                if status.state == State::Closed {
                    self.published.remove(&id);
                }
                return;
            }
            body @ (Body::Mark(_) | Body::Reference(_) | Body::IndexPrice(_)) => {
                return batch.value(header, &body);
            }
            Body::Bbo(quote) => batch.quote(header, &quote),
            Body::Trade(trade) => batch.trade(header, &trade),
            // A snapshot is sent from the bridge's own book, once it is whole, and only if clients lack it.
            Body::Depth(_) if flags.contains(Flags::SNAPSHOT) => {
                let is_replaced = flags.contains(Flags::LAST) && !flags.contains(Flags::REFRESH);
                if is_replaced && published.has_book && !was_reconciled {
                    self.snapshot(id, batch);
                }
                return;
            }
            _ => {
                let content = self.events.push(record, |_| None).map(|event| event.content);
                let Some(Content::Depth(_, levels)) = content else { return };
                let form = match kind {
                    Kind::Depth20 => DepthForm::Top20,
                    _ if published.has_book && !was_reconciled => DepthForm::Diff,
                    _ => return,
                };
                let (bids, asks) = (levels.bids.iter().copied(), levels.asks.iter().copied());
                batch.depth(header, form, record.depth().update_id, bids, asks);
            }
        }
        published.has_data = true;
    }

    /// Makes room for an instrument, if the engine has defined it. Its symbol never changes.
    fn register_instrument(&mut self, id: InstrumentId) -> bool {
        if self.published.contains_key(&id) {
            return true;
        }
        let Some(instrument) = self.feed.instrument(id) else { return false };
        self.published.insert(id, PublishedState { symbol: instrument.symbol().into(), ..<_>::default() });
        true
    }

    /// Sends a book that the bridge has gained, or voids one that it has lost. Says whether it did either.
    fn reconcile(&mut self, id: InstrumentId, batch: &mut Batch) -> bool {
        let Some(published) = self.published.get_mut(&id) else { return false };
        match (published.has_book, self.feed.book(id).is_some()) {
            (false, true) => {
                (published.has_book, published.has_data) = (true, true);
                self.snapshot(id, batch);
            }
            (true, false) => self.void(id, batch),
            _ => return false,
        }
        true
    }

    fn snapshot(&self, id: InstrumentId, batch: &mut Batch) {
        if let (Some(book), Some(published)) = (self.feed.book(id), self.published.get(&id)) {
            let header = EventHeader { id, symbol: &published.symbol, event_ns: book.event_ns() };
            batch.depth(header, DepthForm::Snapshot, book.update_id(), book.bids(), book.asks());
        }
    }

    fn void_all(&mut self, batch: &mut Batch) {
        self.ids().for_each(|id| self.void(id, batch));
    }

    fn void(&mut self, id: InstrumentId, batch: &mut Batch) {
        let Some(published) = self.published.get_mut(&id) else { return };
        published.has_book = false;
        if std::mem::take(&mut published.has_data) {
            batch.depth(
                EventHeader { id, symbol: &published.symbol, event_ns: 0 },
                DepthForm::Void,
                0,
                empty(),
                empty(),
            );
        }
    }

    fn ids(&self) -> impl Iterator<Item = InstrumentId> + use<> {
        Vec::from_iter(self.published.keys().copied()).into_iter()
    }
}
