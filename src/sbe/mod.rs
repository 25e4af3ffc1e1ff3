//! FIX Simple Binary Encoding 1.0: a code generator, and what the generated code needs at run time.
//!
//! A generated *view* borrows a message. It is checked once, when it is made, and its accessors cannot fail.
//! A generated *encoder* writes every byte of a message, in schema order, into the caller's buffer.
//! Neither allocates or panics. The generator is `Generator` (feature `codegen`), or `spinfeed sbe gen`.

mod error;
mod group;
#[doc(hidden)]
pub mod wire;

#[cfg(feature = "codegen")]
pub(crate) mod codegen;
#[cfg(feature = "cli")]
pub(crate) mod framing;
#[cfg(feature = "cli")]
pub(crate) mod json;
#[cfg(feature = "cli")]
pub(crate) mod layout;
#[cfg(feature = "codegen")]
pub(crate) mod schema;

#[cfg(feature = "codegen")]
pub use codegen::Generator;
pub use error::{DecodeError, EncodeError};
pub use group::{Entries, Group};
#[cfg(feature = "codegen")]
pub use schema::SchemaError;
pub use wire::EntryEnd;

/// Fills a fixed-length character array with `text`, followed by NULs.
///
/// ```
/// assert_eq!(spinfeed::sbe::padded(b"BTC"), Ok(*b"BTC\0\0\0"));
/// assert!(spinfeed::sbe::padded::<2>(b"BTC").is_err());
/// ```
#[inline]
pub fn padded<const N: usize>(text: &[u8]) -> Result<[u8; N], EncodeError> {
    let mut array = [0; N];
    let too_long = EncodeError::TooLong { length: text.len() as u64, max: N as u64 };
    array.get_mut(..text.len()).ok_or(too_long)?.copy_from_slice(text);
    Ok(array)
}
