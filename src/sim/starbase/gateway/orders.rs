//! New orders, amends and cancels.

use super::convert::{self, amount, non_null};
use super::order_manager::{OrderManager, legs};
use super::portfolio::{MAX_OPEN_ORDERS, MmpScope, OrderInfo};
use super::rate_limit::REQUEST_COST;
use super::reports::{fills_that_fit, report};
use super::sessions::SessionId;
use super::validate::{self, Checked, ensure};
use crate::market::NULL;
use crate::orders::codec::{
    self, CancelOrderRejectReason, CancelReason, MassCancelRejectReason, OrderRejectReason, ProductType,
};
use crate::sim::starbase::book::Order;
use crate::sim::starbase::listing::{Class, INDEX_ID};
use crate::sim::starbase::matching::ExecInstructions;
use crate::sim::starbase::outcome::Outcome;

/// One of the three messages that give an order's state and its fills as taker.
macro_rules! order_report {
    (
        $manager:ident,
        $message:ident($fields:ident, $fill:ident, $leg:ident),
        ($session:expr, $info:expr, $outcome:expr),
        { $($name:ident: $value:expr),* }
    ) => {{
        let ((timestamp, exec_id), order) = ($manager.next_execution(), $outcome.order);
        let fields = codec::$fields {
            timestamp,
            exec_id,
            client_order_id: $info.client_order_id,
            order_id: order.id,
            instrument_id: $manager.instrument_id($info),
            price: order.price,
            quantity: amount(order.quantity, $info.exponent),
            total_filled: amount(order.filled, $info.exponent),
            visible_qty: amount(order.visible, $info.exponent),
            status: convert::order_status($outcome),
            cancel_reason: $outcome.cancel_cause.map(convert::cancel_reason).unwrap_or_default(),
            $($name: $value),*
        };
        let fills = &$outcome.fills[..fills_that_fit(&$outcome.fills)];
        let entries = fills.iter().map(|fill| codec::$fill {
            match_id: fill.trade.match_id,
            fill_price: fill.trade.price,
            fill_qty: amount(fill.trade.quantity, $info.exponent),
        });
        let legs = legs!($manager, $leg { fill_price }, fills, is_maker: false);
        report!($message, $manager.sessions.version($session), fields, .fills(entries), .legs(legs))
    }};
}
pub(super) use order_report;

macro_rules! order_reject {
    ($manager:ident, $message:ident($fields:ident), $session:expr, $request:expr, $reason:expr) => {{
        let fields = codec::$fields {
            timestamp: $manager.market.now_ns(),
            exec_id: NULL,
            client_order_id: $request.client_order_id(),
            correlation_id: $request.correlation_id(),
            order_id: NULL,
            instrument_id: $request.instrument_id(),
            reason: $reason,
        };
        let details: &[u8] = if $reason == OrderRejectReason::RateLimit { b"Rate limit exceeded" } else { b"" };
        report!($message, $manager.sessions.version($session), fields, .details(details))
    }};
}

/// What both kinds of cancel ask. An id that is not given is null.
struct CancelRequest {
    client_order_id: i64,
    correlation_id: i64,
    instrument_id: i64,
    found: Option<(i64, OrderInfo)>,
}

impl OrderManager<'_> {
    pub fn new_order(&mut self, session: SessionId, request: codec::NewOrderRequest<'_>) {
        let report = match self.enter(session, request) {
            Ok((info, outcome)) => order_report!(
                self,
                NewOrderResponse(NewOrderResponseFields, NewOrderResponseFillsFields, NewOrderResponseLegsFields),
                (session, &info, &outcome),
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
        let (info, outcome) = match self.replace(request) {
            Ok(amended) => amended,
            Err(reason) => {
                let report =
                    order_reject!(self, AmendOrderReject(AmendOrderRejectFields), session, request, reason);
                return self.sessions.send(session, report);
            }
        };
        for recipient in [session].into_iter().chain((info.session != session).then_some(info.session)) {
            let report = order_report!(
                self,
                AmendOrderResponse(AmendOrderResponseFields, AmendOrderResponseFillsFields, AmendOrderResponseLegsFields),
                (recipient, &info, &outcome),
                { correlation_id: request.correlation_id(), receive_time: self.market.now_ns() }
            );
            self.sessions.send(recipient, report);
        }
    }

    pub fn cancel_by_client_id(&mut self, session: SessionId, request: codec::CancelOrderRequest<'_>) {
        let codec::CancelOrderRequestFields { client_order_id, correlation_id, instrument_id } =
            request.to_fields();
        let found = self.find_by_client_id(client_order_id);
        self.cancel(session, CancelRequest { client_order_id, correlation_id, instrument_id, found });
    }

    pub fn cancel_by_id(&mut self, session: SessionId, request: codec::CancelOrderByIdRequest<'_>) {
        let codec::CancelOrderByIdRequestFields { order_id, correlation_id, instrument_id } =
            request.to_fields();
        let info = self.portfolio.open.get(&order_id).filter(|info| !info.is_quote());
        let found = info.map(|&info| (order_id, info));
        self.cancel(session, CancelRequest { client_order_id: NULL, correlation_id, instrument_id, found });
    }

    pub fn mass_cancel(&mut self, session: SessionId, request: codec::MassCancelRequest<'_>) {
        let (pair, instrument) = (non_null(request.currency_pair_id()), request.instrument_id());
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
        let count = self.cancel_all(CancelReason::ByRequest, |info| {
            is_chosen[info.book] && convert::side_matches(request.side(), info.side)
        });
        self.confirm_mass_cancel(session, request.correlation_id(), count);
    }

    pub fn confirm_mass_cancel(&mut self, session: SessionId, correlation_id: i64, count: usize) {
        let (timestamp, exec_id) = self.next_execution();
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
    ) -> Checked<(OrderInfo, Outcome)> {
        let (flags, time_in_force) = (request.flags(), request.time_in_force());
        let index = self.check_rate_and_market(request.instrument_id())?;
        let side = convert::side(request.side()).filter(|_| (-2..=1).contains(&time_in_force));
        let side = side.ok_or(OrderRejectReason::InvalidField)?;
        ensure(
            self.find_by_client_id(request.client_order_id()).is_none(),
            OrderRejectReason::DuplicateClientOrderId,
        )?;
        ensure(self.portfolio.open.len() < MAX_OPEN_ORDERS, OrderRejectReason::TooManyOpenOrders)?;

        let book = &self.market.books[index];
        let quantity = validate::quantity(&book.listing, request.quantity())?;
        let show = validate::show_quantity(&book.listing, request.show_qty(), quantity)?;
        let price = match non_null(request.price()) {
            Some(limit) => {
                validate::post_only_price(book, side, limit, flags.post_only(), flags.post_only_reject())?
            }
            None if flags.post_only() || flags.post_only_reject() => return Err(OrderRejectReason::PostOnly),
            None => {
                book.best(side.opposite())
                    .filter(|_| flags.market_limit())
                    .ok_or(OrderRejectReason::InvalidPrice)?
                    .price
            }
        };
        let info = OrderInfo {
            session,
            book: index,
            side,
            client_order_id: request.client_order_id(),
            exponent: book.listing.quantity_exponent,
            mmp_scope: flags.mmp().then_some(MmpScope::Pair(INDEX_ID)),
            cancel_on_disconnect: flags.cancel_on_disconnect()
                || self.sessions.cancels_on_disconnect(session),
            is_day: time_in_force == 1,
            cancel_maker: request.self_trading_mode() == codec::SelfTradingMode::CancelMaker,
        };
        if let Some(scope) = info.mmp_scope {
            self.check_mmp(scope, flags.reset_mmp().then_some(request.correlation_id()))?;
        }
        let order =
            Order { show, is_client_order: true, ..self.market.new_limit_order(side, price, quantity) };
        let instructions = ExecInstructions {
            immediate: time_in_force < 0,
            all_or_none: time_in_force == -1,
            cancel_maker: info.cancel_maker,
        };
        Ok((info, self.place(info, order, instructions, request.correlation_id())))
    }

    fn replace(&mut self, request: codec::AmendOrderRequest<'_>) -> Checked<(OrderInfo, Outcome)> {
        let (index, flags) = (self.check_rate_and_market(request.instrument_id())?, request.flags());
        let found = self.find_by_client_id(request.client_order_id()).filter(|(_, info)| info.book == index);
        let ((order_id, info), book) =
            (found.ok_or(OrderRejectReason::OrderNotFound)?, &self.market.books[index]);
        let old = book.get(order_id).ok_or(OrderRejectReason::SpeedBumped)?;
        let quantity = validate::quantity(&book.listing, request.quantity())?;
        ensure(quantity > old.filled, OrderRejectReason::InvalidQuantity)?;
        let show = validate::show_quantity(&book.listing, request.show_qty(), quantity)?;
        let price = validate::post_only_price(
            book,
            old.side,
            request.price(),
            flags.post_only(),
            flags.post_only_reject(),
        )?;
        let instructions =
            ExecInstructions { cancel_maker: info.cancel_maker, ..ExecInstructions::default() };
        Ok((
            info,
            self.place(info, Order { price, quantity, show, ..old }, instructions, request.correlation_id()),
        ))
    }

    /// Charges for a request that adds risk, and finds its open book.
    fn check_rate_and_market(&mut self, instrument_id: i64) -> Checked<usize> {
        ensure(
            self.portfolio.order_bucket.try_charge(REQUEST_COST, self.market.now_ns()),
            OrderRejectReason::RateLimit,
        )?;
        let book = self.market.book_with_id(instrument_id).ok_or(OrderRejectReason::InvalidInstrument)?;
        validate::market_open(&self.market.books[book].listing).map(|()| book)
    }

    fn find_by_client_id(&self, client_order_id: i64) -> Option<(i64, OrderInfo)> {
        self.portfolio.find(|info| info.client_order_id == client_order_id && !info.is_quote())
    }

    fn cancel(&mut self, session: SessionId, request: CancelRequest) {
        let CancelRequest { client_order_id, correlation_id, instrument_id, found } = request;
        let ((timestamp, exec_id), version) = (self.next_execution(), self.sessions.version(session));
        self.portfolio.order_bucket.charge(REQUEST_COST, timestamp);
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
        let Some((order_id, info)) = found.filter(|(_, info)| self.instrument_id(info) == instrument_id)
        else {
            return self
                .sessions
                .send(session, reject(None, client_order_id, CancelOrderRejectReason::UnknownOrder));
        };
        if let Some(queued) = self.find_queued(order_id) {
            queued.instructions.immediate = true;
            let reason = CancelOrderRejectReason::SpeedBumpConvertedToIoc;
            return self.sessions.send(session, reject(Some(order_id), info.client_order_id, reason));
        }
        let order = self.market.cancel(info.book, order_id).expect("an open order waits or rests");
        let fields = codec::CancelOrderResponseFields {
            timestamp,
            exec_id,
            client_order_id: info.client_order_id,
            correlation_id,
            order_id,
            instrument_id,
            receive_time: timestamp,
            quantity: amount(order.quantity, info.exponent),
            total_filled: amount(order.filled, info.exponent),
        };
        self.sessions.send(session, report!(CancelOrderResponse, version, fields));
        if info.session != session {
            self.report_cancels(CancelReason::ByRequest, &[order]);
        }
        self.portfolio.open.remove(&order_id);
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
