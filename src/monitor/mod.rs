//! Watching the feed from another process, through its shared memory alone.
//!
//! `follower` stays attached across restarts and `report` is one reading of an engine, which `readable`,
//! `prometheus` and `exporter` present. `top` is the live view.

pub mod exporter;
mod follower;
mod prometheus;
mod readable;
mod report;
pub mod top;

#[cfg(test)]
mod test_engine;

pub use report::{Health, Report};
