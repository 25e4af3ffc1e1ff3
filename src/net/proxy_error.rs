//! Why a proxy opened no tunnel, and what to do about it.

use std::io;

/// For the proxy's whole reply, with any interim ones before it.
pub(super) const MAX_REPLY_BYTES: usize = 8 << 10;

/// Why there is no tunnel. It holds none of the proxy's words, which may echo the credentials.
#[derive(Debug, thiserror::Error)]
#[error("the proxy {proxy} opened no tunnel to {target}: {cause}; {}", self.remedy())]
pub struct ProxyError {
    pub(super) proxy: String,
    pub(super) target: String,
    pub(super) cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("{0}")]
    Unreachable(String),
    #[error("it did not answer in time")]
    Timeout,
    #[error("it hung up")]
    HungUp,
    #[error("{0}")]
    Lost(io::Error),
    #[error("its reply is not HTTP")]
    NotHttp,
    #[error("its reply is over {MAX_REPLY_BYTES} bytes")]
    TooLong,
    #[error("it answered with status {0}")]
    Status(u16),
}

impl ProxyError {
    /// Whether trying again is useless until someone changes the configuration, ours or the proxy's.
    pub fn is_permanent(&self) -> bool {
        matches!(self.cause, Cause::Status(403 | 407))
    }

    fn remedy(&self) -> &'static str {
        match self.cause {
            Cause::Status(407) => {
                "give connection.proxy a USER:PASSWORD@ that it accepts; only Basic authentication is supported"
            }
            Cause::Status(403) => "have it allow CONNECT to that host and port; many allow only port 443",
            Cause::Status(500..) | Cause::Timeout => "check that the proxy can resolve and reach that host",
            Cause::Unreachable(_) => "check connection.proxy, and that the proxy is running",
            _ => "check that connection.proxy names a plain HTTP proxy that allows CONNECT",
        }
    }
}

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock => Self::Timeout,
            io::ErrorKind::UnexpectedEof => Self::HungUp,
            _ => Self::Lost(error),
        }
    }
}
