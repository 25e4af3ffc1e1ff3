//! What the state machine is built with.

use std::time::Duration;

/// Several times as many as the venue has open at once.
const RESERVED_BOOKS: usize = 32_768;

/// The sizes and choices that all channels share.
#[derive(Clone, Debug)]
pub struct Options {
    /// Name patterns with `*` and `?`, in either case. None means every instrument.
    pub patterns: Vec<String>,
    /// Resting orders, over all books.
    pub max_orders: usize,
    /// Books held at once.
    pub max_instruments: usize,
    /// How long a gap waits for the other side.
    pub gap_wait: Duration,
}

impl Options {
    /// How many books have their memory from the start. The tables grow for more.
    pub(super) fn reserved_books(&self) -> usize {
        self.max_instruments.min(RESERVED_BOOKS)
    }
}
