//! What a capture yields.

use std::net::SocketAddr;

/// What carried a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// Each payload is a datagram.
    Udp,
    /// Payloads with the same addresses continue each other.
    Tcp,
}

/// A datagram, or the next bytes of one direction of a TCP connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Payload<'a> {
    /// The packet that carried the bytes, counted from 0.
    pub packet: u64,
    /// When it was captured, since the Unix epoch.
    pub time_ns: i64,
    /// The sender.
    pub source: SocketAddr,
    /// The receiver, or the multicast group.
    pub destination: SocketAddr,
    /// UDP or TCP.
    pub transport: Transport,
    /// The captured bytes. Empty if there is only a loss to report.
    pub bytes: &'a [u8],
    /// TCP: how far into the connection `bytes` start, from the first byte captured. UDP: 0.
    pub offset: u64,
    /// TCP: bytes lost before these. UDP: bytes cut off the end, by the snap length or by IP fragmentation.
    pub missing: u64,
}
