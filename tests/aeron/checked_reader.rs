//! A reader that remembers all that it was shown, so that a receiver's can be held against the engine's.

use std::collections::{BTreeMap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use spinfeed::client::{Client, End, Options, Poll, Start};
use spinfeed::market::{Flags, InstrumentId, Kind, Level, Record, Side};

use crate::support::{PATIENCE, counter};

/// A digest of each book on show, by instrument and by whether it is order by order.
pub type Books = BTreeMap<(u32, bool), u64>;

pub struct CheckedReader {
    pub client: Client,
    pub records: Vec<Record>,
    pub overruns: Vec<u64>,
    pub end: Option<End>,
    /// Each book as it was last shown.
    pub last_books: Books,
    /// Every book that was shown, with how many records had come by the last time.
    shown: HashMap<((u32, bool), u64), usize>,
}

impl CheckedReader {
    pub fn attach(socket: &Path) -> Self {
        let options = Options::new().start(Start::Oldest).books(true).orders(true);
        let client = options.wait(PATIENCE).stall_after(PATIENCE).attach(socket).unwrap();
        let (records, overruns, last_books, shown) = <_>::default();
        Self { client, records, overruns, end: None, last_books, shown }
    }

    /// Reads what is waiting now, and no more.
    pub fn watch(&mut self) {
        for _ in 0..=self.client.backlog() {
            match self.client.poll() {
                Poll::Record(record) => self.note(record),
                Poll::Overrun { lost } => self.overruns.push(lost),
                Poll::Ended(end) => return self.end = Some(end),
                Poll::Idle | Poll::Stalled { .. } => return,
            }
        }
    }

    /// The books on show now.
    pub fn books(&self) -> Books {
        self.client.instruments().flat_map(|instrument| self.books_of(instrument.id())).collect()
    }

    pub fn counter(&self, name: &str) -> u64 {
        counter(&self.client, name)
    }

    /// The records of one kind, without their places in the ring.
    pub fn all(&self, kind: Kind) -> Vec<Vec<u8>> {
        self.records.iter().filter(|it| it.kind() == kind).map(|it| it.to_bytes()[8..].to_vec()).collect()
    }

    /// Asserts that no book was ever shown here which the engine did not show, and that the last are the same.
    #[track_caller]
    pub fn assert_agrees_with(&self, engine: &Self) {
        assert!(!engine.last_books.is_empty());
        if let Some((book, &count)) = self.shown.iter().find(|(book, _)| !engine.shown.contains_key(book)) {
            let own = self.records[..count].iter().rev().filter(|record| record.instrument().0 == book.0.0);
            panic!(
                "book {:?} was wrong after these, latest first: {:?}",
                book.0,
                Vec::from_iter(own.take(10))
            );
        }
        assert_eq!(self.last_books, engine.last_books);
        assert!(self.client.instruments().eq(engine.client.instruments()));
    }

    fn note(&mut self, record: Record) {
        self.records.push(record);
        let can_change_a_book =
            matches!(record.kind(), Kind::Depth | Kind::Order | Kind::Status | Kind::Trade);
        if can_change_a_book && record.flags().contains(Flags::LAST) {
            let books = self.books_of(record.instrument());
            self.shown.extend(books.clone().into_iter().map(|book| (book, self.records.len())));
            self.last_books.extend(books);
        }
    }

    fn books_of(&self, id: InstrumentId) -> Books {
        let raw = |level: Level| {
            (level.price.mantissa, level.price.exponent, level.qty.mantissa, level.qty.exponent)
        };
        let levels = self.client.book(id).map(|book| {
            digest((
                book.update_id(),
                Vec::from_iter(book.bids().map(raw)),
                Vec::from_iter(book.asks().map(raw)),
            ))
        });
        let orders = self.client.orders(id).map(|book| {
            let side =
                |side| book.orders(side).map(|it| (it.order_id, raw(Level { price: it.price, qty: it.qty })));
            digest([Side::Buy, Side::Sell].map(|it| Vec::from_iter(side(it))))
        });
        [(false, levels), (true, orders)]
            .into_iter()
            .filter_map(|(form, it)| Some(((id.0, form), it?)))
            .collect()
    }
}

fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
