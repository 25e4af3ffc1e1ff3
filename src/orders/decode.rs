//! The gateway's business messages into events.
//!
//! The events of a message depend on nothing but its bytes, which lets a checkpoint count them.

use super::codec::{self, Decimal72, Message};
use super::{
    CancelReason, Canceled, ClientOrderId, Event, Fill, LegFill, Mmp, MmpScope, MmpTrigger, MmpTriggerType,
    OrderRejectReason, OrderStatus, OrderUpdate, PRICE_EXPONENT, PositionMoveReason, PositionMoveRole,
    PositionMoved, QuoteStatus, QuoteUpdate, Refusal, Rejected, RequestId, Text, VenueId,
};
use crate::market::{Decimal, NULL, Side};

/// The most events in one message: a frame full of the shortest fills, and the order's update.
pub(super) const MAX_EVENTS: usize = u16::MAX as usize / 25 + 1;
/// The venue leaves out the fills that would take a message to 60,000 bytes. One fill with four legs is 169.
const FULL_MESSAGE_BYTES: u16 = 59_000;
const NULL_ENUM: i8 = i8::MIN;

// The generated views share field names but no trait, so what they have in common is written as macros.

/// The update of an order from any view with the usual fields.
macro_rules! update {
    ($order:expr, $time_ns:expr, $request:expr) => {
        OrderUpdate {
            request: $request,
            time_ns: $time_ns,
            instrument: VenueId($order.instrument_id()),
            client_order_id: ClientOrderId($order.client_order_id()),
            order_id: $order.order_id(),
            status: OrderStatus::of($order.status()),
            cancel_reason: Some(CancelReason::of($order.cancel_reason())).filter(|it| it.code() != NULL_ENUM),
            price: present($order.price()).map(price),
            qty: qty($order.quantity())?,
            total_filled: qty_or_zero($order.total_filled()),
            visible_qty: qty_or_zero($order.visible_qty()),
        }
    };
}

/// The match id, price and quantity of each fill.
macro_rules! trades {
    ($fills:expr) => {
        $fills.map(|fill| (fill.match_id(), fill.fill_price(), fill.fill_qty()))
    };
}

macro_rules! push_legs {
    ($events:expr, $message:expr, $price:ident) => {
        for leg in $message.legs() {
            $events.push(Event::LegFill(LegFill {
                time_ns: $message.timestamp(),
                instrument: VenueId(leg.instrument_id()),
                match_id: leg.match_id(),
                side: side(leg.leg_side())?,
                price: price(present(leg.$price())?),
                qty: qty(leg.fill_qty())?,
            }));
        }
    };
}

/// The fills, legs and update of one order's response.
macro_rules! push_response {
    ($events:expr, $message:expr, $request:expr, $side:expr) => {{
        let update = update!($message, $message.timestamp(), $request);
        push_taker_fills($events, &Taker::of(&update, $side), trades!($message.fills().iter()))?;
        push_legs!($events, $message, fill_price);
        Event::Order(update)
    }};
}

macro_rules! rejected {
    ($message:expr, $refusal:ident($codes:ident), $id:expr, $details:expr) => {
        Event::Rejected(Rejected {
            request: request($message.correlation_id()),
            client_order_id: present($id).map(ClientOrderId),
            reason: Refusal::$refusal(super::$codes::of($message.reason())),
            details: Text::new($details),
        })
    };
}

macro_rules! triggered {
    ($message:expr, $scope:expr) => {
        Event::Mmp(Mmp {
            request: None,
            time_ns: $message.timestamp(),
            scope: $scope,
            frozen_until_ns: Some(present($message.frozen_until()).unwrap_or(i64::MAX)),
            trigger: Some(MmpTrigger {
                kind: MmpTriggerType::of($message.trigger()),
                quantity: $message.quantity_level(),
                delta: $message.delta_level(),
                vega: $message.vega_level(),
            }),
        })
    };
}

/// Appends a message's events. `None` if it makes no sense from a gateway; some may have been appended by then.
#[inline]
pub(super) fn push_events(message: Message<'_>, events: &mut Vec<Event>) -> Option<()> {
    use MmpScope::{CurrencyPair, Group};
    let last = match message {
        Message::NewOrderResponse(m) => {
            push_response!(events, m, request(m.correlation_id()), Some(side(m.side())?))
        }
        Message::AmendOrderResponse(m) => push_response!(events, m, request(m.correlation_id()), None),
        Message::OrderPlaced(m) => push_response!(events, m, m.correlation_id().and_then(request), None),
        Message::OrderFilled(m) => return push_maker_fills(m, events),
        Message::OrdersCanceled(m) => return push_cancels(m, events),
        Message::MassQuoteResponse(m) => return push_quotes(m, events),
        Message::MassQuoteOrdersPlaced(m) => return push_placed_quotes(m, events),
        Message::CancelOrderResponse(m) => Event::Canceled(Canceled {
            request: request(m.correlation_id()),
            time_ns: m.timestamp(),
            instrument: VenueId(m.instrument_id()),
            client_order_id: ClientOrderId(m.client_order_id()),
            order_id: m.order_id(),
            reason: CancelReason::ByRequest,
            total_filled: m.total_filled().and_then(qty),
            is_last: false,
        }),
        Message::MassCancelResponse(m) => Event::MassCanceled {
            request: RequestId(m.correlation_id()),
            count: m.total_order_count().try_into().ok()?,
        },
        Message::NewOrderReject(m) => rejected!(m, New(OrderRejectReason), m.client_order_id(), m.details()),
        Message::AmendOrderReject(m) => {
            rejected!(m, Amend(OrderRejectReason), m.client_order_id(), m.details())
        }
        Message::CancelOrderReject(m) => {
            rejected!(m, Cancel(CancelOrderRejectReason), m.client_order_id(), m.details())
        }
        Message::MassQuoteReject(m) => {
            rejected!(m, MassQuote(MassQuoteRejectReason), m.quote_id(), m.details())
        }
        Message::MassCancelReject(m) => rejected!(m, MassCancel(MassCancelRejectReason), NULL, m.details()),
        Message::GetMassQuoteMmpStatusReject(m) => rejected!(m, MmpStatus(MmpStatusRejectReason), NULL, b""),
        Message::GetOrdersMmpStatusReject(m) => rejected!(m, MmpStatus(MmpStatusRejectReason), NULL, b""),
        Message::GetMassQuoteMmpStatusResponse(m) => {
            mmp(m.timestamp(), Group(m.mmp_group_id()), Some(m.correlation_id()), m.frozen_until_time())
        }
        Message::GetOrdersMmpStatusResponse(m) => mmp(
            m.timestamp(),
            CurrencyPair(m.currency_pair_id()),
            Some(m.correlation_id()),
            m.frozen_until_time(),
        ),
        Message::MassQuoteMmpUnfrozen(m) => {
            mmp(m.timestamp(), Group(m.mmp_group_id()), m.correlation_id(), None)
        }
        Message::OrdersMmpUnfrozen(m) => {
            mmp(m.timestamp(), CurrencyPair(m.currency_pair_id()), m.correlation_id(), None)
        }
        Message::MassQuoteMmpTriggered(m) => triggered!(m, Group(m.mmp_group_id())),
        Message::OrdersMmpTriggered(m) => triggered!(m, CurrencyPair(m.currency_pair_id())),
        Message::PositionMoved(m) => Event::PositionMoved(PositionMoved {
            time_ns: m.timestamp(),
            instrument: VenueId(m.instrument_id()),
            match_id: m.match_id(),
            side: side(m.side())?,
            price: price(present(m.price())?),
            qty: qty(m.quantity())?,
            role: PositionMoveRole::of(m.role()),
            reason: PositionMoveReason::of(m.reason()),
        }),
        _ => return None,
    };
    events.push(last);
    Some(())
}

/// Whether a message is the answer to the request that it names. A reset of MMP names one that is still to be
/// answered.
pub(super) fn is_answer(message: &Message<'_>) -> bool {
    !matches!(message, Message::MassQuoteMmpUnfrozen(_) | Message::OrdersMmpUnfrozen(_))
}

/// Whether a message of `length_bytes` lists fewer fills than there were, or is so full that it may.
#[inline]
pub(super) fn may_omit_fills(message: &Message<'_>, length_bytes: u16) -> bool {
    let is_full = length_bytes >= FULL_MESSAGE_BYTES;
    match message {
        // Only a new order's total is known to be that of this message alone.
        Message::NewOrderResponse(m) => is_full || lists_less_than_total(m).unwrap_or(false),
        Message::AmendOrderResponse(_)
        | Message::OrderPlaced(_)
        | Message::MassQuoteResponse(_)
        | Message::MassQuoteOrdersPlaced(_) => is_full,
        _ => false,
    }
}

/// `None` if the amounts are too far apart in scale to add.
fn lists_less_than_total(response: &codec::NewOrderResponse<'_>) -> Option<bool> {
    let listed = response.fills().iter().try_fold(Decimal::default(), |sum, fill| {
        let amount = qty(fill.fill_qty())?;
        let exponent = sum.exponent.min(amount.exponent);
        Some(Decimal::new(sum.mantissa_at(exponent)?.checked_add(amount.mantissa_at(exponent)?)?, exponent))
    })?;
    Some(listed < qty(response.total_filled())?)
}

/// An order that has just taken liquidity.
struct Taker {
    time_ns: i64,
    instrument: VenueId,
    client_order_id: ClientOrderId,
    order_id: i64,
    side: Option<Side>,
    is_filled: bool,
    is_quote: bool,
}

impl Taker {
    fn of(update: &OrderUpdate, side: Option<Side>) -> Self {
        let OrderUpdate { time_ns, instrument, client_order_id, order_id, status, .. } = *update;
        let is_filled = status == OrderStatus::Filled;
        Self { time_ns, instrument, client_order_id, order_id, side, is_filled, is_quote: false }
    }
}

/// Returns how many there were.
fn push_taker_fills(
    events: &mut Vec<Event>,
    taker: &Taker,
    trades: impl Iterator<Item = (i64, i64, Decimal72)>,
) -> Option<usize> {
    let (before, mut trades) = (events.len(), trades.peekable());
    while let Some((match_id, fill_price, fill_qty)) = trades.next() {
        // Only a message that lists one order many times could outgrow the room that was set aside.
        (events.len() < MAX_EVENTS).then_some(())?;
        events.push(Event::Fill(Fill {
            time_ns: taker.time_ns,
            instrument: taker.instrument,
            client_order_id: taker.client_order_id,
            order_id: taker.order_id,
            match_id,
            side: taker.side,
            price: price(present(fill_price)?),
            qty: qty(fill_qty)?,
            total_filled: None,
            completes_order: taker.is_filled && trades.peek().is_none(),
            is_maker: false,
            is_quote: taker.is_quote,
            is_liquidation: false,
        }));
    }
    Some(events.len() - before)
}

fn push_maker_fills(message: codec::OrderFilled<'_>, events: &mut Vec<Event>) -> Option<()> {
    for fill in message.fills() {
        events.push(Event::Fill(Fill {
            time_ns: message.timestamp(),
            instrument: VenueId(fill.instrument_id()),
            client_order_id: ClientOrderId(fill.client_order_id()),
            order_id: fill.order_id(),
            match_id: fill.match_id(),
            side: Some(side(fill.side())?),
            price: price(present(fill.price())?),
            qty: qty(fill.fill_qty())?,
            total_filled: qty(fill.total_filled()),
            completes_order: fill.flags().is_fully_filled(),
            is_maker: !fill.flags().is_liquidation(),
            is_quote: fill.flags().is_quote(),
            is_liquidation: fill.flags().is_liquidation(),
        }));
    }
    push_legs!(events, message, price);
    Some(())
}

fn push_cancels(message: codec::OrdersCanceled<'_>, events: &mut Vec<Event>) -> Option<()> {
    events.extend(message.orders().iter().enumerate().map(|(index, order)| {
        Event::Canceled(Canceled {
            request: None,
            time_ns: message.timestamp(),
            instrument: VenueId(order.instrument_id()),
            client_order_id: ClientOrderId(order.client_order_id()),
            order_id: order.order_id(),
            reason: CancelReason::of(order.cancel_reason()),
            total_filled: qty(order.total_filled()),
            is_last: message.flags().is_last_message() && index + 1 == message.orders().len(),
        })
    }));
    Some(())
}

fn push_quotes(message: codec::MassQuoteResponse<'_>, events: &mut Vec<Event>) -> Option<()> {
    let (request, time_ns) = (RequestId(message.correlation_id()), message.timestamp());
    let client_order_id = ClientOrderId(message.quote_id());
    let mut fills = 0;
    for q in message.quotes() {
        let (id, instrument) = (q.instrument_id(), VenueId(q.instrument_id()));
        let sides = [
            (Side::Buy, q.bid_order_id(), q.bid_status(), q.bid_reject_reason()),
            (Side::Sell, q.ask_order_id(), q.ask_status(), q.ask_reject_reason()),
        ];
        let terms = [
            (q.bid_price(), q.bid_qty(), q.bid_filled_qty()),
            (q.ask_price(), q.ask_qty(), q.ask_filled_qty()),
        ];
        for ((side, order_id, status, reason), (limit, amount, filled)) in sides.into_iter().zip(terms) {
            let status = QuoteStatus::of(status);
            let is_filled = status == QuoteStatus::Filled;
            let taker = Taker {
                time_ns,
                instrument,
                client_order_id,
                order_id,
                side: Some(side),
                is_filled,
                is_quote: true,
            };
            fills += if side == Side::Buy {
                let its_fills = message.bid_fills().iter().filter(|fill| fill.instrument_id() == id);
                push_taker_fills(events, &taker, trades!(its_fills))?
            } else {
                let its_fills = message.ask_fills().iter().filter(|fill| fill.instrument_id() == id);
                push_taker_fills(events, &taker, trades!(its_fills))?
            };
            events.push(Event::Quote(QuoteUpdate {
                request,
                time_ns,
                instrument,
                client_order_id,
                order_id: present(order_id),
                side,
                status,
                reject_reason: Some(OrderRejectReason::of(reason)).filter(|it| it.code() != NULL_ENUM),
                price: present(limit).map(price),
                qty: qty_or_zero(amount),
                filled_qty: qty_or_zero(filled),
            }));
        }
    }
    push_legs!(events, message, fill_price);
    events.push(Event::Quoted { request });
    // A fill that belongs to no quote, or to two, must not pass unnoticed.
    (fills == message.bid_fills().len() + message.ask_fills().len()).then_some(())
}

fn push_placed_quotes(message: codec::MassQuoteOrdersPlaced<'_>, events: &mut Vec<Event>) -> Option<()> {
    let mut fills = 0;
    for order in message.orders() {
        let update = update!(order, message.timestamp(), None);
        let taker = Taker { is_quote: true, ..Taker::of(&update, Some(side(order.side())?)) };
        let its_fills = message.fills().iter().filter(|fill| fill.order_id() == update.order_id);
        fills += push_taker_fills(events, &taker, trades!(its_fills))?;
        events.push(Event::Order(update));
    }
    push_legs!(events, message, fill_price);
    (fills == message.fills().len()).then_some(())
}

fn mmp(time_ns: i64, scope: MmpScope, correlation_id: Option<i64>, frozen_until_ns: Option<i64>) -> Event {
    Event::Mmp(Mmp {
        request: correlation_id.and_then(request),
        time_ns,
        scope,
        frozen_until_ns,
        trigger: None,
    })
}

/// The venue also writes nulls in fields that it declares required.
fn present(value: i64) -> Option<i64> {
    (value != NULL).then_some(value)
}

fn request(correlation_id: i64) -> Option<RequestId> {
    present(correlation_id).map(RequestId)
}

fn price(mantissa: i64) -> Decimal {
    Decimal::new(mantissa, PRICE_EXPONENT)
}

fn qty(Decimal72 { mantissa, exponent }: Decimal72) -> Option<Decimal> {
    present(mantissa).map(|mantissa| Decimal::new(mantissa, exponent))
}

fn qty_or_zero(value: Decimal72) -> Decimal {
    qty(value).unwrap_or_default()
}

fn side(side: codec::Side) -> Option<Side> {
    match side {
        codec::Side::Buy => Some(Side::Buy),
        codec::Side::Sell => Some(Side::Sell),
        _ => None,
    }
}
