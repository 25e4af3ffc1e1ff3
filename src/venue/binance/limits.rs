//! Every bound and timeout that the configuration does not set. `docs/binance.md` lists them.

use std::time::Duration;

/// One second.
pub const SECOND_NS: u64 = 1_000_000_000;
const MILLISECOND_NS: u64 = 1_000_000;

/// The venue's limit.
pub const STREAMS_PER_CONNECTION: usize = 1024;
/// Larger requests have been seen to fail without a word.
pub const STREAMS_PER_REQUEST: usize = 200;
/// The same, for long names.
pub const REQUEST_BYTES: usize = 6_000;
/// Over all shards and lines. All of them can be dialled twice before [`ATTEMPTS_PER_WINDOW`] binds.
pub const MAX_LINES: usize = 120;
/// The venue allows 300, and other programs may share the address.
pub const ATTEMPTS_PER_WINDOW: u32 = 240;
/// The span of [`ATTEMPTS_PER_WINDOW`].
pub const ATTEMPT_WINDOW_NS: u64 = 300 * SECOND_NS;
/// Four messages a second. The venue allows five, and the network may bunch them.
pub const SEND_SPACING_NS: u64 = 250 * MILLISECOND_NS;
/// Pongs that wait for their turn. Beyond this the oldest is dropped, as RFC 6455 allows.
pub const QUEUED_PONGS: usize = 8;
/// How long a subscription may go unanswered.
pub const REPLY_TIMEOUT_NS: u64 = 5 * SECOND_NS;
/// A connection or a book that lasts this long has its back-off reset.
pub const STABLE_NS: u64 = 10 * SECOND_NS;

/// How long a message waits for another connection to bring the one before it.
pub const HOLD_NS: u64 = 2 * SECOND_NS;
/// How long a connection outlives the subscription of its replacement.
pub const OVERLAP_NS: u64 = 3 * SECOND_NS;
/// An id that is lower and this much later is no lagging copy: the venue has started over.
pub const RESTART_MARGIN_NS: i64 = 10 * SECOND_NS as i64;
/// After an outage, how long a book waits for a diff to show that it missed nothing.
pub const RECOVERY_NS: u64 = 100 * MILLISECOND_NS;

/// About 65,000 levels. The largest diff on record has 1,076.
pub const MESSAGE_BYTES: usize = 1 << 20;
/// A longer text message is not parsed.
pub const TEXT_BYTES: usize = 4 << 10;
/// Messages that one symbol's diffs, or its trades, may queue: 80 seconds of diffs.
pub const QUEUED_MESSAGES: u32 = 4096;
/// Memory for all queues together, apart from [`QUEUE_BYTES_PER_SYMBOL`].
pub const QUEUE_BYTES: usize = 8 << 20;
/// What each symbol adds to [`QUEUE_BYTES`].
pub const QUEUE_BYTES_PER_SYMBOL: usize = 8 << 10;
/// Levels a side that a book can hold beyond twice its snapshot's depth.
pub const SPARE_LEVELS: usize = 1024;

/// The deepest snapshot is about 350 kB.
pub const SNAPSHOT_BYTES: usize = 4 << 20;
/// A reply about a hundred symbols is about 200 kB.
pub const EXCHANGE_INFO_BYTES: usize = 64 << 20;
/// For all of DNS, TCP, TLS and the upgrade.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// For a whole REST request.
pub const REST_TIMEOUT: Duration = Duration::from_secs(15);

const _: () = assert!(HOLD_NS < OVERLAP_NS, "a connection must outlive the waits for it");

/// A duration in nanoseconds, capped so that sums and small multiples cannot overflow.
pub fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().min(1 << 56) as u64
}
