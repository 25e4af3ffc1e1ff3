//! The Aeron bridge. It needs util-linux, iproute2, nftables, and root or user namespaces.

#[path = "../tape/script.rs"]
#[allow(dead_code, reason = "the recorder's tests use the rest")]
mod script;
#[path = "../support/mod.rs"]
mod support;

mod checked_reader;
mod commands;
mod hosts;
mod line;
mod network;
mod protocol;
mod wire;
