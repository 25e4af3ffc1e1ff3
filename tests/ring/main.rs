//! The ring and the control socket, between real processes.

mod control;
mod memory;
mod stress;
#[path = "../support/mod.rs"]
mod support;
