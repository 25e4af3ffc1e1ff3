//! Books rebuilt from the ring. A state machine: records in, and a book out only while it is in sync.

use super::orders::{OrderBook, OrderTracker};
use crate::book::LevelBook;
use crate::market::{Decimal, Flags, InstrumentId, Kind, Level, RawLevel, Record, Side, State};

/// One instrument's full price-level book. It changes a whole event at a time.
#[derive(Clone, Debug, Default)]
pub struct Book {
    pub(crate) levels: LevelBook,
    pub(crate) price_exponent: i8,
    pub(crate) qty_exponent: i8,
    /// For the bids and the asks, as the last snapshot gave it.
    pub(crate) complete_to: [Option<i64>; 2],
    update_id: i64,
    event_ns: i64,
}

impl Book {
    /// The venue's book version.
    #[inline]
    pub fn update_id(&self) -> i64 {
        self.update_id
    }

    /// The venue's time for the last change, in nanoseconds since the Unix epoch; 0 if it gave none.
    #[inline]
    pub fn event_ns(&self) -> i64 {
        self.event_ns
    }

    /// The bids, best first.
    #[inline]
    pub fn bids(&self) -> impl ExactSizeIterator<Item = Level> {
        self.side(Side::Buy)
    }

    /// The asks, best first.
    #[inline]
    pub fn asks(&self) -> impl ExactSizeIterator<Item = Level> {
        self.side(Side::Sell)
    }

    /// The highest bid.
    #[inline]
    pub fn best_bid(&self) -> Option<Level> {
        self.bids().next()
    }

    /// The lowest ask.
    #[inline]
    pub fn best_ask(&self) -> Option<Level> {
        self.asks().next()
    }

    /// The lowest price down to which every bid is known, or `None` if all are. The venue may have bids below it
    /// that this book lacks.
    #[inline]
    pub fn bids_complete_to(&self) -> Option<Decimal> {
        self.complete_to[0].map(|price| Decimal::new(price, self.price_exponent))
    }

    /// The highest price up to which every ask is known, or `None` if all are.
    #[inline]
    pub fn asks_complete_to(&self) -> Option<Decimal> {
        self.complete_to[1].map(|price| Decimal::new(price, self.price_exponent))
    }

    /// The quantity resting at one price: zero if there is none.
    pub fn qty_at(&self, side: Side, price: Decimal) -> Decimal {
        let qty = price.mantissa_at(self.price_exponent).map_or(0, |price| self.levels.qty_at(side, price));
        Decimal::new(qty, self.qty_exponent)
    }

    #[inline]
    fn side(&self, side: Side) -> impl ExactSizeIterator<Item = Level> {
        self.levels.levels(side).map(|level| Level::from_raw(level, self.price_exponent, self.qty_exponent))
    }
}

/// Every instrument's state and books, as far as the records so far tell.
#[derive(Debug)]
pub(crate) struct Books {
    /// By id. Only open instruments have one, and over months they are a small part of the table.
    entries: Vec<Option<Box<Entry>>>,
    keep_levels: bool,
    keep_orders: bool,
    max_instruments: usize,
}

#[derive(Debug, Default)]
struct Entry {
    state: State,
    depth: DepthTracker,
    orders: Option<Box<OrderTracker>>,
}

#[derive(Debug, Default)]
struct DepthTracker {
    book: Book,
    /// A whole snapshot and every change since have been applied.
    in_sync: bool,
    /// The first record of the event being assembled has been seen.
    assembling: bool,
    bids: Vec<RawLevel>,
    asks: Vec<RawLevel>,
    complete_to: [Option<i64>; 2],
}

impl Books {
    /// Records about instruments from `max_instruments` up are ignored, which bounds the table.
    pub(crate) fn new(keep_levels: bool, keep_orders: bool, max_instruments: usize) -> Self {
        Self { entries: Vec::new(), keep_levels, keep_orders, max_instruments }
    }

    /// Takes the next record of the stream.
    #[inline]
    pub(crate) fn apply(&mut self, record: &Record) {
        if matches!(record.kind(), Kind::Status | Kind::Depth | Kind::Order)
            || (self.keep_orders && record.kind() == Kind::Trade)
        {
            self.apply_to_entry(record);
        }
    }

    /// Records were lost, so nothing is known until snapshots come.
    pub(crate) fn invalidate(&mut self) {
        self.entries.iter_mut().flatten().for_each(|entry| entry.invalidate());
    }

    /// Frees the books of instruments whose closing may have been among the records lost.
    pub(super) fn free_closed(&mut self, is_closed: impl Fn(InstrumentId) -> bool) {
        for (id, entry) in (0..).map(InstrumentId).zip(&mut self.entries) {
            entry.take_if(|_| is_closed(id));
        }
    }

    /// The book, if it is whole and live.
    #[inline]
    pub(crate) fn book(&self, id: InstrumentId) -> Option<&Book> {
        let entry = self.entries.get(id.index())?.as_deref()?;
        (entry.state == State::Live && entry.depth.in_sync).then_some(&entry.depth.book)
    }

    /// The order-level book, if it is whole and live.
    #[inline]
    pub(crate) fn orders(&self, id: InstrumentId) -> Option<&OrderBook> {
        let entry = self.entries.get(id.index())?.as_deref().filter(|entry| entry.state == State::Live)?;
        entry.orders.as_ref()?.book()
    }

    fn apply_to_entry(&mut self, record: &Record) {
        let index = record.instrument().index();
        if index >= self.entries.len() {
            if index >= self.max_instruments {
                return;
            }
            self.entries.resize_with(index + 1, || None);
        }
        if record.kind() == Kind::Status && record.status().state == State::Closed {
            self.entries[index] = None;
            return;
        }
        let entry = self.entries[index].get_or_insert_default();
        // Only a live book is refreshed, which is how a late reader learns the state.
        if record.flags().contains(Flags::REFRESH | Flags::FIRST) {
            entry.state = State::Live;
        }
        match record.kind() {
            Kind::Status => entry.state = record.status().state,
            Kind::Depth if self.keep_levels => entry.depth.apply(record, entry.state),
            Kind::Order if self.keep_orders => _ = entry.orders.get_or_insert_default(),
            _ => {}
        }
        if let Some(orders) = &mut entry.orders {
            orders.apply(record);
        }
    }
}

impl Entry {
    /// Only a snapshot brings its books back.
    fn invalidate(&mut self) {
        self.state = State::Unknown;
        (self.depth.in_sync, self.depth.assembling) = (false, false);
        self.orders.iter_mut().for_each(|orders| orders.invalidate());
    }
}

impl DepthTracker {
    fn apply(&mut self, record: &Record, state: State) {
        let flags = record.flags();
        if flags.contains(Flags::FIRST) {
            self.begin(record, state);
        }
        if !self.assembling {
            return;
        }
        let depth = record.depth();
        self.bids.extend_from_slice(depth.raw_bids());
        self.asks.extend_from_slice(depth.raw_asks());
        if flags.contains(Flags::LAST) {
            self.commit(record);
        }
    }

    fn begin(&mut self, record: &Record, state: State) {
        let flags = record.flags();
        // The previous event never ended, so the book has missed its changes.
        self.in_sync &= !self.assembling;
        self.assembling = if flags.contains(Flags::REFRESH) {
            !self.in_sync
        } else if flags.contains(Flags::SNAPSHOT) {
            // A live book stands until the last record replaces it, as it does during a change.
            self.in_sync &= state == State::Live;
            true
        } else {
            let book = &self.book;
            self.in_sync &=
                (book.price_exponent, book.qty_exponent) == (record.price_exponent(), record.qty_exponent());
            self.in_sync
        };
        self.bids.clear();
        self.asks.clear();
        self.complete_to = record.depth().raw_complete_to();
    }

    fn commit(&mut self, last: &Record) {
        let book = &mut self.book;
        for (side, levels) in [(Side::Buy, &self.bids), (Side::Sell, &self.asks)] {
            if last.flags().contains(Flags::SNAPSHOT) {
                book.levels.replace(side, levels);
            } else {
                levels.iter().for_each(|&level| book.levels.set(side, level));
            }
        }
        if last.flags().contains(Flags::SNAPSHOT) {
            book.complete_to = self.complete_to;
        }
        (book.price_exponent, book.qty_exponent) = (last.price_exponent(), last.qty_exponent());
        (book.update_id, book.event_ns) = (last.depth().update_id, last.event_ns());
        (self.in_sync, self.assembling) = (true, false);
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use super::*;
    use crate::market::Reason;
    use crate::market::emit::{DepthEvent, MemorySink, Origin};

    const ID: InstrumentId = InstrumentId(0);
    const REFRESH: Flags = Flags(Flags::SNAPSHOT.0 | Flags::REFRESH.0);

    fn depth(flags: Flags, prices: impl IntoIterator<Item = i64>) -> Vec<Record> {
        let mut sink = MemorySink::default();
        let mut event = DepthEvent::new(Origin::default(), Kind::Depth, flags, 1);
        prices.into_iter().for_each(|price| event.push(&mut sink, Side::Buy, (price, 1)));
        event.finish(&mut sink);
        sink.records
    }

    fn status(state: State) -> Vec<Record> {
        vec![Origin::default().status(state, Reason::Gap, 0)]
    }

    /// The number of bids after `records`, if there is a book.
    fn feed(books: &mut Books, records: &[Record]) -> Option<usize> {
        records.iter().for_each(|record| books.apply(record));
        books.book(ID).map(|book| book.bids().len())
    }

    fn live_books() -> Books {
        let mut books = Books::new(true, false, 1);
        assert_eq!(feed(&mut books, &depth(Flags::SNAPSHOT, 1..=6)), None);
        assert_eq!(feed(&mut books, &status(State::Live)), Some(6));
        books
    }

    #[test]
    fn a_change_shows_whole_or_not_at_all() {
        let (mut books, change) = (live_books(), depth(Flags::NONE, 11..=19));
        assert_eq!(feed(&mut books, &change[..2]), Some(6));
        assert_eq!(feed(&mut books, &change[2..]), Some(15));
    }

    #[test]
    fn a_stale_book_is_withheld_until_it_is_live_again() {
        let mut books = live_books();
        assert_eq!(feed(&mut books, &status(State::Stale)), None);
        assert_eq!(feed(&mut books, &depth(Flags::NONE, [7])), None);
        assert_eq!(feed(&mut books, &status(State::Live)), Some(7));
    }

    #[test]
    fn after_an_overrun_only_a_whole_snapshot_helps() {
        let mut books = live_books();
        books.invalidate();
        assert_eq!(feed(&mut books, &depth(REFRESH, 1..=9)[1..]), None);
        assert_eq!(feed(&mut books, &[status(State::Live), depth(Flags::NONE, [7])].concat()), None);
        books.invalidate();
        assert_eq!(feed(&mut books, &depth(REFRESH, 1..=9)), Some(9));
    }

    #[test]
    fn a_stale_status_in_the_middle_of_a_refresh_stands() {
        let (mut books, refresh) = (Books::new(true, false, 1), depth(REFRESH, 1..=6));
        assert_eq!(feed(&mut books, &[refresh[0], status(State::Stale)[0], refresh[1]]), None);
    }

    #[test]
    fn a_reader_in_sync_keeps_its_book_through_a_refresh() {
        assert_eq!(feed(&mut live_books(), &depth(REFRESH, 1..=6)[..1]), Some(6));
    }

    #[test]
    fn a_live_book_stands_until_a_snapshot_has_replaced_it() {
        let (mut books, snapshot) = (live_books(), depth(Flags::SNAPSHOT, 1..=9));
        assert_eq!(feed(&mut books, &snapshot[..2]), Some(6));
        assert_eq!(feed(&mut books, &snapshot[2..]), Some(9));
        assert_eq!(feed(&mut books, &[snapshot[0], depth(Flags::NONE, [7])[0]]), None, "abandoned");
        assert_eq!(feed(&mut live_books(), &[snapshot[0], snapshot[0]]), None, "abandoned for another");
        let begun_stale = [status(State::Stale)[0], snapshot[0], status(State::Live)[0]];
        assert_eq!(feed(&mut live_books(), &begun_stale), None);
    }

    #[test]
    fn a_closed_instrument_has_no_book_until_its_next_snapshot() {
        let mut books = live_books();
        assert_eq!(feed(&mut books, &[status(State::Closed), status(State::Live)].concat()), None);
        assert_eq!(feed(&mut books, &depth(Flags::SNAPSHOT, 1..=2)), Some(2));
    }

    #[test]
    fn a_closed_instrument_gives_its_memory_back_even_if_its_status_was_lost() {
        let [mut told, mut overrun, mut open] = [(); 3].map(|()| live_books());
        feed(&mut told, &status(State::Closed));
        overrun.free_closed(|id| id == ID);
        open.free_closed(|id| id != ID);
        assert_eq!([told, overrun, open].map(|books| books.entries[0].is_some()), [false, false, true]);
    }

    #[test]
    fn an_abandoned_change_or_another_scale_ends_the_book() {
        let abandoned = [depth(Flags::NONE, 11..=19)[0], depth(Flags::NONE, [7])[0]];
        assert_eq!(feed(&mut live_books(), &abandoned), None);
        let rescaled = Origin { qty_exponent: -2, ..Origin::default() };
        assert_eq!(
            feed(&mut live_books(), &[rescaled.record(Kind::Depth, Flags::FIRST | Flags::LAST, [])]),
            None
        );
    }
}
