//! Why a connection could not be opened.

use std::io;
use std::time::Duration;

use super::trust::CERTIFICATE_REMEDY;
use super::{ProxyError, StreamError};

/// Why no connection was made. It never holds the value of a request header.
#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    /// The URL or a header cannot be used.
    #[error("{0}")]
    Request(String),
    /// The host has no address.
    #[error("cannot resolve {host}: {cause}")]
    Resolve {
        /// The name.
        host: String,
        /// The resolver's error.
        cause: io::Error,
    },
    /// What happened at each address.
    #[error("cannot connect to {0}")]
    Unreachable(String),
    /// The proxy opened no tunnel, so the server had no say.
    #[error(transparent)]
    Proxy(#[from] ProxyError),
    /// The deadline passed during this step.
    #[error("timed out during {0}")]
    Timeout(&'static str),
    /// The connection broke.
    #[error("connection lost during {step}: {cause}")]
    Lost {
        /// The step under way.
        step: &'static str,
        /// The system's error.
        cause: io::Error,
    },
    /// The server's certificate was refused.
    #[error("{0}; {CERTIFICATE_REMEDY}")]
    Certificate(rustls::Error),
    /// The TLS handshake failed for another reason.
    #[error("TLS handshake failed: {0}")]
    Tls(rustls::Error),
    /// The record layer failed.
    #[error(transparent)]
    Stream(#[from] StreamError),
    /// The reply is not that of a WebSocket server.
    #[error("invalid reply to the WebSocket upgrade: {0}")]
    Reply(&'static str),
    /// The server answered with a status other than 101.
    #[error("the server refused the WebSocket upgrade with HTTP {status}{}{body}", if body.is_empty() { "" } else { ": " })]
    Refused {
        /// The status code.
        status: u16,
        /// The wait that `Retry-After` asks for.
        retry_after: Option<Duration>,
        /// The start of the body, as one printable line, with echoed header values hidden.
        body: String,
    },
}

impl ConnectError {
    /// Whether trying again is useless until someone changes the configuration. What a
    /// [`Refused`](Self::Refused) status means is for the venue's code to say.
    pub fn is_permanent(&self) -> bool {
        match self {
            Self::Proxy(error) => error.is_permanent(),
            _ => matches!(self, Self::Request(_) | Self::Certificate(_)),
        }
    }

    pub(super) fn from_io(step: &'static str, cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock => Self::Timeout(step),
            io::ErrorKind::UnexpectedEof => {
                Self::Lost { step, cause: io::Error::other("the server hung up") }
            }
            _ => Self::Lost { step, cause },
        }
    }
}

impl From<rustls::Error> for ConnectError {
    fn from(error: rustls::Error) -> Self {
        match error {
            rustls::Error::InvalidCertificate(_) => Self::Certificate(error),
            _ => Self::Tls(error),
        }
    }
}
