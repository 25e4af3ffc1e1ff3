//! The settings that every WebSocket connection shares.

use super::{SocketOptions, TlsMode};

/// How connections receive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StreamOptions {
    /// Who opens TLS 1.3 records.
    pub tls: TlsMode,
    /// Whether to handle bytes before taking them off the socket.
    pub peek: bool,
    /// A longer message ends the connection.
    pub max_message_bytes: usize,
    /// What to ask of the kernel.
    pub socket: SocketOptions,
}

impl Default for StreamOptions {
    fn default() -> Self {
        Self {
            tls: TlsMode::InPlace,
            peek: true,
            max_message_bytes: 4 << 20,
            socket: SocketOptions::default(),
        }
    }
}
