//! Stream messages in the feed's own terms. Nothing else knows the generated codec.

use super::codec_generated as codec;
use crate::market::{RawLevel, Side};
pub use crate::sbe::DecodeError;

/// The scales of a message's prices and quantities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Exponents {
    pub price: i8,
    pub qty: i8,
}

/// What every message has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header<'a> {
    /// In upper case; not checked to be UTF-8.
    pub symbol: &'a [u8],
    /// The venue's time.
    pub event_ns: i64,
    /// The scales.
    pub exponents: Exponents,
    /// The first update id, or trade id, that it covers.
    pub first_id: i64,
    /// The last.
    pub last_id: i64,
}

/// A checked message, borrowed from its frame.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "one for each stream")]
pub enum Message<'a> {
    Quote(Quote<'a>),
    Trades(Trades<'a>),
    Diff(Diff<'a>),
    Top(Top<'a>),
}

/// A `bestBidAsk` message.
#[derive(Clone, Copy, Debug)]
pub struct Quote<'a>(codec::BestBidAskStreamEvent<'a>);

/// A `trade` message.
#[derive(Clone, Copy, Debug)]
pub struct Trades<'a>(codec::TradesStreamEvent<'a>);

/// A `depth` message.
#[derive(Clone, Copy, Debug)]
pub struct Diff<'a>(codec::DepthDiffStreamEvent<'a>);

/// A `depth20` message.
#[derive(Clone, Copy, Debug)]
pub struct Top<'a>(codec::DepthSnapshotStreamEvent<'a>);

/// One of a message's trades.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Trade {
    pub id: i64,
    pub price: i64,
    pub qty: i64,
    pub aggressor: Side,
}

/// The four generated views share these accessors, but no trait.
macro_rules! header {
    ($view:expr, $first_id:expr, $last_id:expr) => {
        Header {
            symbol: $view.symbol(),
            event_ns: micros_to_nanos($view.event_time()),
            exponents: Exponents { price: $view.price_exponent(), qty: $view.qty_exponent() },
            first_id: $first_id,
            last_id: $last_id,
        }
    };
}

impl<'a> Message<'a> {
    /// Checks a binary frame's payload, whole.
    #[inline]
    pub fn decode(frame: &'a [u8]) -> Result<Self, DecodeError> {
        Ok(match codec::Message::decode(frame)? {
            codec::Message::BestBidAskStreamEvent(view) => Self::Quote(Quote(view)),
            codec::Message::TradesStreamEvent(view) => Self::Trades(Trades(view)),
            codec::Message::DepthDiffStreamEvent(view) => Self::Diff(Diff(view)),
            codec::Message::DepthSnapshotStreamEvent(view) => Self::Top(Top(view)),
        })
    }
}

/// The first update id of what claims to be a diff, even if the rest of it is unreadable.
pub fn salvage_first_id(frame: &[u8]) -> Option<i64> {
    const TEMPLATE_AT: usize = 2;
    const FIRST_ID_AT: usize = codec::HEADER_LENGTH + 8;
    let template = u16::from_le_bytes(*frame.get(TEMPLATE_AT..)?.first_chunk()?);
    let first_id = i64::from_le_bytes(*frame.get(FIRST_ID_AT..)?.first_chunk()?);
    (template == codec::DepthDiffStreamEvent::TEMPLATE_ID).then_some(first_id)
}

#[allow(missing_docs, reason = "the names say it")]
impl<'a> Quote<'a> {
    /// The short way to the commonest message. [`Message::decode`] says what anything else is.
    #[inline(always)]
    pub fn decode(frame: &'a [u8]) -> Option<Self> {
        codec::BestBidAskStreamEvent::decode(frame).ok().map(Self)
    }

    #[inline(always)]
    pub fn header(self) -> Header<'a> {
        header!(self.0, self.0.book_update_id(), self.0.book_update_id())
    }

    /// The venue does not say how it writes an empty side, so SBE's null counts as no quantity too.
    #[inline(always)]
    pub fn bid_and_ask(self) -> [RawLevel; 2] {
        [(self.0.bid_price(), self.0.bid_qty().max(0)), (self.0.ask_price(), self.0.ask_qty().max(0))]
    }
}

#[allow(missing_docs, reason = "the names say it")]
impl<'a> Trades<'a> {
    /// `None` if there is no trade in it.
    #[inline]
    pub fn header(self) -> Option<Header<'a>> {
        let mut ids = self.0.trades().iter().map(|trade| trade.id());
        let first_id = ids.next()?;
        Some(header!(self.0, first_id, ids.fold(first_id, i64::max)))
    }

    #[inline]
    pub fn transact_ns(self) -> i64 {
        micros_to_nanos(self.0.transact_time())
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Trade> {
        self.0.trades().iter().map(|trade| Trade {
            id: trade.id(),
            price: trade.price(),
            qty: trade.qty(),
            aggressor: if trade.is_buyer_maker() == codec::BoolEnum::True { Side::Sell } else { Side::Buy },
        })
    }
}

#[allow(missing_docs, reason = "the names say it")]
impl<'a> Diff<'a> {
    #[inline]
    pub fn header(self) -> Header<'a> {
        header!(self.0, self.0.first_book_update_id(), self.0.last_book_update_id())
    }

    #[inline]
    pub fn bids(self) -> impl ExactSizeIterator<Item = RawLevel> {
        self.0.bids().iter().map(|level| (level.price(), level.qty()))
    }

    #[inline]
    pub fn asks(self) -> impl ExactSizeIterator<Item = RawLevel> {
        self.0.asks().iter().map(|level| (level.price(), level.qty()))
    }
}

#[allow(missing_docs, reason = "the names say it")]
impl<'a> Top<'a> {
    #[inline]
    pub fn header(self) -> Header<'a> {
        header!(self.0, self.0.book_update_id(), self.0.book_update_id())
    }

    #[inline]
    pub fn bids(self) -> impl ExactSizeIterator<Item = RawLevel> {
        self.0.bids().iter().map(|level| (level.price(), level.qty()))
    }

    #[inline]
    pub fn asks(self) -> impl ExactSizeIterator<Item = RawLevel> {
        self.0.asks().iter().map(|level| (level.price(), level.qty()))
    }
}

#[inline(always)]
fn micros_to_nanos(micros: i64) -> i64 {
    micros.saturating_mul(1000)
}
