//! What the sections of all WebSocket venues have in common.

use std::collections::HashSet;
use std::path::PathBuf;

use super::url::BaseUrl;
use super::value::{Result, Value};
use crate::feed::{ConnectionConfig, Settings, Stream};

const MAX_SYMBOLS: usize = 8192;
const MAX_SYMBOL_BYTES: usize = 128;

/// One WebSocket feed.
#[derive(Clone, Debug, PartialEq)]
pub struct WebSocketConfig {
    /// The stream endpoint. The venue adds its own path.
    pub ws_base_url: BaseUrl,
    /// The REST endpoint, likewise.
    pub rest_base_url: BaseUrl,
    /// PEM certificates trusted in addition to the system's roots.
    pub ca_file: Option<PathBuf>,
    /// At least one; in the file's order, without repeats, ASCII letters in upper case.
    pub symbols: Vec<String>,
    /// At least one; sorted, without repeats.
    pub streams: Vec<Stream>,
    /// Redundant connections to the same streams.
    pub lines: usize,
    /// Levels a side in a REST snapshot, or `None` to let the feed choose.
    pub snapshot_depth: Option<u32>,
    /// Our share of the address's REST request weight.
    pub rest_weight_per_minute: u32,
}

impl WebSocketConfig {
    /// What the feed's state machines need of this section and of `connection`.
    pub fn settings(&self, connection: &ConnectionConfig) -> Settings {
        Settings {
            streams: self.streams.clone(),
            lines: self.lines,
            snapshot_depth: self.snapshot_depth,
            rest_weight_per_minute: self.rest_weight_per_minute,
            connection: connection.clone(),
            queue_bytes: None,
        }
    }
}

/// Reads `streams`, given the venue's name for each that it offers.
pub fn read_streams(value: Value<'_>, names: &[(&str, Stream)]) -> Result<Vec<Stream>> {
    let mut streams = value.list(64, |item| item.choice(names))?;
    streams.sort_unstable();
    streams.dedup();
    Ok(streams)
}

/// Reads `symbols`.
pub fn read_symbols(value: Value<'_>) -> Result<Vec<String>> {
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
