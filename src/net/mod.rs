//! Bytes off the wire.
