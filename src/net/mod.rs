//! Bytes off the wire.
//!
//! ```text
//! background thread   Connector::connect   DNS, TCP, any proxy, TLS, upgrade; blocks, under one deadline
//!                            │
//! hot thread             Stream            the non-blocking socket: peek, handle, discard
//!                        └ Session         bytes in, messages out; no socket and no clock
//!                          ├ tls           opens each record where it lies
//!                          └ FrameParser   lends each message to a Handler
//! ```

mod address_chooser;
mod buffer;
mod connect;
mod connect_error;
mod dial;
mod error;
mod frames;
mod handshake;
mod http;
mod http_tunnel;
pub mod pcap;
mod proxy;
mod proxy_error;
mod session;
pub mod socket;
mod stream;
mod stream_options;
mod timestamp;
mod tls;
mod trust;
pub mod udp;
pub mod xdp;

pub use address_chooser::AddressChooser;
pub use connect::Connector;
pub use connect_error::ConnectError;
pub use error::StreamError;
pub use frames::Handler;
pub use http::{HttpClient, HttpResponse};
pub use proxy::Proxy;
pub use proxy_error::ProxyError;
pub use session::Session;
pub use socket::SocketOptions;
pub use stream::{Pending, Stream};
pub use stream_options::StreamOptions;
pub use timestamp::{NicClockOffset, NicTime, ReceiveTime};
pub use tls::{Negotiated, TlsMode};
pub use trust::{Trust, crypto_provider};
#[cfg(feature = "internals")]
pub use {frames::FrameParser, http::HttpError, session::MAX_SEND_BYTES, session::READ_BYTES};
