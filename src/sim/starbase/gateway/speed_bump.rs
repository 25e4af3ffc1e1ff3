//! Enters orders into the book, and delays aggressing ones in the speed bump.

use super::convert::{self, amount};
use super::order_manager::{OrderManager, legs};
use super::orders::order_report;
use super::portfolio::{MmpScope, OrderInfo, QueuedOrder};
use super::reports::{Report, fills_that_fit, report};
use crate::orders::codec::{self, OrderStatus};
use crate::sim::starbase::book::Order;
use crate::sim::starbase::listing::{Class, status};
use crate::sim::starbase::matching::ExecInstructions;
use crate::sim::starbase::outcome::{CancelCause, Outcome};

impl OrderManager<'_> {
    /// Enters a new order, or amends a resting one.
    pub fn place(
        &mut self,
        info: OrderInfo,
        order: Order,
        instructions: ExecInstructions,
        correlation_id: i64,
    ) -> Outcome {
        let book = &self.market.books[info.book];
        let is_resting = book.get(order.id).is_some();
        let is_bumped = book.listing.class != Class::Perpetual && self.portfolio.speed_bump_ns > 0;
        let outcome = if is_bumped && self.market.would_cross(info.book, order.side, order.price) {
            self.market.cancel(info.book, order.id);
            let (order, instructions) =
                (Order { visible: 0, ..order }, ExecInstructions { cancel_maker: true, ..instructions });
            let due_ns = self.market.now_ns() + self.portfolio.speed_bump_ns;
            self.portfolio.queued.push_back(QueuedOrder { order, instructions, correlation_id, due_ns });
            Outcome { order, fills: Vec::new(), cancel_cause: None }
        } else if is_resting {
            self.market.amend(info.book, order, instructions)
        } else {
            self.market.enter(info.book, order, instructions)
        };
        self.update_open_orders(info, &outcome);
        outcome
    }

    pub fn find_queued(&mut self, order_id: i64) -> Option<&mut QueuedOrder> {
        self.portfolio.queued.iter_mut().find(|queued| queued.order.id == order_id)
    }

    /// Lets through the orders that have waited long enough.
    pub fn release_due(&mut self) {
        let now_ns = self.market.now_ns();
        while let Some(queued) = self.portfolio.queued.pop_front_if(|queued| queued.due_ns <= now_ns) {
            let (order, info) = (queued.order, self.portfolio.open[&queued.order.id]);
            let listing = &self.market.books[info.book].listing;
            let cancelled =
                |cancel_cause| Outcome { order, fills: Vec::new(), cancel_cause: Some(cancel_cause) };
            let outcome = if listing.status != status::OPEN {
                cancelled(CancelCause::NotOpen)
            } else if listing.quantity_exponent != info.exponent {
                cancelled(CancelCause::Rescaled)
            } else {
                self.market.enter(info.book, order, queued.instructions)
            };
            self.update_open_orders(info, &outcome);
            let report = match info.mmp_scope {
                Some(MmpScope::Group(group)) => self.quote_placed(&info, &outcome, group),
                _ => order_report!(
                    self,
                    OrderPlaced(OrderPlacedFields, OrderPlacedFillsFields, OrderPlacedLegsFields),
                    (info.session, &info, &outcome),
                    { padding3: [0; 3], correlation_id: queued.correlation_id }
                ),
            };
            self.sessions.send(info.session, report);
            self.report_order_events();
        }
    }

    fn update_open_orders(&mut self, info: OrderInfo, outcome: &Outcome) {
        match convert::order_status(outcome) {
            OrderStatus::Active | OrderStatus::Queued => self.portfolio.open.insert(outcome.order.id, info),
            _ => self.portfolio.open.remove(&outcome.order.id),
        };
    }

    fn quote_placed(&mut self, info: &OrderInfo, outcome: &Outcome, mmp_group_id: i64) -> Report {
        let ((timestamp, exec_id), order) = (self.next_execution(), outcome.order);
        let entry = codec::MassQuoteOrdersPlacedOrdersFields {
            client_order_id: info.client_order_id,
            order_id: order.id,
            instrument_id: self.instrument_id(info),
            price: order.price,
            quantity: amount(order.quantity, info.exponent),
            total_filled: amount(order.filled, info.exponent),
            visible_qty: amount(order.visible, info.exponent),
            side: convert::wire_side(order.side),
            status: convert::order_status(outcome),
            cancel_reason: outcome.cancel_cause.map(convert::cancel_reason).unwrap_or_default(),
        };
        let fills = &outcome.fills[..fills_that_fit(&outcome.fills)];
        let entries = fills.iter().map(|fill| codec::MassQuoteOrdersPlacedFillsFields {
            match_id: fill.trade.match_id,
            order_id: order.id,
            fill_price: fill.trade.price,
            fill_qty: amount(fill.trade.quantity, info.exponent),
        });
        let legs = legs!(self, MassQuoteOrdersPlacedLegsFields { fill_price }, fills, is_maker: false);
        let fields = codec::MassQuoteOrdersPlacedFields { timestamp, exec_id, mmp_group_id };
        let version = self.sessions.version(info.session);
        report!(MassQuoteOrdersPlaced, version, fields, .orders([entry]), .fills(entries), .legs(legs))
    }
}
