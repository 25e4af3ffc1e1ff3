//! The engine and the reader commands as processes, on the simulated Binance.

mod check;
mod commands;
mod life;
mod rig;
#[path = "../support/mod.rs"]
mod support;
