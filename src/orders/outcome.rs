//! The ways in which a request or a connection can fail.

use std::time::Duration;
use std::{fmt, io};

use super::{
    CancelOrderRejectReason, ClientOrderId, MassCancelRejectReason, MassQuoteRejectReason,
    MmpStatusRejectReason, OrderRejectReason, RejectReason, RequestId, State,
};

/// Why a request was not sent. Nothing has changed, and nothing is kept for later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// Orders need [`State::Ready`]. Cancels also work in [`State::Recovering`].
    #[error("the session is {0:?}; wait for Event::Ready")]
    NotReady(State),
    /// The venue's rate bucket is full. Cancels never fail this way.
    #[error("the rate limit allows this request in {retry_in:?}")]
    #[non_exhaustive]
    RateLimited {
        /// When there will be room.
        retry_in: Duration,
    },
    /// Too many requests are unwritten or unanswered. Cancels have extra room reserved for them.
    #[error("too many requests are unwritten or unanswered; poll, and check the connection")]
    Backlog,
    /// The wire format cannot represent a value, for the reason given.
    #[error("{0}")]
    Invalid(&'static str),
}

/// A request that the venue refused.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rejected {
    /// `None` if the gateway refused one of the session's own messages.
    pub request: Option<RequestId>,
    /// The order or mass quote that it was about.
    pub client_order_id: Option<ClientOrderId>,
    /// What was refused, and why.
    pub reason: Refusal,
    /// The venue's words, often empty.
    pub details: Text,
}

/// What was refused, and why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// A new order.
    New(OrderRejectReason),
    /// An amend. The order keeps its terms.
    Amend(OrderRejectReason),
    /// A cancel. After [`CancelOrderRejectReason::SpeedBumpConvertedToIoc`] the order may still trade.
    Cancel(CancelOrderRejectReason),
    /// A whole mass quote.
    MassQuote(MassQuoteRejectReason),
    /// A mass cancel of orders or of quotes.
    MassCancel(MassCancelRejectReason),
    /// A question about market-maker protection.
    MmpStatus(MmpStatusRejectReason),
    /// Any message, as malformed or not allowed.
    Session(RejectReason),
}

/// A request that was in flight when its connection died. The session never sends it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unanswered {
    /// The request.
    pub request: RequestId,
    /// The order or mass quote that it was about.
    pub client_order_id: Option<ClientOrderId>,
    /// What is known of it.
    pub fate: Fate,
}

/// What is known of an unanswered request. Only one that is `InDoubt` still counts as in flight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// It was not written whole to the socket, so it had no effect.
    NotSent,
    /// It may have arrived. Before the next [`Event::Ready`](super::Event::Ready) comes its answer, `Lost` or
    /// `Unknown`.
    InDoubt,
    /// The replay was complete and held no answer, so the gateway had not acted on it by the new logon.
    Lost,
    /// Its answer may be among messages that were [missed](super::Event::Missed). If it comes after all, it is
    /// delivered.
    Unknown,
}

/// Why a connection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "a box would allocate")]
pub enum Cause {
    /// This side logged out, or began a new connection.
    #[error("the session was ended on request")]
    Requested,
    /// The gateway refused the logon or ended the session, in these words.
    #[error("the gateway logged the session out: {0}")]
    LoggedOut(Text),
    /// The weekly reset. The next logon restarts both sequences by itself.
    #[error("the gateway reset its sequence numbers; reconnect")]
    SequenceReset,
    /// The socket failed, or with [`io::ErrorKind::UnexpectedEof`] was closed by the other end.
    #[error("the connection to the gateway failed: {0}")]
    Io(io::ErrorKind),
    /// The gateway timed out. The text says what it failed to do.
    #[error("timed out waiting for {0}")]
    Timeout(&'static str),
    /// The gateway sent something that breaks the protocol.
    #[error("the gateway broke the protocol: {0}")]
    Protocol(&'static str),
}

/// Up to 255 characters from the venue, held in place. Anything but printable ASCII reads as `?`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Text {
    length: u8,
    bytes: [u8; 255],
}

impl Text {
    pub(super) fn new(text: &[u8]) -> Self {
        let mut this = Self { length: 0, bytes: [0; _] };
        for (place, &byte) in this.bytes.iter_mut().zip(text) {
            *place = if (b' '..=b'~').contains(&byte) { byte } else { b'?' };
            this.length += 1;
        }
        this
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.length.into()]).expect("only ASCII is stored")
    }
}

impl fmt::Display for Text {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), formatter)
    }
}
