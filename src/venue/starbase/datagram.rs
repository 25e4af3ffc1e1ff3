//! Datagrams in and out, and the streams that they belong to.

use std::net::SocketAddrV4;

use super::wire;

/// The names of sides 0 and 1, for logs and counter labels.
pub const SIDE_NAMES: [&str; 2] = ["A", "B"];

/// Where a datagram came from. A side is 0 for A and 1 for B.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// A side's incremental stream.
    Incremental(usize),
    /// A side's snapshot stream.
    Snapshot(usize),
    /// A retransmit gateway.
    Gateway,
}

/// The channel and stream that one address carries.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    /// A multicast group, or a unicast address to bind.
    pub address: SocketAddrV4,
    /// Its channel's number.
    pub channel: usize,
    /// Its stream.
    pub source: Source,
}

impl Route {
    /// Its side, and its stream's name for logs and counter labels.
    pub fn side_and_stream(&self) -> (usize, &'static str) {
        match self.source {
            Source::Incremental(side) => (side, "incremental"),
            Source::Snapshot(side) => (side, "snapshot"),
            Source::Gateway => unreachable!("a gateway has no route"),
        }
    }
}

/// A datagram, and where it came from.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    /// Its channel's number.
    pub channel: usize,
    /// Its stream.
    pub source: Source,
    /// Its payload.
    pub bytes: &'a [u8],
}

/// A datagram for a retransmit gateway.
#[derive(Clone, Copy, Debug)]
pub struct RetransmitRequest {
    /// The channel that asks.
    pub channel: usize,
    /// Which of its gateways to send to.
    pub gateway: usize,
    /// What to send.
    pub bytes: [u8; wire::REQUEST_BYTES],
}
