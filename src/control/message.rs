//! The messages, 16 bytes each way: `SPIN`, version u16, code u16, argument u64.

use crate::market::InstrumentId;

pub const MESSAGE_BYTES: usize = 16;
const MAGIC: [u8; 4] = *b"SPIN";
const VERSION: u16 = 1;
const EVERY_INSTRUMENT: u32 = u32::MAX;

/// From a reader. Only `Attach` is answered; closing the connection detaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// The first message.
    Attach,
    /// Asks for snapshots in the ring: the second half of attaching, repeated after an overrun.
    Books(BookRequest),
    /// The next record that the reader will read, for a writer that waits. `u64::MAX` means "never wait for me".
    Position(u64),
}

/// Which books a reader lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BookRequest {
    /// `None` for all.
    pub instrument: Option<InstrumentId>,
    /// Price-level books.
    pub levels: bool,
    /// Order-level books.
    pub orders: bool,
}

/// The answer to `Attach`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    /// It carries the descriptor.
    Attached,
    /// This many readers are attached already.
    Full(u64),
}

impl BookRequest {
    /// One request that covers both, for when there is no room to keep them apart.
    #[must_use]
    pub fn merged(self, other: Self) -> Self {
        Self { instrument: None, levels: self.levels || other.levels, orders: self.orders || other.orders }
    }
}

impl Request {
    pub(super) fn encode(self) -> [u8; MESSAGE_BYTES] {
        match self {
            Self::Attach => frame(1, 0),
            Self::Books(BookRequest { instrument, levels, orders }) => {
                let id = instrument.map_or(EVERY_INSTRUMENT, |id| id.0);
                frame(2, u64::from(id) | u64::from(levels) << 32 | u64::from(orders) << 33)
            }
            Self::Position(seq) => frame(3, seq),
        }
    }

    #[cfg(feature = "cli")]
    pub(super) fn decode(bytes: &[u8; MESSAGE_BYTES]) -> Option<Self> {
        match unframe(bytes)? {
            (1, _) => Some(Self::Attach),
            (2, argument) => Some(Self::Books(BookRequest {
                instrument: Some(argument as u32).filter(|&id| id != EVERY_INSTRUMENT).map(InstrumentId),
                levels: argument & 1 << 32 != 0,
                orders: argument & 1 << 33 != 0,
            })),
            (3, seq) => Some(Self::Position(seq)),
            _ => None,
        }
    }
}

impl Reply {
    #[cfg(feature = "cli")]
    pub(super) fn encode(self) -> [u8; MESSAGE_BYTES] {
        match self {
            Self::Attached => frame(129, 0),
            Self::Full(limit) => frame(130, limit),
        }
    }

    pub(super) fn decode(bytes: &[u8; MESSAGE_BYTES]) -> Option<Self> {
        match unframe(bytes)? {
            (129, _) => Some(Self::Attached),
            (130, limit) => Some(Self::Full(limit)),
            _ => None,
        }
    }
}

fn frame(code: u16, argument: u64) -> [u8; MESSAGE_BYTES] {
    let head = u64::from(u32::from_le_bytes(MAGIC)) | u64::from(VERSION) << 32 | u64::from(code) << 48;
    (u128::from(head) | u128::from(argument) << 64).to_le_bytes()
}

/// Any version passes: a later one may add codes, but never changes what these mean.
fn unframe(bytes: &[u8; MESSAGE_BYTES]) -> Option<(u16, u64)> {
    let message = u128::from_le_bytes(*bytes);
    bytes.starts_with(&MAGIC).then_some(((message >> 48) as u16, (message >> 64) as u64))
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_never_change() {
        let books = |instrument, levels, orders| Request::Books(BookRequest { instrument, levels, orders });
        for (request, bytes) in [
            (Request::Attach, b"SPIN\x01\0\x01\0\0\0\0\0\0\0\0\0"),
            (books(None, true, false), b"SPIN\x01\0\x02\0\xff\xff\xff\xff\x01\0\0\0"),
            (books(Some(InstrumentId(7)), false, true), b"SPIN\x01\0\x02\0\x07\0\0\0\x02\0\0\0"),
            (Request::Position(258), b"SPIN\x01\0\x03\0\x02\x01\0\0\0\0\0\0"),
        ] {
            assert_eq!((&request.encode(), Request::decode(bytes)), (bytes, Some(request)));
        }
        for (reply, bytes) in [
            (Reply::Attached, b"SPIN\x01\0\x81\0\0\0\0\0\0\0\0\0"),
            (Reply::Full(64), b"SPIN\x01\0\x82\0\x40\0\0\0\0\0\0\0"),
        ] {
            assert_eq!((&reply.encode(), Reply::decode(bytes)), (bytes, Some(reply)));
        }
        assert_eq!(Request::decode(b"GET / HTTP/1.1\r\n"), None);
    }
}
