//! Bytes off the wire.
//!
//! ```text
//! background thread   Connector::connect   DNS, TCP, TLS handshake, upgrade; blocks, under one deadline
//!                            │
//! hot thread             Stream            the non-blocking socket: peek, handle, discard
//!                        └ Session         bytes in, messages out; no socket and no clock
//!                          ├ tls           opens each record where it lies
//!                          └ FrameParser   lends each message to a Handler
//! ```

mod buffer;
mod connect;
mod error;
mod frames;
mod handshake;
mod http;
pub mod pcap;
mod session;
pub mod socket;
mod stream;
mod tls;
mod trust;
pub mod udp;

pub use connect::{ConnectError, Connector, StreamOptions};
pub use error::StreamError;
pub use frames::{FrameParser, Handler, MAX_CONTROL_BYTES};
pub use http::{HttpClient, HttpError, HttpResponse};
pub use session::{MAX_SEND_BYTES, READ_BYTES, Session};
pub use socket::{Granted, SocketOptions};
pub use stream::{Pending, Stream};
pub use tls::TlsMode;
pub use trust::{Trust, TrustError, crypto_provider};
