//! What a channel has to say in the log.

use std::fmt;

/// Something that an operator should hear about. It displays as the line to log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the messages say what they are")]
pub enum LogEvent {
    Joined { channel_id: i32, seq: i64 },
    Synchronized { books: u64 },
    Absent { books: u64 },
    Lost { first_seq: i64, messages: u64 },
    Restart { seq: i64 },
    Silent,
    NoSnapshots,
    WrongStream,
    WrongChannel { expected: i32, found: i32 },
    Malformed { template: u16, version: u16, bytes: u16 },
    Mismatch { venue_id: i64 },
    IncompleteSnapshots { venue_id: i64, count: u32 },
    OldSnapshots { venue_id: i64, count: u32 },
    OrdersFull,
    InstrumentsFull,
}

impl LogEvent {
    /// Whether it reports trouble.
    pub fn is_warning(&self) -> bool {
        !matches!(self, Self::Joined { .. } | Self::Synchronized { .. } | Self::Absent { .. })
    }
}

impl fmt::Display for LogEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Joined { channel_id, seq } => write!(f, "receiving channelId {channel_id} from message {seq}"),
            Self::Synchronized { books: 0 } => {
                f.write_str("a snapshot cycle ended with no book to keep; check starbase.instruments")
            }
            Self::Synchronized { books } => write!(f, "all {books} books are live"),
            Self::Absent { books } => write!(f, "closed {books} books that the snapshot cycle no longer lists"),
            Self::Lost { first_seq, messages } => write!(
                f,
                "lost {messages} messages from number {first_seq}; books are stale until their next snapshot"
            ),
            Self::Restart { seq } => {
                write!(f, "sequence numbers started over at {seq}; books are stale until their next snapshot")
            }
            Self::Silent => f.write_str(
                "no incremental packet or heartbeat for 12 s; check starbase.interface, the addresses and rp_filter",
            ),
            Self::NoSnapshots => {
                f.write_str("no snapshot packet has arrived, so no book can go live; check the `snapshot` addresses")
            }
            Self::WrongStream => {
                f.write_str("ignoring packets of another stream; are `incremental` and `snapshot` swapped?")
            }
            Self::WrongChannel { expected, found } => write!(
                f,
                "ignoring channelId {found} among packets of {expected}; a channel's addresses must all be one product group's"
            ),
            Self::Malformed { template, version, bytes } => write!(
                f,
                "cannot decode template {template}, version {version}, {bytes} bytes; this release reads schema version 2"
            ),
            Self::Mismatch { venue_id } => {
                write!(f, "the book of instrument {venue_id} disagreed with the venue; it is stale until its next snapshot")
            }
            Self::IncompleteSnapshots { venue_id, count } => write!(
                f,
                "discarded {count} snapshots in a row of instrument {venue_id}, the last as incomplete; check the \
                 snapshot feeds for loss, and raise engine.receive_buffer_bytes if starbase_kernel_drops rises"
            ),
            Self::OldSnapshots { venue_id, count } => write!(
                f,
                "discarded {count} snapshots in a row of instrument {venue_id}, the last as older than the buffered \
                 messages; the snapshot feed lags, or incrementals are lost too often: see starbase_lost_messages"
            ),
            Self::OrdersFull => f.write_str("no room for more orders, so some books are stale; raise starbase.max_orders"),
            Self::InstrumentsFull => f.write_str(
                "no room for more instruments; raise engine.max_instruments, or narrow starbase.instruments",
            ),
        }
    }
}
