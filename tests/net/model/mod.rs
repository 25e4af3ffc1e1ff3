//! The other end of a connection, and second opinions on what it sends. The fuzzer uses these too.

pub mod messages;
pub mod peer;
pub mod records;
