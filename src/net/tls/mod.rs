//! The TLS record layer of a client. rustls does the handshake and all verification.

mod in_place;
mod record;
mod unbuffered;

use std::fmt;

pub use in_place::InPlace;
use record::MAX_PLAINTEXT_BYTES;
pub use record::{HEADER_BYTES, MAX_RECORD_BYTES, record_len};
pub use unbuffered::RustlsConnection;

use super::StreamError;
use super::buffer::Buffer;

/// More than sealing adds to a record in any suite, with a key update before it.
const MAX_SEAL_OVERHEAD_BYTES: usize = 128;

/// Who opens TLS 1.3 records. TLS 1.2 always goes through rustls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TlsMode {
    /// With keys from rustls, where they were received: no copy and no allocation.
    #[default]
    InPlace,
    /// By rustls, which copies and allocates for each record.
    Rustls,
}

/// What a handshake agreed, and so who opens the records. Displays for the log.
#[derive(Clone, Copy, Debug)]
pub struct Negotiated {
    is_tls13: bool,
    suite: rustls::CipherSuite,
    mode: TlsMode,
}

impl fmt::Display for Negotiated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (version, opened) = match (self.is_tls13, self.mode) {
            (true, TlsMode::InPlace) => ("1.3", "in place"),
            (true, TlsMode::Rustls) => ("1.3", "by rustls, as engine.tls asks"),
            (false, _) => {
                ("1.2", "by rustls, since the server chose TLS 1.2 and only 1.3 is opened in place")
            }
        };
        write!(f, "TLS {version}, {:?}, records opened {opened}", self.suite)
    }
}

/// The record layer once the handshake is over.
#[allow(clippy::large_enum_variant, reason = "the large variant is the hot one")]
pub enum Tls {
    InPlace(InPlace),
    Rustls(Box<RustlsConnection>),
}

impl Tls {
    /// Ends the handshake. No record after the server's `Finished` may have been processed.
    pub fn new(connection: RustlsConnection, mode: TlsMode) -> Result<(Self, Negotiated), rustls::Error> {
        let suite = connection.cipher_suite().ok_or(rustls::Error::HandshakeNotComplete)?;
        let negotiated = Negotiated { is_tls13: connection.is_tls13(), suite, mode };
        if mode == TlsMode::Rustls || !negotiated.is_tls13 {
            return Ok((Self::Rustls(Box::new(connection)), negotiated));
        }
        Ok((Self::InPlace(connection.into_in_place()?), negotiated))
    }

    /// Authenticates one whole record and returns its application data, which may be none.
    #[inline(always)]
    pub fn open<'a>(
        &'a mut self,
        record: &'a mut [u8],
        outbox: &mut Buffer,
    ) -> Result<&'a [u8], StreamError> {
        match self {
            Self::InPlace(tls) => tls.open(record),
            Self::Rustls(tls) => tls.open(record, outbox),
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
            Self::Rustls(tls) => tls.seal(plaintext, outbox),
        }
    }

    /// Queues `close_notify`.
    pub fn close(&mut self, outbox: &mut Buffer) -> Result<(), StreamError> {
        match self {
            Self::InPlace(tls) => tls.close(outbox),
            Self::Rustls(tls) => tls.close(outbox),
        }
    }
}
