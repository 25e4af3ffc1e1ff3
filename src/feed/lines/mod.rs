//! Keeps every line connected. Each file uses only those before it.
//!
//! ```text
//! connection   one open connection: its subscription, keepalive and send rate
//! lag          how far one line is behind another
//! table        every line and shard, back-off, and changes to report
//! failover     whether the connections that remain have missed anything
//! silence      a link that is alive but delivers no data
//! events       what the protocol calls: connecting, reads, replies, timers
//! ```

mod connection;
mod events;
mod failover;
mod lag;
mod silence;
mod table;

pub(super) use table::Lines;
