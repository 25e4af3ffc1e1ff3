//! The C and Python clients held against the Rust one, the examples, the socket bridge, `tail` and `book`.
//!
//! The Python package's own tests are in `python/`, and `.ci/python` runs them.

mod agreement;
mod bridge;
mod commands;
mod examples;
mod header;
mod rig;
#[path = "../tape/script.rs"]
#[allow(dead_code, reason = "these tests use a part")]
mod script;
#[path = "../support/mod.rs"]
mod support;
mod toolchain;
mod transcript;
