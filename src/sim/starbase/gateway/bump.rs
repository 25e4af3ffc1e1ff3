//! The way into the book, where aggressing orders wait in the speed bump.

use super::desk::{Desk, Ticket, legs};
use super::orders::order_report;
use super::protection::Scope;
use super::reports::{Report, fitting, report};
use super::terms::{self, amount};
use crate::orders::codec::{self, OrderStatus};
use crate::sim::starbase::book::Order;
use crate::sim::starbase::matching::{Handling, Outcome, Removal};
use crate::sim::starbase::{Class, status};

pub(super) struct Waiting {
    pub order: Order,
    pub handling: Handling,
    correlation_id: i64,
    due_ns: i64,
}

impl Desk<'_> {
    /// Enters a new order, or gives a resting one these terms.
    pub fn place(
        &mut self,
        ticket: Ticket,
        order: Order,
        handling: Handling,
        correlation_id: i64,
    ) -> Outcome {
        let book = &self.market.books[ticket.book];
        let is_resting = book.get(order.id).is_some();
        let is_bumped = book.listing.class != Class::Perpetual && self.ledger.speed_bump_ns > 0;
        let outcome = if is_bumped && self.market.would_cross(ticket.book, order.side, order.price) {
            self.market.cancel(ticket.book, order.id);
            let (order, handling) =
                (Order { visible: 0, ..order }, Handling { cancel_maker: true, ..handling });
            let due_ns = self.market.now_ns() + self.ledger.speed_bump_ns;
            self.ledger.waiting.push_back(Waiting { order, handling, correlation_id, due_ns });
            Outcome { order, fills: Vec::new(), removal: None }
        } else if is_resting {
            self.market.amend(ticket.book, order, handling)
        } else {
            self.market.enter(ticket.book, order, handling)
        };
        self.record(ticket, &outcome);
        outcome
    }

    pub fn waiting(&mut self, order_id: i64) -> Option<&mut Waiting> {
        self.ledger.waiting.iter_mut().find(|waiting| waiting.order.id == order_id)
    }

    /// Lets through the orders that have waited long enough.
    pub fn release_due(&mut self) {
        let now_ns = self.market.now_ns();
        while let Some(waiting) = self.ledger.waiting.pop_front_if(|waiting| waiting.due_ns <= now_ns) {
            let (order, ticket) = (waiting.order, self.ledger.open[&waiting.order.id]);
            let listing = &self.market.books[ticket.book].listing;
            let turned_back = |removal| Outcome { order, fills: Vec::new(), removal: Some(removal) };
            let outcome = if listing.status != status::OPEN {
                turned_back(Removal::NotOpen)
            } else if listing.quantity_exponent != ticket.exponent {
                turned_back(Removal::Rescaled)
            } else {
                self.market.enter(ticket.book, order, waiting.handling)
            };
            self.record(ticket, &outcome);
            let report = match ticket.protection {
                Some(Scope::Group(group)) => self.quote_placed(&ticket, &outcome, group),
                _ => order_report!(
                    self,
                    OrderPlaced(OrderPlacedFields, OrderPlacedFillsFields, OrderPlacedLegsFields),
                    (ticket.session, &ticket, &outcome),
                    { padding3: [0; 3], correlation_id: waiting.correlation_id }
                ),
            };
            self.sessions.send(ticket.session, report);
            self.report_notices();
        }
    }

    fn record(&mut self, ticket: Ticket, outcome: &Outcome) {
        match terms::order_status(outcome) {
            OrderStatus::Active | OrderStatus::Queued => self.ledger.open.insert(outcome.order.id, ticket),
            _ => self.ledger.open.remove(&outcome.order.id),
        };
    }

    fn quote_placed(&mut self, ticket: &Ticket, outcome: &Outcome, mmp_group_id: i64) -> Report {
        let ((timestamp, exec_id), order) = (self.execution(), outcome.order);
        let entry = codec::MassQuoteOrdersPlacedOrdersFields {
            client_order_id: ticket.client_order_id,
            order_id: order.id,
            instrument_id: self.instrument_id(ticket),
            price: order.price,
            quantity: amount(order.quantity, ticket.exponent),
            total_filled: amount(order.filled, ticket.exponent),
            visible_qty: amount(order.visible, ticket.exponent),
            side: terms::wire_side(order.side),
            status: terms::order_status(outcome),
            cancel_reason: outcome.removal.map(terms::cancel_reason).unwrap_or_default(),
        };
        let fills = &outcome.fills[..fitting(&outcome.fills)];
        let entries = fills.iter().map(|fill| codec::MassQuoteOrdersPlacedFillsFields {
            match_id: fill.trade.match_id,
            order_id: order.id,
            fill_price: fill.trade.price,
            fill_qty: amount(fill.trade.quantity, ticket.exponent),
        });
        let legs = legs!(self, MassQuoteOrdersPlacedLegsFields { fill_price }, fills, is_maker: false);
        let fields = codec::MassQuoteOrdersPlacedFields { timestamp, exec_id, mmp_group_id };
        let version = self.sessions.version(ticket.session);
        report!(MassQuoteOrdersPlaced, version, fields, .orders([entry]), .fills(entries), .legs(legs))
    }
}
