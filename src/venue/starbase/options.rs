//! What the state machine is built with.

use std::time::Duration;

/// The sizes and choices that all channels share.
#[derive(Clone, Debug)]
pub struct Options {
    /// Name patterns with `*` and `?`, in either case. None means every instrument.
    pub patterns: Vec<String>,
    /// Resting orders, over all books.
    pub max_orders: usize,
    /// Books.
    pub max_instruments: usize,
    /// How long a gap waits for the other side.
    pub gap_wait: Duration,
}
