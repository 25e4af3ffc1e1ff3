//! What the hot thread has to say, as plain values that another thread turns into log lines.

use std::collections::VecDeque;
use std::fmt;

use super::decode::DecodeError;
use super::{Seat, advice};
use crate::market::Reason;

const EXCERPT_BYTES: usize = 160;
const QUEUED_NOTICES: usize = 256;

/// Something worth a log line. Symbols are positions in the configuration.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Notice {
    /// Every stream of a connection is subscribed.
    Subscribed { seat: Seat },
    /// A replacement will be opened, for this reason.
    Replacing { seat: Seat, why: &'static str },
    /// A connection has ended.
    Ended { seat: Seat, ending: Ending },
    /// A line will dial again after this wait.
    Retrying { seat: Seat, wait_ns: u64 },
    /// A line has used up `max_reconnect_attempts`.
    GaveUp { seat: Seat, attempts: u32 },
    /// A text message that is neither a reply nor a known event.
    StrangeText { seat: Seat, text: Excerpt },
    /// A binary message was skipped.
    Undecodable { error: DecodeError, bytes: usize },
    /// A book is the venue's.
    Live { symbol: usize, update_id: i64 },
    /// A book was given up.
    Stale { symbol: usize, reason: Reason, update_id: i64 },
    /// Trades are missing before this one.
    TradeGap { symbol: usize, missed: u64, trade_id: i64 },
}

/// Why a connection ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// Its replacement has taken over.
    Replaced,
    /// The socket, TLS or the WebSocket failed. Whoever owns the socket knows how.
    Broken,
    /// The venue sent a close frame with this code and reason.
    Closed(Option<u16>, Excerpt),
    /// Nothing came for this many nanoseconds, not even an answer to a ping.
    LinkSilent(u64),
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

/// Notices that have not been passed on yet. Its size is fixed.
pub(super) struct Notices {
    queue: VecDeque<Notice>,
    pub dropped: u64,
}

impl Ending {
    /// What readers are told if no other connection is left.
    pub(super) fn reason(&self) -> Reason {
        match self {
            Self::LinkSilent(_) => Reason::Silence,
            Self::Unanswered | Self::Rejected(_) => Reason::Refused,
            Self::Replaced | Self::Broken | Self::Closed(..) => Reason::Disconnected,
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Replaced => f.write_str("its replacement has taken over"),
            Self::Broken => f.write_str("the connection broke"),
            Self::Closed(None, _) => f.write_str("the venue closed it without a code"),
            Self::Closed(Some(code), reason) => {
                write!(f, "the venue closed it with code {code}{}", advice::for_close(*code))?;
                if reason.len == 0 { Ok(()) } else { write!(f, ": {}", reason.as_str()) }
            }
            Self::LinkSilent(age_ns) => write!(
                f,
                "the link is dead: nothing came for {:.1} s, not even a pong (connection.link_timeout)",
                *age_ns as f64 / 1e9
            ),
            Self::Unanswered => f.write_str("the venue did not answer a SUBSCRIBE request"),
            Self::Rejected(reply) => write!(f, "the venue rejected a SUBSCRIBE request: {}", reply.as_str()),
        }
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

impl Notices {
    pub fn new() -> Self {
        Self { queue: VecDeque::with_capacity(QUEUED_NOTICES), dropped: 0 }
    }

    pub fn push(&mut self, notice: Notice) {
        if self.queue.len() == QUEUED_NOTICES {
            self.dropped += 1;
        } else {
            self.queue.push_back(notice);
        }
    }

    pub fn pop(&mut self) -> Option<Notice> {
        self.queue.pop_front()
    }
}
