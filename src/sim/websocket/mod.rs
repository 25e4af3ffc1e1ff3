//! The core of every simulated WebSocket venue: streams and REST on one loopback TLS port, a seeded market, the
//! venue's limits, and faults on request. A [`Dialect`] supplies the wire formats.
//!
//! ```text
//! Simulator (handle) ─► server (thread, sockets) ─► venue ─┬─ rest
//!                                                          ├─ session, one a connection ◄─ message log
//!                                                          └─ exchange: market ► dialect ► message log
//! ```
//!
//! Everything from `venue` on is handed bytes and the time, as a `Duration` since the Unix epoch.

mod dialect;
mod exchange;
mod fault;
pub(super) mod http;
pub mod market;
mod message_log;
mod options;
pub(super) mod rate_limits;
mod rest;
mod server;
mod session;
mod simulator;
mod stats;
pub(super) mod subscriptions;
pub(super) mod venue;

pub use dialect::Schema;
pub(super) use dialect::{Dialect, RestCall};
pub use fault::{Fault, Refusal, Which};
pub use market::Listing;
pub use options::{Limits, Options};
pub use simulator::Simulator;
pub use stats::{ConnectionStats, Stats, Violation};
