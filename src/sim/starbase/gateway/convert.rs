//! Quantities, sides and statuses, between the wire and the books.

use crate::market::NULL;
use crate::orders::codec::{self, CancelReason, Decimal72, OrderStatus};
use crate::sim::starbase::book::Side;
use crate::sim::starbase::outcome::{CancelCause, Outcome};

/// In its shortest form, as the venue echoes it.
pub(super) fn amount(mantissa: i64, exponent: i8) -> Decimal72 {
    let mut value = Decimal72 { mantissa, exponent: if mantissa == 0 { 0 } else { exponent } };
    while value.mantissa != 0 && value.mantissa % 10 == 0 {
        value = Decimal72 { mantissa: value.mantissa / 10, exponent: value.exponent + 1 };
    }
    value
}

pub(super) fn non_null(value: i64) -> Option<i64> {
    (value != NULL).then_some(value)
}

pub(super) fn side(side: codec::Side) -> Option<Side> {
    Side::BOTH.into_iter().find(|&known| wire_side(known) == side)
}

pub(super) fn wire_side(side: Side) -> codec::Side {
    if side == Side::Buy { codec::Side::Buy } else { codec::Side::Sell }
}

/// Whether a mass cancel's filter takes this side.
pub(super) fn side_matches(filter: codec::Side, side: Side) -> bool {
    filter == codec::Side::Both || filter == wire_side(side)
}

pub(super) fn cancel_reason(cancel_cause: CancelCause) -> CancelReason {
    match cancel_cause {
        CancelCause::SelfMatch => CancelReason::SelfMatchPrevention,
        CancelCause::TimeInForce => CancelReason::TimeInForce,
        CancelCause::Delivered => CancelReason::Delivered,
        CancelCause::Rescaled => CancelReason::QtyTickSizeRescale,
        CancelCause::NotOpen => CancelReason::MarketStateTransition,
    }
}

pub(super) fn order_status(outcome: &Outcome) -> OrderStatus {
    match outcome.cancel_cause {
        Some(_) => OrderStatus::Canceled,
        None if outcome.order.remaining() == 0 => OrderStatus::Filled,
        // Only the speed bump holds an open order of which nothing shows.
        None if outcome.order.visible == 0 => OrderStatus::Queued,
        None => OrderStatus::Active,
    }
}
