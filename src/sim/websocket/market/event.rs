//! What the market says, before it is encoded.

use super::listing::Listing;
use crate::feed::Stream;

/// A price and the quantity there, as mantissas. In a diff, a quantity of zero deletes the level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Level {
    pub price: i64,
    pub qty: i64,
}

/// One execution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Trade {
    pub id: i64,
    pub price: i64,
    pub qty: i64,
    pub buyer_is_maker: bool,
}

/// One stream message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event<'a> {
    /// The symbol's position among the market's listings.
    pub symbol: usize,
    /// Its name and current exponents.
    pub listing: &'a Listing,
    /// The event time, in microseconds since the epoch.
    pub time_us: i64,
    /// What happened.
    pub body: Body<'a>,
}

/// The content of a message. Levels come best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Body<'a> {
    Trades(&'a [Trade]),
    Quote { update_id: i64, bid: Level, ask: Level },
    Depth20 { update_id: i64, bids: &'a [Level], asks: &'a [Level] },
    Diff { first_id: i64, last_id: i64, bids: &'a [Level], asks: &'a [Level] },
}

impl Event<'_> {
    /// The stream that carries it.
    pub fn stream(&self) -> Stream {
        match self.body {
            Body::Trades(_) => Stream::Trade,
            Body::Quote { .. } => Stream::BestBidAsk,
            Body::Depth20 { .. } => Stream::Depth20,
            Body::Diff { .. } => Stream::Depth,
        }
    }
}

/// The true state of a symbol at one update id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snapshot {
    /// The symbol, with the exponents that the levels are in.
    pub listing: Listing,
    /// The last change included.
    pub update_id: i64,
    /// The id of the latest trade; before the first, one less than its id.
    pub last_trade_id: i64,
    /// Best first.
    pub bids: Vec<Level>,
    /// Best first.
    pub asks: Vec<Level>,
}
