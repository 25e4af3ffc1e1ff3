//! Watching the feed from another process, through its shared memory alone.
//!
//! `reconnecting_client` stays attached across restarts and `report` is one reading of an engine, which `text`,
//! `prometheus` and `exporter` present. `top` is the live view.

pub mod exporter;
mod prometheus;
mod reconnecting_client;
mod report;
mod text;
pub mod top;

#[cfg(test)]
mod test_engine;

pub use report::{Health, Report};
