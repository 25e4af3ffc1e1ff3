//! Bounds on the memory that one message can take.

/// The longest message read or written. It bounds what a wrong length can make a reader hold.
pub const MAX_MESSAGE_BYTES: usize = 64 << 20;
/// Constants and absent fields take no bytes, so a message's size does not bound its JSON's.
pub(super) const MAX_JSON_BYTES: usize = 512 << 20;
