//! The typed contents of a record. `emit` writes what this file reads.

use std::fmt;

use super::{Decimal, Kind, NULL, RawLevel, Reason, Record, State, Status, wire_enum};

pub(super) const LEVELS_PER_RECORD: usize = 4;
/// In a depth record's word of counts: it has no levels, and says where the snapshot's complete part ends.
pub(crate) const HOLDS_RANGE: i64 = 1 << 16;
pub(super) const LIQUIDATION: u8 = 1;
pub(super) const DELAYED: u8 = 2;

/// A record's contents, by kind.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Body {
    /// Part of a new or changed definition. The client's instrument table already holds all of it.
    Instrument,
    /// Whether the instrument's data can be trusted.
    Status(Status),
    /// Best bid and ask.
    Bbo(Bbo),
    /// One trade.
    Trade(Trade),
    /// Part of a change to the book or, with the snapshot flag, of the whole book.
    Depth(Depth),
    /// Part of the venue's own top 20 levels. It does not change the book.
    Depth20(Depth),
    /// A change to one resting order.
    Order(Order),
    /// The totals of the trades that follow.
    TradeSummary(TradeSummary),
    /// A trade made off the book.
    BlockTrade(BlockTrade),
    /// An index's price.
    IndexPrice(IndexPrice),
    /// Mark price and price band.
    Mark(Mark),
    /// Funding, settlement prices and open interest.
    Reference(Reference),
    /// A kind from a later release.
    Unknown,
}

/// The side of an order or of the book: bids buy, asks sell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Side {
    /// Bid.
    Buy = 1,
    /// Ask.
    Sell = 2,
}

/// The quantity resting at one price.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    /// May be zero or negative.
    pub price: Decimal,
    /// In a change, zero removes the level.
    pub qty: Decimal,
}

/// Best bid and ask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bbo {
    /// The venue's book version, on the same scale as [`Depth::update_id`].
    pub update_id: i64,
    /// `None` when nobody bids.
    pub bid: Option<Level>,
    /// `None` when nobody offers.
    pub ask: Option<Level>,
}

/// One trade.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trade {
    /// The venue's trade or match id.
    pub trade_id: i64,
    /// The price paid.
    pub price: Decimal,
    /// The quantity traded.
    pub qty: Decimal,
    /// The taker's side.
    pub aggressor: Side,
    /// Whether either side was being liquidated.
    pub liquidation: bool,
    /// When the matching engine made the trade, in nanoseconds since the Unix epoch.
    pub transact_ns: i64,
    /// The resting order, where the venue names it.
    pub maker_order_id: Option<i64>,
    /// The incoming order, where the venue names it.
    pub taker_order_id: Option<i64>,
}

/// Up to four levels of a depth event. Quantities are absolute.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Depth {
    /// The venue's book version once the whole event is applied.
    pub update_id: i64,
    levels: [RawLevel; LEVELS_PER_RECORD],
    bid_count: usize,
    level_count: usize,
    pub(crate) holds_range: bool,
    price_exponent: i8,
    qty_exponent: i8,
}

wire_enum! {
    /// What an [`Order`] record does.
    OrderAction {
        /// Adds the order, or replaces the one with its id.
        Put = 1 => "put",
        /// Lowers the order's quantity. It keeps its place.
        Reduce = 2 => "reduce",
        /// Removes the order.
        Delete = 3 => "delete",
        /// Empties the book. It opens a snapshot, and only `update_id` means anything.
        Clear = 4 => "clear",
    }
}

/// A change to one resting order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Order {
    /// What happens to the order.
    pub action: OrderAction,
    /// The venue's order id.
    pub order_id: i64,
    /// The order's side.
    pub side: Side,
    /// The order's price.
    pub price: Decimal,
    /// What rests afterwards: zero after a delete.
    pub qty: Decimal,
    /// At one price, the lowest priority is matched first.
    pub priority: i64,
    /// The venue's sequence number for the change.
    pub update_id: i64,
}

/// The totals of one incoming order's trades.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TradeSummary {
    /// The incoming order.
    pub taker_order_id: i64,
    /// The total quantity filled.
    pub qty: Decimal,
    /// The furthest price reached.
    pub deepest_price: Decimal,
    /// The mark price at the time.
    pub mark_price: Option<Decimal>,
    /// The index price at the time.
    pub index_price: Option<Decimal>,
    /// The taker's side.
    pub aggressor: Side,
    /// Whether the taker was being liquidated.
    pub liquidation: bool,
    /// How many trades follow.
    pub trade_count: u32,
}

/// One fill of a trade made off the book.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct BlockTrade {
    /// The venue's match id.
    pub trade_id: i64,
    /// The price paid.
    pub price: Decimal,
    /// The quantity traded.
    pub qty: Decimal,
    /// The taker's side.
    pub aggressor: Side,
    /// Whether the taker was being liquidated.
    pub liquidation: bool,
    /// Whether the venue held the report back.
    pub delayed: bool,
    /// How many legs the block has.
    pub leg_count: u32,
    /// Shared by the legs of one block.
    pub block_trade_id: i64,
    /// The request for quote that led to the block, if any.
    pub block_rfq_id: Option<i64>,
    /// The mark price at the time.
    pub mark_price: Option<Decimal>,
    /// The index price at the time.
    pub index_price: Option<Decimal>,
    /// For options only.
    pub implied_volatility: Option<f64>,
    /// For a delayed report, when the trade was made, in nanoseconds since the Unix epoch.
    pub executed_ns: Option<i64>,
}

/// An index's price. The record's instrument is the index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IndexPrice {
    /// `None` when the venue has none.
    pub price: Option<Decimal>,
}

/// Mark price and price band.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mark {
    /// The price that positions are valued at.
    pub mark_price: Option<Decimal>,
    /// The lowest price that a sell order may have.
    pub min_sell_price: Option<Decimal>,
    /// The highest price that a buy order may have.
    pub max_buy_price: Option<Decimal>,
}

/// Funding, settlement prices and open interest. The floats are the venue's own, bit for bit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reference {
    /// The funding rate now.
    pub current_funding: Option<f64>,
    /// The funding rate over the last eight hours.
    pub funding_8h: Option<f64>,
    /// The expected delivery price.
    pub estimated_delivery_price: Option<Decimal>,
    /// The final delivery price.
    pub delivery_price: Option<Decimal>,
    /// The latest settlement price.
    pub settlement_price: Option<Decimal>,
    /// Open positions, in the venue's unit for the instrument.
    pub open_interest: Option<f64>,
}

impl Record {
    /// The typed contents. Inlined into a `match`, it loads only the fields that the arm uses.
    #[inline(always)]
    pub fn body(&self) -> Body {
        match self.kind() {
            Kind::Instrument => Body::Instrument,
            Kind::Status => Body::Status(self.status()),
            Kind::Bbo => Body::Bbo(self.bbo()),
            Kind::Trade => Body::Trade(Trade {
                trade_id: self.field(0),
                price: self.price(1),
                qty: self.qty(2),
                aggressor: self.side(3),
                liquidation: self.byte(3, 1) & LIQUIDATION != 0,
                transact_ns: self.field(4),
                maker_order_id: self.optional(5),
                taker_order_id: self.optional(6),
            }),
            Kind::Depth => Body::Depth(self.depth()),
            Kind::Depth20 => Body::Depth20(self.depth()),
            Kind::Order => Body::Order(Order {
                order_id: self.field(0),
                price: self.price(1),
                qty: self.qty(2),
                side: self.side(3),
                action: OrderAction::from_code(self.byte(3, 1)),
                priority: self.field(4),
                update_id: self.field(5),
            }),
            Kind::TradeSummary => Body::TradeSummary(TradeSummary {
                taker_order_id: self.field(0),
                deepest_price: self.price(1),
                qty: self.qty(2),
                aggressor: self.side(3),
                liquidation: self.byte(3, 1) & LIQUIDATION != 0,
                trade_count: (self.field(3) >> 32) as u32,
                mark_price: self.optional_price(4),
                index_price: self.optional_price(5),
            }),
            Kind::BlockTrade => Body::BlockTrade(BlockTrade {
                trade_id: self.field(0),
                price: self.price(1),
                qty: self.qty(2),
                aggressor: self.side(3),
                liquidation: self.byte(3, 1) & LIQUIDATION != 0,
                delayed: self.byte(3, 1) & DELAYED != 0,
                leg_count: (self.field(3) >> 32) as u32,
                mark_price: self.optional_price(4),
                index_price: self.optional_price(5),
                block_trade_id: self.field(6),
                block_rfq_id: self.optional(7),
                implied_volatility: self.optional_float(8),
                executed_ns: self.optional(9),
            }),
            Kind::IndexPrice => Body::IndexPrice(self.index_price()),
            Kind::Mark => Body::Mark(self.mark()),
            Kind::Reference => Body::Reference(self.reference()),
            Kind::Loss | Kind::Unknown => Body::Unknown,
        }
    }

    #[inline]
    pub(crate) fn status(&self) -> Status {
        let (state, reason) = (State::from_code(self.byte(0, 0)), Reason::from_code(self.byte(0, 1)));
        Status { state, reason, missed: self.field(1) as u64 }
    }

    /// Whether it says that the venue no longer lists its instrument. Most such are never heard of again.
    #[cfg(feature = "cli")]
    #[inline]
    pub(crate) fn is_delisting(&self) -> bool {
        self.kind() == Kind::Status
            && matches!(self.status(), Status { state: State::Closed, reason: Reason::Delisted, .. })
    }

    #[inline]
    pub(crate) fn index_price(&self) -> IndexPrice {
        IndexPrice { price: self.optional_price(0) }
    }

    #[inline]
    pub(crate) fn mark(&self) -> Mark {
        Mark {
            mark_price: self.optional_price(0),
            min_sell_price: self.optional_price(1),
            max_buy_price: self.optional_price(2),
        }
    }

    #[inline]
    pub(crate) fn reference(&self) -> Reference {
        Reference {
            current_funding: self.optional_float(0),
            funding_8h: self.optional_float(1),
            estimated_delivery_price: self.optional_price(2),
            delivery_price: self.optional_price(3),
            settlement_price: self.optional_price(4),
            open_interest: self.optional_float(5),
        }
    }

    #[inline]
    pub(crate) fn bbo(&self) -> Bbo {
        let level =
            |at| (self.field(at + 1) != 0).then(|| Level { price: self.price(at), qty: self.qty(at + 1) });
        Bbo { update_id: self.field(0), bid: level(1), ask: level(3) }
    }

    #[inline]
    pub(crate) fn depth(&self) -> Depth {
        // Clamped, because a record can also come from a file or the network.
        let bid_count = usize::from(self.byte(1, 0)).min(LEVELS_PER_RECORD);
        Depth {
            update_id: self.field(0),
            levels: std::array::from_fn(|index| (self.field(2 + 2 * index), self.field(3 + 2 * index))),
            bid_count,
            holds_range: self.field(1) & HOLDS_RANGE != 0,
            level_count: (bid_count + usize::from(self.byte(1, 1))).min(LEVELS_PER_RECORD),
            price_exponent: self.price_exponent(),
            qty_exponent: self.qty_exponent(),
        }
    }

    #[inline]
    fn byte(&self, field: usize, index: usize) -> u8 {
        self.field(field).to_le_bytes()[index]
    }

    #[inline]
    fn side(&self, field: usize) -> Side {
        if self.byte(field, 0) == Side::Sell as u8 { Side::Sell } else { Side::Buy }
    }

    #[inline]
    fn price(&self, field: usize) -> Decimal {
        Decimal::new(self.field(field), self.price_exponent())
    }

    #[inline]
    fn qty(&self, field: usize) -> Decimal {
        Decimal::new(self.field(field), self.qty_exponent())
    }

    #[inline]
    fn optional(&self, field: usize) -> Option<i64> {
        Some(self.field(field)).filter(|&value| value != NULL)
    }

    #[inline]
    fn optional_price(&self, field: usize) -> Option<Decimal> {
        self.optional(field).map(|_| self.price(field))
    }

    #[inline]
    fn optional_float(&self, field: usize) -> Option<f64> {
        Some(f64::from_bits(self.field(field) as u64)).filter(|value| !value.is_nan())
    }
}

impl Depth {
    /// The bid levels in this record, in the venue's order.
    #[inline]
    pub fn bids(&self) -> impl ExactSizeIterator<Item = Level> {
        self.raw_bids().iter().map(|&level| Level::from_raw(level, self.price_exponent, self.qty_exponent))
    }

    /// The ask levels in this record, in the venue's order.
    #[inline]
    pub fn asks(&self) -> impl ExactSizeIterator<Item = Level> {
        self.raw_asks().iter().map(|&level| Level::from_raw(level, self.price_exponent, self.qty_exponent))
    }

    /// In the first record of a snapshot, the lowest price down to which it has every bid. `None` there means the
    /// whole side. Other records always give `None`.
    #[inline]
    pub fn bids_complete_to(&self) -> Option<Decimal> {
        self.raw_complete_to()[0].map(|price| Decimal::new(price, self.price_exponent))
    }

    /// The same for the asks: the highest price up to which the snapshot has every one.
    #[inline]
    pub fn asks_complete_to(&self) -> Option<Decimal> {
        self.raw_complete_to()[1].map(|price| Decimal::new(price, self.price_exponent))
    }

    #[inline]
    pub(crate) fn raw_complete_to(&self) -> [Option<i64>; 2] {
        let (bids, asks) = self.levels[0];
        [bids, asks].map(|price| (self.holds_range && price != NULL).then_some(price))
    }

    #[inline]
    pub(crate) fn raw_bids(&self) -> &[RawLevel] {
        &self.levels[..self.bid_count]
    }

    #[inline]
    pub(crate) fn raw_asks(&self) -> &[RawLevel] {
        &self.levels[self.bid_count..self.level_count]
    }
}

impl fmt::Debug for Depth {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Depth")
            .field("update_id", &self.update_id)
            .field("bids", &Vec::from_iter(self.bids()))
            .field("asks", &Vec::from_iter(self.asks()))
            .field("bids_complete_to", &self.bids_complete_to())
            .field("asks_complete_to", &self.asks_complete_to())
            .finish()
    }
}

impl Level {
    #[inline]
    pub(crate) fn from_raw((price, qty): RawLevel, price_exponent: i8, qty_exponent: i8) -> Self {
        Self { price: Decimal::new(price, price_exponent), qty: Decimal::new(qty, qty_exponent) }
    }
}

impl Side {
    /// `buy` or `sell`.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Buy => "buy",
            Self::Sell => "sell",
        }
    }

    /// The other side.
    #[inline]
    #[must_use]
    pub const fn opposite(self) -> Self {
        match self {
            Self::Buy => Self::Sell,
            Self::Sell => Self::Buy,
        }
    }
}

impl fmt::Display for Side {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}
