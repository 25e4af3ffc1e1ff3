//! What to simulate.

use std::path::PathBuf;
use std::time::Duration;

use super::Listing;

/// The market and the server.
#[derive(Clone, Debug)]
pub struct Options {
    /// Decides each symbol's sequence of changes.
    pub seed: u64,
    /// The symbols.
    pub listings: Vec<Listing>,
    /// More symbols, which the venue denies all knowledge of until [`Fault::List`](super::Fault::List).
    pub unlisted: Vec<Listing>,
    /// The most levels on a side of a book.
    pub depth: usize,
    /// Book changes a second, over all symbols. One makes about one trade or quote message.
    pub rate: u32,
    /// The cadence of diffs.
    pub diff_interval: Duration,
    /// The cadence of the top 20 levels.
    pub depth20_interval: Duration,
    /// Start with the market standing still.
    pub paused: bool,
    /// Speak TLS 1.2 in place of 1.3.
    pub tls12: bool,
    /// The port on 127.0.0.1; 0 takes a free one.
    pub port: u16,
    /// Where the CA file and engine configuration go. By default, a temporary directory.
    pub directory: Option<PathBuf>,
    /// The rules.
    pub limits: Limits,
}

impl Options {
    /// The listed symbols, then the unlisted: the market's order.
    pub(super) fn all_listings(&self) -> Vec<Listing> {
        [&self.listings[..], &self.unlisted].concat()
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 1,
            listings: Listing::many(3),
            unlisted: Vec::new(),
            depth: 200,
            rate: 1000,
            diff_interval: Duration::from_millis(20),
            depth20_interval: Duration::from_millis(50),
            paused: false,
            tls12: false,
            port: 0,
            directory: None,
            limits: Limits::default(),
        }
    }
}

/// The venue's rules. The defaults are Binance spot's. Other venues set their own, and tests tighten them.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// How often each connection is pinged.
    pub ping_interval: Duration,
    /// How long a ping may go unanswered.
    pub pong_timeout: Duration,
    /// The age at which a connection is cut.
    pub connection_life: Duration,
    /// Requests, pings and pongs from one client connection.
    pub messages_per_second: usize,
    /// A longer request is ignored without a reply.
    pub request_bytes: usize,
    /// Subscriptions on one connection.
    pub streams_per_connection: usize,
    /// Stream connection attempts in any `attempts_window`.
    pub attempts: usize,
    /// See `attempts`.
    pub attempts_window: Duration,
    /// REST weight in each `weight_window`.
    pub weight: u32,
    /// Windows follow the clock, like a venue's minutes.
    pub weight_window: Duration,
    /// How far a connection may fall behind the market before it is cut. This bounds the simulator's memory.
    pub backlog_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            ping_interval: Duration::from_secs(20),
            pong_timeout: Duration::from_secs(60),
            connection_life: Duration::from_hours(24),
            messages_per_second: 5,
            request_bytes: 4088,
            streams_per_connection: 1024,
            attempts: 300,
            attempts_window: Duration::from_mins(5),
            weight: 6000,
            weight_window: Duration::from_mins(1),
            backlog_bytes: 64 << 20,
        }
    }
}
