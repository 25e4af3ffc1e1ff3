//! Forwarding the ring.
