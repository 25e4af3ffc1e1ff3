//! Checks of an order's price and quantity, each with the reason to reject it.

use crate::market::Decimal;
use crate::orders::codec::{Decimal72, OptionalDecimal72, OrderRejectReason};
use crate::sim::starbase::book::{Book, Side};
use crate::sim::starbase::listing::{Listing, status};

/// Bounds that keep the matching engine's sums from overflowing.
const MAX_QUANTITY: i64 = 1_000_000_000_000;
const MAX_PRICE: i64 = 10_000_000_000_000_000;

pub(super) type Checked<T> = Result<T, OrderRejectReason>;

pub(super) fn ensure(holds: bool, otherwise: OrderRejectReason) -> Checked<()> {
    if holds { Ok(()) } else { Err(otherwise) }
}

pub(super) fn market_open(listing: &Listing) -> Checked<()> {
    ensure(listing.status == status::OPEN, OrderRejectReason::NotAllowedByMarketState)
}

/// As a mantissa of the listing.
pub(super) fn quantity(listing: &Listing, Decimal72 { mantissa, exponent }: Decimal72) -> Checked<i64> {
    let scaled = Decimal::new(mantissa, exponent).mantissa_at(listing.quantity_exponent);
    let is_valid = |&value: &i64| (1..=MAX_QUANTITY).contains(&value) && value % listing.min_quantity == 0;
    scaled.filter(is_valid).ok_or(OrderRejectReason::InvalidQuantity)
}

/// An iceberg's slice. It must be at least a hundredth of the whole, which bounds the fills of one match.
pub(super) fn show_quantity(listing: &Listing, show: OptionalDecimal72, whole: i64) -> Checked<Option<i64>> {
    let OptionalDecimal72 { mantissa: Some(mantissa), exponent } = show else { return Ok(None) };
    ensure(listing.allows_icebergs(), OrderRejectReason::IcebergNotAllowed)?;
    let slice = quantity(listing, Decimal72 { mantissa, exponent })?;
    ensure(slice * 100 >= whole, OrderRejectReason::InvalidQuantity).map(|()| Some(slice))
}

pub(super) fn price(book: &Book, side: Side, price: i64) -> Checked<i64> {
    let lowest = if book.listing.is_combo() { -MAX_PRICE } else { 1 };
    let is_valid = (lowest..=MAX_PRICE).contains(&price) && price % book.listing.tick_at(price) == 0;
    ensure(is_valid, OrderRejectReason::InvalidPrice)?;
    match (side, book.band()) {
        (Side::Buy, (_, ceiling)) if price > ceiling => Err(OrderRejectReason::PriceTooHigh),
        (Side::Sell, (floor, _)) if price < floor => Err(OrderRejectReason::PriceTooLow),
        _ => Ok(price),
    }
}

/// A checked price at which a post-only order does not trade.
pub(super) fn post_only_price(
    book: &Book,
    side: Side,
    limit: i64,
    reprices: bool,
    rejects: bool,
) -> Checked<i64> {
    let limit = price(book, side, limit)?;
    match book.best(side.opposite()).filter(|best| side.reaches(limit, best.price)) {
        Some(_) if rejects => Err(OrderRejectReason::PostOnly),
        Some(best) if reprices => {
            let tick = book.listing.tick_at(best.price + side.opposite().sign());
            // The best price may be left from a finer tick.
            let steps = (side.sign() * best.price - 1).div_euclid(tick);
            price(book, side, side.sign() * steps * tick)
        }
        _ => Ok(limit),
    }
}
