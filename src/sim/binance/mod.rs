//! A simulated Binance spot venue: the WebSocket core, speaking Binance's SBE streams and REST calls.

mod dialect;
mod rest;
#[cfg(test)]
mod tests;
mod wire;

pub use dialect::{Binance, STREAMS, stream_suffix};
#[cfg(feature = "internals")]
pub use {
    dialect::API_KEY,
    rest::{depth_json, exchange_info},
    wire::encode,
};

pub use super::websocket::{Fault, Listing, Options, Refusal, Stats, Which};
#[cfg(feature = "internals")]
pub use super::websocket::{Limits, Schema, Violation, market};

/// The handle on a running one.
pub type Simulator = super::websocket::Simulator<Binance>;
