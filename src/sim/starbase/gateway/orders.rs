//! New orders, amends and cancels.

use super::desk::{COST, Desk, MAX_OPEN_ORDERS, Ticket, legs};
use super::protection::Scope;
use super::reports::{fitting, report};
use super::sessions::SessionId;
use super::terms::{self, Checked, amount, ensure, present};
use crate::market::NULL;
use crate::orders::codec::{
    self, CancelOrderRejectReason, CancelReason, MassCancelRejectReason, OrderRejectReason as Refusal,
    ProductType,
};
use crate::sim::starbase::Class;
use crate::sim::starbase::book::Order;
use crate::sim::starbase::listing::INDEX_ID;
use crate::sim::starbase::matching::{Handling, Outcome};

/// One of the three messages that give an order's state and its fills as taker.
macro_rules! order_report {
    (
        $desk:ident,
        $message:ident($fields:ident, $fill:ident, $leg:ident),
        ($session:expr, $ticket:expr, $outcome:expr),
        { $($name:ident: $value:expr),* }
    ) => {{
        let ((timestamp, exec_id), order) = ($desk.execution(), $outcome.order);
        let fields = codec::$fields {
            timestamp,
            exec_id,
            client_order_id: $ticket.client_order_id,
            order_id: order.id,
            instrument_id: $desk.instrument_id($ticket),
            price: order.price,
            quantity: amount(order.quantity, $ticket.exponent),
            total_filled: amount(order.filled, $ticket.exponent),
            visible_qty: amount(order.visible, $ticket.exponent),
            status: terms::order_status($outcome),
            cancel_reason: $outcome.removal.map(terms::cancel_reason).unwrap_or_default(),
            $($name: $value),*
        };
        let fills = &$outcome.fills[..fitting(&$outcome.fills)];
        let entries = fills.iter().map(|fill| codec::$fill {
            match_id: fill.trade.match_id,
            fill_price: fill.trade.price,
            fill_qty: amount(fill.trade.quantity, $ticket.exponent),
        });
        let legs = legs!($desk, $leg { fill_price }, fills, is_maker: false);
        report!($message, $desk.sessions.version($session), fields, .fills(entries), .legs(legs))
    }};
}
pub(super) use order_report;

macro_rules! order_reject {
    ($desk:ident, $message:ident($fields:ident), $session:expr, $request:expr, $reason:expr) => {{
        let fields = codec::$fields {
            timestamp: $desk.market.now_ns(),
            exec_id: NULL,
            client_order_id: $request.client_order_id(),
            correlation_id: $request.correlation_id(),
            order_id: NULL,
            instrument_id: $request.instrument_id(),
            reason: $reason,
        };
        let details: &[u8] = if $reason == Refusal::RateLimit { b"Rate limit exceeded" } else { b"" };
        report!($message, $desk.sessions.version($session), fields, .details(details))
    }};
}

/// What both kinds of cancel ask. An id that is not given is null.
struct Cancel {
    client_order_id: i64,
    correlation_id: i64,
    instrument_id: i64,
    found: Option<(i64, Ticket)>,
}

impl Desk<'_> {
    pub fn new_order(&mut self, session: SessionId, request: codec::NewOrderRequest<'_>) {
        let report = match self.enter(session, request) {
            Ok((ticket, outcome)) => order_report!(
                self,
                NewOrderResponse(NewOrderResponseFields, NewOrderResponseFillsFields, NewOrderResponseLegsFields),
                (session, &ticket, &outcome),
                {
                    correlation_id: request.correlation_id(),
                    receive_time: self.market.now_ns(),
                    side: request.side(),
                    flags: request.flags()
                }
            ),
            Err(reason) => {
                order_reject!(self, NewOrderReject(NewOrderRejectFields), session, request, reason)
            }
        };
        self.sessions.send(session, report);
    }

    /// An amend from another session is acknowledged on both.
    pub fn amend(&mut self, session: SessionId, request: codec::AmendOrderRequest<'_>) {
        let (ticket, outcome) = match self.replace(request) {
            Ok(amended) => amended,
            Err(reason) => {
                let report =
                    order_reject!(self, AmendOrderReject(AmendOrderRejectFields), session, request, reason);
                return self.sessions.send(session, report);
            }
        };
        for listener in [session].into_iter().chain((ticket.session != session).then_some(ticket.session)) {
            let report = order_report!(
                self,
                AmendOrderResponse(AmendOrderResponseFields, AmendOrderResponseFillsFields, AmendOrderResponseLegsFields),
                (listener, &ticket, &outcome),
                { correlation_id: request.correlation_id(), receive_time: self.market.now_ns() }
            );
            self.sessions.send(listener, report);
        }
    }

    pub fn cancel_by_client_id(&mut self, session: SessionId, request: codec::CancelOrderRequest<'_>) {
        let codec::CancelOrderRequestFields { client_order_id, correlation_id, instrument_id } =
            request.to_fields();
        let found = self.order_named(client_order_id);
        self.cancel(session, Cancel { client_order_id, correlation_id, instrument_id, found });
    }

    pub fn cancel_by_id(&mut self, session: SessionId, request: codec::CancelOrderByIdRequest<'_>) {
        let codec::CancelOrderByIdRequestFields { order_id, correlation_id, instrument_id } =
            request.to_fields();
        let ticket = self.ledger.open.get(&order_id).filter(|ticket| !ticket.is_quote());
        let found = ticket.map(|&ticket| (order_id, ticket));
        self.cancel(session, Cancel { client_order_id: NULL, correlation_id, instrument_id, found });
    }

    pub fn mass_cancel(&mut self, session: SessionId, request: codec::MassCancelRequest<'_>) {
        let (pair, instrument) = (present(request.currency_pair_id()), request.instrument_id());
        if pair.is_none() && instrument.is_none() {
            let fields = codec::MassCancelRejectFields {
                timestamp: self.market.now_ns(),
                exec_id: NULL,
                correlation_id: request.correlation_id(),
                reason: MassCancelRejectReason::Error,
            };
            let (version, details) =
                (self.sessions.version(session), b"name a currency pair or an instrument");
            return self
                .sessions
                .send(session, report!(MassCancelReject, version, fields, .details(details)));
        }
        let books = self.market.books.iter().map(|book| {
            pair.is_none_or(|pair| pair == INDEX_ID)
                && instrument.is_none_or(|id| id == book.listing.id)
                && [ProductType::All, product(book.listing.class)].contains(&request.product_type())
        });
        let is_chosen: Vec<_> = books.collect();
        let count = self.cancel_all(CancelReason::ByRequest, |ticket| {
            is_chosen[ticket.book] && terms::covers(request.side(), ticket.side)
        });
        self.confirm_mass_cancel(session, request.correlation_id(), count);
    }

    pub fn confirm_mass_cancel(&mut self, session: SessionId, correlation_id: i64, count: usize) {
        let (timestamp, exec_id) = self.execution();
        let fields = codec::MassCancelResponseFields {
            timestamp,
            exec_id,
            correlation_id,
            receive_time: timestamp,
            total_order_count: count as i32,
        };
        self.sessions.send(session, report!(MassCancelResponse, self.sessions.version(session), fields));
    }

    fn enter(
        &mut self,
        session: SessionId,
        request: codec::NewOrderRequest<'_>,
    ) -> Checked<(Ticket, Outcome)> {
        let (flags, time_in_force) = (request.flags(), request.time_in_force());
        let index = self.admit(request.instrument_id())?;
        let side = terms::side(request.side()).filter(|_| (-2..=1).contains(&time_in_force));
        let side = side.ok_or(Refusal::InvalidField)?;
        ensure(self.order_named(request.client_order_id()).is_none(), Refusal::DuplicateClientOrderId)?;
        ensure(self.ledger.open.len() < MAX_OPEN_ORDERS, Refusal::TooManyOpenOrders)?;

        let book = &self.market.books[index];
        let quantity = terms::quantity(&book.listing, request.quantity())?;
        let show = terms::shown(&book.listing, request.show_qty(), quantity)?;
        let price = match present(request.price()) {
            Some(limit) => terms::posted(book, side, limit, flags.post_only(), flags.post_only_reject())?,
            None if flags.post_only() || flags.post_only_reject() => return Err(Refusal::PostOnly),
            None => {
                book.best(side.opposite())
                    .filter(|_| flags.market_limit())
                    .ok_or(Refusal::InvalidPrice)?
                    .price
            }
        };
        let ticket = Ticket {
            session,
            book: index,
            side,
            client_order_id: request.client_order_id(),
            exponent: book.listing.quantity_exponent,
            protection: flags.mmp().then_some(Scope::Pair(INDEX_ID)),
            cancel_on_disconnect: flags.cancel_on_disconnect()
                || self.sessions.cancels_on_disconnect(session),
            is_day: time_in_force == 1,
            cancel_maker: request.self_trading_mode() == codec::SelfTradingMode::CancelMaker,
        };
        if let Some(scope) = ticket.protection {
            self.pass_protection(scope, flags.reset_mmp().then_some(request.correlation_id()))?;
        }
        let order = Order { show, is_clients: true, ..self.market.draft(side, price, quantity) };
        let handling = Handling {
            immediate: time_in_force < 0,
            all_or_none: time_in_force == -1,
            cancel_maker: ticket.cancel_maker,
        };
        Ok((ticket, self.place(ticket, order, handling, request.correlation_id())))
    }

    fn replace(&mut self, request: codec::AmendOrderRequest<'_>) -> Checked<(Ticket, Outcome)> {
        let (index, flags) = (self.admit(request.instrument_id())?, request.flags());
        let found = self.order_named(request.client_order_id()).filter(|(_, ticket)| ticket.book == index);
        let ((order_id, ticket), book) = (found.ok_or(Refusal::OrderNotFound)?, &self.market.books[index]);
        let old = book.get(order_id).ok_or(Refusal::SpeedBumped)?;
        let quantity = terms::quantity(&book.listing, request.quantity())?;
        ensure(quantity > old.filled, Refusal::InvalidQuantity)?;
        let show = terms::shown(&book.listing, request.show_qty(), quantity)?;
        let price =
            terms::posted(book, old.side, request.price(), flags.post_only(), flags.post_only_reject())?;
        let handling = Handling { cancel_maker: ticket.cancel_maker, ..Handling::default() };
        Ok((
            ticket,
            self.place(ticket, Order { price, quantity, show, ..old }, handling, request.correlation_id()),
        ))
    }

    /// Charges for a request that adds risk, and finds its open book.
    fn admit(&mut self, instrument_id: i64) -> Checked<usize> {
        ensure(self.ledger.order_bucket.admit(COST, self.market.now_ns()), Refusal::RateLimit)?;
        let book = self.market.book_with_id(instrument_id).ok_or(Refusal::InvalidInstrument)?;
        terms::open(&self.market.books[book].listing).map(|()| book)
    }

    fn order_named(&self, client_order_id: i64) -> Option<(i64, Ticket)> {
        self.ledger.find(|ticket| ticket.client_order_id == client_order_id && !ticket.is_quote())
    }

    fn cancel(&mut self, session: SessionId, request: Cancel) {
        let Cancel { client_order_id, correlation_id, instrument_id, found } = request;
        let ((timestamp, exec_id), version) = (self.execution(), self.sessions.version(session));
        self.ledger.order_bucket.pour(COST, timestamp);
        let reject = |order_id, client_order_id, reason| {
            let fields = codec::CancelOrderRejectFields {
                timestamp,
                exec_id,
                client_order_id,
                correlation_id,
                order_id,
                instrument_id,
                reason,
            };
            report!(CancelOrderReject, version, fields, .details(b""))
        };
        let Some((order_id, ticket)) =
            found.filter(|(_, ticket)| self.instrument_id(ticket) == instrument_id)
        else {
            return self
                .sessions
                .send(session, reject(None, client_order_id, CancelOrderRejectReason::UnknownOrder));
        };
        if let Some(waiting) = self.waiting(order_id) {
            waiting.handling.immediate = true;
            let reason = CancelOrderRejectReason::SpeedBumpConvertedToIoc;
            return self.sessions.send(session, reject(Some(order_id), ticket.client_order_id, reason));
        }
        let order = self.market.cancel(ticket.book, order_id).expect("an open order waits or rests");
        let fields = codec::CancelOrderResponseFields {
            timestamp,
            exec_id,
            client_order_id: ticket.client_order_id,
            correlation_id,
            order_id,
            instrument_id,
            receive_time: timestamp,
            quantity: amount(order.quantity, ticket.exponent),
            total_filled: amount(order.filled, ticket.exponent),
        };
        self.sessions.send(session, report!(CancelOrderResponse, version, fields));
        if ticket.session != session {
            self.report_cancels(CancelReason::ByRequest, &[order]);
        }
        self.ledger.open.remove(&order_id);
    }
}

fn product(class: Class) -> ProductType {
    match class {
        Class::Perpetual | Class::Future => ProductType::Futures,
        Class::Option => ProductType::Options,
        Class::FutureCombo => ProductType::ComboFutures,
        Class::OptionCombo => ProductType::ComboOptions,
    }
}
