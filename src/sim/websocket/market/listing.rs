//! What a symbol is: its assets, scales and opening price.

/// One symbol. Prices and quantities are mantissas at its exponents.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    /// As in REST and in frames: upper case.
    pub name: String,
    /// The asset traded.
    pub base: String,
    /// The asset that prices are in.
    pub quote: String,
    /// The scale of prices.
    pub price_exponent: i8,
    /// The scale of quantities.
    pub qty_exponent: i8,
    /// Every price is a multiple of this.
    pub tick: i64,
    /// Every quantity is a multiple of this.
    pub step: i64,
    /// The opening best bid, in ticks. Prices wander around it.
    pub opening_ticks: i64,
    /// The size of an ordinary level, in steps.
    pub typical_steps: i64,
}

/// Name, exponents of price and quantity, tick, step, opening price in ticks, ordinary size in steps.
type Row = (&'static str, i8, i8, i64, i64, i64, i64);

const WELL_KNOWN: [Row; 12] = [
    ("BTCUSDT", -8, -8, 1_000_000, 1_000, 6_725_000, 40_000),
    ("ETHUSDT", -8, -8, 1_000_000, 10_000, 348_000, 60_000),
    ("SOLUSDT", -8, -8, 1_000_000, 100_000, 16_500, 90_000),
    ("BNBUSDT", -8, -8, 1_000_000, 100_000, 59_000, 12_000),
    ("XRPUSDT", -8, -8, 10_000, 10_000_000, 21_500, 50_000),
    ("DOGEUSDT", -8, -8, 1_000, 100_000_000, 16_200, 80_000),
    ("ADAUSDT", -8, -8, 10_000, 10_000_000, 6_400, 150_000),
    ("ETHBTC", -8, -8, 1_000, 10_000, 5_175, 90_000),
    ("SHIBUSDT", -8, -2, 1, 100, 1_750, 400_000_000),
    ("BTCIDRT", -2, -8, 100, 1_000, 1_090_000_000, 3_000),
    ("币安人生USDT", -8, -8, 10_000, 10_000_000, 1_850, 30_000),
    ("这是测试币456", -8, -8, 1_000_000, 1_000_000, 4_200, 2_000),
];

const QUOTE_ASSETS: [&str; 9] = ["USDT", "USDC", "FDUSD", "IDRT", "BTC", "ETH", "BNB", "EUR", "456"];

impl Listing {
    /// A well-known symbol with realistic figures, or any other with figures that follow from its name.
    pub fn named(name: &str) -> Self {
        let name = name.to_ascii_uppercase();
        let known = WELL_KNOWN.into_iter().find(|row| row.0 == name);
        let (_, price_exponent, qty_exponent, tick, step, opening_ticks, typical_steps) =
            known.unwrap_or_else(|| invent(&name));
        let quote = QUOTE_ASSETS.into_iter().find(|quote| name.ends_with(quote) && name != *quote);
        let base = quote.and_then(|quote| name.strip_suffix(quote)).unwrap_or(&name).to_owned();
        let quote = quote.unwrap_or("USDT").to_owned();
        Self { name, base, quote, price_exponent, qty_exponent, tick, step, opening_ticks, typical_steps }
    }

    /// `count` symbols: the well-known ones, among them non-ASCII names and other exponents, then `SIM13USDT` on.
    pub fn many(count: usize) -> Vec<Self> {
        let listing = |index: usize| match WELL_KNOWN.get(index) {
            Some(row) => Self::named(row.0),
            None => Self::named(&format!("SIM{}USDT", index + 1)),
        };
        (0..count).map(listing).collect()
    }

    /// A price as REST writes it.
    pub fn price_text(&self, mantissa: i64) -> String {
        decimal_text(mantissa, self.price_exponent)
    }

    /// A quantity as REST writes it.
    pub fn qty_text(&self, mantissa: i64) -> String {
        decimal_text(mantissa, self.qty_exponent)
    }
}

fn invent(name: &str) -> Row {
    let mut rng = fastrand::Rng::with_seed(crc32fast::hash(name.as_bytes()).into());
    let (tick, step) = (10_i64.pow(rng.u32(2..=6)), 10_i64.pow(rng.u32(4..=8)));
    ("", -8, -8, tick, step, rng.i64(20_000..900_000), rng.i64(1_000..100_000))
}

fn decimal_text(mantissa: i64, exponent: i8) -> String {
    let places = usize::from(exponent.unsigned_abs());
    if exponent >= 0 {
        return format!("{mantissa}{}", "0".repeat(places));
    }
    let mut text = format!("{mantissa:0width$}", width = places + 1);
    text.insert(text.len() - places, '.');
    text
}
