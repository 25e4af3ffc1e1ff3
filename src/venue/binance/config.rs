//! The `binance` section.

use std::collections::HashSet;
use std::path::PathBuf;

use super::api_key::{ApiKey, KeySource};
use crate::config::{BaseUrl, Result, Section, SectionKeys, Value};

const MAX_SYMBOLS: usize = 8192;
const MAX_SYMBOL_BYTES: usize = 128;
const PRODUCTION_HOST: &str = "stream-sbe.binance.com";
/// Each environment's stream host and REST host. A snapshot from another environment is another book.
const ENVIRONMENTS: [(&str, &str); 3] = [
    (PRODUCTION_HOST, "api.binance.com"),
    ("stream-sbe.testnet.binance.vision", "testnet.binance.vision"),
    ("demo-stream-sbe.binance.com", "demo-api.binance.com"),
];

/// The Binance spot feed.
#[derive(Clone, Debug, PartialEq)]
pub struct BinanceConfig {
    /// Where the key is; [`KeySource::resolve`] fetches it.
    pub api_key: KeySource,
    /// The stream endpoint, without `/ws` or `/stream`.
    pub ws_base_url: BaseUrl,
    /// The REST endpoint, without `/api/v3`.
    pub rest_base_url: BaseUrl,
    /// PEM certificates trusted in addition to the system's roots.
    pub ca_file: Option<PathBuf>,
    /// At least one; in the file's order, without repeats, ASCII letters in upper case.
    pub symbols: Vec<String>,
    /// At least one; sorted, without repeats.
    pub streams: Vec<Stream>,
    /// Parallel connections carrying the same streams.
    pub lines: usize,
    /// Levels a side in a REST snapshot, or `None` to let the feed choose.
    pub snapshot_depth: Option<u32>,
    /// Our share of the address's REST request weight.
    pub rest_weight_per_minute: u32,
}

/// One of Binance's SBE streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stream {
    /// `bestBidAsk`
    BestBidAsk,
    /// `trade`
    Trade,
    /// `depth`: diffs for a full book.
    Depth,
    /// `depth20`: the top 20 levels.
    Depth20,
}

impl Stream {
    /// Every stream, which is the default.
    pub const ALL: [Self; 4] = [Self::BestBidAsk, Self::Trade, Self::Depth, Self::Depth20];

    /// What follows `@` in a subscription.
    pub const fn name(self) -> &'static str {
        match self {
            Self::BestBidAsk => "bestBidAsk",
            Self::Trade => "trade",
            Self::Depth => "depth",
            Self::Depth20 => "depth20",
        }
    }
}

impl BinanceConfig {
    /// The keys of its section.
    pub const KEYS: SectionKeys = SectionKeys {
        name: "binance",
        keys: &[
            "api_key",
            "api_key_file",
            "ws_base_url",
            "rest_base_url",
            "ca_file",
            "symbols",
            "streams",
            "lines",
            "snapshot_depth",
            "rest_weight_per_minute",
        ],
        list: None,
    };

    /// Reads its section.
    pub fn read(value: Value<'_>) -> Result<Self> {
        let section = value.section(Self::KEYS.keys)?;
        let ws_base_url = section.optional("ws_base_url", read_stream_url)?;
        let ws_base_url = ws_base_url.unwrap_or_else(|| BaseUrl::new("wss", PRODUCTION_HOST, 9443));
        Ok(Self {
            api_key: read_key_source(&section)?,
            rest_base_url: read_rest_url(&section, &ws_base_url)?,
            ws_base_url,
            ca_file: section.optional("ca_file", Value::path)?,
            symbols: section.required("symbols", "[btcusdt, ethusdt]", read_symbols)?,
            streams: section.optional("streams", read_streams)?.unwrap_or(Stream::ALL.into()),
            lines: section.optional("lines", |v| v.integer(1..=8))?.unwrap_or(1),
            snapshot_depth: section.optional("snapshot_depth", |v| v.integer(1..=5000))?,
            // The deepest snapshot weighs 250, and must fit in a minute.
            rest_weight_per_minute: section
                .optional("rest_weight_per_minute", |v| v.integer(250..=100_000_000))?
                .unwrap_or(3000),
        })
    }
}

fn read_key_source(section: &Section<'_>) -> Result<KeySource> {
    let inline = section.optional("api_key", |v| ApiKey::parse(v.raw_text()?).map_err(|why| v.error(why)))?;
    match (inline.flatten(), section.optional("api_key_file", Value::path)?) {
        (Some(_), Some(_)) => {
            Err(section.error("api_key_file", "and binance.api_key are both set; keep one"))
        }
        (Some(key), None) => Ok(KeySource::Inline(key)),
        (None, Some(path)) => Ok(KeySource::File(path)),
        (None, None) => Ok(KeySource::Environment),
    }
}

fn read_stream_url(value: Value<'_>) -> Result<BaseUrl> {
    let url = BaseUrl::read(&value, "wss", &["/ws", "/stream"])?;
    match ENVIRONMENTS.iter().find(|(host, _)| host.replace("-sbe", "") == url.host) {
        Some((host, _)) => Err(value.must_be_with_hint(
            "an SBE endpoint (this one sends JSON)",
            Some(BaseUrl::new("wss", host, url.port)),
        )),
        None => Ok(url),
    }
}

fn read_rest_url(section: &Section<'_>, stream_url: &BaseUrl) -> Result<BaseUrl> {
    let own = ENVIRONMENTS.iter().find(|(host, _)| *host == stream_url.host).map(|(_, rest)| *rest);
    let given = section.optional("rest_base_url", |v| BaseUrl::read(&v, "https", &["/api/v3", "/api"]))?;
    match (given, own) {
        (Some(url), Some(own))
            if url.host != own && ENVIRONMENTS.iter().any(|(_, rest)| *rest == url.host) =>
        {
            let problem =
                format!("is another environment than ws_base_url, with other books; use https://{own}");
            Err(section.error("rest_base_url", problem))
        }
        (Some(url), _) => Ok(url),
        (None, Some(own)) => Ok(BaseUrl::new("https", own, 443)),
        (None, None) => Err(section.error(
            "ws_base_url",
            "is not a known Binance endpoint, so set binance.rest_base_url to the REST API that goes with it",
        )),
    }
}

fn read_symbols(value: Value<'_>) -> Result<Vec<String>> {
    let mut symbols = value.list(MAX_SYMBOLS, read_symbol)?;
    let mut seen = HashSet::new();
    symbols.retain(|symbol| seen.insert(symbol.clone()));
    Ok(symbols)
}

fn read_symbol(value: Value<'_>) -> Result<String> {
    let text = value.text()?;
    let is_separator = |c: char| c.is_whitespace() || ",;，".contains(c);
    let intent = if text.contains(is_separator) {
        let words = text.split(is_separator).map(|word| word.trim_start_matches('-'));
        format!("[{}]", words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(", "))
    } else {
        text.split('@').next().unwrap_or_default().replace('/', "")
    };
    if intent != text {
        return Err(value.must_be_with_hint("a list of bare symbols", Some(intent)));
    }
    if text.len() > MAX_SYMBOL_BYTES {
        return Err(value.must_be(format_args!("names of at most {MAX_SYMBOL_BYTES} bytes")));
    }
    Ok(text.to_ascii_uppercase())
}

fn read_streams(value: Value<'_>) -> Result<Vec<Stream>> {
    let choices = Stream::ALL.map(|stream| (stream.name(), stream));
    let mut streams = value.list(64, |item| item.choice(&choices))?;
    streams.sort_unstable();
    streams.dedup();
    Ok(streams)
}
