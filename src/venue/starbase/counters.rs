//! What a channel counts, and what it has to tell the log.

use std::fmt;

use crate::market::counters::counter_set;

counter_set! {
    /// One channel's totals.
    pub struct ChannelCounters("starbase_") {
        /// 1 while incremental packets or heartbeats arrive.
        channel_up: gauge,
        /// Books kept.
        books: gauge,
        /// Books that are live.
        live_books: gauge,
        /// Incremental messages delivered in sequence.
        messages: total,
        /// Holes that neither side filled in time.
        gaps: total,
        /// Messages that the retransmit gateway supplied.
        recovered_messages: total,
        /// Messages given up for lost.
        lost_messages: total,
        /// Retransmit requests sent.
        retransmit_requests: total,
        /// Retransmit requests that got no answer in time.
        retransmit_timeouts: total,
        /// Retransmit requests that were rejected.
        retransmit_rejects: total,
        /// Times that the sequence numbers started over.
        restarts: total,
        /// Books rebuilt from a snapshot.
        snapshots_applied: total,
        /// Snapshots dropped because they were incomplete or too old.
        snapshots_discarded: total,
        /// Snapshots that confirmed a book, order for order.
        snapshots_verified: total,
        /// Times that a book disagreed with a message or a snapshot.
        mismatches: total,
        /// Orders or instruments that found no room.
        capacity_refusals: total,
        /// Datagrams with a broken header or a broken message length.
        malformed_packets: total,
        /// Datagrams of another channel or stream, or from before a restart.
        foreign_packets: total,
        /// Messages that were too short, in an old layout or impossible.
        malformed_messages: total,
        /// Messages skipped because their template is unknown.
        unknown_messages: total,
        /// Messages about an instrument or index that had not been defined yet.
        undefined_messages: total,
    }
}

counter_set! {
    /// The totals of side A or B of one channel.
    pub struct SideCounters("starbase_") {
        /// Incremental datagrams received, heartbeats included.
        packets: total,
        /// Messages that this side was first to bring.
        first_messages: total,
        /// Messages that had arrived already.
        duplicate_messages: total,
        /// Snapshot datagrams received.
        snapshot_packets: total,
    }
}

/// Something that an operator should hear about. It displays as the line to log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the messages say what they are")]
pub enum Notice {
    Joined { channel_id: i32, seq: i64 },
    Synchronized { books: u64 },
    Lost { first_seq: i64, messages: u64 },
    Restart { seq: i64 },
    Silent,
    NoSnapshots,
    WrongStream,
    WrongChannel { expected: i32, found: i32 },
    Malformed { template: u16, version: u16, bytes: u16 },
    Mismatch { venue_id: i64 },
    OrdersFull,
    InstrumentsFull,
}

impl Notice {
    /// Whether it reports trouble.
    pub fn is_warning(&self) -> bool {
        !matches!(self, Self::Joined { .. } | Self::Synchronized { .. })
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Joined { channel_id, seq } => write!(f, "receiving channelId {channel_id} from message {seq}"),
            Self::Synchronized { books: 0 } => {
                f.write_str("a snapshot cycle ended with no book to keep; check starbase.instruments")
            }
            Self::Synchronized { books } => write!(f, "all {books} books are live"),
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
            Self::OrdersFull => f.write_str("no room for more orders, so some books are stale; raise starbase.max_orders"),
            Self::InstrumentsFull => f.write_str(
                "no room for more instruments; raise engine.max_instruments, or narrow starbase.instruments",
            ),
        }
    }
}
