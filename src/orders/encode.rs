//! Requests into message bodies. A value that the wire format cannot represent exactly is refused, never rounded.

use super::codec::{self, Decimal72, OptionalDecimal72, OrderFlags};
use super::{
    Amend, MassQuote, MmpScope, NewOrder, PRICE_EXPONENT, PostOnly, ProductType, Quote, QuoteSide, Request,
    RequestId, SendError, TimeInForce,
};
use crate::market::{Decimal, NULL, Side};
use crate::sbe::EncodeError;

const MAX_QUOTES: usize = 15;

/// Room for any body that a client sends. The longest is a full mass quote, at 727 bytes.
pub(super) type BodyBuffer = [u8; 736];

/// A message's type and the length of its body.
pub(super) type Encoded = (u16, usize);

/// Names the type of a body that has been written into a [`BodyBuffer`].
#[inline(always)]
pub(super) fn with_type_id(type_id: u16, length: Result<usize, EncodeError>) -> Encoded {
    (type_id, length.expect("every message fits the room"))
}

#[inline(always)]
pub(super) fn request(
    request: &Request<'_>,
    RequestId(correlation_id): RequestId,
    buffer: &mut BodyBuffer,
    version: u16,
) -> Result<Encoded, SendError> {
    Ok(match *request {
        Request::New(order) => with_type_id(
            codec::NewOrderRequest::TEMPLATE_ID,
            new_order(&order, correlation_id)?.encode_body(buffer, version),
        ),
        Request::Amend(change) => with_type_id(
            codec::AmendOrderRequest::TEMPLATE_ID,
            amend(&change, correlation_id)?.encode_body(buffer, version),
        ),
        Request::Cancel(instrument, id) => {
            let fields = codec::CancelOrderRequestFields {
                client_order_id: id.0,
                correlation_id,
                instrument_id: instrument.0,
            };
            with_type_id(codec::CancelOrderRequest::TEMPLATE_ID, fields.encode_body(buffer, version))
        }
        Request::CancelByOrderId(instrument, order_id) => {
            let fields =
                codec::CancelOrderByIdRequestFields { order_id, correlation_id, instrument_id: instrument.0 };
            with_type_id(codec::CancelOrderByIdRequest::TEMPLATE_ID, fields.encode_body(buffer, version))
        }
        Request::MassQuote(quotes) => mass_quote(&quotes, correlation_id, buffer, version)?,
        Request::MassCancel(choice) => {
            let fields = codec::MassCancelRequestFields {
                correlation_id,
                currency_pair_id: choice.currency_pair.unwrap_or(NULL),
                instrument_id: choice.instrument.map(|instrument| instrument.0),
                product_type: match choice.product {
                    None => codec::ProductType::All,
                    Some(ProductType::Options) => codec::ProductType::Options,
                    Some(ProductType::Futures) => codec::ProductType::Futures,
                    Some(ProductType::ComboFutures) => codec::ProductType::ComboFutures,
                    Some(ProductType::ComboOptions) => codec::ProductType::ComboOptions,
                    Some(ProductType::Spot) => codec::ProductType::Spot,
                },
                side: side(choice.side),
            };
            with_type_id(codec::MassCancelRequest::TEMPLATE_ID, fields.encode_body(buffer, version))
        }
        Request::CancelQuotes { mmp_group: mmp_group_id, side: chosen } => {
            let fields =
                codec::MassQuoteCancelRequestFields { correlation_id, mmp_group_id, side: side(chosen) };
            with_type_id(codec::MassQuoteCancelRequest::TEMPLATE_ID, fields.encode_body(buffer, version))
        }
        Request::MmpStatus(MmpScope::Group(mmp_group_id)) => {
            let fields = codec::GetMassQuoteMmpStatusRequestFields { correlation_id, mmp_group_id };
            with_type_id(
                codec::GetMassQuoteMmpStatusRequest::TEMPLATE_ID,
                fields.encode_body(buffer, version),
            )
        }
        Request::MmpStatus(MmpScope::CurrencyPair(currency_pair_id)) => {
            let fields = codec::GetOrdersMmpStatusRequestFields { correlation_id, currency_pair_id };
            with_type_id(codec::GetOrdersMmpStatusRequest::TEMPLATE_ID, fields.encode_body(buffer, version))
        }
    })
}

#[inline(always)]
fn new_order(order: &NewOrder, correlation_id: i64) -> Result<codec::NewOrderRequestFields, SendError> {
    Ok(codec::NewOrderRequestFields {
        client_order_id: order.id.0,
        correlation_id,
        instrument_id: order.instrument.0,
        price: order.price.map_or(Ok(NULL), price)?,
        quantity: quantity(order.qty)?,
        show_qty: shown(order.show_qty)?,
        self_match_prevention_id: order.self_match_id.unwrap_or(NULL),
        side: side(Some(order.side)),
        time_in_force: match order.time_in_force {
            TimeInForce::ImmediateOrCancel => -2,
            TimeInForce::FillOrKill => -1,
            TimeInForce::GoodTillCanceled => 0,
            TimeInForce::Day => 1,
        },
        flags: flags(order.post_only, order.cancel_on_disconnect)
            .with_market_limit(order.price.is_none())
            .with_mmp(order.mmp)
            .with_reset_mmp(order.reset_mmp),
        self_trading_mode: if order.cancel_maker {
            codec::SelfTradingMode::CancelMaker
        } else {
            codec::SelfTradingMode::CancelTaker
        },
    })
}

#[inline(always)]
fn amend(change: &Amend, correlation_id: i64) -> Result<codec::AmendOrderRequestFields, SendError> {
    Ok(codec::AmendOrderRequestFields {
        client_order_id: change.id.0,
        correlation_id,
        instrument_id: change.instrument.0,
        price: price(change.terms.price)?,
        quantity: quantity(change.terms.qty)?,
        show_qty: shown(change.show_qty)?,
        flags: codec::ReplaceOrderFlags::default()
            .with_post_only(change.post_only == Some(PostOnly::Reprice))
            .with_post_only_reject(change.post_only == Some(PostOnly::Reject)),
    })
}

fn mass_quote(
    quotes: &MassQuote<'_>,
    correlation_id: i64,
    buffer: &mut BodyBuffer,
    version: u16,
) -> Result<Encoded, SendError> {
    if !(1..=MAX_QUOTES).contains(&quotes.quotes.len()) {
        return Err(SendError::Invalid("a mass quote holds 1 to 15 instruments"));
    }
    let fields = codec::MassQuoteRequestFields {
        quote_id: quotes.id.0,
        correlation_id,
        mmp_group_id: quotes.mmp_group,
        self_match_prevention_id: quotes.self_match_id.unwrap_or(0),
        flags: codec::MassQuoteFlags::default().with_reset_mmp(quotes.reset_mmp),
    };
    let mut refusal = None;
    let entries =
        quotes.quotes.iter().map_while(|one| quote(one).map_err(|error| refusal = Some(error)).ok());
    let length = fields.encode_body(buffer, version).and_then(|next| next.quotes(entries));
    refusal.map_or_else(|| Ok(with_type_id(codec::MassQuoteRequest::TEMPLATE_ID, length)), Err)
}

#[inline]
fn quote(quote: &Quote) -> Result<codec::MassQuoteRequestQuotesFields, SendError> {
    const UNCHANGED: Decimal72 = Decimal72 { mantissa: NULL, exponent: 0 };
    let one_side = |change| {
        let flags = flags(quote.post_only, quote.cancel_on_disconnect);
        Ok::<_, SendError>(match change {
            None => (None, UNCHANGED, OrderFlags::default()),
            Some(QuoteSide::Cancel) => (None, Decimal72 { mantissa: 0, exponent: 0 }, OrderFlags::default()),
            Some(QuoteSide::Set(level)) => (Some(price(level.price)?), quantity(level.qty)?, flags),
            Some(QuoteSide::Price(value)) => (Some(price(value)?), UNCHANGED, flags),
            Some(QuoteSide::Qty(value)) => (None, quantity(value)?, flags),
        })
    };
    let ((bid_price, bid_qty, bid_flags), (ask_price, ask_qty, ask_flags)) =
        (one_side(quote.bid)?, one_side(quote.ask)?);
    let instrument_id = quote.instrument.0;
    Ok(codec::MassQuoteRequestQuotesFields {
        instrument_id,
        bid_price,
        ask_price,
        bid_qty,
        ask_qty,
        bid_flags,
        ask_flags,
    })
}

#[inline(always)]
fn price(value: Decimal) -> Result<i64, SendError> {
    let mantissa = if value.exponent == PRICE_EXPONENT {
        Some(value.mantissa)
    } else {
        value.mantissa_at(PRICE_EXPONENT)
    };
    // A null price would turn a limit order into a market order.
    mantissa
        .filter(|&mantissa| mantissa != NULL)
        .ok_or(SendError::Invalid("a price has at most 9 decimal places and lies within 9.2 billion of zero"))
}

#[inline(always)]
fn quantity(Decimal { mantissa, exponent }: Decimal) -> Result<Decimal72, SendError> {
    if mantissa <= 0 {
        return Err(SendError::Invalid("a quantity must be above zero"));
    }
    Ok(Decimal72 { mantissa, exponent })
}

#[inline(always)]
fn shown(value: Option<Decimal>) -> Result<OptionalDecimal72, SendError> {
    let value = value.map(quantity).transpose()?;
    Ok(OptionalDecimal72 { mantissa: value.map(|v| v.mantissa), exponent: value.map_or(0, |v| v.exponent) })
}

#[inline(always)]
fn side(side: Option<Side>) -> codec::Side {
    match side {
        Some(Side::Buy) => codec::Side::Buy,
        Some(Side::Sell) => codec::Side::Sell,
        None => codec::Side::Both,
    }
}

#[inline(always)]
fn flags(post_only: Option<PostOnly>, cancel_on_disconnect: bool) -> OrderFlags {
    OrderFlags::default()
        .with_cancel_on_disconnect(cancel_on_disconnect)
        .with_post_only(post_only == Some(PostOnly::Reprice))
        .with_post_only_reject(post_only == Some(PostOnly::Reject))
}
