//! The protocol's requests to whoever owns the sockets.

use super::snapshot::SnapshotRequest;

/// A connection and its replacement.
pub(super) const SLOTS_PER_LINE: usize = 2;

/// The sockets. None of these may block.
pub trait Transport {
    /// Opens a connection, which leads to [`on_opened`](super::Protocol::on_opened) or
    /// [`on_connect_failed`](super::Protocol::on_connect_failed).
    fn connect(&mut self, slot: ConnectionSlot);
    /// Sends a message.
    fn send(&mut self, slot: ConnectionSlot, message: Outgoing<'_>);
    /// Closes a connection. Nothing more may be delivered from it.
    fn close(&mut self, slot: ConnectionSlot);
    /// Fetches a snapshot, which leads to [`on_snapshot`](super::Protocol::on_snapshot).
    fn fetch(&mut self, request: SnapshotRequest);
    /// Reads the definitions again, which leads to [`on_catalog`](super::Protocol::on_catalog).
    fn fetch_catalog(&mut self);
}

/// A message for the venue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outgoing<'a> {
    /// A request, or a keepalive.
    Text(&'a str),
    /// A ping without a payload.
    Ping,
    /// The answer to a ping with this payload.
    Pong(&'a [u8]),
}

/// The place of one connection. Slots are numbered from 0, line by line and shard by shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ConnectionSlot(pub usize);

impl ConnectionSlot {
    /// How many slots this many lines have.
    pub fn count(lines: usize) -> usize {
        lines * SLOTS_PER_LINE
    }

    /// Its line's position among the lines of all shards.
    #[inline(always)]
    pub fn line(self) -> usize {
        self.0 / SLOTS_PER_LINE
    }

    #[inline(always)]
    pub(super) fn index_in_line(self) -> usize {
        self.0 % SLOTS_PER_LINE
    }

    pub(super) fn of_line(line: usize) -> [Self; SLOTS_PER_LINE] {
        [Self(line * SLOTS_PER_LINE), Self(line * SLOTS_PER_LINE + 1)]
    }
}
