//! One ring slot: the header that every kind shares.
//!
//! ```text
//!   0  seq u64
//!   8  kind u8 | flags u8 | price exponent i8 | quantity exponent i8 | instrument u32
//!  16  event_ns i64      24  recv_ns i64      32  publish_ns i64
//!  40  body, 88 bytes
//! ```

use std::fmt;
use std::ops::BitOr;

use super::{InstrumentId, wire_enum};

pub(crate) const RECORD_WORDS: usize = 16;
pub(super) const HEADER_WORDS: usize = 5;
pub(super) const BODY_WORDS: usize = RECORD_WORDS - HEADER_WORDS;

/// A validated copy of one ring slot.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Record {
    pub(crate) words: [u64; RECORD_WORDS],
}

wire_enum! {
    /// What a record holds. Skip the kinds that you do not know.
    Kind {
        /// Part of an instrument's definition.
        Instrument = 1 => "instrument",
        /// Whether an instrument's data can be trusted.
        Status = 2 => "status",
        /// Best bid and ask.
        Bbo = 3 => "bbo",
        /// One trade.
        Trade = 4 => "trade",
        /// Part of a change to, or a snapshot of, the price-level book.
        Depth = 5 => "depth",
        /// Part of the venue's own top 20 levels.
        Depth20 = 6 => "depth20",
        /// A change to one resting order.
        Order = 7 => "order",
        /// The totals of the trades that follow.
        TradeSummary = 8 => "trade_summary",
        /// A trade made off the book.
        BlockTrade = 9 => "block_trade",
        /// An index's price.
        IndexPrice = 10 => "index_price",
        /// Mark price and price band.
        Mark = 11 => "mark",
        /// Funding, settlement prices and open interest.
        Reference = 12 => "reference",
        /// Records were lost before they reached this ring. The client reports it as an overrun.
        Loss = 13 => "overrun",
    }
}

/// A record's place in its event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Flags(pub(crate) u8);

impl Flags {
    /// No flag.
    pub const NONE: Self = Self(0);
    /// The first record of an event. Discard any unfinished event of the same kind and instrument.
    pub const FIRST: Self = Self(1);
    /// The last record of an event.
    pub const LAST: Self = Self(2);
    /// The event replaces the whole book.
    pub const SNAPSHOT: Self = Self(4);
    /// A snapshot of a live book, repeated because a reader asked. A reader that is in sync can skip it.
    pub const REFRESH: Self = Self(8);
    /// The last trade or order record of one matching event on this instrument.
    pub const END_OF_TRANSACTION: Self = Self(16);

    /// Whether all of `other` are set.
    #[inline]
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Flags {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Record {
    /// The size of a record, and of a ring slot.
    pub const BYTES: usize = RECORD_WORDS * 8;

    /// The position in the ring's stream. It starts at 1 and rises by 1.
    #[inline]
    pub const fn seq(&self) -> u64 {
        self.words[0]
    }

    /// What the body holds.
    #[inline]
    pub const fn kind(&self) -> Kind {
        Kind::from_code(self.words[1] as u8)
    }

    /// The record's place in its event.
    #[inline]
    pub const fn flags(&self) -> Flags {
        Flags((self.words[1] >> 8) as u8)
    }

    /// The instrument that the record is about.
    #[inline]
    pub const fn instrument(&self) -> InstrumentId {
        InstrumentId((self.words[1] >> 32) as u32)
    }

    /// The venue's time for the event, in nanoseconds since the Unix epoch; 0 if it gave none.
    #[inline]
    pub const fn event_ns(&self) -> i64 {
        self.words[2] as i64
    }

    /// When the bytes arrived, by this host's wall clock: the NIC's or the kernel's timestamp if enabled, or else
    /// the time of the read.
    #[inline]
    pub const fn recv_ns(&self) -> i64 {
        self.words[3] as i64
    }

    /// When the engine began to write this venue message to the ring, by the same clock.
    #[inline]
    pub const fn publish_ns(&self) -> i64 {
        self.words[4] as i64
    }

    /// The record with these bytes. Any bytes are safe to read as one.
    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let (words, _) = bytes.as_chunks();
        Self { words: std::array::from_fn(|index| u64::from_le_bytes(words[index])) }
    }

    /// The bytes, as in the ring.
    pub fn to_bytes(&self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes.copy_from_slice(self.words.map(u64::to_le_bytes).as_flattened());
        bytes
    }

    #[inline]
    pub(crate) const fn price_exponent(&self) -> i8 {
        (self.words[1] >> 16) as i8
    }

    #[inline]
    pub(crate) const fn qty_exponent(&self) -> i8 {
        (self.words[1] >> 24) as i8
    }

    /// One of the body's eleven 64-bit words.
    #[inline]
    pub(crate) const fn field(&self, index: usize) -> i64 {
        self.words[HEADER_WORDS + index] as i64
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Record")
            .field("seq", &self.seq())
            .field("instrument", &self.instrument().0)
            .field("flags", &self.flags())
            .field("event_ns", &self.event_ns())
            .field("recv_ns", &self.recv_ns())
            .field("body", &self.body())
            .finish()
    }
}
