//! A TLS record's header and limits.

use crate::net::StreamError;

/// Content type, legacy version and length.
pub const HEADER_BYTES: usize = 5;
/// The most application data in a record.
pub const MAX_PLAINTEXT_BYTES: usize = 1 << 14;
/// The longest record of TLS 1.2. TLS 1.3 allows less, which is checked on opening.
pub const MAX_RECORD_BYTES: usize = HEADER_BYTES + MAX_PLAINTEXT_BYTES + 2048;

const CHANGE_CIPHER_SPEC: u8 = 20;
pub const ALERT: u8 = 21;
pub const HANDSHAKE: u8 = 22;
pub const APPLICATION_DATA: u8 = 23;

/// The length of the record with this header, header included.
#[inline(always)]
pub fn record_len(header: &[u8; HEADER_BYTES]) -> Result<usize, StreamError> {
    let len = HEADER_BYTES + usize::from(u16::from_be_bytes([header[3], header[4]]));
    match header[0] {
        CHANGE_CIPHER_SPEC..=APPLICATION_DATA if len <= MAX_RECORD_BYTES => Ok(len),
        CHANGE_CIPHER_SPEC..=APPLICATION_DATA => Err(StreamError::Tls("oversized record")),
        _ => Err(StreamError::Tls("bytes that are not a TLS record")),
    }
}
