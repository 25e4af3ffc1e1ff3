//! The Binance feed: real frames, and the engine against the simulator.

#[path = "../support/mod.rs"]
mod support;

mod engine;
mod frames;
mod freshness;
mod listings;
mod proxy;
mod reload;
mod rig;
mod startup;
