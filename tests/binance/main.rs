//! The Binance feed: real frames, and the engine against the simulator.

#[path = "../support/mod.rs"]
mod support;

mod engine;
mod frames;
mod proxy;
mod freshness;
mod listings;
mod reload;
mod rig;
mod startup;
