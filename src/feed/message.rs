//! A venue's messages, in terms that all venues share.

use crate::market::{RawLevel, Side};

/// In place of an id, before the first message.
pub(super) const NO_ID: i64 = i64::MIN;

/// One kind of message that a symbol can be subscribed to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stream {
    /// Quotes.
    BestBidAsk,
    /// Trades.
    Trade,
    /// Diffs for a full book.
    Depth,
    /// The top 20 levels.
    Depth20,
}

impl Stream {
    /// Every stream.
    pub const ALL: [Self; 4] = [Self::BestBidAsk, Self::Trade, Self::Depth, Self::Depth20];
}

/// The scales of a message's prices and quantities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Exponents {
    pub price: i8,
    pub qty: i8,
}

/// What every market-data message has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// The venue's time.
    pub event_ns: i64,
    /// The scales.
    pub exponents: Exponents,
    /// The first update id, or trade id, that it covers. Where a diff names the one before it, that id plus one.
    pub first_id: i64,
    /// The last.
    pub last_id: i64,
}

/// One trade, as mantissas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trade {
    /// It rises from each of a symbol's trades to the next.
    pub id: i64,
    /// The id of the first fill that it stands for, which shows lost trades: `id` itself, less where fills are
    /// aggregated, or [`UNKNOWN_FIRST_ID`](Self::UNKNOWN_FIRST_ID).
    pub first_id: i64,
    /// The price.
    pub price: i64,
    /// The quantity.
    pub qty: i64,
    /// The taker's side.
    pub aggressor: Side,
    /// When it was matched.
    pub transact_ns: i64,
}

impl Trade {
    /// For a venue whose ids skip values, so that a lost trade never shows.
    pub const UNKNOWN_FIRST_ID: i64 = NO_ID;
}

/// One side of a message, which can be read more than once.
pub trait Levels: ExactSizeIterator<Item = RawLevel> + Clone {}
impl<I: ExactSizeIterator<Item = RawLevel> + Clone> Levels for I {}

/// The trades of a message, oldest first, which can be read more than once.
pub trait Trades: ExactSizeIterator<Item = Trade> + Clone {}
impl<I: ExactSizeIterator<Item = Trade> + Clone> Trades for I {}

/// What a message about the connection says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    /// The request with this id succeeded.
    Accepted(u64),
    /// A request failed. Venues often leave out which.
    Rejected,
    /// The answer to a [`Keepalive::Text`](super::Keepalive::Text).
    Pong,
    /// The server is about to go away.
    Shutdown,
    /// Anything else.
    Other,
}

/// A message that must be skipped.
#[derive(Clone, Copy, Debug)]
pub struct Undecodable<E> {
    /// Why.
    pub error: E,
    /// Its length.
    pub bytes: usize,
    /// Whether it is merely of a kind that this release does not know.
    pub is_unknown_kind: bool,
    /// If it was a diff and this much can be read, the update id that it follows.
    pub follows_id: Option<i64>,
}

/// When something came, and by which connection.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Arrival {
    /// By the wall clock, for records.
    pub recv_ns: i64,
    /// By the monotonic clock, for timers.
    pub now_ns: u64,
    /// The connection, as one bit among those of its shard. 0 for what came by no connection.
    pub sender: u16,
}

/// The outcome of arbitration for one copy of a message.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arbitration {
    /// Whether no connection had delivered it before.
    pub is_first: bool,
    /// The same for all of its copies.
    pub fingerprint: i64,
    /// The venue's time.
    pub event_ns: i64,
}
