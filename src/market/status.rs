//! How far an instrument's data can be trusted, and why.

use super::wire_enum;

/// A change of state, or a notice about an instrument. It is published before any data that it marks as unreliable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The state from here on.
    pub state: State,
    /// What happened.
    pub reason: Reason,
    /// How many trades or messages went missing, where the reason has such a count; otherwise 0.
    pub missed: u64,
}

wire_enum! {
    /// Whether an instrument's book is in sync with the venue. Trade only on `Live`.
    State {
        /// The book is being built.
        Syncing = 1 => "syncing",
        /// The book is in sync with the venue.
        Live = 2 => "live",
        /// The book may be wrong.
        Stale = 3 => "stale",
        /// The instrument is halted, delivered, delisted or unsubscribed. Nothing is wrong, and it has no book.
        Closed = 4 => "closed",
    }
}

wire_enum! {
    /// Why a [`Status`] was published.
    Reason {
        /// The instrument is new to this engine.
        Starting = 1 => "starting",
        /// The book was rebuilt from a snapshot, or, with no book to keep, the subscription is active.
        Synchronized = 2 => "synchronized",
        /// Every connection that carried the instrument is gone.
        Disconnected = 3 => "disconnected",
        /// Book updates are missing.
        Gap = 4 => "gap",
        /// Trades are missing. The book is not affected, so the state stays as it was.
        TradeGap = 5 => "trade_gap",
        /// The link, or the data on it, fell silent for too long.
        Silence = 6 => "silence",
        /// The best bid reached the best ask.
        Crossed = 7 => "crossed",
        /// The venue changed the scale of prices or quantities.
        ExponentChanged = 8 => "exponent_changed",
        /// The book disagreed with something else that the venue said.
        Mismatch = 9 => "mismatch",
        /// A message that may have changed the book could not be decoded.
        Undecodable = 10 => "undecodable",
        /// The book or its queue outgrew a configured limit.
        Capacity = 11 => "capacity",
        /// The venue's sequence numbers started over.
        Restart = 12 => "restart",
        /// The missing messages arrived after all, and the book is in sync again.
        Recovered = 13 => "recovered",
        /// The price left the range that the snapshot covered.
        OutOfRange = 14 => "out_of_range",
        /// The venue refused the connection, the subscription or the snapshot.
        Refused = 15 => "refused",
        /// A recording or a bridge lost records, or its source went away.
        Upstream = 16 => "upstream",
        /// A new snapshot is on its way.
        Resynchronizing = 17 => "resynchronizing",
        /// Every connection that receives the instrument has fallen too far behind the venue.
        Lagging = 18 => "lagging",
        /// The venue lists the instrument, but not as trading. Its definition has the venue's own word.
        Halted = 19 => "halted",
        /// The venue no longer lists the instrument.
        Delisted = 20 => "delisted",
        /// The configuration no longer asks for the instrument.
        Unsubscribed = 21 => "unsubscribed",
    }
}
