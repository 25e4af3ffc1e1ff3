//! Binance spot: only what is particular to it. `feed` does the rest.

mod adapter;
mod api_key;
mod catalog;
/// Views of the stream messages, generated from `config/schemas/binance-stream.xml`.
pub mod codec_generated;
mod config;
mod endpoints;
mod exchange_info;
mod replies;
mod snapshot;
mod subscriptions;

pub use config::BinanceConfig;
pub use endpoints::Binance;
#[cfg(feature = "internals")]
pub use {
    adapter::SpotSbe,
    api_key::KeySource,
    exchange_info::{ExchangeInfo, is_unknown_symbol},
    snapshot::SNAPSHOTS,
};
