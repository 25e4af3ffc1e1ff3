//! What the gateway reports. Events own their data, so a strategy can send while it holds one.

use super::{
    CancelReason, Cause, ClientOrderId, MmpScope, MmpTriggerType, OrderRejectReason, OrderStatus,
    PositionMoveReason, PositionMoveRole, QuoteStatus, Rejected, RequestId, Unanswered, VenueId,
};
use crate::market::{Decimal, Side};

/// One thing that happened. A message with fills gives the fills first and the order's new state last.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "a box would allocate")]
pub enum Event {
    /// Logged on and caught up, so any request may be sent. It comes again after each reconnect or gap.
    #[non_exhaustive]
    Ready {
        /// Messages that the gateway skipped during a replay because they were session messages, such as heartbeats.
        skipped: u64,
    },
    /// An order was accepted or amended, or has left the speed bump.
    Order(OrderUpdate),
    /// An order or a quote traded. Each fill comes once in a session. Across hosts A and B, use a
    /// [`FillFilter`](super::FillFilter).
    Fill(Fill),
    /// One leg of a combination's fill.
    LegFill(LegFill),
    /// An order or a quote was cancelled after it had been accepted.
    Canceled(Canceled),
    /// What a mass quote did to one side of one instrument.
    Quote(QuoteUpdate),
    /// A mass quote has been reported in full.
    #[non_exhaustive]
    Quoted {
        /// The mass quote.
        request: RequestId,
    },
    /// A mass cancel is done. Each order has a [`Canceled`] of its own, which may come before this or after it.
    #[non_exhaustive]
    MassCanceled {
        /// The mass cancel.
        request: RequestId,
        /// How many orders it cancelled.
        count: u32,
    },
    /// A request was refused, and had no effect unless its reason says so.
    Rejected(Rejected),
    /// Market-maker protection was triggered, reset or queried.
    Mmp(Mmp),
    /// A liquidation or deleveraging moved a position.
    PositionMoved(PositionMoved),
    /// A request has no answer, because its connection died.
    Unanswered(Unanswered),
    /// Messages are lost for good, and may have held fills. Reconcile orders and positions by other means.
    #[non_exhaustive]
    Missed {
        /// How many, or `None` after a sequence reset. Zero if the message just delivered left out some fills, or if
        /// a [`FillFilter`](super::FillFilter) held one back.
        count: Option<u64>,
    },
    /// A message of a type that this release does not know.
    #[non_exhaustive]
    Unrecognized {
        /// Its `messageTypeId`.
        message_type: u16,
    },
    /// The connection has ended. Every request in flight has just been reported as [`Unanswered`].
    Disconnected(Cause),
}

/// An order's state, after the fills that came just before.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct OrderUpdate {
    /// The request that led to it, if the gateway says.
    pub request: Option<RequestId>,
    /// The matching engine's time, in nanoseconds since the Unix epoch.
    pub time_ns: i64,
    /// What it trades.
    pub instrument: VenueId,
    /// Your id for it.
    pub client_order_id: ClientOrderId,
    /// The venue's id for it, which market data also uses.
    pub order_id: i64,
    /// [`OrderStatus::Queued`] means that it is in the speed bump, and another update will follow.
    pub status: OrderStatus,
    /// Why it is cancelled, if it is.
    pub cancel_reason: Option<CancelReason>,
    /// Its limit, which post-only may have moved. `None` for a market order without one.
    pub price: Option<Decimal>,
    /// Its whole quantity.
    pub qty: Decimal,
    /// How much of that has traded.
    pub total_filled: Decimal,
    /// How much shows in the book.
    pub visible_qty: Decimal,
}

/// One trade of an order or a quote.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fill {
    /// The matching engine's time, in nanoseconds since the Unix epoch.
    pub time_ns: i64,
    /// What traded.
    pub instrument: VenueId,
    /// Your id for the order, or for the mass quote.
    pub client_order_id: ClientOrderId,
    /// The venue's id for the order.
    pub order_id: i64,
    /// The trade's id in market data.
    pub match_id: i64,
    /// `None` after an amend or the speed bump, whose messages do not say.
    pub side: Option<Side>,
    /// May be zero or negative for a combination.
    pub price: Decimal,
    /// The amount of this fill.
    pub qty: Decimal,
    /// The order's fills so far. Only a resting order's fill reports them; otherwise see the next update.
    pub total_filled: Option<Decimal>,
    /// Whether nothing of the order is left to fill.
    pub completes_order: bool,
    /// Whether the order was resting.
    pub is_maker: bool,
    /// Whether it came from a mass quote.
    pub is_quote: bool,
    /// Whether it is part of a liquidation.
    pub is_liquidation: bool,
}

/// A combination's fill as it reaches one leg. Count either these or the [`Fill`], not both.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LegFill {
    /// The matching engine's time, in nanoseconds since the Unix epoch.
    pub time_ns: i64,
    /// The leg.
    pub instrument: VenueId,
    /// The venue's id for the match.
    pub match_id: i64,
    /// Your side in the leg.
    pub side: Side,
    /// The leg's price.
    pub price: Decimal,
    /// The leg's amount.
    pub qty: Decimal,
}

/// An order or a quote that is gone.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Canceled {
    /// The single cancel that did it, if one did.
    pub request: Option<RequestId>,
    /// The matching engine's time, in nanoseconds since the Unix epoch.
    pub time_ns: i64,
    /// What it traded.
    pub instrument: VenueId,
    /// Your id for the order, or for the mass quote.
    pub client_order_id: ClientOrderId,
    /// The venue's id for the order.
    pub order_id: i64,
    /// Why.
    pub reason: CancelReason,
    /// How much had traded. Before schema version 16, the answer to a cancel does not say.
    pub total_filled: Option<Decimal>,
    /// Whether it ends the list of orders that were cancelled together, as by a mass cancel. A list can take
    /// several messages. False in the answer to a single cancel, which is part of no list.
    pub is_last: bool,
}

/// One side of one instrument, after a mass quote and the fills that came just before.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct QuoteUpdate {
    /// The mass quote.
    pub request: RequestId,
    /// The matching engine's time, in nanoseconds since the Unix epoch.
    pub time_ns: i64,
    /// What it trades.
    pub instrument: VenueId,
    /// Your id for the mass quote.
    pub client_order_id: ClientOrderId,
    /// The venue's id for this side's order, if there is one.
    pub order_id: Option<i64>,
    /// Which side.
    pub side: Side,
    /// What became of it.
    pub status: QuoteStatus,
    /// Why the change was refused, if it was.
    pub reject_reason: Option<OrderRejectReason>,
    /// Its price, if it has one.
    pub price: Option<Decimal>,
    /// Its quantity, or zero.
    pub qty: Decimal,
    /// How much of that has traded.
    pub filled_qty: Decimal,
}

/// The state of market-maker protection.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mmp {
    /// The request that asked or reset, if one did.
    pub request: Option<RequestId>,
    /// The venue's time, in nanoseconds since the Unix epoch.
    pub time_ns: i64,
    /// What is protected.
    pub scope: MmpScope,
    /// When the freeze ends, or `None` if there is none. `i64::MAX` if the venue names no end.
    pub frozen_until_ns: Option<i64>,
    /// Present when it has just been triggered. The cancels follow.
    pub trigger: Option<MmpTrigger>,
}

/// What triggered market-maker protection.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MmpTrigger {
    /// The limit that was passed.
    pub kind: MmpTriggerType,
    /// The quantity level.
    pub quantity: f64,
    /// The delta level.
    pub delta: f64,
    /// The vega level.
    pub vega: f64,
}

/// A position change that no order of yours made.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PositionMoved {
    /// The matching engine's time, in nanoseconds since the Unix epoch.
    pub time_ns: i64,
    /// What moved.
    pub instrument: VenueId,
    /// The venue's id for the match.
    pub match_id: i64,
    /// Your side.
    pub side: Side,
    /// The price of the move.
    pub price: Decimal,
    /// Its amount.
    pub qty: Decimal,
    /// Your part in it.
    pub role: PositionMoveRole,
    /// Why it happened.
    pub reason: PositionMoveReason,
}

impl Event {
    /// The request that this event answers or reports on. Answers may come in any order.
    pub fn request(&self) -> Option<RequestId> {
        match *self {
            Self::Order(OrderUpdate { request, .. })
            | Self::Canceled(Canceled { request, .. })
            | Self::Rejected(Rejected { request, .. })
            | Self::Mmp(Mmp { request, .. }) => request,
            Self::Quote(QuoteUpdate { request, .. })
            | Self::Quoted { request }
            | Self::MassCanceled { request, .. }
            | Self::Unanswered(Unanswered { request, .. }) => Some(request),
            _ => None,
        }
    }
}
