//! Recording, replay and export.

#[path = "../support/mod.rs"]
mod support;

mod binance;
mod export;
mod files;
mod fixture;
mod record;
mod relay;
mod replay;
mod rig;
mod script;
