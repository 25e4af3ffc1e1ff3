//! Caches a stream's current state: all that a reader who began at its first record would hold.

use super::stream::synthetic;
use crate::book::hidden_quote;
use crate::client::{Book, Books};
use crate::market::emit::{BookForm, DefinitionParts, Origin};
use crate::market::{Flags, Instrument, InstrumentId, Kind, Reason, Record, Side, State};

/// The kinds of which only the latest record matters.
const LATEST_KINDS: [Kind; 4] = [Kind::Bbo, Kind::IndexPrice, Kind::Mark, Kind::Reference];
/// Levels, orders and unfinished records, over all instruments. Far beyond any venue, but a bound.
const MAX_ITEMS: usize = 1 << 23;

/// The definition, state, latest values and books of every instrument that is not delisted.
#[derive(Debug)]
pub struct Mirror {
    entries: Vec<Option<Box<Entry>>>,
    /// It gets only whole events and no status but `closed`, so it shows every book that is in sync, even
    /// one whose instrument is stale.
    pub(super) books: Books,
    parts: DefinitionParts,
    max_instruments: usize,
    items: usize,
}

#[derive(Debug)]
pub(super) struct Entry {
    pub instrument: Instrument,
    pub defined: Origin,
    pub status: Option<Record>,
    /// One for each of [`LATEST_KINDS`].
    pub latest: [Option<Record>; LATEST_KINDS.len()],
    /// For each [`BookForm`], the records of an event or transaction that has yet to end.
    pub unfinished: [Vec<Record>; 2],
    items: usize,
}

/// What a record did to the mirror.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// None of the effects below.
    Other,
    /// It is about an instrument that has no definition, and was ignored.
    Undefined,
    /// It completed a definition.
    Defined {
        /// Whether the definition is new or differs from the last.
        changed: bool,
    },
    /// It completed a change to a book.
    Book(BookForm),
    /// It contradicts the stream, or would exceed the memory limit. The books are invalidated, as after a loss.
    Refused,
}

impl Mirror {
    /// A mirror that knows nothing yet.
    pub fn new(max_instruments: usize) -> Self {
        let books = Books::new(true, true, max_instruments);
        Self { entries: Vec::new(), books, parts: DefinitionParts::default(), max_instruments, items: 0 }
    }

    /// Takes the stream's next record.
    #[inline]
    pub fn apply(&mut self, record: &Record) -> Effect {
        let kind = record.kind();
        match kind {
            Kind::Instrument => return self.define(record),
            Kind::Loss => self.invalidate(),
            Kind::Unknown => {}
            _ => {
                let Some(Some(entry)) = self.entries.get_mut(record.instrument().index()) else {
                    return Effect::Undefined;
                };
                if let Some(index) = LATEST_KINDS.iter().position(|&latest| latest == kind) {
                    entry.latest[index] = Some(*record);
                }
                match kind {
                    Kind::Status => {
                        entry.status = Some(*record);
                        if record.status().state == State::Closed {
                            self.books.apply(record);
                            entry.unfinished = <_>::default();
                            self.items -= std::mem::take(&mut entry.items);
                        }
                        if record.is_delisting() {
                            self.entries[record.instrument().index()] = None;
                        }
                    }
                    Kind::Depth => return self.buffer_book_record(record, BookForm::Levels),
                    Kind::Order => return self.buffer_book_record(record, BookForm::Orders),
                    Kind::Trade if entry.is_in_transaction() && ends_transaction(record) => {
                        return self.commit(record, BookForm::Orders);
                    }
                    _ => {}
                }
            }
        }
        Effect::Other
    }

    /// The instruments that are defined, and not delisted.
    pub fn ids(&self) -> impl Iterator<Item = InstrumentId> {
        self.entries.iter().flatten().map(|entry| entry.instrument.id())
    }

    /// One more than the highest id defined.
    pub fn id_count(&self) -> usize {
        self.entries.len()
    }

    /// The first instrument defined with an id of at least `from`.
    #[cfg(any(feature = "aeron", feature = "internals"))]
    pub fn next_id(&self, from: InstrumentId) -> Option<InstrumentId> {
        self.entries.get(from.index()..)?.iter().flatten().map(|entry| entry.instrument.id()).next()
    }

    /// An instrument's latest definition.
    pub fn instrument(&self, id: InstrumentId) -> Option<&Instrument> {
        self.entry(id).map(|entry| &entry.instrument)
    }

    /// The state that the engine last gave the instrument.
    pub fn state(&self, id: InstrumentId) -> State {
        self.entry(id).and_then(|entry| entry.status).map_or(State::Unknown, |record| record.status().state)
    }

    /// The quote that should replace the stream's last one, if an outage hid a change.
    pub(super) fn hidden_quote(&self, id: InstrumentId, recv_ns: i64) -> Option<Record> {
        let mut latest = self.entry(id)?.latest.iter().flatten();
        let (last, book) = (latest.find(|record| record.kind() == Kind::Bbo)?.bbo(), self.levels(id)?);
        let &Book { price_exponent, qty_exponent, .. } = book;
        let origin =
            Origin { instrument: id, price_exponent, qty_exponent, event_ns: book.event_ns(), recv_ns };
        hidden_quote(&last, &book.levels, book.update_id(), &origin)
    }

    /// The price-level book, if a snapshot and every change since have been seen.
    #[inline]
    pub fn levels(&self, id: InstrumentId) -> Option<&Book> {
        self.books.book(id)
    }

    /// Records were lost, so only the definitions still count.
    pub(super) fn invalidate(&mut self) {
        (self.books, self.parts) = (Books::new(true, true, self.max_instruments), DefinitionParts::default());
        self.items = 0;
        for entry in self.entries.iter_mut().flatten() {
            **entry = Entry::new(entry.instrument, entry.defined);
        }
    }

    pub(super) fn entry(&self, id: InstrumentId) -> Option<&Entry> {
        self.entries.get(id.index())?.as_deref()
    }

    fn define(&mut self, record: &Record) -> Effect {
        let Some(instrument) = self.parts.push(record) else { return Effect::Other };
        let (index, defined) = (instrument.id().index(), Origin::of(record));
        let known = self.instrument(instrument.id());
        if index >= self.max_instruments || known.is_some_and(|known| known.symbol() != instrument.symbol()) {
            self.invalidate();
            return Effect::Refused;
        }
        let changed = known != Some(&instrument);
        if index >= self.entries.len() {
            self.entries.resize_with(index + 1, || None);
        }
        let entry = self.entries[index].get_or_insert_with(|| Box::new(Entry::new(instrument, defined)));
        (entry.instrument, entry.defined) = (instrument, defined);
        Effect::Defined { changed }
    }

    fn buffer_book_record(&mut self, record: &Record, form: BookForm) -> Effect {
        let flags = record.flags();
        let is_transaction = form == BookForm::Orders && !flags.contains(Flags::SNAPSHOT);
        let index = record.instrument().index();
        let Some(entry) = &mut self.entries[index] else { return Effect::Undefined };
        if flags.contains(Flags::REFRESH | Flags::FIRST) && entry.status.is_none() {
            // Only a live book is refreshed.
            entry.status = Some(synthetic(live(record), record.publish_ns()));
        }
        entry.unfinished[form as usize].push(*record);
        (entry.items, self.items) = (entry.items + 1, self.items + 1);
        if self.items > MAX_ITEMS {
            self.invalidate();
            return Effect::Refused;
        }
        // An abandoned event goes to the books with the next whole one, and they see it for what it is.
        let ends = if is_transaction { ends_transaction(record) } else { flags.contains(Flags::LAST) };
        if ends { self.commit(record, form) } else { Effect::Other }
    }

    fn commit(&mut self, last: &Record, form: BookForm) -> Effect {
        let id = last.instrument();
        let Some(entry) = &mut self.entries[id.index()] else { return Effect::Undefined };
        if form == BookForm::Levels && entry.is_in_transaction() && !last.flags().contains(Flags::REFRESH) {
            // A transaction too long to have been flagged ends with its depth.
            entry.unfinished[BookForm::Orders as usize].drain(..).for_each(|order| self.books.apply(&order));
        }
        let records = &mut entry.unfinished[form as usize];
        records.iter().for_each(|record| self.books.apply(record));
        records.clear();
        if last.flags().contains(Flags::SNAPSHOT) {
            records.shrink_to_fit();
            self.books.apply(&live(last));
        } else if last.kind() == Kind::Trade {
            self.books.apply(last);
        }
        let items = item_count(&self.books, id) + entry.unfinished.iter().map(Vec::len).sum::<usize>();
        self.items = self.items - std::mem::replace(&mut entry.items, items) + items;
        Effect::Book(form)
    }
}

impl Entry {
    fn new(instrument: Instrument, defined: Origin) -> Self {
        Self { instrument, defined, status: None, latest: [None; _], unfinished: <_>::default(), items: 0 }
    }

    fn is_in_transaction(&self) -> bool {
        let last = self.unfinished[BookForm::Orders as usize].last();
        last.is_some_and(|order| !order.flags().contains(Flags::SNAPSHOT))
    }
}

fn ends_transaction(record: &Record) -> bool {
    record.flags().contains(Flags::END_OF_TRANSACTION)
}

fn live(about: &Record) -> Record {
    Origin::of(about).status(State::Live, Reason::Synchronized, 0)
}

/// How many levels and orders the instrument's books hold.
fn item_count(books: &Books, id: InstrumentId) -> usize {
    let levels = books
        .book(id)
        .map_or(0, |book| book.levels.levels(Side::Buy).len() + book.levels.levels(Side::Sell).len());
    levels + books.orders(id).map_or(0, |book| book.store.order_count())
}
