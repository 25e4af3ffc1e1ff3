//! Price-time matching. Each entry, amend or cancel is one transaction on the feed.

use super::book::{Order, Side};
use super::market::{Market, Transaction};
use super::outcome::{CancelCause, Fill, OrderEvent, Outcome};
use super::truth::TrueTrade;
use super::wire::Message;

/// An order's time in force and self-match prevention.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ExecInstructions {
    /// What does not trade at once is cancelled.
    pub immediate: bool,
    /// It trades in full or not at all.
    pub all_or_none: bool,
    /// When it meets an order of its own portfolio, that one goes instead of this one.
    pub cancel_maker: bool,
}

impl Market {
    /// A plain limit order that has not been entered yet.
    pub fn new_limit_order(&mut self, side: Side, price: i64, quantity: i64) -> Order {
        let id = self.next_id();
        Order {
            id,
            side,
            price,
            quantity,
            filled: 0,
            visible: 0,
            show: None,
            sort_id: 0,
            rested_ns: 0,
            is_client_order: false,
        }
    }

    pub fn enter(&mut self, book: usize, order: Order, instructions: ExecInstructions) -> Outcome {
        let mut transaction = Transaction::on(book);
        let outcome = self.execute(&mut transaction, order, instructions);
        self.commit(transaction);
        outcome
    }

    /// Amends a resting order. It keeps its place unless the price moves or more of it shows.
    pub fn amend(&mut self, book: usize, mut order: Order, instructions: ExecInstructions) -> Outcome {
        let instrument_id = self.books[book].listing.id;
        let old = self.books[book].get(order.id).expect("only resting orders are amended");
        let mut transaction = Transaction::on(book);
        let keeps_place =
            order.price == old.price && order.quantity <= old.quantity && order.show == old.show;
        let outcome = if keeps_place && order.remaining() > 0 {
            order.visible = old.visible.min(order.remaining());
            self.books[book].put(order);
            if order.visible < old.visible {
                transaction.change(Message::reduced(instrument_id, &order));
            }
            Outcome { order, fills: Vec::new(), cancel_cause: None }
        } else {
            self.books[book].remove(order.id);
            // Otherwise the Put for a known id is all that the feed says of the move.
            if order.remaining() == 0 || self.would_cross(book, order.side, order.price) {
                transaction.change(Message::delete(instrument_id, &old));
            }
            self.execute(&mut transaction, order, instructions)
        };
        self.commit(transaction);
        outcome
    }

    pub fn cancel(&mut self, book: usize, order_id: i64) -> Option<Order> {
        let mut transaction = Transaction::on(book);
        let order = self.remove_order(&mut transaction, order_id)?;
        self.commit(transaction);
        Some(order)
    }

    /// Cancels the chosen orders in one transaction, unasked by their owners.
    pub fn cancel_where(&mut self, book: usize, cancel_cause: CancelCause, chosen: impl Fn(&Order) -> bool) {
        let mut transaction = Transaction::on(book);
        for order in self.books[book].all_orders().into_iter().filter(chosen) {
            self.cancel_unsolicited(&mut transaction, order, cancel_cause);
        }
        self.commit(transaction);
    }

    pub fn would_cross(&self, book: usize, side: Side, price: i64) -> bool {
        self.books[book].best(side.opposite()).is_some_and(|best| side.reaches(price, best.price))
    }

    /// Puts `order` at the back of its price's queue.
    pub fn rest(&mut self, transaction: &mut Transaction, order: &mut Order) {
        (order.visible, order.sort_id, order.rested_ns) = (order.slice(), self.next_sort_id(), self.now_ns());
        let book = &mut self.books[transaction.book];
        book.put(*order);
        transaction.change(Message::put(book.listing.id, order));
    }

    pub fn remove_order(&mut self, transaction: &mut Transaction, order_id: i64) -> Option<Order> {
        let book = &mut self.books[transaction.book];
        let order = book.remove(order_id)?;
        transaction.change(Message::delete(book.listing.id, &order));
        Some(order)
    }

    /// A trade with a new match id, to be completed when it is published.
    pub fn new_trade(&mut self, book: usize, taker_side: Side, price: i64, quantity: i64) -> TrueTrade {
        TrueTrade {
            match_id: self.next_id(),
            instrument_id: self.books[book].listing.id,
            channel: 0,
            restarts: 0,
            seq_num: 0,
            price,
            quantity,
            taker_sells: taker_side == Side::Sell,
            maker_order_id: None,
            block: false,
        }
    }

    fn execute(
        &mut self,
        transaction: &mut Transaction,
        mut order: Order,
        instructions: ExecInstructions,
    ) -> Outcome {
        let (book, mut fills, mut cancel_cause) = (transaction.book, Vec::new(), None);
        order.visible = 0;
        if instructions.all_or_none && self.available(book, &order, instructions) < order.remaining() {
            return Outcome { order, fills, cancel_cause: Some(CancelCause::TimeInForce) };
        }
        while order.remaining() > 0
            && cancel_cause.is_none()
            && self.would_cross(book, order.side, order.price)
        {
            let maker = self.books[book].best(order.side.opposite()).expect("something is crossed");
            match (maker.is_client_order && order.is_client_order, instructions.cancel_maker) {
                (true, true) => self.cancel_unsolicited(transaction, maker, CancelCause::SelfMatch),
                (true, false) => cancel_cause = Some(CancelCause::SelfMatch),
                (false, _) => fills.push(self.fill(transaction, &mut order, maker)),
            }
        }
        self.report_trades(transaction, &order, &fills);
        if order.remaining() > 0 && cancel_cause.is_none() {
            if instructions.immediate {
                cancel_cause = Some(CancelCause::TimeInForce);
            } else {
                self.rest(transaction, &mut order);
            }
        }
        Outcome { order, fills, cancel_cause }
    }

    /// How much `taker` could trade now.
    fn available(&self, book: usize, taker: &Order, instructions: ExecInstructions) -> i64 {
        let is_own = |maker: &Order| maker.is_client_order && taker.is_client_order;
        let makers = || {
            self.books[book]
                .orders(taker.side.opposite())
                .take_while(|maker| taker.side.reaches(taker.price, maker.price))
        };
        let stop = makers().find(|maker| is_own(maker) && !instructions.cancel_maker);
        // An iceberg's next slice joins the back of its queue, behind an order that stops the taker.
        let reachable = |maker: &Order| match stop {
            Some(stop) if stop.price == maker.price => maker.visible,
            _ => maker.remaining(),
        };
        makers()
            .take_while(|maker| stop.is_none_or(|stop| stop.id != maker.id))
            .filter(|maker| !is_own(maker))
            .map(reachable)
            .sum()
    }

    fn fill(&mut self, transaction: &mut Transaction, taker: &mut Order, mut maker: Order) -> Fill {
        let (book, quantity) = (transaction.book, taker.remaining().min(maker.visible));
        let trade = self.new_trade(book, taker.side, maker.price, quantity);
        let trade = TrueTrade { maker_order_id: Some(maker.id), ..trade };
        let fill = Fill { legs: self.leg_trades(book, taker.side, &trade), trade };
        taker.filled += quantity;
        maker.filled += quantity;
        maker.visible -= quantity;
        if maker.remaining() == 0 {
            self.remove_order(transaction, maker.id);
        } else if maker.visible == 0 {
            self.rest(transaction, &mut maker);
        } else {
            self.books[book].put(maker);
            // The venue does not say whether a partial fill is a put or a reduction, so either is sent.
            let report = if self.rng.bool() { Message::put } else { Message::reduced };
            transaction.change(report(trade.instrument_id, &maker));
        }
        if maker.is_client_order {
            self.order_events.push(OrderEvent::Filled { order: maker, fill: fill.clone() });
        }
        fill
    }

    /// Legs trade at their marks, except the first, which makes the prices add up to the combination's.
    fn leg_trades(&mut self, book: usize, taker_side: Side, trade: &TrueTrade) -> Vec<TrueTrade> {
        let known = |&(id, ratio): &(i64, i8)| Some((self.book_with_id(id)?, i64::from(ratio)));
        let legs: Vec<_> = self.books[book].listing.legs.iter().filter_map(known).collect();
        let at_marks: i64 = legs.iter().map(|&(leg, ratio)| ratio * self.books[leg].mark_price).sum();
        let mut shortfall = trade.price - at_marks;
        let trade_leg = |(leg, ratio): (usize, i64)| {
            let side = if ratio > 0 { taker_side } else { taker_side.opposite() };
            let price =
                self.books[leg].mark_price + std::mem::take(&mut shortfall).checked_div(ratio).unwrap_or(0);
            self.new_trade(leg, side, price, trade.quantity * ratio.abs())
        };
        legs.into_iter().map(trade_leg).collect()
    }

    fn report_trades(&mut self, transaction: &mut Transaction, taker: &Order, fills: &[Fill]) {
        let Some(Fill { trade: deepest, .. }) = fills.last() else { return };
        let trades: Vec<_> =
            fills.iter().flat_map(|fill| [fill.trade].into_iter().chain(fill.legs.clone())).collect();
        let filled = (fills.iter().map(|fill| fill.trade.quantity).sum(), deepest.price);
        let marks = self.marks(transaction.book);
        let summary = Message::trade_summary(deepest.instrument_id, taker, filled, marks, trades.len());
        let messages = trades.into_iter().map(|trade| (Message::trade(&trade), Some(trade)));
        // The venue does not say whether trades come before the book's changes or after them.
        let place = if self.rng.bool() { 0 } else { transaction.messages.len() };
        transaction.messages.splice(place..place, [(summary, None)].into_iter().chain(messages));
    }

    fn cancel_unsolicited(&mut self, transaction: &mut Transaction, order: Order, cancel_cause: CancelCause) {
        self.remove_order(transaction, order.id);
        if order.is_client_order {
            self.order_events.push(OrderEvent::Cancelled { order, cancel_cause });
        }
    }
}
