//! The part of a venue's dialect that is data.

use std::time::Duration;

use super::book::Book;
use super::rest_limiter::SnapshotWeights;
use super::snapshot::{SnapshotError, SnapshotRequest};

/// A venue's names, limits and conventions. The limits are what the feed allows itself, so they include any margin.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    /// As in log lines and errors.
    pub name: &'static str,
    /// Its section of the configuration, which also begins its counters' and threads' names.
    pub section: &'static str,
    /// Where a book starts.
    pub book_source: BookSource,
    /// Whether it restarts a book's ids by a message, or by a diff that takes them down without breaking the chain.
    /// Copies from before that are then told by their times.
    pub renumbers_books: bool,
    /// How an idle connection is tested and kept open.
    pub keepalive: Keepalive,
    /// Subscriptions on one connection.
    pub streams_per_connection: usize,
    /// Streams in one request.
    pub streams_per_request: usize,
    /// The least time between two messages to the venue on one connection.
    pub send_spacing_ns: u64,
    /// Connection attempts in any `attempt_window_ns`.
    pub attempts_per_window: u32,
    /// See `attempts_per_window`.
    pub attempt_window_ns: u64,
    /// HTTP statuses that pause whichever was refused, REST or connecting, and for how long if they come without `Retry-After`.
    pub default_pauses: &'static [(u16, Duration)],
}

/// Where a book starts.
#[derive(Clone, Copy, Debug)]
pub enum BookSource {
    /// From a REST snapshot, with the diffs queued meanwhile.
    Rest(RestSnapshots),
    /// From a snapshot that opens each subscription, so a new connection rebuilds a book.
    Stream {
        /// Levels a side. The venue deletes those that leave this window, and sends those that enter it.
        depth: u32,
    },
}

/// A venue's REST call for a book. Its functions run off the hot thread.
#[derive(Clone, Copy, Debug)]
pub struct RestSnapshots {
    /// What each depth costs.
    pub weights: SnapshotWeights,
    /// The depth to ask for when only the update id is wanted.
    pub probe_depth: u32,
    /// The path and query of a request, given its symbol's name.
    pub path: fn(&SnapshotRequest, &str) -> String,
    /// Builds the book from the body of a reply.
    pub parse: fn(&SnapshotRequest, &[u8]) -> Result<Box<Book>, SnapshotError>,
}

/// How an idle connection is tested and kept open. The venue's own ping frames are answered in either case.
#[derive(Clone, Copy, Debug)]
pub enum Keepalive {
    /// With a ping frame.
    Frames,
    /// With a text message, which the venue also expects while data flows.
    Text {
        /// The whole message.
        ping: &'static str,
        /// The longest time between two of them.
        interval_ns: u64,
    },
}

impl Rules {
    /// The REST call for a book, if books start from one.
    pub const fn rest_snapshots(&self) -> Option<RestSnapshots> {
        match self.book_source {
            BookSource::Rest(rest) => Some(rest),
            BookSource::Stream { .. } => None,
        }
    }
}
