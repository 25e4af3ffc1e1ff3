//! Turns what a [`Mirror`] knows back into records.

use super::Mirror;
use super::stream::made_up;
use crate::book::{BookSnapshot, DepthSnapshot};
use crate::client::Books;
use crate::market::emit::{BookForm, Origin, Sink, definition_records};
use crate::market::{Instrument, InstrumentId, RawLevel, Record, Side};

/// Orders come first, because depth ends whatever transaction a reader has pending.
const FORMS: [BookForm; 2] = [BookForm::Orders, BookForm::Levels];

impl Mirror {
    /// Made-up records after which a new reader of the rest of the stream knows all that the mirror does.
    pub fn restate(&self, now_ns: i64) -> Vec<Record> {
        let mut records = Vec::new();
        self.ids().for_each(|id| self.restate_definition(id, now_ns, &mut records));
        self.ids().for_each(|id| self.restate_market(id, now_ns, &mut records));
        records
    }

    /// The same for one instrument.
    #[cfg(any(feature = "aeron", feature = "internals"))]
    pub fn restate_one(&self, id: InstrumentId, now_ns: i64) -> Vec<Record> {
        let mut records = Vec::new();
        self.restate_definition(id, now_ns, &mut records);
        self.restate_market(id, now_ns, &mut records);
        records
    }

    /// A refresh for a reader who asked. Nothing, unless the book is whole and between events.
    pub(super) fn repeat_book(&self, id: InstrumentId, form: BookForm, now_ns: i64) -> Vec<Record> {
        let mut records = Vec::new();
        if self.entry(id).is_some_and(|entry| entry.unfinished.iter().all(Vec::is_empty)) {
            self.snapshot(id, form, true, &mut Collect { records: &mut records, now_ns });
        }
        records
    }

    fn restate_definition(&self, id: InstrumentId, now_ns: i64, records: &mut Vec<Record>) {
        if let Some(entry) = self.entry(id) {
            Collect { records, now_ns }.define(
                &entry.instrument,
                entry.defined.event_ns,
                entry.defined.recv_ns,
            );
        }
    }

    fn restate_market(&self, id: InstrumentId, now_ns: i64, records: &mut Vec<Record>) {
        let Some(entry) = self.entry(id) else { return };
        for form in FORMS {
            self.snapshot(id, form, false, &mut Collect { records, now_ns });
        }
        let unfinished = FORMS.iter().flat_map(|&form| &entry.unfinished[form as usize]);
        let rest = entry.latest.iter().flatten().chain(&entry.status).chain(unfinished);
        records.extend(rest.map(|record| made_up(*record, record.publish_ns())));
    }

    fn snapshot(&self, instrument: InstrumentId, form: BookForm, refresh: bool, sink: &mut Collect<'_>) {
        let recv_ns = sink.now_ns;
        let origin = |price_exponent, qty_exponent, event_ns| Origin {
            instrument,
            price_exponent,
            qty_exponent,
            event_ns,
            recv_ns,
        };
        match (form, self.books.book(instrument), self.books.orders(instrument)) {
            (BookForm::Levels, Some(book), _) => {
                let origin = origin(book.price_exponent, book.qty_exponent, book.event_ns());
                DepthSnapshot::new(origin, book.update_id(), refresh).finish(&book.levels, sink);
            }
            (BookForm::Orders, _, Some(book)) => {
                let origin = origin(book.price_exponent, book.qty_exponent, book.event_ns());
                BookSnapshot::new(form, origin, book.update_id(), refresh).finish(
                    &book.store,
                    &book.ladders,
                    sink,
                );
            }
            _ => {}
        }
    }
}

/// How many levels and orders the instrument's books hold.
pub(super) fn size(books: &Books, id: InstrumentId) -> usize {
    let levels = books
        .book(id)
        .map_or(0, |book| book.levels.levels(Side::Buy).len() + book.levels.levels(Side::Sell).len());
    levels + books.orders(id).map_or(0, |book| book.store.order_count())
}

/// A sink with no tables.
struct Collect<'a> {
    records: &'a mut Vec<Record>,
    now_ns: i64,
}

impl Sink for Collect<'_> {
    fn publish(&mut self, record: Record) {
        self.records.push(made_up(record, self.now_ns));
    }

    fn allocate_instrument(&mut self) -> Option<InstrumentId> {
        None
    }

    fn define(&mut self, instrument: &Instrument, event_ns: i64, recv_ns: i64) {
        definition_records(instrument, event_ns, recv_ns).into_iter().for_each(|record| self.publish(record));
    }

    fn set_top(
        &mut self,
        _: &Origin,
        _: i64,
        _: impl Iterator<Item = RawLevel>,
        _: impl Iterator<Item = RawLevel>,
    ) {
    }

    fn end_message(&mut self, _: &Origin) {}
}
