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
mod calendar;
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

pub use fault::Fault;
pub use gateway::{GatewayFault, SECRET};
pub use listing::{Listing, status};
pub use options::{CalendarOptions, Faults, Options};
pub use simulator::Simulator;
pub use truth::Stats;
#[cfg(feature = "internals")]
pub use {
    book::Side,
    exchange::Exchange,
    gateway::ConnectionId,
    link::{Datagram, Stream},
    listing::Class,
    options::GatewayOptions,
    server::Network,
    truth::{TrueOrder, TrueTrade, Truth},
};
