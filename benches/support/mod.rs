//! What the socket benchmarks share.
//!
//! There may be only two cores. So one thread is both the venue and the reader: it writes bytes that
//! were encrypted beforehand, and then spins on the ring. The handler under test has the other core.

#![allow(dead_code, reason = "each benchmark uses a part")]

pub mod baselines;
pub mod contest;
pub mod cores;
#[path = "../../tests/support/network.rs"]
pub mod network;
pub mod open_loop;
pub mod path;
pub mod pause;
pub mod peer;
pub mod playback;
pub mod race;
pub mod recording;
pub mod rig;
pub mod stats;
pub mod stream;
pub mod traffic;
pub mod venue;
