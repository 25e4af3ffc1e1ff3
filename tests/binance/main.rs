//! The Binance feed: its state machines on a fake clock, and the engine against the simulator.

#[path = "../support/mod.rs"]
mod support;

mod books;
mod engine;
mod frames;
mod limits;
mod lines;
mod model;
mod rig;
mod schedules;
mod startup;
