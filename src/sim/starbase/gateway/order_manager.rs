//! Dispatches clients' requests, and reports fills and cancels.

use std::collections::BTreeMap;

use super::convert::{self, amount};
use super::portfolio::{MmpScope, OrderInfo, Portfolio};
use super::reports::{self, report};
use super::sessions::{SessionId, Sessions};
use crate::orders::codec::{self, CancelReason, Decimal72, FrameHeader, Message, RejectReason};
use crate::sbe::DecodeError;
use crate::sim::starbase::book::Order;
use crate::sim::starbase::market::Market;
use crate::sim::starbase::outcome::{Fill, OrderEvent};

const CANCELS_PER_MESSAGE: usize = 100;

/// All that handling a request needs, borrowed from the gateway and the exchange.
pub(super) struct OrderManager<'a> {
    pub market: &'a mut Market,
    pub sessions: &'a mut Sessions,
    pub portfolio: &'a mut Portfolio,
}

/// The legs of some fills, as entries of the type given. Each message has a type of its own for them.
macro_rules! legs {
    ($manager:expr, $entry:ident { $price:ident }, $fills:expr, is_maker: $is_maker:expr) => {
        $fills.into_iter().flat_map(|fill| &fill.legs).map(|leg| codec::$entry {
            match_id: leg.match_id,
            instrument_id: leg.instrument_id,
            $price: leg.price,
            fill_qty: $manager.wire_quantity(leg.instrument_id, leg.quantity),
            leg_side: if leg.taker_sells == $is_maker { codec::Side::Buy } else { codec::Side::Sell },
        })
    };
}
pub(super) use legs;

impl OrderManager<'_> {
    pub fn handle_request(&mut self, session: SessionId, header: &FrameHeader, body: &[u8]) {
        let reason = match Message::decode_body(header.message_type_id, body, header.version) {
            Ok(Message::NewOrderRequest(request)) => return self.new_order(session, request),
            Ok(Message::AmendOrderRequest(request)) => return self.amend(session, request),
            Ok(Message::CancelOrderRequest(request)) => return self.cancel_by_client_id(session, request),
            Ok(Message::CancelOrderByIdRequest(request)) => return self.cancel_by_id(session, request),
            Ok(Message::MassCancelRequest(request)) => return self.mass_cancel(session, request),
            Ok(Message::MassQuoteRequest(request)) => return self.mass_quote(session, request),
            Ok(Message::MassQuoteCancelRequest(request)) => return self.cancel_quotes(session, request),
            Ok(Message::GetMassQuoteMmpStatusRequest(request)) => {
                return self.report_mmp_status(
                    session,
                    MmpScope::Group(request.mmp_group_id()),
                    request.correlation_id(),
                );
            }
            Ok(Message::GetOrdersMmpStatusRequest(request)) => {
                return self.report_mmp_status(
                    session,
                    MmpScope::Pair(request.currency_pair_id()),
                    request.correlation_id(),
                );
            }
            Ok(_) => RejectReason::MessageNotPermitted,
            Err(DecodeError::UnknownTemplate { .. }) => RejectReason::InvalidTemplateId,
            Err(_) => RejectReason::InvalidBlockLength,
        };
        let violation =
            format!("order gateway: message type {} refused as {reason:?}", header.message_type_id);
        self.sessions.violations.push(violation);
        self.sessions.send(session, reports::reject(header.sequence_number, reason));
    }

    /// The time and a new execution id, with which most reports begin.
    pub fn next_execution(&mut self) -> (i64, i64) {
        (self.market.now_ns(), self.market.next_id())
    }

    pub fn instrument_id(&self, info: &OrderInfo) -> i64 {
        self.market.books[info.book].listing.id
    }

    pub fn wire_quantity(&self, instrument_id: i64, mantissa: i64) -> Decimal72 {
        let book = self.market.book_with_id(instrument_id).expect("only listed instruments trade");
        amount(mantissa, self.market.books[book].listing.quantity_exponent)
    }

    pub fn report_order_events(&mut self) {
        for event in std::mem::take(&mut self.market.order_events) {
            match event {
                OrderEvent::Filled { order, fill } => self.report_fill(&order, &fill),
                OrderEvent::Cancelled { order, cancel_cause } => {
                    self.report_cancels(convert::cancel_reason(cancel_cause), &[order])
                }
                OrderEvent::Settlement { book } => {
                    self.cancel_all(CancelReason::Settlement, |info| info.book == book && info.is_day);
                }
            }
        }
    }

    /// Returns how many left the book. Those in the speed bump turn immediate-or-cancel instead.
    pub fn cancel_all(&mut self, reason: CancelReason, chosen: impl Fn(&OrderInfo) -> bool) -> usize {
        let mut orders = Vec::new();
        for (&order_id, info) in self.portfolio.open.iter().filter(|(_, info)| chosen(info)) {
            match self.portfolio.queued.iter_mut().find(|queued| queued.order.id == order_id) {
                Some(queued) => queued.instructions.immediate = true,
                None => orders.extend(self.market.cancel(info.book, order_id)),
            }
        }
        self.report_cancels(reason, &orders);
        orders.len()
    }

    /// Forgets orders that have left the book, and tells their owners.
    pub fn report_cancels(&mut self, cancel_reason: CancelReason, orders: &[Order]) {
        let mut by_session = BTreeMap::<_, Vec<_>>::new();
        for order in orders {
            let Some(info) = self.portfolio.open.remove(&order.id) else { continue };
            by_session.entry(info.session).or_default().push(codec::OrdersCanceledOrdersFields {
                client_order_id: info.client_order_id,
                order_id: order.id,
                instrument_id: self.instrument_id(&info),
                total_filled: amount(order.filled, info.exponent),
                cancel_reason,
                flags: codec::CancelFlags::default().with_is_quote(info.is_quote()),
            });
        }
        for (session, entries) in by_session {
            let ((timestamp, exec_id), mut parts) =
                (self.next_execution(), entries.chunks(CANCELS_PER_MESSAGE));
            while let Some(part) = parts.next() {
                let flags = codec::MultiPartEventFlags::default().with_is_last_message(parts.len() == 0);
                let fields = codec::OrdersCanceledFields { timestamp, exec_id, flags };
                let version = self.sessions.version(session);
                self.sessions
                    .send(session, report!(OrdersCanceled, version, fields, .orders(part.iter().copied())));
            }
        }
    }

    fn report_fill(&mut self, order: &Order, fill: &Fill) {
        let info = self.portfolio.open[&order.id];
        if order.remaining() == 0 {
            self.portfolio.open.remove(&order.id);
        }
        let (timestamp, exec_id) = self.next_execution();
        let flags = codec::FillFlags::default().with_is_quote(info.is_quote());
        let entry = codec::OrderFilledFillsFields {
            client_order_id: info.client_order_id,
            order_id: order.id,
            instrument_id: fill.trade.instrument_id,
            match_id: fill.trade.match_id,
            price: fill.trade.price,
            fill_qty: amount(fill.trade.quantity, info.exponent),
            total_filled: amount(order.filled, info.exponent),
            side: convert::wire_side(order.side),
            flags: flags.with_is_fully_filled(order.remaining() == 0),
        };
        let legs = legs!(self, OrderFilledLegsFields { price }, [fill], is_maker: true);
        let (fields, version) =
            (codec::OrderFilledFields { timestamp, exec_id }, self.sessions.version(info.session));
        let report = report!(OrderFilled, version, fields, .fills([entry]), .legs(legs));
        self.sessions.send(info.session, report);
    }
}
