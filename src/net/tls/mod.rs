//! The TLS record layer of a client. rustls does the handshake and all verification.

mod in_place;
mod library;

pub use in_place::InPlace;
pub use library::Library;

use super::StreamError;
use super::buffer::Buffer;

/// Content type, legacy version and length.
pub const HEADER_BYTES: usize = 5;
/// The most application data in a record.
pub const MAX_PLAINTEXT_BYTES: usize = 1 << 14;
/// The longest record of TLS 1.2. TLS 1.3 allows less, which is checked on opening.
pub const MAX_RECORD_BYTES: usize = HEADER_BYTES + MAX_PLAINTEXT_BYTES + 2048;
/// More than sealing adds to a record in any suite, with a key update before it.
const MAX_SEAL_OVERHEAD_BYTES: usize = 128;

const CHANGE_CIPHER_SPEC: u8 = 20;
const ALERT: u8 = 21;
const HANDSHAKE: u8 = 22;
const APPLICATION_DATA: u8 = 23;

/// Who opens TLS 1.3 records. TLS 1.2 always goes through rustls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TlsMode {
    /// With keys from rustls, where they were received: no copy and no allocation.
    #[default]
    InPlace,
    /// By rustls, which copies and allocates for each record.
    Rustls,
}

/// The record layer once the handshake is over.
#[allow(clippy::large_enum_variant, reason = "the large variant is the hot one")]
pub enum Tls {
    InPlace(InPlace),
    Library(Box<Library>),
}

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

impl Tls {
    /// Authenticates one whole record and returns its application data, which may be none.
    #[inline(always)]
    pub fn open<'a>(
        &'a mut self,
        record: &'a mut [u8],
        outbox: &mut Buffer,
    ) -> Result<&'a [u8], StreamError> {
        match self {
            Self::InPlace(tls) => tls.open(record),
            Self::Library(tls) => tls.open(record, outbox),
        }
    }

    /// Queues all of `plaintext`, or none of it if there is no room.
    pub fn seal(&mut self, plaintext: &[u8], outbox: &mut Buffer) -> Result<(), StreamError> {
        let records = plaintext.len().div_ceil(MAX_PLAINTEXT_BYTES);
        if outbox.spare().len() < plaintext.len() + records * MAX_SEAL_OVERHEAD_BYTES {
            return Err(StreamError::SendQueueFull);
        }
        match self {
            Self::InPlace(tls) => {
                plaintext.chunks(MAX_PLAINTEXT_BYTES).try_for_each(|part| tls.seal(part, outbox))
            }
            Self::Library(tls) => tls.seal(plaintext, outbox),
        }
    }

    /// Queues `close_notify`.
    pub fn close(&mut self, outbox: &mut Buffer) -> Result<(), StreamError> {
        match self {
            Self::InPlace(tls) => tls.close(outbox),
            Self::Library(tls) => tls.close(outbox),
        }
    }
}
