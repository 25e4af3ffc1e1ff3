//! The instruments on offer.

use super::time::SECOND_NS;

/// One whole unit of a Price9.
const UNIT: i64 = 1_000_000_000;
/// 2027-03-26 08:00 UTC.
const EXPIRY_NS: i64 = 1_806_048_000 * SECOND_NS;

pub(super) const INDEX_ID: i64 = 7;
pub(super) const INDEX_NAME: &str = "btc_usd";
pub(super) const OPENING_INDEX_PRICE: i64 = 64_000 * UNIT;

/// The venue's codes for an instrument's status.
pub mod status {
    /// Orders may be entered and amended.
    pub const OPEN: i8 = 0;
    /// A fresh listing or a parked combination.
    pub const INACTIVE: i8 = 1;
    /// The daily settlement, which removes day orders.
    pub const SETTLEMENT: i8 = 2;
    /// Final: every order is removed.
    pub const DELIVERED: i8 = 3;
    /// An incident. Cancels still work.
    pub const LOCKED: i8 = 4;
    /// Planned maintenance. Cancels still work.
    pub const HALTED: i8 = 5;
}

/// The kinds of instrument, with the venue's codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the venue's names")]
pub enum Class {
    Perpetual = 0,
    Option = 1,
    FutureCombo = 3,
    OptionCombo = 4,
    Future = 5,
}

/// An instrument's definition. Prices are in units of 10^-9.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    /// The venue's `instrumentId`.
    pub id: i64,
    /// The symbol.
    pub name: String,
    /// The index of the channel that carries it.
    pub channel: usize,
    /// What kind it is.
    pub class: Class,
    /// One of [`status`].
    pub status: i8,
    /// The price step below every threshold.
    pub tick_size: i64,
    /// Larger steps, as `(tick, threshold)` with thresholds rising.
    pub large_ticks: Vec<(i64, i64)>,
    /// The size step, as a mantissa.
    pub min_quantity: i64,
    /// The power of ten that scales quantity mantissas.
    pub quantity_exponent: i8,
    /// For an option, its strike.
    pub strike: Option<i64>,
    /// For an option, whether it is a put.
    pub is_put: bool,
    /// For a combination, its legs as `(instrument id, ratio)`.
    pub legs: Vec<(i64, i8)>,
    /// When it expires, unless it is a perpetual.
    pub expires_ns: i64,
    /// Where trading starts, and the price that it drifts back to.
    pub opening_price: i64,
}

impl Listing {
    /// Two channels: a perpetual, a future and their spread; then a call, a put and their combination.
    pub fn standard() -> Vec<Self> {
        let perpetual = Self::perpetual(124_972, "BTC-PERPETUAL");
        let future = Self {
            class: Class::Future,
            tick_size: 5 * UNIT / 2,
            opening_price: 63_990 * UNIT,
            ..Self::perpetual(317_945, "BTC-26MAR27")
        };
        let spread = Self {
            class: Class::FutureCombo,
            legs: vec![(future.id, 1), (perpetual.id, -1)],
            opening_price: -2 * UNIT,
            ..Self::perpetual(401_220, "BTC-FS-26MAR27_PERP")
        };
        let option = |id, name, strike, opening_price| Self { opening_price, ..Self::call(id, name, strike) };
        let call = option(566_594, "BTC-26MAR27-70000-C", 70_000, 61 * UNIT / 1000);
        let put = Self { is_put: true, ..option(566_595, "BTC-26MAR27-60000-P", 60_000, 68 * UNIT / 1000) };
        let reversal = Self {
            class: Class::OptionCombo,
            large_ticks: Vec::new(),
            strike: None,
            legs: vec![(call.id, 1), (put.id, -1)],
            ..option(570_118, "BTC-RR-26MAR27-60000_70000", 0, -7 * UNIT / 1000)
        };
        vec![perpetual, future, spread, call, put, reversal]
    }

    /// `count` perpetuals on channel 0, named `SIM0-PERPETUAL` and so on.
    pub fn many(count: usize) -> Vec<Self> {
        (0..count as i64).map(|n| Self::perpetual(1_000_000 + n, &format!("SIM{n}-PERPETUAL"))).collect()
    }

    /// An open inverse perpetual on channel 0, traded in steps of 10 dollars.
    pub fn perpetual(id: i64, name: &str) -> Self {
        Self {
            id,
            name: name.to_owned(),
            channel: 0,
            class: Class::Perpetual,
            status: status::OPEN,
            tick_size: UNIT / 2,
            large_ticks: Vec::new(),
            min_quantity: 10,
            quantity_exponent: 0,
            strike: None,
            is_put: false,
            legs: Vec::new(),
            expires_ns: EXPIRY_NS,
            opening_price: OPENING_INDEX_PRICE,
        }
    }

    /// An open call on channel 1, with a strike in whole dollars.
    pub fn call(id: i64, name: &str, strike: i64) -> Self {
        Self {
            channel: 1,
            class: Class::Option,
            tick_size: UNIT / 10_000,
            large_ticks: vec![(UNIT / 2_000, UNIT / 200)],
            min_quantity: 1,
            quantity_exponent: -1,
            strike: Some(strike * UNIT),
            opening_price: UNIT / 20,
            ..Self::perpetual(id, name)
        }
    }

    /// The price step that applies at `price`.
    pub fn tick_at(&self, price: i64) -> i64 {
        let band = self.large_ticks.iter().rfind(|&&(_, threshold)| price >= threshold);
        band.map_or(self.tick_size, |&(tick, _)| tick)
    }

    pub(super) fn is_combo(&self) -> bool {
        matches!(self.class, Class::FutureCombo | Class::OptionCombo)
    }

    pub(super) fn is_option_like(&self) -> bool {
        matches!(self.class, Class::Option | Class::OptionCombo)
    }

    pub(super) fn allows_icebergs(&self) -> bool {
        matches!(self.class, Class::Perpetual | Class::Future)
    }

    pub(super) fn expiry_ns(&self) -> Option<i64> {
        (self.class != Class::Perpetual).then_some(self.expires_ns)
    }
}
