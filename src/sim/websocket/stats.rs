//! What the venue saw.

use std::collections::BTreeMap;

/// Counts since the start.
#[derive(Clone, Debug, Default)]
pub struct Stats {
    /// The open stream connections, oldest first.
    pub connections: Vec<ConnectionStats>,
    /// WebSocket upgrades asked for.
    pub attempts: u64,
    /// WebSocket upgrades granted.
    pub accepted: u64,
    /// Market messages sent, over all connections.
    pub messages: u64,
    /// Connections cut for falling too far behind.
    pub slow_drops: u64,
    /// REST requests, refused ones included.
    pub rest_requests: u64,
    /// Their total weight.
    pub weight: u64,
    /// Depth snapshots taken, by symbol. A reply that is held back counts already.
    pub snapshots: BTreeMap<String, u64>,
    /// The first thousand breaches of the rules.
    pub violations: Vec<Violation>,
}

impl Stats {
    /// Subscriptions, over all open connections.
    pub fn streams(&self) -> usize {
        self.connections.iter().map(|connection| connection.streams).sum()
    }

    pub(super) fn record(&mut self, violation: Violation) {
        if self.violations.len() < 1000 {
            self.violations.push(violation);
        }
    }
}

/// One stream connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ConnectionStats {
    /// From 1, in order of opening.
    pub id: u64,
    /// Its subscriptions.
    pub streams: usize,
    /// Market messages sent.
    pub messages: u64,
    /// Pings sent.
    pub pings: u64,
    /// Pongs that echoed one.
    pub pongs: u64,
    /// Market messages that it has yet to send or pass over.
    pub behind: u64,
}

/// Something that the venue would refuse or punish.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Violation {
    #[error("an upgrade request had no valid API key")]
    Key,
    #[error("a ping was not echoed in time")]
    PongMissed,
    #[error("too many client messages in one second")]
    MessageRate,
    #[error("too many streams on one connection")]
    StreamCount,
    #[error("too many connection attempts")]
    Attempts,
    #[error("the REST weight limit was exceeded")]
    Weight,
    #[error("a request came before Retry-After had passed")]
    RetryAfter,
    #[error("a request of {0} bytes was too long, and was ignored")]
    RequestLength(usize),
    #[error("a bad request: {0}")]
    BadRequest(String),
}
