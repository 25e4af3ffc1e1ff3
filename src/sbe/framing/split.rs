//! What every framing shares: the result of looking for the next frame, and the checks of its length.

use crate::sbe::json::{MAX_MESSAGE_BYTES, Start};

/// What the bytes being split are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    Datagram,
    Stream,
}

/// What is at the front of some bytes.
pub enum Split<'b> {
    /// At least so many more bytes are needed to tell.
    Incomplete(usize),
    /// So many bytes of padding or packet header.
    Skip(usize),
    /// A frame of `length` bytes. `header` is a JSON object of what its own header says, if that is of interest.
    Frame { length: usize, message: &'b [u8], start: Start, header: Option<String> },
    /// A message of unknown length, and perhaps others after it.
    Unframed,
    /// A frame of `length` bytes that is not to be decoded.
    Rejected { length: usize, problem: String },
    /// Nothing says where the next message starts.
    FramingLost(String),
}

/// The first `length` bytes, if that is a possible length for a frame with `header_size` bytes of header.
pub(super) fn frame(bytes: &[u8], length: usize, header_size: usize) -> Result<&[u8], Split<'static>> {
    if length < header_size {
        return Err(Split::FramingLost(format!(
            "the frame's length, {length}, is less than its {header_size}-byte header"
        )));
    }
    if length > MAX_MESSAGE_BYTES {
        return Err(Split::FramingLost(format!(
            "the frame's length, {length}, is over {} MiB",
            MAX_MESSAGE_BYTES >> 20
        )));
    }
    first_bytes(bytes, length)
}

pub(super) fn first_bytes(bytes: &[u8], length: usize) -> Result<&[u8], Split<'static>> {
    bytes.get(..length).ok_or_else(|| Split::Incomplete(length - bytes.len()))
}
