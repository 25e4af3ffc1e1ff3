//! Why an established connection ended, or refused to send.

use std::io;

use rustls::AlertDescription;

/// A fault on an established connection. Making one never allocates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StreamError {
    /// The server sent a close frame, which the handler has seen.
    #[error("the server closed the WebSocket")]
    Closed,
    /// TLS `close_notify` without a close frame.
    #[error("the server ended the TLS session without a WebSocket close frame")]
    CloseNotify,
    /// TCP end of stream between messages.
    #[error("the server hung up without a WebSocket close frame (EOF)")]
    Eof,
    /// TCP end of stream inside a record or a message.
    #[error("the server hung up in the middle of a message (EOF)")]
    Truncated,
    /// The system's error number.
    #[error("socket error: {}", io::Error::from_raw_os_error(*.0))]
    Socket(i32),
    /// The server sent this fatal alert.
    #[error("the server sent the TLS alert {0:?}")]
    Alert(AlertDescription),
    /// A record was altered, replayed, reordered or lost.
    #[error("a TLS record failed authentication: something between here and the server altered the stream")]
    Authentication,
    /// The server broke this rule of TLS.
    #[error("TLS protocol violation: {0}")]
    Tls(&'static str),
    /// The server broke this rule of WebSocket.
    #[error("WebSocket protocol violation: {0}")]
    WebSocket(&'static str),
    /// A message, in either direction, is over its limit.
    #[error("a message of at least {bytes} bytes is over the limit of {limit_bytes}")]
    TooLarge {
        /// Its size, as far as it is known.
        bytes: u64,
        /// The limit.
        limit_bytes: usize,
    },
    /// The send queue has no room for the message. Nothing of it was queued.
    #[error("the send queue is full: the server has stopped reading")]
    SendQueueFull,
    /// A send after [`close`](super::Stream::close).
    #[error("this side has already closed the WebSocket")]
    SendAfterClose,
}

impl From<rustix::io::Errno> for StreamError {
    fn from(errno: rustix::io::Errno) -> Self {
        Self::Socket(errno.raw_os_error())
    }
}

impl From<rustls::Error> for StreamError {
    fn from(error: rustls::Error) -> Self {
        use rustls::Error;
        match error {
            Error::DecryptError => Self::Authentication,
            Error::AlertReceived(alert) => Self::Alert(alert),
            Error::EncryptError => Self::Tls("a record could not be sealed"),
            Error::PeerSentOversizedRecord => Self::Tls("oversized record"),
            Error::InvalidMessage(_) => Self::Tls("malformed message"),
            _ => Self::Tls("unexpected message"),
        }
    }
}
