//! Forwarding the ring. Each bridge is an ordinary reader, so none can slow the engine.

#[cfg(feature = "aeron")]
pub mod aeron;
pub mod uds;
