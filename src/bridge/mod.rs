//! Forwarding the ring. Each bridge is an ordinary reader, so none can slow the engine.

pub mod uds;
