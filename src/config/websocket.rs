//! What the sections of all WebSocket venues have in common.

use std::path::PathBuf;

use super::selection::{MAX_SYMBOLS, Selection};
use super::url::BaseUrl;
use super::value::{Result, Value};
use crate::feed::{ConnectionConfig, Settings, Stream};

/// Room in the instrument table for symbols that a reload adds.
const SPARE_INSTRUMENTS: usize = 1024;
/// Over an engine's life, closed ones included. A symbol's position must fit in 16 bits.
const MAX_SYMBOLS_EVER: usize = 2 * MAX_SYMBOLS;

/// One WebSocket feed.
#[derive(Clone, Debug, PartialEq)]
pub struct WebSocketConfig {
    /// The stream endpoint. The venue adds its own path.
    pub ws_base_url: BaseUrl,
    /// The REST endpoint, likewise.
    pub rest_base_url: BaseUrl,
    /// PEM certificates trusted in addition to the system's roots.
    pub ca_file: Option<PathBuf>,
    /// The symbols.
    pub selection: Selection,
    /// At least one; sorted, without repeats.
    pub streams: Vec<Stream>,
    /// Redundant connections to the same streams.
    pub lines: usize,
    /// Levels a side in a REST snapshot, or `None` to let the feed choose.
    pub snapshot_depth: Option<u32>,
    /// Our share of the address's REST request weight.
    pub rest_weight_per_minute: u32,
    /// Whether a book is compared with the venue's top 20 levels.
    pub checks_top20: bool,
}

impl WebSocketConfig {
    /// How many instruments to leave room for, unless `engine.max_instruments` says.
    pub fn instrument_room(&self) -> usize {
        if self.selection.has_patterns() {
            MAX_SYMBOLS
        } else {
            self.selection.symbols.len() + SPARE_INSTRUMENTS
        }
    }

    /// What the feed's state machines need of this section, of `connection` and of `engine.max_instruments`.
    pub fn settings(&self, connection: &ConnectionConfig, max_instruments: Option<usize>) -> Settings {
        Settings {
            streams: self.streams.clone(),
            lines: self.lines,
            snapshot_depth: self.snapshot_depth,
            rest_weight_per_minute: self.rest_weight_per_minute,
            checks_top20: self.checks_top20,
            max_symbols: max_instruments.unwrap_or_else(|| self.instrument_room()).min(MAX_SYMBOLS_EVER),
            catalog_weight: 0,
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
