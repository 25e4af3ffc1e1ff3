//! Mass quotes. Every MMP group exists, and has at most one order on each side of each book.

use super::convert::{self, amount};
use super::order_manager::{OrderManager, legs};
use super::portfolio::{MAX_OPEN_ORDERS, MmpScope, OrderInfo};
use super::rate_limit::REQUEST_COST;
use super::reports::{Report, fills_that_fit, report};
use super::sessions::SessionId;
use super::validate::{self, Checked, ensure};
use crate::market::NULL;
use crate::orders::codec::{
    self, CancelReason, Decimal72, MassQuoteRejectReason, OrderFlags, OrderRejectReason, OrderStatus,
    QuoteStatus,
};
use crate::sim::starbase::book::{Order, Side};
use crate::sim::starbase::matching::ExecInstructions;
use crate::sim::starbase::outcome::Fill;

const MAX_QUOTES: usize = 15;
const CANCEL_COST: i64 = REQUEST_COST / 20;

/// A quote's bid or ask. A field that is `None` is left unchanged, and a quantity of zero cancels.
#[derive(Clone, Copy)]
struct SideRequest {
    price: Option<i64>,
    quantity: Option<i64>,
    flags: OrderFlags,
}

/// What became of one side.
#[derive(Default)]
struct SideResult {
    order: Option<Order>,
    status: QuoteStatus,
    reject_reason: OrderRejectReason,
    fills: Vec<Fill>,
}

impl OrderManager<'_> {
    pub fn mass_quote(&mut self, session: SessionId, request: codec::MassQuoteRequest<'_>) {
        let report = match self.check_quotes(request) {
            Ok(quotes) => {
                let quote = |(book, changes)| (book, self.quote(session, request, book, changes));
                let results: Vec<_> = quotes.into_iter().map(quote).collect();
                self.quotes_report(session, request, &results)
            }
            Err(reason) => {
                let fields = codec::MassQuoteRejectFields {
                    timestamp: self.market.now_ns(),
                    exec_id: NULL,
                    quote_id: request.quote_id(),
                    correlation_id: request.correlation_id(),
                    mmp_group_id: request.mmp_group_id(),
                    reason,
                };
                report!(MassQuoteReject, self.sessions.version(session), fields, .details(b""))
            }
        };
        self.sessions.send(session, report);
    }

    pub fn cancel_quotes(&mut self, session: SessionId, request: codec::MassQuoteCancelRequest<'_>) {
        self.portfolio.quote_bucket.charge(CANCEL_COST, self.market.now_ns());
        let count = self.cancel_all(CancelReason::ByRequest, |info| {
            info.mmp_scope == Some(MmpScope::Group(request.mmp_group_id()))
                && convert::side_matches(request.side(), info.side)
        });
        self.confirm_mass_cancel(session, request.correlation_id(), count);
    }

    /// Each quote's book, and the changes to its bid and its ask.
    fn check_quotes(
        &mut self,
        request: codec::MassQuoteRequest<'_>,
    ) -> Result<Vec<(usize, [SideRequest; 2])>, MassQuoteRejectReason> {
        let sides = || {
            let quotes = request.quotes().iter();
            quotes.flat_map(|it| {
                [(it.bid_price(), it.bid_qty().mantissa), (it.ask_price(), it.ask_qty().mantissa)]
            })
        };
        let mut changes = sides().filter(|&side| side != (None, NULL)).peekable();
        let only_cancels = changes.peek().is_some() && changes.all(|(_, quantity)| quantity == 0);
        if sides().all(|(_, quantity)| quantity == 0) {
            self.portfolio.quote_bucket.charge(CANCEL_COST, self.market.now_ns());
        } else if only_cancels {
            self.portfolio.quote_bucket.charge(REQUEST_COST, self.market.now_ns());
        } else if !self.portfolio.quote_bucket.try_charge(REQUEST_COST, self.market.now_ns()) {
            return Err(MassQuoteRejectReason::RateLimit);
        }
        if request.quotes().len() > MAX_QUOTES {
            return Err(MassQuoteRejectReason::TooManyQuotes);
        }
        let mut quotes: Vec<(usize, _)> = Vec::new();
        for quote in request.quotes() {
            let book = self
                .market
                .book_with_id(quote.instrument_id())
                .ok_or(MassQuoteRejectReason::InvalidInstrument)?;
            if quotes.iter().any(|&(earlier, _)| earlier == book) {
                return Err(MassQuoteRejectReason::DuplicateInstrument);
            }
            let change = |price, amount: Decimal72, flags| {
                let quantity = match amount.mantissa {
                    NULL => None,
                    0 => Some(0),
                    // The venue refuses the whole request for this, and has no reason that fits.
                    _ => Some(
                        validate::quantity(&self.market.books[book].listing, amount)
                            .or(Err(MassQuoteRejectReason::SystemError))?,
                    ),
                };
                Ok(SideRequest { price, quantity, flags })
            };
            let bid = change(quote.bid_price(), quote.bid_qty(), quote.bid_flags())?;
            quotes.push((book, [bid, change(quote.ask_price(), quote.ask_qty(), quote.ask_flags())?]));
        }
        let reset = request.flags().reset_mmp().then_some(request.correlation_id());
        match self.check_mmp(MmpScope::Group(request.mmp_group_id()), reset) {
            Err(OrderRejectReason::MmpMinFreezeTimeNotElapsed) => {
                Err(MassQuoteRejectReason::MmpMinFreezeTimeNotElapsed)
            }
            Err(_) if !only_cancels => Err(MassQuoteRejectReason::MmpGroupFrozen),
            _ => Ok(quotes),
        }
    }

    fn quote(
        &mut self,
        session: SessionId,
        request: codec::MassQuoteRequest<'_>,
        book: usize,
        changes: [SideRequest; 2],
    ) -> [SideResult; 2] {
        let mmp_scope = Some(MmpScope::Group(request.mmp_group_id()));
        let ids = Side::BOTH.map(|side| {
            let is_this_quote =
                |info: &OrderInfo| (info.mmp_scope, info.book, info.side) == (mmp_scope, book, side);
            self.portfolio.find(is_this_quote).map(|(order_id, _)| order_id)
        });
        let [_, old_ask] = ids.map(|id| self.market.books[book].get(id?));
        // A quote that moves up must get its own ask out of the way first.
        let moves_up = changes[0].price.zip(old_ask).is_some_and(|(bid, ask)| bid >= ask.price);
        let mut results = [SideResult::default(), SideResult::default()];
        for side in if moves_up { [Side::Sell, Side::Buy] } else { Side::BOTH } {
            let (change, order_id) = (changes[side as usize], ids[side as usize]);
            let info = OrderInfo {
                session,
                book,
                side,
                client_order_id: request.quote_id(),
                exponent: self.market.books[book].listing.quantity_exponent,
                mmp_scope,
                cancel_on_disconnect: change.flags.cancel_on_disconnect()
                    || self.sessions.cancels_on_disconnect(session),
                is_day: false,
                cancel_maker: false,
            };
            let old = order_id.and_then(|id| self.market.books[book].get(id));
            let status = if old.is_some() { QuoteStatus::Unmodified } else { QuoteStatus::Inactive };
            let unchanged =
                |reject_reason| SideResult { order: old, status, reject_reason, fills: Vec::new() };
            results[side as usize] = match (order_id.and_then(|id| self.find_queued(id)), change) {
                (_, SideRequest { price: None, quantity: None, .. }) => {
                    unchanged(OrderRejectReason::default())
                }
                (Some(queued), _) => {
                    queued.instructions.immediate |= change.quantity == Some(0);
                    let (order, status) = (Some(queued.order), QuoteStatus::SpeedBumped);
                    SideResult { order, status, ..unchanged(OrderRejectReason::SpeedBumped) }
                }
                (None, _) => self.change_side(info, old, change).unwrap_or_else(unchanged),
            };
        }
        results
    }

    fn change_side(
        &mut self,
        info: OrderInfo,
        old: Option<Order>,
        change: SideRequest,
    ) -> Checked<SideResult> {
        if change.quantity == Some(0) {
            let order = old.and_then(|old| self.market.cancel(info.book, old.id));
            order.and_then(|order| self.portfolio.open.remove(&order.id));
            let status = if order.is_some() { QuoteStatus::CanceledByRequest } else { QuoteStatus::Inactive };
            return Ok(SideResult { order, status, ..SideResult::default() });
        }
        let (book, flags) = (&self.market.books[info.book], change.flags);
        validate::market_open(&book.listing)?;
        ensure(
            old.is_some() || self.portfolio.open.len() < MAX_OPEN_ORDERS,
            OrderRejectReason::TooManyOpenOrders,
        )?;
        let quantity =
            change.quantity.or(old.map(|old| old.quantity)).ok_or(OrderRejectReason::InvalidQuantity)?;
        let limit = change.price.or(old.map(|old| old.price)).ok_or(OrderRejectReason::InvalidPrice)?;
        let price =
            validate::post_only_price(book, info.side, limit, flags.post_only(), flags.post_only_reject())?;
        let order = match old {
            // The whole quantity goes back on offer, and more than was showing loses the place in the queue.
            Some(old) => {
                let old = Order { quantity: old.remaining(), filled: 0, ..old };
                self.market.books[info.book].put(old);
                Order { price, quantity, ..old }
            }
            None => {
                Order { is_client_order: true, ..self.market.new_limit_order(info.side, price, quantity) }
            }
        };
        let outcome = self.place(info, order, ExecInstructions::default(), NULL);
        let status = match (convert::order_status(&outcome), old.filter(|old| old.price == price)) {
            (OrderStatus::Queued, _) => QuoteStatus::SpeedBumped,
            (OrderStatus::Filled, _) => QuoteStatus::Filled,
            (OrderStatus::Canceled, _) => QuoteStatus::CanceledBySelfMatch,
            (_, Some(old)) if quantity == old.remaining() => QuoteStatus::Unmodified,
            (_, Some(old)) if quantity < old.remaining() => QuoteStatus::QtyReduced,
            _ => QuoteStatus::Updated,
        };
        Ok(SideResult { order: Some(outcome.order), status, fills: outcome.fills, ..SideResult::default() })
    }

    fn quotes_report(
        &mut self,
        session: SessionId,
        request: codec::MassQuoteRequest<'_>,
        results: &[(usize, [SideResult; 2])],
    ) -> Report {
        let (timestamp, exec_id) = self.next_execution();
        let fields = codec::MassQuoteResponseFields {
            timestamp,
            exec_id,
            quote_id: request.quote_id(),
            correlation_id: request.correlation_id(),
            mmp_group_id: request.mmp_group_id(),
            receive_time: timestamp,
        };
        let quotes = results.iter().map(|(book, [bid, ask])| {
            let listing = &self.market.books[*book].listing;
            let [
                (bid_order_id, bid_price, bid_qty, bid_filled_qty),
                (ask_order_id, ask_price, ask_qty, ask_filled_qty),
            ] = [bid, ask].map(|side| {
                let (id, price, whole, filled) =
                    side.order.map_or((NULL, NULL, 0, 0), |it| (it.id, it.price, it.quantity, it.filled));
                (
                    id,
                    price,
                    amount(whole, listing.quantity_exponent),
                    amount(filled, listing.quantity_exponent),
                )
            });
            codec::MassQuoteResponseQuotesFields {
                instrument_id: listing.id,
                bid_order_id,
                ask_order_id,
                bid_price,
                ask_price,
                bid_qty,
                ask_qty,
                bid_filled_qty,
                ask_filled_qty,
                bid_status: bid.status,
                ask_status: ask.status,
                bid_reject_reason: bid.reject_reason,
                ask_reject_reason: ask.reject_reason,
            }
        });
        let mut fills: Vec<_> =
            results.iter().flat_map(|(_, sides)| sides).flat_map(|side| &side.fills).collect();
        fills.truncate(fills_that_fit(fills.iter().copied()));
        macro_rules! fills_of {
            ($entry:ident, sells: $sells:expr) => {
                fills.iter().map(|fill| fill.trade).filter(|trade| trade.taker_sells == $sells).map(|trade| {
                    codec::$entry {
                        match_id: trade.match_id,
                        instrument_id: trade.instrument_id,
                        fill_price: trade.price,
                        fill_qty: self.wire_quantity(trade.instrument_id, trade.quantity),
                    }
                })
            };
        }
        report!(
            MassQuoteResponse,
            self.sessions.version(session),
            fields,
            .quotes(quotes),
            .bid_fills(fills_of!(MassQuoteResponseBidFillsFields, sells: false)),
            .ask_fills(fills_of!(MassQuoteResponseAskFillsFields, sells: true)),
            .legs(legs!(self, MassQuoteResponseLegsFields { fill_price }, &fills, is_maker: false)),
        )
    }
}
