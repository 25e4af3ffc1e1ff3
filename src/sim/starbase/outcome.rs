//! What matching reports about orders.

use super::book::Order;
use super::truth::TrueTrade;

/// What became of an order that has just arrived or been amended.
#[derive(Clone, Debug)]
pub(super) struct Outcome {
    pub order: Order,
    pub fills: Vec<Fill>,
    /// Why the remainder was cancelled, if it was.
    pub cancel_cause: Option<CancelCause>,
}

#[derive(Clone, Debug)]
pub(super) struct Fill {
    pub trade: TrueTrade,
    /// For a combination, the trades in its legs.
    pub legs: Vec<TrueTrade>,
}

/// Why the exchange cancelled an order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CancelCause {
    SelfMatch,
    TimeInForce,
    Delivered,
    Rescaled,
    NotOpen,
}

/// Something that happened to clients' resting orders.
#[derive(Clone, Debug)]
pub(super) enum OrderEvent {
    Filled { order: Order, fill: Fill },
    Cancelled { order: Order, cancel_cause: CancelCause },
    Settlement { book: usize },
}
