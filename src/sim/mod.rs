//! Simulated venues, for the demo, tests and benchmarks.

pub mod binance;
pub mod starbase;
pub mod tls;
pub mod websocket;
mod workspace;
