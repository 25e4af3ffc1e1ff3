//! A simulated Deribit Starbase: a matching engine, its market data and its gateways.
//!
//! ```text
//! flow ─► market (books, matching) ─► channel (numbers, cache, packets) ─► link (faults) ─► datagrams
//!           ▲
//!        gateway (sessions, orders) ◄─► TCP
//! ```
//!
//! [`Exchange`] is all of it without sockets or a clock. [`Simulator`] runs one on a thread, on loopback.

mod book;
mod channel;
mod exchange;
mod fault;
mod gateway;
mod link;
mod listener;
mod listing;
mod market;
mod matching;
mod options;
mod order_flow;
mod outcome;
mod retransmit;
mod server;
mod simulator;
mod snapshot;
#[cfg(test)]
mod tests;
mod time;
mod truth;
mod wire;

pub use book::Side;
pub use exchange::Exchange;
pub use fault::Fault;
pub use gateway::{ConnectionId, GatewayFault, SECRET};
pub use link::{Datagram, Stream};
pub use listing::{Class, Listing, status};
pub use options::{Faults, GatewayOptions, Options};
pub use server::Network;
pub use simulator::Simulator;
pub use truth::{Stats, TrueOrder, TrueTrade, Truth};
