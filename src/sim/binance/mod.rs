//! A simulated Binance spot venue: the WebSocket core, speaking Binance's SBE streams and REST calls.

mod dialect;
mod rest;
#[cfg(test)]
mod tests;
mod wire;

pub use dialect::{API_KEY, Binance, STREAMS, stream_suffix};
#[cfg(feature = "internals")]
pub use {
    rest::{depth_json, exchange_info},
    wire::encode,
};

pub use super::websocket::{
    Fault, Limits, Listing, Options, Refusal, Schema, Stats, Violation, Which, market,
};

/// The handle on a running one.
pub type Simulator = super::websocket::Simulator<Binance>;
