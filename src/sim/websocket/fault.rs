//! Ways for the venue to misbehave.

use std::time::Duration;

use crate::feed::Stream;

/// A choice among the open stream connections.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Which {
    /// Every one.
    All,
    /// The one that opened first.
    Oldest,
    /// The one that opened last.
    Newest,
    /// By its id in the statistics.
    Id(u64),
}

/// A fault. A `String` is a symbol, in any case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Cuts the TCP connection with no warning.
    Disconnect(Which),
    /// Closes the WebSocket with code 1001.
    Close(Which),
    /// Warns of a shutdown, and closes after this long.
    ServerShutdown(Which, Duration),
    /// Delivers market data this late.
    Lag(Which, Duration),
    /// The same, for connections yet to come.
    LagNew(Duration),
    /// Leaves the socket open, but never sends or answers again.
    LinkSilence(Which),
    /// Discards market data, while pings and replies go on.
    DataSilence(Which),
    /// The symbol stops changing, which is no fault of the link.
    Quiet(String),
    /// Discards one of the symbol's streams, or all of them, on connections that are open now.
    StallStream(String, Option<Stream>, Which),
    /// Suspends trading: the symbol's definition says so, and its streams carry nothing.
    Halt(String),
    /// Ends a halt.
    Resume(String),
    /// REST no longer knows the symbol, and its streams carry nothing.
    Delist(String),
    /// Lists a symbol that was delisted, or unlisted from the start.
    List(String),
    /// Halves the tick, or puts it back.
    ChangeTick(String),
    /// The price rises through this many ask levels a second. Zero ends the trend.
    Trend(String, u32),
    /// Withholds the next diff.
    DiffGap(String, Which),
    /// Withholds the next trade message.
    TradeGap(String, Which),
    /// Cuts the stream's next message short.
    Undecodable(String, Stream),
    /// Sends a diff, in sequence, with a bid above the best ask.
    CrossedBook(String),
    /// Sends a diff, in sequence, with a wrong size, and then the true depth20.
    WrongBook(String),
    /// Adds a decimal place to prices and quantities, or takes it away again.
    ChangeExponents(String),
    /// Sends one message of a kind that no client knows.
    UnknownTemplate,
    /// Speaks a later version of the schema, with longer blocks.
    NewerSchema,
    /// Splits every message into fragments, with a pong or a due ping between them.
    Fragment,
    /// Holds each depth reply back this long after taking its snapshot.
    SlowSnapshots(Duration),
    /// Holds the symbol's depth replies back until [`Self::Clear`].
    HangSnapshots(String),
    /// Refuses depth requests.
    RefuseSnapshots(Refusal),
    /// Refuses REST requests of any kind.
    RefuseRest(Refusal),
    /// Refuses WebSocket upgrades.
    RefuseStreams(Refusal),
    /// Neither answers nor acts on this many requests to subscribe.
    IgnoreSubscriptions(u32),
    /// Ends every lasting fault. A silent link stays dead, and a `Retry-After` already sent still binds.
    /// Halts, listings, ticks and exponents stay as they are.
    Clear,
}

impl Fault {
    /// The symbol that it is about, if any.
    pub fn symbol(&self) -> Option<&str> {
        match self {
            Self::Quiet(symbol)
            | Self::StallStream(symbol, ..)
            | Self::Halt(symbol)
            | Self::Resume(symbol)
            | Self::Delist(symbol)
            | Self::List(symbol)
            | Self::ChangeTick(symbol)
            | Self::Trend(symbol, _)
            | Self::HangSnapshots(symbol)
            | Self::DiffGap(symbol, _)
            | Self::TradeGap(symbol, _)
            | Self::Undecodable(symbol, _)
            | Self::CrossedBook(symbol)
            | Self::WrongBook(symbol)
            | Self::ChangeExponents(symbol) => Some(symbol),
            _ => None,
        }
    }
}

/// An HTTP error for the next few requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Refusal {
    /// It comes with the venue's own words, if it has any for this status.
    pub status: u16,
    /// How many requests get it.
    pub count: u32,
    /// The `Retry-After` header. To come back sooner is a violation.
    pub retry_after_s: Option<u32>,
}

impl Refusal {
    /// With no `Retry-After`.
    pub fn new(status: u16, count: u32) -> Self {
        Self { status, count, retry_after_s: None }
    }

    /// Adds `Retry-After`.
    pub fn retry_after(self, seconds: u32) -> Self {
        Self { retry_after_s: Some(seconds), ..self }
    }

    /// Uses up one refusal, if any is left.
    pub(super) fn take(&mut self) -> Option<Self> {
        self.count = self.count.checked_sub(1)?;
        Some(*self)
    }
}
