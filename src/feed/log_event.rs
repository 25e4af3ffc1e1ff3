//! What the hot thread has to log, as plain values that another thread turns into text.

use std::collections::VecDeque;
use std::fmt;

use super::limits::SECOND_NS;
use super::message::Stream;
use super::transport::ConnectionSlot;
use crate::market::Reason;

const EXCERPT_BYTES: usize = 160;
/// While something stays held back, the log is reminded this often.
const HOLD_REMINDER_NS: u64 = 30 * SECOND_NS;
const QUEUED_EVENTS: usize = 256;

/// Something worth a log line. Symbols are given by position, and `E` is the adapter's error.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum LogEvent<E> {
    /// Every stream of a connection is subscribed.
    Subscribed { slot: ConnectionSlot },
    /// A replacement will be opened, for this reason.
    Replacing { slot: ConnectionSlot, why: &'static str },
    /// A connection has ended.
    Closed { slot: ConnectionSlot, reason: CloseReason },
    /// A line will connect again after this wait.
    Retrying { slot: ConnectionSlot, wait_ns: u64 },
    /// A line has used up `max_reconnect_attempts`.
    GaveUp { slot: ConnectionSlot, attempts: u32 },
    /// A text message that is neither an awaited reply nor a known event.
    UnexpectedText { slot: ConnectionSlot, text: Excerpt },
    /// A message was skipped.
    Undecodable { error: E, bytes: usize },
    /// A book is in sync.
    Live { symbol: usize, update_id: i64 },
    /// A book is out of sync.
    Stale { symbol: usize, reason: Reason, update_id: i64 },
    /// Trades are missing before this one.
    TradeGap { symbol: usize, missed: u64, trade_id: i64 },
    /// One stream of a symbol has stopped while its connection goes on.
    StreamStopped { symbol: usize, stream: Stream },
    /// A book keeps differing from the venue's top 20 levels, straight after each new snapshot.
    CrossCheckKeepsFailing { symbol: usize },
    /// A connection has fallen this far behind the venue.
    Lagging { slot: ConnectionSlot, lag_ns: u64 },
    /// Something is due, and must wait.
    HeldBack { what: HeldBack, hold: Hold },
    /// A new symbol found the instrument table full.
    TableFull { symbol: usize },
}

/// What can be held back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum HeldBack {
    Connections,
    Snapshots,
    Definitions,
}

/// What holds it back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hold {
    /// The REST weight, or the connection attempts, are used up for now.
    Budget,
    /// A refusal or a failure called for a wait.
    Pause {
        /// How much of it is left.
        left_ns: u64,
    },
}

/// Keeps the log of what is held back to a line for each cause, and a reminder now and then.
#[derive(Default)]
pub(super) struct HoldLog {
    /// By what is held back: for the budget, and for a pause.
    quiet_until_ns: [[u64; 2]; 3],
}

/// Why a connection ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CloseReason {
    /// Its replacement has taken over.
    Replaced,
    /// The socket, TLS or the WebSocket failed. Whoever owns the socket knows how.
    Broken,
    /// The venue sent a close frame with this code and reason.
    CloseFrame(Option<u16>, Excerpt),
    /// Nothing came for this many nanoseconds, not even an answer to a ping.
    LinkSilent(u64),
    /// It stalled or lagged, and its line needs the slot for a better one.
    Unhealthy,
    /// Its shard has no symbols left.
    Unneeded,
    /// A subscription got no reply.
    Unanswered,
    /// A subscription got this error.
    Rejected(Excerpt),
}

/// The start of a text from the venue, held without allocating.
#[derive(Clone, Copy, PartialEq)]
pub struct Excerpt {
    bytes: [u8; EXCERPT_BYTES],
    len: u8,
}

/// Events that have not been passed on yet. Its size is fixed.
pub(super) struct LogQueue<E> {
    events: VecDeque<LogEvent<E>>,
    pub dropped: u64,
}

impl CloseReason {
    /// What readers are told if no other connection is left.
    pub(super) fn status_reason(&self) -> Reason {
        match self {
            Self::LinkSilent(_) => Reason::Silence,
            Self::Unanswered | Self::Rejected(_) => Reason::Refused,
            Self::Replaced | Self::Unhealthy | Self::Unneeded | Self::Broken | Self::CloseFrame(..) => {
                Reason::Disconnected
            }
        }
    }
}

impl HoldLog {
    pub fn event<E>(&mut self, what: HeldBack, hold: Hold, now_ns: u64) -> Option<LogEvent<E>> {
        let quiet_until_ns = &mut self.quiet_until_ns[what as usize][usize::from(hold != Hold::Budget)];
        (now_ns >= *quiet_until_ns).then(|| {
            *quiet_until_ns = now_ns + HOLD_REMINDER_NS;
            LogEvent::HeldBack { what, hold }
        })
    }
}

impl Excerpt {
    /// As much of `text` as fits.
    pub fn new(text: &str) -> Self {
        let len = text.floor_char_boundary(EXCERPT_BYTES);
        let mut bytes = [0; _];
        bytes[..len].copy_from_slice(&text.as_bytes()[..len]);
        Self { bytes, len: len as u8 }
    }

    /// The text, not yet made safe for a terminal.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.len.into()]).unwrap_or_default()
    }
}

impl fmt::Debug for Excerpt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl<E> LogQueue<E> {
    pub fn new() -> Self {
        Self { events: VecDeque::with_capacity(QUEUED_EVENTS), dropped: 0 }
    }

    pub fn push(&mut self, event: LogEvent<E>) {
        if self.events.len() == QUEUED_EVENTS {
            self.dropped += 1;
        } else {
            self.events.push_back(event);
        }
    }

    pub fn pop(&mut self) -> Option<LogEvent<E>> {
        self.events.pop_front()
    }
}
