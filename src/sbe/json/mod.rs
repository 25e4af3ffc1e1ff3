//! The schema-driven codec: messages to JSON and back, from a schema loaded at run time.
//!
//! It walks a message with the same `Cursor` as generated views do, so both accept the same bytes.

mod decode;
mod encode;
mod limits;
mod parse;
mod path;
mod print;
mod semantic;
mod text;
mod validate;
mod value;

pub use decode::{Decoder, Options, Start, Undecodable};
pub use encode::{Body, encode, encode_body};
pub use limits::MAX_MESSAGE_BYTES;
pub use parse::number;
pub use text::{from_hex, push_hex, push_string};
