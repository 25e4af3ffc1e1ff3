//! Turns one engine's records into messages, so that clients hold a book exactly while the bridge does.

use std::iter::empty;

use super::wire::{Batch, DepthForm, Subject};
use crate::client::{Client, Poll};
use crate::market::{Body, Flags, InstrumentId, Kind, Record, State};
use crate::output::{Content, Events};

/// A reader that keeps books, and what it has told the bridge's clients.
pub struct Translator {
    pub feed: Client,
    events: Events,
    told: Vec<Told>,
}

#[derive(Clone, Debug, Default)]
struct Told {
    symbol: String,
    has_book: bool,
    /// Anything has been sent since the last void.
    has_data: bool,
    is_doubted: bool,
}

impl Translator {
    /// `feed` must keep books.
    pub fn new(feed: Client) -> Self {
        Self { feed, events: Events::default(), told: Vec::new() }
    }

    /// Polls the ring once, and adds whatever that means for clients.
    pub fn poll(&mut self, batch: &mut Batch) -> Poll {
        let polled = self.feed.poll();
        match &polled {
            Poll::Record(record) => self.translate(record, batch),
            Poll::Idle => {}
            Poll::Overrun { .. } => {
                self.events.forget();
                self.void_all(batch);
            }
            Poll::Stalled { .. } | Poll::Ended(_) => self.void_all(batch),
        }
        polled
    }

    /// Adds the books that came back without a record of their own, as they do after a stall.
    pub fn restore_books(&mut self, batch: &mut Batch) {
        self.ids().for_each(|id| _ = self.reconcile(id, batch));
    }

    /// For a new client: adds the first book that the others hold, from `from` up, and returns the id after it.
    pub fn introduce(&self, from: InstrumentId, batch: &mut Batch) -> Option<InstrumentId> {
        let id = self.ids().skip(from.index()).find(|id| self.told[id.index()].has_book)?;
        self.snapshot(id, batch);
        Some(InstrumentId(id.0 + 1))
    }

    fn translate(&mut self, record: &Record, batch: &mut Batch) {
        let (id, kind, flags) = (record.instrument(), record.kind(), record.flags());
        let is_carried = matches!(kind, Kind::Status | Kind::Bbo | Kind::Trade | Kind::Depth | Kind::Depth20);
        if !is_carried || !self.learn(id) {
            return;
        }
        let has_changed_hands = self.reconcile(id, batch);
        let told = &mut self.told[id.index()];
        let subject = Subject { id, symbol: &told.symbol, event_ns: record.event_ns() };
        match record.body() {
            Body::Status(status) => {
                let is_doubted = status.state != State::Live;
                if !std::mem::replace(&mut told.is_doubted, is_doubted) && is_doubted {
                    self.void(id, batch);
                }
                return;
            }
            Body::Bbo(quote) => batch.quote(subject, &quote),
            Body::Trade(trade) => batch.trade(subject, &trade),
            // A snapshot is sent from the bridge's own book, and only if clients lack it.
            Body::Depth(_) if flags.contains(Flags::SNAPSHOT) => {
                if told.has_book && !has_changed_hands && !flags.contains(Flags::REFRESH) {
                    self.snapshot(id, batch);
                }
                return;
            }
            _ => {
                let content = self.events.push(record, |_| None).map(|event| event.content);
                let Some(Content::Depth(_, levels)) = content else { return };
                let form = match kind {
                    Kind::Depth20 => DepthForm::Top,
                    _ if told.has_book && !has_changed_hands => DepthForm::Diff,
                    _ => return,
                };
                let (bids, asks) = (levels.bids.iter().copied(), levels.asks.iter().copied());
                batch.depth(subject, form, record.depth().update_id, bids, asks);
            }
        }
        told.has_data = true;
    }

    /// Makes room for an instrument, if the engine has defined it. Its symbol never changes.
    fn learn(&mut self, id: InstrumentId) -> bool {
        if self.told.get(id.index()).is_some_and(|told| !told.symbol.is_empty()) {
            return true;
        }
        let Some(instrument) = self.feed.instrument(id) else { return false };
        self.told.resize_with(self.told.len().max(id.index() + 1), Told::default);
        self.told[id.index()].symbol = instrument.symbol().into();
        true
    }

    /// Sends a book that the bridge has gained, or voids one that it has lost. Says whether it did either.
    fn reconcile(&mut self, id: InstrumentId, batch: &mut Batch) -> bool {
        let told = &mut self.told[id.index()];
        match (told.has_book, self.feed.book(id).is_some()) {
            (false, true) => {
                (told.has_book, told.has_data) = (true, true);
                self.snapshot(id, batch);
            }
            (true, false) => self.void(id, batch),
            _ => return false,
        }
        true
    }

    fn snapshot(&self, id: InstrumentId, batch: &mut Batch) {
        if let Some(book) = self.feed.book(id) {
            let subject = Subject { id, symbol: &self.told[id.index()].symbol, event_ns: book.event_ns() };
            batch.depth(subject, DepthForm::Snapshot, book.update_id(), book.bids(), book.asks());
        }
    }

    fn void_all(&mut self, batch: &mut Batch) {
        self.ids().for_each(|id| self.void(id, batch));
    }

    fn void(&mut self, id: InstrumentId, batch: &mut Batch) {
        let told = &mut self.told[id.index()];
        told.has_book = false;
        if std::mem::take(&mut told.has_data) {
            batch.depth(
                Subject { id, symbol: &told.symbol, event_ns: 0 },
                DepthForm::Void,
                0,
                empty(),
                empty(),
            );
        }
    }

    fn ids(&self) -> impl Iterator<Item = InstrumentId> + use<> {
        (0..self.told.len() as u32).map(InstrumentId)
    }
}
