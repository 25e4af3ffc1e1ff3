//! The control socket: it hands a reader the segment's descriptor, and carries no market data.
//!
//! Its file mode is the access control. Its connections also show liveness, since the kernel closes them when
//! either process dies, however it dies.

mod connection;
#[cfg(feature = "cli")]
mod endpoint;
mod message;
#[cfg(feature = "cli")]
mod server;

pub use connection::{AttachFailure, Connection};
#[cfg(feature = "cli")]
pub use endpoint::{Endpoint, EndpointOptions};
pub use message::{BookRequest, Request};
#[cfg(feature = "cli")]
pub use server::Server;
