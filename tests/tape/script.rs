//! A seeded stream with every kind of record, in which large events are cut by other instruments' records.

use std::collections::{BTreeMap, VecDeque};

use spinfeed::internals::emit::*;
use spinfeed::market::{Body, Flags, InstrumentId, Kind, OrderAction, Reason, Record, Side, State, Venue};

/// 2026-03-02T14:30:00Z.
pub const START_NS: i64 = 1_772_461_800_000_000_000;
/// The time between two records.
pub const STEP_NS: i64 = 1_000_000;
pub const SYMBOLS: [&str; 3] = ["BTCUSDT", "币安人生,\"USDT\"", "BTC-PERPETUAL"];
/// The one instrument that has orders.
pub const PERPETUAL: InstrumentId = InstrumentId(2);

/// Bids and asks, or their orders, as `(price, quantity, order id)` mantissas, best first.
pub type Sides = [Vec<(i64, i64, i64)>; 2];

/// One instrument's books, kept in the plainest way.
#[derive(Clone, Debug, Default)]
pub struct Truth {
    levels: BTreeMap<(bool, i64), i64>,
    orders: BTreeMap<i64, (Side, i64, i64)>,
}

pub struct Script {
    pub records: Vec<Record>,
    /// The books after the last record. Every instrument is live by then.
    pub truths: Vec<Truth>,
}

struct ScriptWriter {
    random: fastrand::Rng,
    origin: Origin,
    truth: Truth,
    sink: MemorySink,
    update_id: i64,
    /// The update that last changed the books.
    book_update_id: i64,
}

impl Script {
    pub fn new(seed: u64, steps: usize) -> Self {
        let mut authors = [0, 1, 2].map(|id| ScriptWriter::new(seed, InstrumentId(id)));
        let mut records = Vec::new();
        authors.iter_mut().for_each(|writer| records.append(&mut writer.sink.records));
        let mut queues = authors.each_mut().map(|writer| writer.write(steps));
        let mut random = fastrand::Rng::with_seed(seed);
        while queues.iter().any(|queue| !queue.is_empty()) {
            let queue = &mut queues[random.usize(..3)];
            // An engine spreads only its snapshots over several turns.
            while let Some(record) = queue.pop_front() {
                records.push(record);
                if record.flags().contains(Flags::LAST) || record.flags().contains(Flags::SNAPSHOT) {
                    break;
                }
            }
        }
        let stamp = |(seq, record): (i64, Record)| {
            with_word(with_word(record, 0, seq), 4, START_NS + (seq - 1) * STEP_NS)
        };
        Self {
            records: (1..).zip(records).map(stamp).collect(),
            truths: authors.map(|writer| writer.truth).into(),
        }
    }
}

impl Truth {
    pub fn levels(&self) -> Sides {
        let side = |sells| {
            self.levels.iter().filter(move |(key, _)| key.0 == sells).map(|(key, &qty)| (key.1, qty, 0))
        };
        [side(false).rev().collect(), side(true).collect()]
    }

    /// An order's id is its priority too.
    pub fn orders(&self) -> Sides {
        [(Side::Buy, -1), (Side::Sell, 1)].map(|(side, sign)| {
            let own = self.orders.iter().filter(|(_, order)| order.0 == side);
            let mut orders = Vec::from_iter(own.map(|(&id, &(_, price, qty))| (price, qty, id)));
            orders.sort_by_key(|&(price, _, id)| (sign * price, id));
            orders
        })
    }
}

impl ScriptWriter {
    fn new(seed: u64, id: InstrumentId) -> Self {
        let origin = Origin { instrument: id, price_exponent: -2, qty_exponent: -8, event_ns: 5, recv_ns: 6 };
        let random = fastrand::Rng::with_seed(seed * 3 + u64::from(id.0));
        let mut writer = Self {
            random,
            origin,
            truth: Truth::default(),
            sink: MemorySink::default(),
            update_id: 0,
            book_update_id: 0,
        };
        writer.define("TRADING");
        writer.status(State::Syncing, Reason::Starting);
        writer
    }

    fn write(&mut self, steps: usize) -> VecDeque<Record> {
        self.rebuild();
        for step in 0..steps {
            self.update_id += 1;
            self.origin.event_ns += 10;
            let (price, qty) = (self.random.i64(-500..500), self.random.i64(1..1 << 40));
            match if step < 12 { step } else { self.random.usize(..60) } {
                0 => self.define(if price < 0 { "HALT" } else { "TRADING" }),
                1 => self.snapshot(Flags::SNAPSHOT | Flags::REFRESH),
                2 => {
                    self.status(State::Stale, Reason::Gap);
                    self.rebuild();
                }
                3 => {
                    self.status(State::Stale, Reason::Silence);
                    self.change();
                    self.status(State::Live, Reason::Recovered);
                }
                4 => self.rare_kinds(price, qty),
                5 => self.depth(Kind::Depth20, Flags::NONE, &[(Side::Buy, price, qty); 6]),
                6 | 12..20 => self.trade(false),
                7 | 20..35 => {
                    // Its values have nothing to do with the book, which would replace an older quote.
                    let update_id = self.update_id + 1_000_000;
                    self.sink.publish(self.origin.bbo(update_id, (price, qty), (price + 1, qty % 2)))
                }
                _ => self.change(),
            }
        }
        std::mem::take(&mut self.sink.records).into()
    }

    fn define(&mut self, trading_status: &str) {
        let id = self.origin.instrument;
        let (venue, legs) =
            if id == PERPETUAL { (Venue::Starbase, &[(7, -1)][..]) } else { (Venue::Binance, &[][..]) };
        let symbol = SYMBOLS[id.index()];
        let definition = Definition {
            id,
            venue,
            symbol,
            trading_status,
            legs,
            price_exponent: -2,
            tick_size: 1,
            ..<_>::default()
        };
        self.sink.define(&definition.build(), 1, 2);
    }

    fn status(&mut self, state: State, reason: Reason) {
        self.sink.publish(self.origin.status(state, reason, 0));
    }

    /// The books move on unseen, and then come as snapshots.
    fn rebuild(&mut self) {
        let published = self.sink.records.len();
        (0..6).for_each(|_| self.change());
        self.sink.records.truncate(published);
        self.snapshot(Flags::SNAPSHOT);
        self.status(State::Live, Reason::Synchronized);
    }

    fn snapshot(&mut self, flags: Flags) {
        if self.origin.instrument == PERPETUAL {
            let puts = self.truth.orders.iter().map(|(&id, &order)| (OrderAction::Put, id, order));
            let orders = Vec::from_iter([(OrderAction::Clear, 0, (Side::Buy, 0, 0))].into_iter().chain(puts));
            for (index, &order) in orders.iter().enumerate() {
                self.order(
                    order,
                    flags | when(index == 0, Flags::FIRST) | when(index == orders.len() - 1, Flags::LAST),
                );
            }
        }
        let levels = self.truth.levels.iter().map(|(&(sells, price), &qty)| (side(sells), price, qty));
        self.depth(Kind::Depth, flags, &Vec::from_iter(levels));
    }

    fn change(&mut self) {
        self.book_update_id = self.update_id;
        if self.origin.instrument == PERPETUAL {
            self.transaction();
        }
        let levels = Vec::from_iter((0..self.random.usize(..10)).map(|_| {
            let (sells, price, qty) =
                (self.random.bool(), self.random.i64(-20..20), self.random.i64(0..3) << 33);
            self.truth.levels.insert((sells, price), qty);
            (side(sells), price, qty)
        }));
        self.truth.levels.retain(|_, qty| *qty != 0);
        self.depth(Kind::Depth, Flags::NONE, &levels);
    }

    /// It ends in each of the three ways: with an order, with a trade, or with only the depth that follows.
    fn transaction(&mut self) {
        let ending = self.random.u8(..3);
        for left in (0..self.random.usize(1..4)).rev() {
            let next_id = self.truth.orders.last_key_value().map_or(1, |(id, _)| id + 1);
            let order = if self.truth.orders.len() > self.random.usize(..30) {
                let (id, (side, price, _)) = self.truth.orders.pop_first().unwrap();
                (OrderAction::Delete, id, (side, price, 0))
            } else {
                let order = (side(self.random.bool()), self.random.i64(-4..4), self.random.i64(1..99));
                self.truth.orders.insert(next_id, order);
                (OrderAction::Put, next_id, order)
            };
            self.order(
                order,
                Flags::FIRST | Flags::LAST | when(left == 0 && ending == 0, Flags::END_OF_TRANSACTION),
            );
        }
        if ending == 1 {
            self.trade(true);
        }
    }

    fn order(
        &mut self,
        (action, order_id, (side, price, qty)): (OrderAction, i64, (Side, i64, i64)),
        flags: Flags,
    ) {
        let fields = OrderFields {
            action,
            order_id,
            side,
            price,
            qty,
            priority: order_id,
            update_id: self.book_update_id,
        };
        self.sink.publish(self.origin.order(fields, flags));
    }

    fn depth(&mut self, kind: Kind, flags: Flags, levels: &[(Side, i64, i64)]) {
        let mut event = DepthEvent::new(self.origin, kind, flags, self.book_update_id);
        levels.iter().for_each(|&(side, price, qty)| event.push(&mut self.sink, side, (price, qty)));
        event.finish(&mut self.sink);
    }

    fn trade(&mut self, ends_transaction: bool) {
        let trade = TradeFields {
            trade_id: i64::MAX - self.update_id,
            price: self.random.i64(..),
            qty: self.random.i64(1..),
            aggressor: side(self.random.bool()),
            liquidation: false,
            transact_ns: 4,
            maker_order_id: i64::MIN,
            taker_order_id: 9,
        };
        self.sink.publish(self.origin.trade(trade, ends_transaction));
    }

    fn rare_kinds(&mut self, price: i64, qty: i64) {
        let (origin, aggressor, none) = (self.origin, Side::Sell, i64::MIN);
        let (mark_price, index_price, liquidation) = (price, none, true);
        let records = [
            origin.index_price(price),
            origin.mark(price, none, price + 9),
            origin.reference(ReferenceFields {
                current_funding: 0.1 + 0.2,
                funding_8h: f64::NAN,
                estimated_delivery_price: price,
                delivery_price: none,
                settlement_price: none,
                open_interest: 1e300,
            }),
            origin.trade_summary(SummaryFields {
                taker_order_id: 9,
                deepest_price: price,
                qty,
                aggressor,
                liquidation,
                trade_count: 1,
                mark_price,
                index_price,
            }),
            origin.block_trade(BlockTradeFields {
                trade_id: 8,
                price,
                qty,
                aggressor,
                liquidation,
                delayed: true,
                leg_count: 2,
                mark_price,
                index_price,
                block_trade_id: 7,
                block_rfq_id: none,
                implied_volatility: 55.25,
                executed_ns: 3,
            }),
        ];
        records.into_iter().for_each(|record| self.sink.publish(record));
    }
}

/// The record with one of its sixteen words replaced.
pub fn with_word(record: Record, word: usize, value: i64) -> Record {
    let mut bytes = record.to_bytes();
    bytes[word * 8..][..8].copy_from_slice(&value.to_le_bytes());
    Record::from_bytes(&bytes)
}

/// The count in a loss record.
pub fn lost(record: &Record) -> Option<u64> {
    (record.kind() == Kind::Loss).then(|| u64::from_le_bytes(record.to_bytes().as_chunks().0[5]))
}

pub fn state_of(record: &Record) -> Option<(State, Reason)> {
    if let Body::Status(status) = record.body() { Some((status.state, status.reason)) } else { None }
}

fn side(sells: bool) -> Side {
    if sells { Side::Sell } else { Side::Buy }
}

fn when(condition: bool, flag: Flags) -> Flags {
    if condition { flag } else { Flags::NONE }
}
