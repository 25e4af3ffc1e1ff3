//! Builds an instrument's definition, and carries it to and from the ring.

use std::ops::Range;

use super::Origin;
use super::origin::bit;
use crate::market::instrument::{DEFINITION_RECORDS, INVERSE, PUT, TRUNCATED, at};
use crate::market::record::{BODY_WORDS, HEADER_WORDS};
use crate::market::{
    DEFINITION_WORDS, Flags, Instrument, InstrumentClass, InstrumentId, Kind, NULL, Record, Venue,
};

/// The fields of an [`Instrument`], with prices and sizes as mantissas at its two exponents.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs, reason = "the fields are the instrument's accessors")]
pub struct Definition<'a> {
    pub id: InstrumentId,
    pub venue: Venue,
    pub class: InstrumentClass,
    pub symbol: &'a str,
    pub trading_status: &'a str,
    pub qty_asset: &'a str,
    pub price_asset: &'a str,
    pub underlying: &'a str,
    pub price_exponent: i8,
    pub qty_exponent: i8,
    pub tick_size: i64,
    pub step_size: i64,
    pub venue_id: Option<i64>,
    pub index_venue_id: Option<i64>,
    pub strike: Option<i64>,
    pub expiry_ns: Option<i64>,
    pub inverse: bool,
    pub put: bool,
    /// Each leg's venue id and ratio.
    pub legs: &'a [(i64, i64)],
    /// Each band's lowest price and its tick.
    pub tick_bands: &'a [(i64, i64)],
}

impl Definition<'_> {
    /// Lays the fields out, without allocating. What does not fit is cut, and the instrument says so.
    pub fn build(&self) -> Instrument {
        let mut instrument = Instrument { bytes: [0; _] };
        let bytes = &mut instrument.bytes;
        bytes[at::ID].copy_from_slice(&self.id.0.to_le_bytes());
        bytes[at::VENUE] = self.venue as u8;
        bytes[at::CLASS] = self.class as u8;
        bytes[at::FLAGS] = bit(self.inverse, INVERSE) | bit(self.put, PUT);
        bytes[at::PRICE_EXPONENT] = self.price_exponent as u8;
        bytes[at::QTY_EXPONENT] = self.qty_exponent as u8;
        instrument.set_integer(at::TICK_SIZE, self.tick_size);
        instrument.set_integer(at::STEP_SIZE, self.step_size);
        instrument.set_integer(at::VENUE_ID, self.venue_id.unwrap_or(NULL));
        instrument.set_integer(at::INDEX_VENUE_ID, self.index_venue_id.unwrap_or(NULL));
        instrument.set_integer(at::STRIKE, self.strike.unwrap_or(NULL));
        instrument.set_integer(at::EXPIRY_NS, self.expiry_ns.unwrap_or(NULL));
        instrument.set_text(at::SYMBOL, self.symbol);
        instrument.set_text(at::UNDERLYING, self.underlying);
        instrument.set_text(at::QTY_ASSET, self.qty_asset);
        instrument.set_text(at::PRICE_ASSET, self.price_asset);
        instrument.set_trading_status(self.trading_status);
        instrument.set_pairs(at::LEGS, at::LEG_COUNT, self.legs);
        instrument.set_pairs(at::TICK_BANDS, at::TICK_BAND_COUNT, self.tick_bands);
        instrument
    }
}

impl Instrument {
    pub(crate) fn with_id(mut self, id: InstrumentId) -> Self {
        self.bytes[at::ID].copy_from_slice(&id.0.to_le_bytes());
        self
    }

    pub(crate) fn set_trading_status(&mut self, status: &str) {
        self.set_text(at::TRADING_STATUS, status);
    }

    pub(crate) fn mark_truncated(&mut self) {
        self.bytes[at::FLAGS] |= TRUNCATED;
    }

    pub(crate) fn to_words(self) -> [u64; DEFINITION_WORDS] {
        std::array::from_fn(|index| u64::from_le_bytes(self.bytes.as_chunks().0[index]))
    }

    fn set_integer(&mut self, offset: usize, value: i64) {
        self.bytes[offset..][..8].copy_from_slice(&value.to_le_bytes());
    }

    fn set_text(&mut self, field: Range<usize>, text: &str) {
        let kept = text.floor_char_boundary(field.len());
        self.bytes[at::FLAGS] |= bit(kept < text.len(), TRUNCATED);
        self.bytes[field.clone()].fill(0);
        self.bytes[field][..kept].copy_from_slice(&text.as_bytes()[..kept]);
    }

    fn set_pairs(&mut self, field: Range<usize>, count_at: usize, pairs: &[(i64, i64)]) {
        let kept = pairs.len().min(field.len() / 16);
        self.bytes[at::FLAGS] |= bit(kept < pairs.len(), TRUNCATED);
        self.bytes[count_at] = kept as u8;
        for (offset, &(first, second)) in field.step_by(16).zip(pairs) {
            self.set_integer(offset, first);
            self.set_integer(offset + 8, second);
        }
    }
}

/// The event that carries `instrument` through the ring. Its records are always published back to back.
pub fn definition_records(
    instrument: &Instrument,
    event_ns: i64,
    recv_ns: i64,
) -> [Record; DEFINITION_RECORDS] {
    let origin = Origin { instrument: instrument.id(), event_ns, recv_ns, ..Origin::default() };
    let words = instrument.to_words();
    std::array::from_fn(|part| {
        let flags = bit(part == 0, Flags::FIRST.0) | bit(part == DEFINITION_RECORDS - 1, Flags::LAST.0);
        let body: [i64; BODY_WORDS] = std::array::from_fn(|index| words[part * BODY_WORDS + index] as i64);
        origin.record(Kind::Instrument, Flags(flags), body)
    })
}

/// Puts a definition together again from its records.
#[derive(Clone, Debug)]
pub struct DefinitionParts {
    words: [u64; DEFINITION_WORDS],
    /// `None` outside an event, or in one whose start was missed.
    parts_seen: Option<usize>,
}

impl Default for DefinitionParts {
    fn default() -> Self {
        Self { words: [0; _], parts_seen: None }
    }
}

impl DefinitionParts {
    /// Takes an `Instrument` record, and returns the definition that it completes. Start afresh after an overrun.
    pub fn push(&mut self, record: &Record) -> Option<Instrument> {
        let part = if record.flags().contains(Flags::FIRST) { 0 } else { self.parts_seen? };
        // A later release may append parts.
        if let Some(words) = self.words.chunks_exact_mut(BODY_WORDS).nth(part) {
            words.copy_from_slice(&record.words[HEADER_WORDS..]);
        }
        let last = record.flags().contains(Flags::LAST);
        self.parts_seen = (!last).then_some(part + 1);
        (last && part + 1 >= DEFINITION_RECORDS)
            .then(|| Instrument::from_words(&self.words))
            .filter(|instrument| instrument.id() == record.instrument())
    }
}
