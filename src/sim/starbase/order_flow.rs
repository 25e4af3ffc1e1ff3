//! The other traders: seeded order flow that keeps each book near its depth and its opening price.

use super::book::{Order, Side};
use super::listing::{Class, OPENING_INDEX_PRICE, status};
use super::market::{Market, Transaction};
use super::matching::ExecInstructions;
use super::time::SECOND_NS;
use super::truth::TrueTrade;
use super::wire::Message;

/// How far from the front of a book an order may be picked for an amend or a cancel.
const ACTIVE_ORDERS: usize = 64;
const CENT: i64 = 10_000_000;

pub(super) struct OrderFlow {
    depth: usize,
    /// A combination that the flow parked, and reopens when it next comes up.
    parked: Option<usize>,
}

impl OrderFlow {
    pub fn new(depth: usize) -> Self {
        Self { depth: depth.max(1), parked: None }
    }

    /// Brings both sides of a book up to their depth, in one transaction.
    pub fn fill_book(&self, market: &mut Market, book: usize) {
        let mut transaction = Transaction::on(book);
        for side in Side::BOTH {
            let resting = market.books[book].orders(side).len();
            for _ in resting..self.depth {
                if let Some(mut order) = self.passive_order(market, book, side) {
                    market.rest(&mut transaction, &mut order);
                }
            }
        }
        market.commit(transaction);
    }

    /// One event in a book picked at random.
    pub fn step(&mut self, market: &mut Market) {
        let Some(book) = market.rng.choice(&market.undelivered).copied() else { return };
        let listing = &market.books[book].listing;
        let (is_combo, class, book_status) = (listing.is_combo(), listing.class, listing.status);
        if self.parked.take_if(|parked| *parked == book).is_some() && book_status == status::INACTIVE {
            return market.set_status(book, status::OPEN);
        }
        if book_status != status::OPEN {
            return move_index(market, book);
        }
        let side = Side::BOTH[market.rng.usize(..2)];
        match market.rng.u16(..1000) {
            0..560 => self.add_or_cancel(market, book, side),
            560..720 => self.reprice(market, book, side),
            720..800 => reduce(market, book, side),
            800..900 => aggress(market, book),
            900..910 => self.flicker(market, book, side),
            910..940 => move_index(market, book),
            940..980 => move_mark(market, book),
            980..992 => {
                market.publish_one(book, Message::instrument_ref(&market.books[book], market.index_price))
            }
            992..998 => block_trade(market, book, side),
            998 if class == Class::Future => market.change_tick(book),
            999 if is_combo && self.parked.is_none() => {
                self.parked = Some(book);
                market.set_status(book, status::INACTIVE);
            }
            _ => move_mark(market, book),
        }
    }

    fn add_or_cancel(&self, market: &mut Market, book: usize, side: Side) {
        let resting = market.books[book].orders(side).len();
        if resting < self.depth {
            if let Some(order) = self.passive_order(market, book, side) {
                market.enter(book, order, ExecInstructions::default());
            }
            return;
        }
        let furthest = market.books[book].orders(side).rfind(|order| !order.is_client_order).copied();
        if let Some(order) = if market.rng.bool() { furthest } else { pick(market, book, side) } {
            market.cancel(book, order.id);
        }
    }

    fn reprice(&self, market: &mut Market, book: usize, side: Side) {
        if let Some(order) = pick(market, book, side)
            && let Some(price) = self.passive_price(market, book, side)
        {
            market.amend(book, Order { price, ..order }, ExecInstructions::default());
        }
    }

    /// An order that is added and deleted in one transaction.
    fn flicker(&self, market: &mut Market, book: usize, side: Side) {
        let Some(mut order) = self.passive_order(market, book, side) else { return };
        let mut transaction = Transaction::on(book);
        market.rest(&mut transaction, &mut order);
        market.remove_order(&mut transaction, order.id);
        market.commit(transaction);
    }

    pub fn passive_order(&self, market: &mut Market, book: usize, side: Side) -> Option<Order> {
        let price = self.passive_price(market, book, side)?;
        let quantity = size(market, book, 40);
        let order = market.new_limit_order(side, price, quantity);
        let is_iceberg = market.books[book].listing.allows_icebergs() && market.rng.u8(..20) == 0;
        Some(if is_iceberg { Order { quantity: 3 * quantity, show: Some(quantity), ..order } } else { order })
    }

    /// A price that does not cross, most often near the other side. `None` if it would have to be zero or less.
    fn passive_price(&self, market: &mut Market, book: usize, side: Side) -> Option<i64> {
        let reach = market.rng.i64(1..=self.depth as i64 / 2 + 1);
        let steps = market.rng.i64(1..=reach);
        let book = &market.books[book];
        let touch = book.best(side.opposite()).map_or(book.mark_price, |best| best.price);
        let price = (touch.div_euclid(book.grid) - side.sign() * steps) * book.grid;
        (price > 0 || book.listing.is_combo()).then_some(price)
    }
}

fn pick(market: &mut Market, book: usize, side: Side) -> Option<Order> {
    let mut orders = market.books[book].orders(side);
    let place = market.rng.choice(0..orders.len().min(ACTIVE_ORDERS))?;
    orders.nth(place).filter(|order| !order.is_client_order).copied()
}

fn size(market: &mut Market, book: usize, max_steps: i64) -> i64 {
    market.books[book].listing.min_quantity * market.rng.i64(1..=max_steps)
}

fn reduce(market: &mut Market, book: usize, side: Side) {
    let Some(order) = pick(market, book, side) else { return };
    let cut = size(market, book, 5).min(order.remaining());
    market.amend(book, Order { quantity: order.quantity - cut, ..order }, ExecInstructions::default());
}

/// Trades more often towards the opening price, so that the market wanders but stays in range.
fn aggress(market: &mut Market, book: usize) {
    let (grid, opening) = (market.books[book].grid, market.books[book].listing.opening_price);
    let drift = ((market.books[book].mark_price - opening) / grid).clamp(-40, 40);
    let side = if market.rng.i64(-50..50) < drift { Side::Sell } else { Side::Buy };
    let Some(best) = market.books[book].best(side.opposite()) else { return };
    let (quantity, immediate) = (size(market, book, 90), market.rng.bool());
    let limit = best.price + side.sign() * grid * i64::from(immediate);
    let order = market.new_limit_order(side, limit, quantity);
    market.enter(book, order, ExecInstructions { immediate, ..ExecInstructions::default() });
}

fn move_index(market: &mut Market, book: usize) {
    let pull = (OPENING_INDEX_PRICE - market.index_price) / CENT / 50;
    market.index_price += (pull + market.rng.i64(-40..=40)) * CENT;
    market.publish_one(book, Message::index_info(market.index_price));
}

fn move_mark(market: &mut Market, book: usize) {
    if let [Some(bid), Some(ask)] = Side::BOTH.map(|side| market.books[book].best(side)) {
        market.books[book].mark_price = bid.price.midpoint(ask.price);
    }
    market.publish_one(book, Message::instrument_info(&market.books[book]));
}

fn block_trade(market: &mut Market, book: usize, side: Side) {
    let (marks, quantity) = (market.marks(book), 100 * size(market, book, 50));
    let trade = TrueTrade { block: true, ..market.new_trade(book, side, marks.mark_price, quantity) };
    let is_option = market.books[book].listing.class == Class::Option;
    let volatility = if is_option { f64::from(market.rng.u16(4000..7000)) / 100.0 } else { f64::NAN };
    let executed_ns = market.rng.bool().then(|| market.now_ns() - 60 * SECOND_NS);
    let message = Message::block_trade(&trade, marks, volatility, executed_ns);
    market.commit(Transaction { messages: vec![(message, Some(trade))], ..Transaction::on(book) });
}
