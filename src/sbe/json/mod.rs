//! The schema-driven codec: messages to JSON and back, from a schema loaded at run time.
//!
//! It walks a message with the same `Cursor` as generated views do, so both accept the same bytes.

mod decode;
mod encode;
mod meaning;
mod parse;
mod path;
mod print;
mod text;
mod validate;
mod value;

pub use decode::{Decoder, Options, Start, Undecodable};
pub use encode::{Body, encode, encode_body};
pub use parse::number;
pub use text::{from_hex, push_hex, push_string};

/// The longest message read or written. It bounds what a wrong length can make a reader hold.
pub const MAX_MESSAGE_BYTES: usize = 64 << 20;
