//! A simulated Binance spot venue: SBE streams over WebSocket and the REST calls that a feed needs, on one
//! loopback TLS port. It enforces Binance's rules, records who broke them, and misbehaves on request.
//!
//! ```text
//! Simulator (handle) ─► server (thread, sockets) ─► venue ─┬─ rest
//!                                                          ├─ session, one a connection ◄─ journal
//!                                                          └─ exchange: market ► wire ───► journal
//! ```
//!
//! Everything from `venue` on is handed bytes and the time, as a `Duration` since the Unix epoch.

mod exchange;
mod fault;
mod http;
mod journal;
pub mod market;
mod options;
mod rest;
mod rules;
mod server;
mod session;
mod simulator;
mod stats;
mod subscriptions;
#[cfg(test)]
mod tests;
mod venue;
mod wire;

pub use fault::{Fault, Refusal, Which};
pub use market::{Listing, Stream};
pub use options::{API_KEY, Limits, Options};
#[cfg(feature = "internals")]
pub use rest::exchange_info;
pub use simulator::Simulator;
pub use stats::{ConnectionStats, Stats, Violation};
pub use wire::Schema;
