//! Frames on the TCP stream.
//!
//! The venue documents padding to a multiple of 8, but captured frames have none. Advancing by `messageLength`,
//! ignoring spare bytes in a body and skipping zeros before a frame reads every form.

use super::codec::{FrameFlags, FrameHeader};

/// The first byte of every frame.
pub const PROTOCOL_ID: u8 = 0xDB;
/// The most zeros that may stand between two frames.
pub const MAX_PADDING_BYTES: usize = 7;

/// One whole message.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    /// Its header.
    pub header: FrameHeader,
    /// What follows the header, spare bytes included.
    pub body: &'a [u8],
    /// The bytes of the stream that it takes, with any padding before it.
    pub length: usize,
}

/// The frame at the front of `bytes`, if all of it is there. After an error the stream cannot be read on.
#[inline]
pub fn split(bytes: &[u8]) -> Result<Option<Frame<'_>>, &'static str> {
    let padding = bytes.iter().take(MAX_PADDING_BYTES).take_while(|&&byte| byte == 0).count();
    let bytes = &bytes[padding..];
    if bytes.first().is_some_and(|&first| first != PROTOCOL_ID) {
        return Err("a frame does not begin with 0xDB");
    }
    let Some(header) = bytes.first_chunk().map(FrameHeader::from_bytes) else { return Ok(None) };
    let length = usize::from(header.message_length);
    if length < FrameHeader::SIZE {
        return Err("a frame is shorter than its own header");
    }
    Ok(bytes.get(FrameHeader::SIZE..length).map(|body| Frame { header, body, length: padding + length }))
}

/// The header for a body of `body_bytes`, with its numbers and time still to be set.
#[inline]
pub fn header(type_id: u16, version: u16, body_bytes: usize) -> FrameHeader {
    FrameHeader {
        protocol_id: PROTOCOL_ID,
        flags: FrameFlags::default(),
        message_length: u16::try_from(FrameHeader::SIZE + body_bytes)
            .expect("bodies are encoded in bounded room"),
        message_type_id: type_id,
        version,
        sequence_number: 0,
        last_processed_seq_no: 0,
        send_time_ns: 0,
    }
}
