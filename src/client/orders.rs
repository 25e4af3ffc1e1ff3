//! Order-level books rebuilt from the ring.

use crate::book::{Ladders, OrderStore, Refused, RestingOrder};
use crate::market::{Body, Decimal, Flags, Kind, Level, Order, OrderAction, Record, Side};

const FIRST_CAPACITY: usize = 16;

/// One instrument's resting orders, in matching priority. It changes a whole transaction at a time.
#[derive(Debug)]
pub struct OrderBook {
    pub(crate) store: OrderStore,
    pub(crate) ladders: Ladders,
    pub(crate) price_exponent: i8,
    pub(crate) qty_exponent: i8,
    update_id: i64,
    event_ns: i64,
}

/// One order in an [`OrderBook`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BookOrder {
    /// The venue's order id.
    pub order_id: i64,
    /// The order's side.
    pub side: Side,
    /// The order's price.
    pub price: Decimal,
    /// The visible quantity.
    pub qty: Decimal,
    /// At one price, the lowest priority is matched first.
    pub priority: i64,
}

/// Follows one instrument's order records.
#[derive(Debug)]
pub(super) struct OrderTracker {
    book: OrderBook,
    sync_state: SyncState,
    /// The changes of a transaction that has not ended.
    pending: Vec<Order>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SyncState {
    OutOfSync,
    Loading,
    /// A whole snapshot and every transaction since have been applied.
    InSync,
}

impl OrderBook {
    /// The venue's sequence number for the last change.
    #[inline]
    pub fn update_id(&self) -> i64 {
        self.update_id
    }

    /// The venue's time for the last change, in nanoseconds since the Unix epoch; 0 if it gave none.
    #[inline]
    pub fn event_ns(&self) -> i64 {
        self.event_ns
    }

    /// One side's orders, in the order that they would be matched.
    pub fn orders(&self, side: Side) -> impl Iterator<Item = BookOrder> {
        self.store.orders(&self.ladders, side).map(|order| self.scaled(order))
    }

    /// One side's totals by price, best first.
    pub fn levels(&self, side: Side) -> impl ExactSizeIterator<Item = Level> {
        let levels = self.store.levels(&self.ladders, side);
        levels.map(|level| Level::from_raw(level, self.price_exponent, self.qty_exponent))
    }

    /// The order with this id, if it rests in the book.
    pub fn order(&self, order_id: i64) -> Option<BookOrder> {
        self.store.get(&self.ladders, order_id).map(|order| self.scaled(order))
    }

    /// The visible quantity queued before an order at its own price. Better prices are not counted.
    pub fn qty_ahead(&self, order_id: i64) -> Option<Decimal> {
        self.store.qty_ahead(&self.ladders, order_id).map(|qty| Decimal::new(qty, self.qty_exponent))
    }

    fn with_capacity(orders: usize) -> Self {
        let mut store = OrderStore::with_capacity(orders);
        Self {
            ladders: store.new_book(),
            store,
            price_exponent: 0,
            qty_exponent: 0,
            update_id: 0,
            event_ns: 0,
        }
    }

    fn scaled(&self, RestingOrder { id, side, price, qty, priority }: RestingOrder) -> BookOrder {
        let Level { price, qty } = Level::from_raw((price, qty), self.price_exponent, self.qty_exponent);
        BookOrder { order_id: id, side, price, qty, priority }
    }

    /// Whether the change made sense.
    fn apply(&mut self, order: &Order) -> bool {
        let &Order { order_id: id, side, price, qty, priority, .. } = order;
        self.update_id = order.update_id;
        (price.exponent, qty.exponent) == (self.price_exponent, self.qty_exponent)
            && match order.action {
                OrderAction::Put => {
                    self.put(&RestingOrder { id, side, price: price.mantissa, qty: qty.mantissa, priority })
                }
                OrderAction::Reduce => self.store.reduce(&mut self.ladders, id, qty.mantissa).is_ok(),
                OrderAction::Delete => self.store.delete(&mut self.ladders, id).is_ok(),
                OrderAction::Clear | OrderAction::Unknown => false,
            }
    }

    fn put(&mut self, order: &RestingOrder) -> bool {
        loop {
            match self.store.put(&mut self.ladders, order) {
                Err(Refused::Full) => self.grow(),
                outcome => return outcome.is_ok(),
            }
        }
    }

    #[cold]
    fn grow(&mut self) {
        let mut larger = Self::with_capacity(2 * self.store.capacity());
        for order in
            [Side::Buy, Side::Sell].into_iter().flat_map(|side| self.store.orders(&self.ladders, side))
        {
            larger.put(&order);
        }
        (self.store, self.ladders) = (larger.store, larger.ladders);
    }
}

impl Default for OrderTracker {
    fn default() -> Self {
        Self {
            book: OrderBook::with_capacity(FIRST_CAPACITY),
            sync_state: SyncState::OutOfSync,
            pending: Vec::new(),
        }
    }
}

impl OrderTracker {
    /// The book, if it is whole.
    #[inline]
    pub(super) fn book(&self) -> Option<&OrderBook> {
        (self.sync_state == SyncState::InSync).then_some(&self.book)
    }

    pub(super) fn invalidate(&mut self) {
        self.sync_state = SyncState::OutOfSync;
        self.pending.clear();
    }

    /// Takes any record about the instrument.
    pub(super) fn apply(&mut self, record: &Record) {
        let flags = record.flags();
        match record.body() {
            Body::Order(order) if flags.contains(Flags::SNAPSHOT) => self.load(record, &order),
            Body::Order(order) if self.sync_state == SyncState::InSync => self.pending.push(order),
            Body::Order(_) => self.invalidate(),
            _ => {}
        }
        // Depth is derived when a transaction ends, so it also ends one too long to have been flagged.
        let derived = record.kind() == Kind::Depth && !flags.contains(Flags::REFRESH);
        if (derived || flags.contains(Flags::END_OF_TRANSACTION)) && !self.pending.is_empty() {
            self.book.event_ns = record.event_ns();
            if !self.pending.drain(..).all(|order| self.book.apply(&order)) {
                self.invalidate();
            }
        }
    }

    fn load(&mut self, record: &Record, order: &Order) {
        let flags = record.flags();
        if flags.contains(Flags::REFRESH) && self.sync_state == SyncState::InSync {
            return;
        }
        if flags.contains(Flags::FIRST) {
            self.book = OrderBook {
                price_exponent: record.price_exponent(),
                qty_exponent: record.qty_exponent(),
                update_id: order.update_id,
                event_ns: record.event_ns(),
                ..OrderBook::with_capacity(self.book.store.capacity())
            };
            self.sync_state = SyncState::Loading;
            self.pending.clear();
        } else if self.sync_state != SyncState::Loading || !self.book.apply(order) {
            return self.invalidate();
        }
        if flags.contains(Flags::LAST) {
            self.sync_state = SyncState::InSync;
        }
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use super::*;
    use crate::market::emit::Origin;

    const END: Flags = Flags::END_OF_TRANSACTION;

    fn record(action: OrderAction, id: i64, price: i64, qty: i64, flags: Flags) -> Record {
        let order = RestingOrder { id, side: Side::Buy, price, qty, priority: id };
        Origin::default().order(order.fields(action, 1), flags)
    }

    fn snapshot(flags: Flags, orders: i64) -> Vec<Record> {
        let flags = flags | Flags::SNAPSHOT;
        let last = |id| if id == orders { flags | Flags::LAST } else { flags };
        let puts = (1..=orders).map(|id| record(OrderAction::Put, id, id % 50, 10, last(id)));
        [record(OrderAction::Clear, 0, 0, 0, last(0) | Flags::FIRST)].into_iter().chain(puts).collect()
    }

    /// The number of bids after `records`, if there is a book.
    fn feed(tracker: &mut OrderTracker, records: &[Record]) -> Option<usize> {
        records.iter().for_each(|record| tracker.apply(record));
        tracker.book().map(|book| book.orders(Side::Buy).count())
    }

    #[test]
    fn a_book_grows_and_knows_the_quantity_ahead() {
        let mut tracker = OrderTracker::default();
        assert_eq!(feed(&mut tracker, &snapshot(Flags::NONE, 200)), Some(200));
        feed(&mut tracker, &[record(OrderAction::Reduce, 57, 7, 3, END)]);
        let book = tracker.book().unwrap();
        let ahead = [7, 57, 107, 157, 999].map(|id| book.qty_ahead(id).map(|qty| qty.mantissa));
        assert_eq!(ahead, [Some(0), Some(10), Some(13), Some(23), None]);
        assert_eq!(book.orders(Side::Buy).next(), book.order(49));
    }

    #[test]
    fn a_transaction_shows_whole_or_not_at_all() {
        let mut tracker = OrderTracker::default();
        feed(&mut tracker, &snapshot(Flags::NONE, 3));
        assert_eq!(feed(&mut tracker, &[record(OrderAction::Delete, 1, 1, 0, Flags::NONE)]), Some(3));
        assert_eq!(feed(&mut tracker, &[Origin::default().record(Kind::Trade, END, [])]), Some(2));
    }

    #[test]
    fn only_a_whole_snapshot_restores_a_lost_book() {
        let (mut tracker, refresh) = (OrderTracker::default(), snapshot(Flags::REFRESH, 5));
        assert_eq!(feed(&mut tracker, &refresh[1..]), None);
        assert_eq!(feed(&mut tracker, &refresh), Some(5));
        assert_eq!(feed(&mut tracker, &refresh[..2]), Some(5), "a reader in sync skips a refresh");
        assert_eq!(feed(&mut tracker, &[record(OrderAction::Delete, 9, 1, 0, END)]), None);
        assert_eq!(feed(&mut tracker, &snapshot(Flags::NONE, 0)), Some(0));
    }
}
