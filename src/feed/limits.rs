//! The bounds and timeouts that neither a venue nor the configuration sets. The manual lists them.

use std::time::Duration;

/// One second.
pub const SECOND_NS: u64 = 1_000_000_000;
/// One millisecond.
pub const MILLISECOND_NS: u64 = 1_000_000;

/// Pongs that wait for their turn. Beyond this the oldest is dropped, as RFC 6455 allows.
pub(super) const QUEUED_PONGS: usize = 8;
/// How long a subscription may go unanswered, or without the snapshot that should open it.
pub(super) const REPLY_TIMEOUT_NS: u64 = 5 * SECOND_NS;
/// A connection or a book that lasts this long has its back-off reset.
pub(super) const STABLE_NS: u64 = 10 * SECOND_NS;

/// How long a message waits for another connection to deliver the one before it.
pub(super) const GAP_WAIT_NS: u64 = 2 * SECOND_NS;
/// How long a connection stays open after its replacement has subscribed.
pub(super) const OVERLAP_NS: u64 = 3 * SECOND_NS;
/// A lower id that is this much later in time is not a lagging copy: the venue has restarted its ids.
pub(super) const RESTART_MARGIN_NS: i64 = 10 * SECOND_NS as i64;
/// After an outage, how long a book waits for a diff to show that it missed nothing.
pub(super) const RECOVERY_NS: u64 = 100 * MILLISECOND_NS;

/// About 65,000 levels of SBE. The largest diff on record has 1,226.
pub const MESSAGE_BYTES: usize = 1 << 20;
/// Messages that one symbol's diffs, or its trades, may queue: 80 seconds of diffs at 20 ms.
pub(super) const QUEUED_MESSAGES: u32 = 4096;
/// Memory for all queues together, apart from [`QUEUE_BYTES_PER_SYMBOL`].
pub(super) const QUEUE_BYTES: usize = 8 << 20;
/// What each symbol adds to [`QUEUE_BYTES`].
pub(super) const QUEUE_BYTES_PER_SYMBOL: usize = 8 << 10;
/// Levels a side that a book can hold beyond twice its snapshot's depth.
pub(super) const SPARE_LEVELS: usize = 1024;

const _: () = assert!(GAP_WAIT_NS < OVERLAP_NS, "a connection must stay open while messages wait for it");

/// A duration in nanoseconds, capped so that sums and small multiples cannot overflow.
pub(super) fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().min(1 << 56) as u64
}
