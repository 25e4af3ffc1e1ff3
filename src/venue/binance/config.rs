//! The `binance` section.

use super::api_key::{ApiKey, KeySource};
use super::subscriptions::stream_name;
use crate::config::{BaseUrl, Result, Section, SectionKeys, Selection, Value, WebSocketConfig, read_streams};
use crate::feed::Stream;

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
    /// All the rest. Its URLs are without `/ws`, `/stream` or `/api/v3`.
    pub feed: WebSocketConfig,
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
            "unknown_symbols",
            "streams",
            "lines",
            "snapshot_depth",
            "rest_weight_per_minute",
            "check_depth20",
        ],
        list: None,
    };

    /// Reads its section.
    pub fn read(value: Value<'_>) -> Result<Self> {
        let section = value.section(Self::KEYS.keys)?;
        let ws_base_url = section.optional("ws_base_url", read_stream_url)?;
        let ws_base_url = ws_base_url.unwrap_or_else(|| BaseUrl::new("wss", PRODUCTION_HOST, 9443));
        let api_key = read_key_source(&section)?;
        let streams = Stream::ALL.map(|stream| (stream_name(stream), stream));
        let feed = WebSocketConfig {
            rest_base_url: read_rest_url(&section, &ws_base_url)?,
            ws_base_url,
            ca_file: section.optional("ca_file", Value::path)?,
            selection: Selection::read(&section, "[btcusdt, ethusdt]")?,
            streams: section
                .optional("streams", |v| read_streams(v, &streams))?
                .unwrap_or(Stream::ALL.into()),
            lines: section.optional("lines", |v| v.integer(1..=8))?.unwrap_or(1),
            snapshot_depth: section.optional("snapshot_depth", |v| v.integer(1..=5000))?,
            // The deepest snapshot weighs 250, and must fit in a minute.
            rest_weight_per_minute: section
                .optional("rest_weight_per_minute", |v| v.integer(250..=100_000_000))?
                .unwrap_or(3000),
            checks_top20: section.optional("check_depth20", Value::boolean)?.unwrap_or(true),
        };
        Ok(Self { api_key, feed })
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
