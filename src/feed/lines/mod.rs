//! Keeps every line connected. Each file uses only those before it.
//!
//! ```text
//! copy_lag     how far one line is behind another
//! venue_lag    how far a connection is behind the venue
//! connection   one open connection: its subscription, keepalive and send rate
//! table        every line and shard, back-off, and changes to report
//! failover     whether the connections that remain have missed anything
//! health       a link that is alive, but delivers no data or delivers it late
//! events       what the protocol calls: connecting, reads, replies, timers
//! ```

mod connection;
mod copy_lag;
mod events;
mod failover;
mod health;
mod table;
mod venue_lag;

pub(super) use table::{Lines, ShardChange};
