//! What the gateway knows of clients' orders, and what all requests share. Every key trades one portfolio.

use std::collections::{BTreeMap, VecDeque};

use super::GatewayOptions;
use super::bump::Waiting;
use super::protection::{Freeze, Scope};
use super::reports::{self, report};
use super::sessions::{SessionId, Sessions};
use super::terms::{self, amount};
use crate::orders::codec::{self, CancelReason, Decimal72, FrameHeader, Message, RejectReason};
use crate::sbe::DecodeError;
use crate::sim::starbase::book::{Order, Side};
use crate::sim::starbase::market::Market;
use crate::sim::starbase::matching::{Fill, Notice};
use crate::sim::starbase::{SECOND_NS, nanos};

pub(super) const MAX_OPEN_ORDERS: usize = 2000;
/// Tokens that a request pours into its bucket. Cancelling quotes costs a twentieth.
pub(super) const COST: i64 = 2000;
const CANCELS_PER_MESSAGE: usize = 100;

pub(super) struct Ledger {
    /// Resting or waiting orders and quotes, by order id.
    pub open: BTreeMap<i64, Ticket>,
    pub waiting: VecDeque<Waiting>,
    pub speed_bump_ns: i64,
    pub frozen: BTreeMap<Scope, Freeze>,
    pub order_bucket: Bucket,
    pub quote_bucket: Bucket,
}

/// What the matching engine does not keep about an order.
#[derive(Clone, Copy)]
pub(super) struct Ticket {
    pub session: SessionId,
    pub book: usize,
    pub side: Side,
    pub client_order_id: i64,
    /// The book's quantity exponent when it was placed.
    pub exponent: i8,
    pub protection: Option<Scope>,
    pub cancel_on_disconnect: bool,
    pub is_day: bool,
    pub cancel_maker: bool,
}

/// A leaky bucket that drains in a second.
pub(super) struct Bucket {
    capacity: i64,
    tokens: f64,
    poured_ns: i64,
}

pub(super) struct Desk<'a> {
    pub market: &'a mut Market,
    pub sessions: &'a mut Sessions,
    pub ledger: &'a mut Ledger,
}

/// The legs of some fills, as entries of the type given. Each message has a type of its own for them.
macro_rules! legs {
    ($desk:expr, $entry:ident { $price:ident }, $fills:expr, is_maker: $is_maker:expr) => {
        $fills.into_iter().flat_map(|fill| &fill.legs).map(|leg| codec::$entry {
            match_id: leg.match_id,
            instrument_id: leg.instrument_id,
            $price: leg.price,
            fill_qty: $desk.traded(leg.instrument_id, leg.quantity),
            leg_side: if leg.taker_sells == $is_maker { codec::Side::Buy } else { codec::Side::Sell },
        })
    };
}
pub(super) use legs;

impl Ledger {
    pub fn new(options: &GatewayOptions) -> Self {
        let bucket = |rate: u32| Bucket { capacity: i64::from(rate) * COST, tokens: 0.0, poured_ns: 0 };
        Self {
            open: BTreeMap::new(),
            waiting: VecDeque::new(),
            speed_bump_ns: nanos(options.speed_bump),
            frozen: BTreeMap::new(),
            order_bucket: bucket(options.order_rate),
            quote_bucket: bucket(options.quote_rate),
        }
    }

    pub fn find(&self, wanted: impl Fn(&Ticket) -> bool) -> Option<(i64, Ticket)> {
        self.open.iter().find(|(_, ticket)| wanted(ticket)).map(|(&id, &ticket)| (id, ticket))
    }
}

impl Ticket {
    pub fn is_quote(&self) -> bool {
        matches!(self.protection, Some(Scope::Group(_)))
    }
}

impl Bucket {
    /// Takes the tokens if they fit, and says whether they did.
    pub fn admit(&mut self, cost: i64, now_ns: i64) -> bool {
        self.pour(0, now_ns);
        // Rounded, so that a client which keeps exactly to the rate is not refused.
        let fits = self.tokens.round() as i64 + cost <= self.capacity;
        self.pour(if fits { cost } else { 0 }, now_ns);
        fits
    }

    /// For cancels, which are never refused.
    pub fn pour(&mut self, cost: i64, now_ns: i64) {
        let capacity = self.capacity as f64;
        let drained = capacity * (now_ns - self.poured_ns) as f64 / SECOND_NS as f64;
        (self.tokens, self.poured_ns) =
            (((self.tokens - drained).max(0.0) + cost as f64).min(capacity), now_ns);
    }
}

impl Desk<'_> {
    pub fn serve(&mut self, session: SessionId, header: &FrameHeader, body: &[u8]) {
        let reason = match Message::decode_body(header.message_type_id, body, header.version) {
            Ok(Message::NewOrderRequest(request)) => return self.new_order(session, request),
            Ok(Message::AmendOrderRequest(request)) => return self.amend(session, request),
            Ok(Message::CancelOrderRequest(request)) => return self.cancel_by_client_id(session, request),
            Ok(Message::CancelOrderByIdRequest(request)) => return self.cancel_by_id(session, request),
            Ok(Message::MassCancelRequest(request)) => return self.mass_cancel(session, request),
            Ok(Message::MassQuoteRequest(request)) => return self.mass_quote(session, request),
            Ok(Message::MassQuoteCancelRequest(request)) => return self.cancel_quotes(session, request),
            Ok(Message::GetMassQuoteMmpStatusRequest(request)) => {
                return self.tell_protection(
                    session,
                    Scope::Group(request.mmp_group_id()),
                    request.correlation_id(),
                );
            }
            Ok(Message::GetOrdersMmpStatusRequest(request)) => {
                return self.tell_protection(
                    session,
                    Scope::Pair(request.currency_pair_id()),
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
    pub fn execution(&mut self) -> (i64, i64) {
        (self.market.now_ns(), self.market.next_id())
    }

    pub fn instrument_id(&self, ticket: &Ticket) -> i64 {
        self.market.books[ticket.book].listing.id
    }

    pub fn traded(&self, instrument_id: i64, mantissa: i64) -> Decimal72 {
        let book = self.market.book_with_id(instrument_id).expect("only listed instruments trade");
        amount(mantissa, self.market.books[book].listing.quantity_exponent)
    }

    pub fn report_notices(&mut self) {
        for notice in std::mem::take(&mut self.market.notices) {
            match notice {
                Notice::Filled { order, fill } => self.report_fill(&order, &fill),
                Notice::Removed { order, removal } => {
                    self.report_cancels(terms::cancel_reason(removal), &[order])
                }
                Notice::Settlement { book } => {
                    self.cancel_all(CancelReason::Settlement, |ticket| ticket.book == book && ticket.is_day);
                }
            }
        }
    }

    /// Returns how many left the book. Those in the speed bump turn immediate-or-cancel instead.
    pub fn cancel_all(&mut self, reason: CancelReason, chosen: impl Fn(&Ticket) -> bool) -> usize {
        let mut orders = Vec::new();
        for (&order_id, ticket) in self.ledger.open.iter().filter(|(_, ticket)| chosen(ticket)) {
            match self.ledger.waiting.iter_mut().find(|waiting| waiting.order.id == order_id) {
                Some(waiting) => waiting.handling.immediate = true,
                None => orders.extend(self.market.cancel(ticket.book, order_id)),
            }
        }
        self.report_cancels(reason, &orders);
        orders.len()
    }

    /// Closes the tickets of orders that have left the book, and tells their owners.
    pub fn report_cancels(&mut self, cancel_reason: CancelReason, orders: &[Order]) {
        let mut by_session = BTreeMap::<_, Vec<_>>::new();
        for order in orders {
            let Some(ticket) = self.ledger.open.remove(&order.id) else { continue };
            by_session.entry(ticket.session).or_default().push(codec::OrdersCanceledOrdersFields {
                client_order_id: ticket.client_order_id,
                order_id: order.id,
                instrument_id: self.instrument_id(&ticket),
                total_filled: amount(order.filled, ticket.exponent),
                cancel_reason,
                flags: codec::CancelFlags::default().with_is_quote(ticket.is_quote()),
            });
        }
        for (session, entries) in by_session {
            let ((timestamp, exec_id), mut parts) = (self.execution(), entries.chunks(CANCELS_PER_MESSAGE));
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
        let ticket = self.ledger.open[&order.id];
        if order.remaining() == 0 {
            self.ledger.open.remove(&order.id);
        }
        let (timestamp, exec_id) = self.execution();
        let flags = codec::FillFlags::default().with_is_quote(ticket.is_quote());
        let entry = codec::OrderFilledFillsFields {
            client_order_id: ticket.client_order_id,
            order_id: order.id,
            instrument_id: fill.trade.instrument_id,
            match_id: fill.trade.match_id,
            price: fill.trade.price,
            fill_qty: amount(fill.trade.quantity, ticket.exponent),
            total_filled: amount(order.filled, ticket.exponent),
            side: terms::wire_side(order.side),
            flags: flags.with_is_fully_filled(order.remaining() == 0),
        };
        let legs = legs!(self, OrderFilledLegsFields { price }, [fill], is_maker: true);
        let (fields, version) =
            (codec::OrderFilledFields { timestamp, exec_id }, self.sessions.version(ticket.session));
        let report = report!(OrderFilled, version, fields, .fills([entry]), .legs(legs));
        self.sessions.send(ticket.session, report);
    }
}
