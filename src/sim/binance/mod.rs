//! A simulated Binance spot venue.

pub mod market;
mod wire;

pub use wire::Schema;
