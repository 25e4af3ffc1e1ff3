//! Simulated venues, for the demo, tests and benchmarks.

pub mod binance;
pub mod starbase;
mod workspace;
pub mod tls;
