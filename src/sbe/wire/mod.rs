//! What generated code calls. The schema-driven codec walks messages with the same parts.

mod cursor;
mod layout;
mod scalar;
mod writer;

pub use cursor::{Cursor, Later, View, root_without_header};
pub use layout::{Dimension, Extension, Header, Length, Shape, Slot};
pub use scalar::{Escaped, Scalar, at, at_mut, be, bytes, le, optional, put_bytes, text};
pub use writer::{EntryEnd, Fields, Writer};
