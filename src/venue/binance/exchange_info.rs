//! `GET /api/v3/exchangeInfo`: which symbols exist, and their ticks and steps.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Deserializer, de};

use crate::feed::Listing;
use crate::market::emit::Definition;
use crate::market::{Decimal, Instrument, InstrumentClass, Venue};

/// The weight of one request, however many symbols it names.
pub const EXCHANGE_INFO_WEIGHT: u32 = 20;
/// Longer URLs have been seen to fail.
const MAX_QUERY_BYTES: usize = 4000;
const INVALID_SYMBOL: i64 = -1121;
const ILLEGAL_CHARACTERS: i64 = -1100;

/// The parts of a reply that matter here.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ExchangeInfo {
    symbols: Vec<SymbolInfo>,
    #[serde(default)]
    rate_limits: Vec<RateLimit>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct SymbolInfo {
    symbol: String,
    /// `TRADING`, `HALT`, `BREAK` or another word.
    status: String,
    base_asset: String,
    quote_asset: String,
    filters: Vec<Filter>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Filter {
    filter_type: String,
    #[serde(deserialize_with = "decimal")]
    tick_size: Decimal,
    #[serde(deserialize_with = "decimal")]
    step_size: Decimal,
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct RateLimit {
    rate_limit_type: String,
    interval: String,
    interval_num: u32,
    limit: u32,
}

/// The path and query that ask about these symbols, or with none about all that everybody may trade.
pub fn exchange_info_path(symbols: &[&str]) -> String {
    let path = "/api/v3/exchangeInfo?showPermissionSets=false";
    if symbols.is_empty() { path.into() } else { format!("{path}&symbols={}", encode(symbols)) }
}

/// Cuts a list into those that one request can name.
pub fn chunks<'a, 'b>(mut symbols: &'a [&'b str]) -> Vec<&'a [&'b str]> {
    let mut chunks = Vec::new();
    while !symbols.is_empty() {
        // A list of one has two brackets, where a member of a longer one has a comma.
        let sizes = symbols.iter().map(|&symbol| encode(&[symbol]).len() - "%5D".len());
        let totals = sizes.scan("%5D".len(), |total, bytes| {
            *total += bytes;
            Some(*total)
        });
        let chunk;
        (chunk, symbols) =
            symbols.split_at(totals.take_while(|&total| total <= MAX_QUERY_BYTES).count().max(1));
        chunks.push(chunk);
    }
    chunks
}

fn encode(symbols: &[&str]) -> String {
    utf8_percent_encode(&serde_json::Value::from(symbols).to_string(), NON_ALPHANUMERIC).to_string()
}

/// Whether an error's body says that some symbol does not exist. It never says which.
pub fn is_unknown_symbol(body: &[u8]) -> bool {
    let code =
        serde_json::from_slice::<serde_json::Value>(body).ok().and_then(|error| error["code"].as_i64());
    matches!(code, Some(INVALID_SYMBOL | ILLEGAL_CHARACTERS))
}

impl ExchangeInfo {
    /// Reads a reply. Keys, filters and statuses that this release does not know are fine.
    pub fn parse(body: &[u8]) -> serde_json::Result<Self> {
        serde_json::from_slice(body)
    }

    /// The symbols, in the venue's order.
    pub fn listings(&self) -> Vec<Listing> {
        let listing = |info: &SymbolInfo| Listing {
            instrument: info.instrument(),
            is_trading: info.status == "TRADING",
        };
        self.symbols.iter().map(listing).collect()
    }

    /// The request weight that one address may spend in a minute.
    pub fn weight_per_minute(&self) -> Option<u32> {
        let is_it = |rule: &&RateLimit| {
            (&*rule.rate_limit_type, &*rule.interval, rule.interval_num) == ("REQUEST_WEIGHT", "MINUTE", 1)
        };
        self.rate_limits.iter().find(is_it).map(|rule| rule.limit).filter(|&limit| limit > 0)
    }
}

impl SymbolInfo {
    /// The definition. Its scales are those of the tick and the step, and say nothing of any message's.
    fn instrument(&self) -> Instrument {
        let filter = |name| self.filters.iter().find(|filter| filter.filter_type == name);
        let tick = filter("PRICE_FILTER").map(|filter| filter.tick_size.trimmed()).unwrap_or_default();
        let step = filter("LOT_SIZE").map(|filter| filter.step_size.trimmed()).unwrap_or_default();
        let definition = Definition {
            venue: Venue::Binance,
            class: InstrumentClass::Spot,
            symbol: &self.symbol,
            trading_status: &self.status,
            qty_asset: &self.base_asset,
            price_asset: &self.quote_asset,
            price_exponent: tick.exponent,
            qty_exponent: step.exponent,
            tick_size: tick.mantissa,
            step_size: step.mantissa,
            ..Definition::default()
        };
        definition.build()
    }
}

fn decimal<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Decimal, D::Error> {
    String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
}
