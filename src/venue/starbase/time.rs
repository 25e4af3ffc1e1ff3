//! The time, which the caller passes in.

/// The present moment, on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For timers.
    pub monotonic_ns: u64,
    /// For records: nanoseconds since the Unix epoch.
    pub recv_ns: i64,
}

/// The two times that a record carries.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Timestamps {
    pub event_ns: i64,
    pub recv_ns: i64,
}

impl Now {
    /// For records that no message of the venue caused.
    pub(super) fn times(self) -> Timestamps {
        Timestamps { event_ns: 0, recv_ns: self.recv_ns }
    }
}
