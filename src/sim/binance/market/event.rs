//! What the market says, before it is encoded.

use super::Listing;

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

/// One of a symbol's four streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "named as at the venue")]
pub enum Stream {
    Trade,
    BestBidAsk,
    Depth20,
    Depth,
}

impl Stream {
    /// Every stream.
    pub const ALL: [Self; 4] = [Self::Trade, Self::BestBidAsk, Self::Depth20, Self::Depth];

    /// What follows the `@` in a stream's name.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Trade => "trade",
            Self::BestBidAsk => "bestBidAsk",
            Self::Depth20 => "depth20",
            Self::Depth => "depth",
        }
    }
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

impl Snapshot {
    /// The body of a reply to `GET /api/v3/depth`.
    pub fn to_json(&self) -> String {
        let side = |levels: &[Level]| {
            let pair = |level: &Level| {
                let (price, qty) = (self.listing.price_text(level.price), self.listing.qty_text(level.qty));
                format!(r#"["{price}","{qty}"]"#)
            };
            levels.iter().map(pair).collect::<Vec<_>>().join(",")
        };
        let (bids, asks) = (side(&self.bids), side(&self.asks));
        format!(r#"{{"lastUpdateId":{},"bids":[{bids}],"asks":[{asks}]}}"#, self.update_id)
    }
}
