//! Serves the feed on a Unix socket, as small messages of floats. `docs/socket-bridge.md` is the protocol.
//!
//! ```text
//! ring ► Translator ► Batch of messages ► one queue for each Peer ► its socket
//! ```

mod peer;
mod server;
mod translate;
mod wire;

pub use server::Bridge;
