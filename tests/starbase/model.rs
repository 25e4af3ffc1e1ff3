//! A reader written from the documentation alone, which holds every live book against the matching engine's.

use std::collections::{BTreeMap, HashMap};

use spinfeed::internals::emit::MemorySink;
use spinfeed::internals::sim::starbase::{Exchange, TrueOrder, Truth, status};
use spinfeed::market::{
    Body, Flags, InstrumentClass, InstrumentId, Order, OrderAction, Reason, Record, Side, State,
};

/// The depth of the top-of-book table.
pub const TOP_LEVELS: usize = 10;

#[derive(Default)]
pub struct Reader {
    books: BTreeMap<InstrumentId, Book>,
    /// For each channel, the venue's time for the newest change to any of its books.
    clocks: HashMap<usize, i64>,
    /// Each as `(match id, price, quantity, whether the taker sold)`.
    pub trades: Vec<(i64, i64, i64, bool)>,
    /// How many times a live book was compared.
    pub comparisons: u64,
    pub compares_only_on_request: bool,
}

#[derive(Default)]
struct Book {
    name: String,
    channel: usize,
    state: State,
    qty_exponent: i8,
    orders: HashMap<i64, (Side, TrueOrder)>,
    pending: Vec<Order>,
    levels: [BTreeMap<i64, i64>; 2],
    quote: [Option<(i64, i64)>; 2],
    /// The version of the true book that it was last found equal to, if it has not changed since.
    equal_to: Option<usize>,
}

/// The totals by price of orders in matching priority.
pub fn levels(orders: &[TrueOrder]) -> Vec<(i64, i64)> {
    let total = |queue: &[TrueOrder]| (queue[0].price, queue.iter().map(|order| order.quantity).sum());
    orders.chunk_by(|a, b| a.price == b.price).map(total).collect()
}

/// The book as the last transaction at or before `time_ns` left it, and its place in the history.
pub fn as_of(history: &[Truth], time_ns: i64) -> (usize, &Truth) {
    let version = history.partition_point(|truth| truth.transact_ns <= time_ns) - 1;
    (version, &history[version])
}

impl Reader {
    /// Takes the sink's records. Books are compared after every transaction, and as they become live.
    pub fn read(&mut self, sink: &mut MemorySink, exchange: &Exchange) {
        let records = std::mem::take(&mut sink.records);
        for (at, record) in records.iter().enumerate() {
            let instrument = &sink.instruments[&record.instrument()];
            if instrument.class() == InstrumentClass::Index {
                continue;
            }
            let name = instrument.symbol();
            let book = self.books.entry(record.instrument()).or_insert_with(|| {
                let channel = exchange.history(name)[0].listing.channel;
                Book { name: name.to_owned(), channel, state: State::Closed, ..Book::default() }
            });
            book.apply(record);
            match record.body() {
                Body::Trade(it) => {
                    self.trades.push((
                        it.trade_id,
                        it.price.mantissa,
                        it.qty.mantissa,
                        it.aggressor == Side::Sell,
                    ));
                }
                Body::BlockTrade(it) => {
                    self.trades.push((
                        it.trade_id,
                        it.price.mantissa,
                        it.qty.mantissa,
                        it.aggressor == Side::Sell,
                    ));
                }
                Body::Depth(_) => {
                    let clock = self.clocks.entry(book.channel).or_default();
                    *clock = record.event_ns().max(*clock);
                }
                _ => {}
            }
            if matches!(record.body(), Body::Status(status) if status.reason == Reason::Delisted) {
                self.books.remove(&record.instrument());
            }
            let quote_follows = records.get(at + 1).is_some_and(|next| matches!(next.body(), Body::Bbo(_)));
            let is_settled = match record.body() {
                Body::Depth(_) => record.flags().contains(Flags::LAST) && !quote_follows,
                Body::Status(status) => status.state == State::Live,
                body => matches!(body, Body::Bbo(_)),
            };
            if is_settled && !self.compares_only_on_request {
                self.compare(exchange);
            }
        }
        let is_due = !records.is_empty() && !self.compares_only_on_request;
        for (id, book) in
            self.books.iter().take_while(|_| is_due).filter(|(_, book)| book.state == State::Live)
        {
            let pair = |(&price, &qty): (&i64, &i64)| (price, qty);
            let bids = book.levels[0].iter().rev().take(TOP_LEVELS).map(pair).collect();
            assert_eq!(sink.tops[id], (bids, book.levels[1].iter().take(TOP_LEVELS).map(pair).collect()));
        }
    }

    /// Asserts that every book that trades is live and is the exchange's present one, and that all others are closed.
    pub fn assert_current(&mut self, exchange: &Exchange) {
        let open = self.books.values().filter(|book| book.state != State::Closed);
        let mut open = HashMap::<_, _>::from_iter(open.map(|book| (&book.name, book)));
        let trades = |code| [status::OPEN, status::SETTLEMENT].contains(&code);
        for listing in exchange.listings().into_iter().filter(|listing| trades(listing.status)) {
            let book = open.remove(&listing.name).unwrap_or_else(|| panic!("{} is not open", listing.name));
            assert_eq!(book.state, State::Live, "{}", book.name);
            book.assert_equal_to(&exchange.truth(&book.name));
            self.comparisons += 1;
        }
        assert!(open.is_empty(), "not closed: {:?}", open.keys());
    }

    /// A live book must be as new as any other on its channel, so one that missed a change cannot pass as old.
    fn compare(&mut self, exchange: &Exchange) {
        for book in self.books.values_mut().filter(|book| book.state == State::Live) {
            let (version, truth) = as_of(exchange.history(&book.name), self.clocks[&book.channel]);
            if book.equal_to.replace(version) != Some(version) {
                book.assert_equal_to(truth);
                self.comparisons += 1;
            }
        }
    }
}

impl Book {
    fn apply(&mut self, record: &Record) {
        let flags = record.flags();
        match record.body() {
            Body::Status(status) if status.state == State::Closed => {
                let (name, channel) = (std::mem::take(&mut self.name), self.channel);
                *self = Self { name, channel, state: State::Closed, ..Self::default() };
            }
            Body::Status(status) => self.state = status.state,
            Body::Order(order) => self.pending.push(order),
            Body::Bbo(bbo) => {
                self.quote =
                    [bbo.bid, bbo.ask].map(|level| level.map(|it| (it.price.mantissa, it.qty.mantissa)));
                self.equal_to = None;
            }
            Body::Depth(depth) => {
                if flags.contains(Flags::SNAPSHOT | Flags::FIRST) {
                    self.levels = Default::default();
                }
                let changes =
                    depth.bids().map(|level| (0, level)).chain(depth.asks().map(|level| (1, level)));
                for (side, level) in changes {
                    self.qty_exponent = level.qty.exponent;
                    match level.qty.mantissa {
                        0 => self.levels[side].remove(&level.price.mantissa),
                        qty => self.levels[side].insert(level.price.mantissa, qty),
                    };
                }
                self.equal_to = None;
            }
            _ => {}
        }
        if flags.contains(Flags::END_OF_TRANSACTION) || flags.contains(Flags::SNAPSHOT) {
            std::mem::take(&mut self.pending).iter().for_each(|order| self.change(order));
        }
    }

    fn change(&mut self, order: &Order) {
        let &Order { action, order_id, side, price, qty, priority, .. } = order;
        let resting =
            TrueOrder { order_id, price: price.mantissa, quantity: qty.mantissa, sort_order_id: priority };
        match action {
            OrderAction::Clear => self.orders.clear(),
            OrderAction::Delete => drop(self.orders.remove(&order_id)),
            _ => drop(self.orders.insert(order_id, (side, resting))),
        }
        self.equal_to = None;
    }

    fn assert_equal_to(&self, truth: &Truth) {
        let what = format_args!("{} at message {}", self.name, truth.seq_num);
        for (at, (side, sign, expected)) in
            [(Side::Buy, -1, &truth.bids), (Side::Sell, 1, &truth.asks)].into_iter().enumerate()
        {
            let mut orders = Vec::from_iter(self.orders.values().filter(|it| it.0 == side).map(|it| it.1));
            orders.sort_by_key(|order| (sign * order.price, order.sort_order_id));
            assert_eq!(&orders, expected, "{what}");
            let expected = levels(expected);
            assert_eq!(self.quote[at], expected.first().copied(), "{what}");
            assert_eq!(self.levels[at], BTreeMap::from_iter(expected), "{what}");
        }
        assert!(self.orders.is_empty() || self.qty_exponent == truth.listing.quantity_exponent, "{what}");
    }
}
