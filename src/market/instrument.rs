//! What is traded: an instrument's definition, in the fixed layout that the ring and its table share.

use std::fmt;
use std::ops::Range;

use super::record::BODY_WORDS;
use super::{Decimal, InstrumentId, NULL, wire_enum};

/// A definition fills the bodies of this many records.
pub(crate) const DEFINITION_RECORDS: usize = 6;
pub(crate) const DEFINITION_WORDS: usize = DEFINITION_RECORDS * BODY_WORDS;

/// Byte positions in a definition.
pub(super) mod at {
    use super::Range;

    pub const ID: Range<usize> = 0..4;
    pub const VENUE: usize = 4;
    pub const CLASS: usize = 5;
    pub const FLAGS: usize = 6;
    pub const VENUE_ID: usize = 8;
    pub const INDEX_VENUE_ID: usize = 16;
    pub const TICK_SIZE: usize = 24;
    pub const STEP_SIZE: usize = 32;
    pub const STRIKE: usize = 40;
    pub const EXPIRY_NS: usize = 48;
    pub const PRICE_EXPONENT: usize = 56;
    pub const QTY_EXPONENT: usize = 57;
    pub const LEG_COUNT: usize = 58;
    pub const TICK_BAND_COUNT: usize = 59;
    pub const SYMBOL: Range<usize> = 64..192;
    pub const UNDERLYING: Range<usize> = 192..256;
    pub const QTY_ASSET: Range<usize> = 256..288;
    pub const PRICE_ASSET: Range<usize> = 288..320;
    pub const TRADING_STATUS: Range<usize> = 320..344;
    pub const LEGS: Range<usize> = 344..408;
    pub const TICK_BANDS: Range<usize> = 408..520;
}

pub(super) const INVERSE: u8 = 1;
pub(super) const PUT: u8 = 2;
pub(super) const TRUNCATED: u8 = 4;

wire_enum! {
    /// Where an instrument trades.
    Venue {
        /// Binance spot.
        Binance = 1 => "binance",
        /// Deribit Starbase.
        Starbase = 2 => "starbase",
    }
}

wire_enum! {
    /// What sort of thing an instrument is.
    InstrumentClass {
        /// A spot pair.
        Spot = 1 => "spot",
        /// A future without expiry.
        Perpetual = 2 => "perpetual",
        /// A dated future.
        Future = 3 => "future",
        /// An option.
        Option = 4 => "option",
        /// A combination of futures.
        FutureCombo = 5 => "future_combo",
        /// A combination of options.
        OptionCombo = 6 => "option_combo",
        /// A price index. It has no book.
        Index = 7 => "index",
    }
}

/// One leg of a combination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Leg {
    /// The [`Instrument::venue_id`] of the leg.
    pub venue_id: i64,
    /// How much of the leg one unit of the combination buys; negative sells.
    pub ratio: i64,
}

/// A coarser tick that applies from some price upwards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TickBand {
    /// The lowest price in the band.
    pub from_price: Decimal,
    /// The tick in the band.
    pub tick_size: Decimal,
}

/// The word of a definition that holds the start of its symbol.
pub(crate) const SYMBOL_WORD: usize = at::SYMBOL.start / size_of::<u64>();

/// An instrument's definition. The id and symbol never change; the rest may, during the day.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Instrument {
    pub(super) bytes: [u8; DEFINITION_WORDS * 8],
}

impl Instrument {
    /// The id that its records carry.
    pub fn id(&self) -> InstrumentId {
        InstrumentId(self.integer(at::ID.start) as u32)
    }

    /// The venue's name for it: up to 128 bytes of UTF-8.
    pub fn symbol(&self) -> &str {
        self.text(at::SYMBOL)
    }

    /// Where it trades.
    pub fn venue(&self) -> Venue {
        Venue::from_code(self.bytes[at::VENUE])
    }

    /// What sort of thing it is.
    pub fn class(&self) -> InstrumentClass {
        InstrumentClass::from_code(self.bytes[at::CLASS])
    }

    /// The venue's own word for whether it trades, such as `TRADING`, `OPEN` or `HALTED`.
    pub fn trading_status(&self) -> &str {
        self.text(at::TRADING_STATUS)
    }

    /// The smallest change of price, below any [`TickBand`]; zero if there is none.
    pub fn tick_size(&self) -> Decimal {
        self.price(self.integer(at::TICK_SIZE))
    }

    /// The smallest change of quantity; zero if there is none.
    pub fn step_size(&self) -> Decimal {
        Decimal::new(self.integer(at::STEP_SIZE), self.bytes[at::QTY_EXPONENT] as i8)
    }

    /// The unit of its quantities. For a spot pair, the base asset.
    pub fn qty_asset(&self) -> &str {
        self.text(at::QTY_ASSET)
    }

    /// The unit of its prices. For a spot pair, the quote asset.
    pub fn price_asset(&self) -> &str {
        self.text(at::PRICE_ASSET)
    }

    /// The venue's numeric id, which order entry needs.
    pub fn venue_id(&self) -> Option<i64> {
        self.optional(at::VENUE_ID)
    }

    /// The [`venue_id`](Self::venue_id) of the index that it follows.
    pub fn index_venue_id(&self) -> Option<i64> {
        self.optional(at::INDEX_VENUE_ID)
    }

    /// The name of a derivative's underlying; otherwise empty.
    pub fn underlying(&self) -> &str {
        self.text(at::UNDERLYING)
    }

    /// An option's strike price.
    pub fn strike(&self) -> Option<Decimal> {
        self.optional(at::STRIKE).map(|strike| self.price(strike))
    }

    /// When it expires, in nanoseconds since the Unix epoch.
    pub fn expiry_ns(&self) -> Option<i64> {
        self.optional(at::EXPIRY_NS)
    }

    /// Whether it is an inverse contract.
    pub fn is_inverse(&self) -> bool {
        self.bytes[at::FLAGS] & INVERSE != 0
    }

    /// Whether it is a put option.
    pub fn is_put(&self) -> bool {
        self.bytes[at::FLAGS] & PUT != 0
    }

    /// Whether the venue sent more legs, tick bands or text than the layout holds.
    pub fn is_truncated(&self) -> bool {
        self.bytes[at::FLAGS] & TRUNCATED != 0
    }

    /// A combination's legs: up to 4.
    pub fn legs(&self) -> impl ExactSizeIterator<Item = Leg> {
        self.pairs(at::LEGS, at::LEG_COUNT).map(|(venue_id, ratio)| Leg { venue_id, ratio })
    }

    /// The coarser ticks at higher prices: up to 7.
    pub fn tick_bands(&self) -> impl ExactSizeIterator<Item = TickBand> {
        self.pairs(at::TICK_BANDS, at::TICK_BAND_COUNT)
            .map(|(from, tick)| TickBand { from_price: self.price(from), tick_size: self.price(tick) })
    }

    pub(crate) fn from_words(words: &[u64; DEFINITION_WORDS]) -> Self {
        let mut bytes = [0; _];
        bytes.copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        Self { bytes }
    }

    fn integer(&self, offset: usize) -> i64 {
        i64::from_le_bytes(self.bytes.as_chunks().0[offset / 8])
    }

    fn optional(&self, offset: usize) -> Option<i64> {
        Some(self.integer(offset)).filter(|&value| value != NULL)
    }

    fn price(&self, mantissa: i64) -> Decimal {
        Decimal::new(mantissa, self.bytes[at::PRICE_EXPONENT] as i8)
    }

    fn text(&self, field: Range<usize>) -> &str {
        let text = self.bytes[field].split(|&byte| byte == 0).next().unwrap_or_default();
        text.utf8_chunks().next().map_or("", |chunk| chunk.valid())
    }

    fn pairs(&self, field: Range<usize>, count_at: usize) -> impl ExactSizeIterator<Item = (i64, i64)> {
        let offsets = field.step_by(16).take(self.bytes[count_at].into());
        offsets.map(|offset| (self.integer(offset), self.integer(offset + 8)))
    }
}

impl fmt::Debug for Instrument {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Instrument")
            .field("id", &self.id().0)
            .field("venue", &self.venue())
            .field("symbol", &self.symbol())
            .field("trading_status", &self.trading_status())
            .field("tick_size", &self.tick_size())
            .field("step_size", &self.step_size())
            .finish_non_exhaustive()
    }
}
