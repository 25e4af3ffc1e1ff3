//! What a feed is set up with.

use std::time::Duration;

use super::message::Stream;

/// What the protocol needs of the configuration.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The streams of every symbol.
    pub streams: Vec<Stream>,
    /// Redundant connections to each shard.
    pub lines: usize,
    /// Levels a side in a REST snapshot, or `None` to let the feed choose.
    pub snapshot_depth: Option<u32>,
    /// Our share of the address's REST request weight.
    pub rest_weight_per_minute: u32,
    /// Whether a book is compared with the venue's top 20 levels.
    pub checks_top20: bool,
    /// How many symbols it can ever have, closed ones included. Room for them is reserved at the start.
    pub max_symbols: usize,
    /// The REST weight that reading the definitions took at the start.
    pub catalog_weight: u32,
    /// Timeouts and back-off.
    pub connection: ConnectionConfig,
    /// Memory for queued messages, in place of what the number of symbols calls for.
    pub queue_bytes: Option<usize>,
}

impl Settings {
    /// Refuses more symbols than there is room for.
    pub fn check_room_for(&self, symbols: usize) -> anyhow::Result<()> {
        anyhow::ensure!(
            symbols <= self.max_symbols,
            "{symbols} symbols do not fit in the instrument table; raise engine.max_instruments"
        );
        Ok(())
    }
}

/// When to give up on a connection, and how to come back.
#[derive(Clone, Debug, PartialEq)]
pub struct ConnectionConfig {
    /// The wait before the first retry; never above the maximum.
    pub reconnect_delay_initial: Duration,
    /// The longest wait between retries.
    pub reconnect_delay_max: Duration,
    /// The growth of the wait with each failure; at least 1.
    pub reconnect_delay_multiplier: f64,
    /// Failures in a row before giving up. `None` (0 in the file) never gives up.
    pub max_reconnect_attempts: Option<u32>,
    /// The age at which a connection is replaced.
    pub preemptive_reconnect: Duration,
    /// How long a link may carry no bytes at all.
    pub link_timeout: Duration,
    /// How long a working link may carry no market data.
    pub data_timeout: Duration,
    /// How far a connection may fall behind its own best delay.
    pub max_lag: Duration,
}

impl Default for ConnectionConfig {
    fn default() -> Self {
        Self {
            reconnect_delay_initial: Duration::from_secs(1),
            reconnect_delay_max: Duration::from_secs(60),
            reconnect_delay_multiplier: 2.0,
            max_reconnect_attempts: None,
            preemptive_reconnect: Duration::from_mins(23 * 60 + 30),
            link_timeout: Duration::from_secs(10),
            data_timeout: Duration::from_secs(30),
            max_lag: Duration::from_secs(2),
        }
    }
}
