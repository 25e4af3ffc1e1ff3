//! Snapshots: a [`Mirror`]'s state as records.

use super::Mirror;
use super::stream::synthetic;
use crate::book::{BookSnapshot, DepthSnapshot};
use crate::market::emit::{BookForm, Origin, Sink, definition_records};
use crate::market::{Instrument, InstrumentId, RawLevel, Record};

/// Orders come first, because depth ends whatever transaction a reader has pending.
const FORMS: [BookForm; 2] = [BookForm::Orders, BookForm::Levels];

impl Mirror {
    /// The whole state as synthetic records. A new reader can start from these and go on with the stream.
    pub fn snapshot(&self, now_ns: i64) -> Vec<Record> {
        let mut records = Vec::new();
        self.ids().for_each(|id| self.snapshot_definition(id, now_ns, &mut records));
        self.ids().for_each(|id| self.snapshot_market(id, now_ns, &mut records));
        records
    }

    /// The same for one instrument.
    #[cfg(any(feature = "aeron", feature = "internals"))]
    pub fn snapshot_instrument(&self, id: InstrumentId, now_ns: i64) -> Vec<Record> {
        let mut records = Vec::new();
        self.snapshot_definition(id, now_ns, &mut records);
        self.snapshot_market(id, now_ns, &mut records);
        records
    }

    /// A refresh for a reader who asked. Nothing, unless the book is whole and between events.
    pub(super) fn refresh_book(&self, id: InstrumentId, form: BookForm, now_ns: i64) -> Vec<Record> {
        let mut records = Vec::new();
        if self.entry(id).is_some_and(|entry| entry.unfinished.iter().all(Vec::is_empty)) {
            self.snapshot_book(id, form, true, &mut RecordCollector { records: &mut records, now_ns });
        }
        records
    }

    fn snapshot_definition(&self, id: InstrumentId, now_ns: i64, records: &mut Vec<Record>) {
        if let Some(entry) = self.entry(id) {
            RecordCollector { records, now_ns }.define(
                &entry.instrument,
                entry.defined.event_ns,
                entry.defined.recv_ns,
            );
        }
    }

    fn snapshot_market(&self, id: InstrumentId, now_ns: i64, records: &mut Vec<Record>) {
        let Some(entry) = self.entry(id) else { return };
        for form in FORMS {
            self.snapshot_book(id, form, false, &mut RecordCollector { records, now_ns });
        }
        let unfinished = FORMS.iter().flat_map(|&form| &entry.unfinished[form as usize]);
        let rest = entry.latest.iter().flatten().chain(&entry.status).chain(unfinished);
        records.extend(rest.map(|record| synthetic(*record, record.publish_ns())));
    }

    fn snapshot_book(
        &self,
        instrument: InstrumentId,
        form: BookForm,
        refresh: bool,
        sink: &mut RecordCollector<'_>,
    ) {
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
                DepthSnapshot::new(origin, book.update_id(), refresh)
                    .complete_to(book.complete_to)
                    .finish(&book.levels, sink);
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

/// A sink with no tables.
struct RecordCollector<'a> {
    records: &'a mut Vec<Record>,
    now_ns: i64,
}

impl Sink for RecordCollector<'_> {
    fn publish(&mut self, record: Record) {
        self.records.push(synthetic(record, self.now_ns));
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
