//! What a simulated exchange lists, and how it behaves.

use std::path::PathBuf;
use std::time::Duration;

use super::listing::Listing;

/// The settings of one exchange. The same settings and calls give the same bytes.
#[derive(Clone, Debug)]
pub struct Options {
    /// Seeds the order flow and the faults.
    pub seed: u64,
    /// The instruments. Their channels are numbered from 0.
    pub listings: Vec<Listing>,
    /// About how many orders rest on each side of a book.
    pub depth: usize,
    /// Transactions a second, over all instruments.
    pub rate: u32,
    /// Start without order flow. Snapshots, heartbeats and the gateways still run.
    pub paused: bool,
    /// The length of one snapshot cycle.
    pub snapshot_interval: Duration,
    /// The silence after which an incremental feed sends a heartbeat.
    pub heartbeat_interval: Duration,
    /// Messages that each channel keeps for retransmission.
    pub cache_messages: usize,
    /// The retransmit quota, over all channels.
    pub retransmits_per_second: u32,
    /// Keep every version of every book, and every trade. Memory then grows without bound.
    pub history: bool,
    /// Options that are listed and expire while it runs.
    pub calendar: CalendarOptions,
    /// What the network does to datagrams.
    pub faults: Faults,
    /// How the order gateway behaves.
    pub gateway: GatewayOptions,
    /// Channel `n` uses UDP port `port + n`, and the order gateway TCP port `port`. 0 picks free ones.
    pub port: u16,
    /// Where the engine's configuration and control socket go. A temporary directory by default.
    pub directory: Option<PathBuf>,
}

/// The daily listing and expiry of options, on the last channel.
#[derive(Clone, Copy, Debug)]
pub struct CalendarOptions {
    /// How many are listed each day. With 0 there is no calendar.
    pub listings_per_day: u32,
    /// The length of a day.
    pub day: Duration,
    /// The days from an option's listing to its delivery.
    pub days_open: u32,
    /// The days that it then stays in the snapshot cycle, or `None` for ever.
    pub days_until_removal: Option<u32>,
}

/// The settings of the order gateway. The defaults are the venue's, where it publishes them.
#[derive(Clone, Copy, Debug)]
pub struct GatewayOptions {
    /// A client that is silent for this long is dropped.
    pub heartbeat_seconds: u16,
    /// New orders, amends and cancels: the burst, and also the rate a second.
    pub order_rate: u32,
    /// The same for mass quotes.
    pub quote_rate: u32,
    /// How long an aggressing order waits, except in a perpetual.
    pub speed_bump: Duration,
    /// Messages that each session keeps for replay.
    pub resend_messages: usize,
}

/// Lasting faults. Each `f64` is a probability.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Faults {
    /// That a datagram of side A, or of side B, is lost.
    pub loss: [f64; 2],
    /// That a datagram arrives twice.
    pub duplication: f64,
    /// That a datagram is held back while later ones pass.
    pub reordering: f64,
    /// The longest that a reordered datagram or a duplicate is held.
    pub max_delay: Duration,
    /// That a retransmit request goes unanswered.
    pub retransmit_loss: f64,
    /// That a retransmit request is rejected, with a delay to wait out.
    pub retransmit_rejects: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 1,
            listings: Listing::standard(),
            depth: 20,
            rate: 1000,
            paused: false,
            snapshot_interval: Duration::from_millis(200),
            heartbeat_interval: Duration::from_secs(1),
            cache_messages: 100_000,
            retransmits_per_second: 2000,
            history: false,
            calendar: CalendarOptions::default(),
            faults: Faults::default(),
            gateway: GatewayOptions::default(),
            port: 0,
            directory: None,
        }
    }
}

impl Default for CalendarOptions {
    fn default() -> Self {
        Self { listings_per_day: 0, day: Duration::from_secs(10), days_open: 3, days_until_removal: None }
    }
}

impl Default for GatewayOptions {
    fn default() -> Self {
        Self {
            heartbeat_seconds: 5,
            order_rate: 50,
            quote_rate: 10,
            speed_bump: Duration::from_millis(5),
            resend_messages: 100_000,
        }
    }
}

impl Default for Faults {
    fn default() -> Self {
        Self {
            loss: [0.0; 2],
            duplication: 0.0,
            reordering: 0.0,
            max_delay: Duration::from_millis(2),
            retransmit_loss: 0.0,
            retransmit_rejects: 0.0,
        }
    }
}
