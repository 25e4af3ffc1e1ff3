//! What really happened, for tests to compare against.

use super::listing::Listing;

/// One book between transactions.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Truth {
    /// The definition in force.
    pub listing: Listing,
    /// How often its channel had restarted.
    pub restarts: u32,
    /// The last message of the transaction that made it so, or 0 after a restart.
    pub seq_num: i64,
    /// The time of that transaction. Unique and rising, also across restarts.
    pub transact_ns: i64,
    /// In matching priority.
    pub bids: Vec<TrueOrder>,
    /// In matching priority.
    pub asks: Vec<TrueOrder>,
}

/// A resting order, as the feed shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrueOrder {
    /// The venue's id.
    pub order_id: i64,
    /// In units of 10^-9.
    pub price: i64,
    /// The visible part, as a mantissa.
    pub quantity: i64,
    /// Lower goes first within a price.
    pub sort_order_id: i64,
}

/// One Trade or BlockTrade message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrueTrade {
    /// Unique and rising.
    pub match_id: i64,
    /// For a leg of a combination, the leg's.
    pub instrument_id: i64,
    /// The index of its channel.
    pub channel: usize,
    /// How often that channel had restarted.
    pub restarts: u32,
    /// The message's number.
    pub seq_num: i64,
    /// In units of 10^-9.
    pub price: i64,
    /// A mantissa.
    pub quantity: i64,
    /// Whether the aggressor sold this instrument.
    pub taker_sells: bool,
    /// `None` for a leg or a block trade.
    pub maker_order_id: Option<i64>,
    /// Whether it was agreed off the book.
    pub block: bool,
}

/// Counts since the start.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Incremental messages published.
    pub messages: u64,
    /// Datagrams handed to the network, before its faults.
    pub datagrams: u64,
    /// Datagrams dropped.
    pub lost: u64,
    /// Datagrams sent twice.
    pub duplicated: u64,
    /// Datagrams held back.
    pub reordered: u64,
    /// Snapshot cycles completed, over all channels.
    pub snapshot_cycles: u64,
    /// Retransmit requests received.
    pub retransmit_requests: u64,
    /// Those that were rejected.
    pub retransmit_rejects: u64,
    /// Those that came before the delay of their channel's last reject had passed.
    pub early_retries: u64,
    /// Requests that reached the order gateway, without session messages.
    pub order_requests: u64,
    /// The first hundred things that a client did against the protocol.
    pub violations: Vec<String>,
}

impl Stats {
    pub(super) fn add_violation(&mut self, what: String) {
        if self.violations.len() < 100 {
            self.violations.push(what);
        }
    }
}
